"""The slab's local formula, which differentiates the data."""

import math

import numpy as np

from .._core import validate
from .._core.arrays import Element, Values, from_slices
from .._core.messages import arg
from .._direct.local import LocalFormula, steady_smoothing
from .._geometry.base import layout_of
from .._geometry.grids import PixelGrid
from .._numerics.measurements import Callback, Result, check_call, checked_noise
from .._numerics.noise import variances
from .._operators.base import slices_of
from .._operators.contrast import Contrast
from .._operators.transform import BrokenRayTransform, require_transform
from .complete_data import without_gaps
from .description import Method

FLAGS = {"smoothing": ("number", "the width of the Gaussian blur, a length")}

# The noise of a large scan is judged on this many of its beams, and slices.
_BEAMS_SAMPLED, _SLICES_SAMPLED = 64, 8


def local(
    op: BrokenRayTransform,
    x: Element,
    rhs: Values,
    *,
    smoothing: float | None = None,
    noise: float | None = None,
    weights: Values | None = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` by the slab's derivative formula. `smoothing` is a Gaussian's width, a length."""
    contrast_only = isinstance(op, Contrast)
    check_call(op if contrast_only else require_transform(op), x, callback)
    formula, layout = LocalFormula(op.geometry, contrast_only=contrast_only), layout_of(op.geometry)
    noise = checked_noise(noise, smoothing=smoothing)
    if smoothing is not None and validate.number("smoothing", smoothing) < 0:
        raise ValueError(f"{arg('smoothing')} must be a length of zero or more; got {smoothing}.")
    scan, values = without_gaps(op, rhs, weights)
    stack = slices_of(op, values).reshape(*layout.full_shape, -1)
    images = [formula(formula.evened(plane)) for plane in np.moveaxis(stack, -1, 0)]
    doubtful = smoothing is None and formula.is_touchy
    if smoothing is None:
        slices = slice(None, None, -(-len(images) // _SLICES_SAMPLED))
        sample = stack[:, :: -(-stack.shape[1] // _BEAMS_SAMPLED), :, slices].astype(float)
        spread = variances(sample, layout.vertices, 2, noise).mean(axis=(1, 2, 3))
        spread *= layout.detectors / (layout.detectors - contrast_only)  # the mean took its share
        smoothing = formula.best_smoothing(images[slices], np.sqrt(spread))
        if doubtful:
            strongest = stack[..., np.argmax(np.abs(stack).max(axis=(0, 1, 2)))]
            smoothing = steady_smoothing(
                op.geometry, strongest, smoothing, contrast_only=contrast_only
            )
    planes = [formula.to_pixels(image, smoothing, PixelGrid.of(op.domain)) for image in images]
    image = planes[0][..., None] if len(planes) == 1 else np.stack(planes, axis=-1)
    image = from_slices(image, x.shape, x.dtype)
    return scan.finish(x, image, callback, Result(float(smoothing), math.nan, 1))


METHOD = Method(local, "smoothing", takes_contrast=True, geometry="slab")
