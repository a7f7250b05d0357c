"""How far an image is likely to be from the truth, when nobody has the truth."""

from __future__ import annotations

import odl

from .._core import validate
from .._core.arrays import Values
from .._operators.base import require_linear, require_real
from .._operators.combined import joined
from .choose import Solver
from .estimate_results import ErrorEstimate
from .reconstruct import judged

REPEATS = 6


def estimate_error(
    op: odl.Operator,
    data: Values,
    method: Solver = "auto",
    *,
    repeats: int = REPEATS,
    seed: int = 0,
    **options: object,
) -> ErrorEstimate:
    """Reconstruct, and estimate the image's error without knowing the truth.

    The image of TV or of Tikhonov, whichever suits the scan better, stands in for the object. The
    estimate combines your image's distance from that stand-in with the stand-in's own error, which
    simulated scans of it show, and with a guess at any part that no ray sees. It cannot see a wrong
    geometry that the data still fit. Its report says when it is only a lower bound.

    Parameters
    ----------
    op, data, method, **options
        As for `reconstruct`, on a real space.
    repeats : int
        The number of simulated scans. Each takes about half as long as a run of TV.
    seed : int
        The same seed gives the same estimate.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(48), brt.DiscGeometry(1.2, 72, 48))
    >>> clean = brt.phantoms.paper_combined().transform(op.geometry)
    >>> data = brt.phantoms.add_noise(clean, 0.03, seed=0)
    >>> 0.1 < estimate_error(op, data, "tikhonov").error < 0.25
    True
    """
    repeats, seed = validate.integer("repeats", repeats), validate.integer("seed", seed, 0)
    require_linear(joined(op))
    require_real(op, "an estimate")
    check = validate.flag("check", options.pop("check", True))
    verdict = judged(op, data, method, options, check, repeats, seed)
    assert verdict.estimate is not None
    return verdict.estimate
