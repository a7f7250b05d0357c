"""Filtered back-projection, after the broken rays are joined into straight lines."""

import math

from .._core import validate
from .._core.arrays import Element, Values, from_slices
from .._core.messages import arg
from .._direct.radon import filtered_backprojection
from .._operators.transform import BrokenRayTransform
from .._scan.measurements import Measurements
from .complete_data import whole_circle
from .solver import Callback, Result, checked_noise, finish


def fbp(
    op: BrokenRayTransform,
    x: Element,
    rhs: Values,
    *,
    cutoff: float | None = None,
    noise: float | None = None,
    weights: Values | None = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` by filtered back-projection. A cutoff of 1 is the plain ramp filter."""
    scan, values = whole_circle(op, x, rhs, weights, callback)
    noise = checked_noise(noise, cutoff=cutoff)
    if cutoff is None:
        sources, vertices = op.geometry.shape[-2:]
        level = Measurements(op, values, None).noise_level(noise)
        cutoff = min(1.0, 1.9 * (level**2 * vertices**3 / sources + 1e-12) ** -0.25)
    elif validate.positive("cutoff", cutoff) > 1:
        raise ValueError(f"{arg('cutoff')} must be a share of Nyquist, at most 1; got {cutoff}.")
    stack = filtered_backprojection(op, values, cutoff if cutoff < 1 else None)
    finish(scan, x, from_slices(stack, x), callback)
    return Result(cutoff, math.nan, 1)
