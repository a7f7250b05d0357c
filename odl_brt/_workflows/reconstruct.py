"""One call for every method."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import odl

from .._core import validate
from .._core.arrays import Element, Values, array_of
from .._core.threads import serial_blas
from .._geometry.grids import region_mask
from .._methods.table import check_options
from .._operators.contrast import ends_at_support
from .._operators.emission import EmissionTransform
from .._scan.measurements import Measurements, Result
from .._trust.image import judge_image, judge_misfit
from .._trust.view import ScanView
from .diagnose import warn_of_findings
from .solve import Solver, combined_weights, require_room, solve, warn_if_cut_short


def reconstruct(
    op: odl.Operator,
    data: Values,
    method: Solver = "tikhonov",
    *,
    check: bool = True,
    **options: object,
) -> Element:
    """Return the image, with every parameter that is not given chosen from the data.

    Parameters
    ----------
    op : BrokenRayTransform or EmissionTransform
        The iterative methods also take other linear operators on an image space.
    data : element or array
    method : str or callable
        A name from the table below, or a solver with ODL's signature ``(op, x, rhs)``, which starts
        from zero or from `x0`.
    check : bool
        Whether to run the checks of `diagnose` first, and to judge the image afterwards. Each
        finding is a `DataWarning`, as is an image that misses the data or is likely to be badly
        wrong. Gross outliers and NaN are left out. Data are never reordered.
    **options
        Those listed for the method, and `noise`, `weights` and `callback`. Any other is an error.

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
    return checked_solve(op, data, method, options, check=validate.flag("check", check))[0]


def checked_solve(
    op: Any,
    data: Any,
    method: Any,
    options: Mapping[str, Any],
    *,
    check: bool,
    with_residual: bool = False,
) -> tuple[Element, Result | None]:
    """Do as `reconstruct` does, and return the solver's record too."""
    check_options(method, options)
    require_room(op)
    weights = options.get("weights")
    scan = warn_of_findings(op, data, weights, alone=False) if check else None
    bad = None if scan is None else scan.bad_rays
    image, result = solve(op, data, method, options, bad, with_residual=with_residual)
    if scan is not None or (check and isinstance(op, EmissionTransform)):
        fitted = Measurements(op, data, combined_weights(bad, weights, method))
        warn_of_image(
            scan, fitted, image, options.get("support") if isinstance(method, str) else None, result
        )
    warn_if_cut_short(method, options, result)
    return image, result


def warn_of_image(
    scan: ScanView | None, fitted: Measurements, image: Element, support: Any, result: Result | None
) -> None:
    """Warn if the image misses the data, or, for broken rays, is likely to be badly wrong."""
    if scan is not None and support is not None:
        mask = region_mask("support", support, image.shape, image.space)
        scan.assume_support(mask, is_filled=ends_at_support(fitted.op))
    evidence = array_of(image), fitted, math.nan if result is None else result.residual
    with serial_blas():
        finding = judge_misfit(*evidence) if scan is None else judge_image(scan, *evidence)
    if finding is not None:
        finding.warn()
