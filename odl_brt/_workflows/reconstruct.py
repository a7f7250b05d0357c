"""One call for every method."""

from __future__ import annotations

import odl

from .._core import validate
from .._core.arrays import Element, Operator, Values
from .._methods.table import check_options
from .choose import Solver, choose
from .fit import fit
from .judge import Verdict, judge
from .prepare import Options, Prepared, mended, prepare


def reconstruct(
    op: odl.Operator,
    data: Values,
    method: Solver = "auto",
    *,
    check: bool = True,
    **options: object,
) -> Element:
    """Return the image, with every parameter that is not given chosen from the data.

    Parameters
    ----------
    op : odl.Operator
        A `BrokenRayTransform`, an `EmissionTransform`, or any other linear operator on an image
        space, such as a weighted sum of legs or an `odl.BroadcastOperator` of several scans.
    data : element or array
        For several scans, a list with the data of each. So are their `weights`.
    method : str or callable
        "auto" takes TV or Tikhonov, whichever is expected to give the better image. An option that
        only some methods take narrows that choice, and `alpha` alone is Tikhonov's. Or give a name
        from the table below, or a solver with ODL's signature ``(op, x, rhs)``, which starts from
        zero or from `x0`.
    check : bool
        Whether to run the checks of `diagnose` first, and to judge the image afterwards. Gross
        outliers and NaN are left out, and an instrument that is a little off is corrected. Each of
        these is a `DataWarning`, as is an image that misses the data or is likely to be badly
        wrong. Emitted counts are weighted by their noise if a grain is far brighter than its host.
        Without the checks, the problem is solved exactly as it is given.
    **options
        Those listed for the method, and `noise`, `weights` and `callback`. Any other is an error.
        `nonnegative` may be "auto", which allows negative values only if the data call for them.
        That is TV's default here, unless you name the method and turn the checks off.

    Raises
    ------
    ScanError
        If the data fit only in another order, in other units or as intensities. They are never
        reordered for you, since several cures often fit alike.

    Notes
    -----
    ===========  ================================================================
    Method       Options
    ===========  ================================================================
    "tikhonov"   `alpha`, `support`, `cache_dir`, `memory_limit`
    "tsvd"       `rank`, `scheme`, `cache_dir`, `memory_limit`
    "mellin"     `alpha`, `memory_limit`
    "fbp"        `cutoff`
    "local"      `smoothing`
    "landweber"  `niter`, `x0`, `nonnegative`, `support`
    "cgls"       `niter`, `x0`
    "tv"         `alpha`, `niter`, `x0`, `nonnegative`, `support`, `tol`,
                 `oversample`
    ===========  ================================================================

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(64), brt.DiscGeometry(0.5, 64, 64))
    >>> phantom = brt.phantoms.paper_disc()
    >>> image = reconstruct(op, phantom.transform(op.geometry))
    >>> brt.relative_error(image, phantom.sample(op.domain)) < 0.1
    True
    """
    return judged(op, data, method, options, check).fitted.image


def judged(
    op: Operator,
    data: Values,
    method: Solver,
    options: Options,
    check: bool,
    repeats: int = 0,
    seed: int = 0,
) -> Verdict:
    """Take line integrals through the three steps, and warn of what they find."""
    check_options(method, options)
    scan = prepare(op, data, options.get("weights"), validate.flag("check", check))
    return fitted_and_judged(mended(scan), method, options, repeats, seed)


def fitted_and_judged(
    scan: Prepared, method: Solver, options: Options, repeats: int = 0, seed: int = 0
) -> Verdict:
    """Take a prepared scan through the other two steps, and warn. `judge` has the rest."""
    # An estimate itself says how far off the image is, so then only the causes are told.
    scan.warn(of_causes=bool(repeats))
    fitted = fit(scan, choose(scan, method, options))
    verdict = judge(fitted, repeats, seed)
    verdict.warn(of_causes=not repeats)
    return verdict
