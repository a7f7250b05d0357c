"""The Mellin inversion, which factorises nothing."""

import math

from .._core.arrays import Element, Values, array_of
from .._direct.mellin import clean_alpha, mellin_op
from .._operators.transform import BrokenRayTransform
from .._scan.measurements import Measurements
from .complete_data import whole_circle
from .solver import Callback, Result, checked_noise, finish


def mellin(
    op: BrokenRayTransform,
    x: Element,
    rhs: Values,
    *,
    alpha: float | None = None,
    noise: float | None = None,
    weights: Values | None = None,
    memory_limit: float | None = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` with the Mellin inversion. By default alpha follows the noise's power per ray."""
    scan, values = whole_circle(op, x, rhs, weights, callback)
    noise = checked_noise(noise, alpha=alpha)
    if alpha is None:
        level = Measurements(op, values, None).noise_level(noise)
        alpha = max(200 * level**2 / math.prod(op.geometry.shape[-2:]), clean_alpha(op.geometry))
    inverse = mellin_op(op, alpha=alpha, memory_limit=memory_limit)
    finish(scan, x, array_of(inverse(values)), callback)
    return Result(inverse.alpha, math.nan, 1)
