"""The slab's local formula, which differentiates the data."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import validate
from .._core.arrays import Array, Element, Values, array_of, from_slices
from .._core.messages import arg
from .._direct.local import LocalFormula, spectrum
from .._geometry.base import geometry_from, layout_of
from .._geometry.grids import PixelGrid
from .._geometry.sampling import cell_centres
from .._operators.transform import BrokenRayTransform, require_transform
from .._scan.noise import LINES_SAMPLED, NoiseCurve, local_variance
from ..phantoms import ellipse
from .complete_data import without_gaps
from .solver import Callback, Result, checked_noise, checked_scan, finish

# The noise of a volume is judged on this many slices.
_SLICES_SAMPLED = 8
# Data that are this many times less sharp than the test disc's still count as having edges.
_EDGY = 3.0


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
    scan = checked_scan(op, x, rhs, weights, callback)
    is_contrast = scan.instrument.compares_detectors
    layout = layout_of((op if is_contrast else require_transform(op)).geometry)
    channels = layout.detectors - is_contrast
    formula = LocalFormula(op.geometry, channels)
    noise = checked_noise(noise, smoothing=smoothing)
    if smoothing is not None and validate.number("smoothing", smoothing) < 0:
        raise ValueError(f"{arg('smoothing')} must be a length of zero or more; got {smoothing}.")
    stack = layout.stack(without_gaps(scan))
    images = [formula(formula.evened(plane)) for plane in np.moveaxis(stack, -1, 0)]
    if smoothing is None:
        slices = slice(None, None, -(-len(images) // _SLICES_SAMPLED))
        sample = stack[:, :: -(-stack.shape[1] // LINES_SAMPLED), :, slices].astype(float)
        random, sharpness = _noise_and_edges(sample, layout.vertices)
        if noise:
            random = np.maximum(random, noise**2 * np.mean(sample**2, axis=(1, 2, 3)))
        random *= layout.detectors / channels  # taking off the detectors' mean takes noise off too
        for_noise = formula.best_smoothing(images[slices], np.sqrt(random))
        for_edges, usual = _smoothing_for_edges(layout, formula.steps, channels)
        smoothing = max(for_noise, for_edges * min(_EDGY * sharpness / usual, 1))
    planes = [formula.to_pixels(image, smoothing, PixelGrid.of(op.domain)) for image in images]
    image = planes[0][..., None] if len(planes) == 1 else np.stack(planes, axis=-1)
    finish(scan, x, from_slices(image, x), callback)
    return Result(float(smoothing), math.nan, 1)


def _noise_and_edges(sample: Array, vertices: Array) -> tuple[Array, float]:
    """Return each detector's noise variance, and how much of the data's slope is unresolved."""
    estimates = local_variance(sample, vertices, 2)
    # The mean of the estimates holds the edges too. The curve rests on medians, which do not.
    some = np.s_[:, :, :: -(-vertices.size // LINES_SAMPLED)]
    curves = zip(map(NoiseCurve.of, sample[some], estimates[some]), sample, strict=True)
    typical = [curve(np.sqrt(np.mean(rays**2))) for curve, rays in curves]
    random = np.minimum(estimates.reshape(len(sample), -1).mean(axis=1), 1.5 * np.square(typical))
    slopes = np.mean(np.diff(sample, axis=2) ** 2)
    return random, float(np.sqrt(max(estimates.mean() - random.mean(), 0) / (slopes or 1)))


def _smoothing_for_edges(layout: Any, steps: Array, channels: int) -> tuple[float, float]:
    """Return the best width for a sharp disc at these angles and steps, and that disc's sharpness.

    A sampled edge leaves streaks that no model of the noise foresees, but a trial shows them.
    """
    counts = np.minimum(layout.shape[-2:], LINES_SAMPLED)
    x, y = counts * steps / 2
    axes = {"sources": cell_centres(counts[0], -x, x), "vertices": cell_centres(counts[1], -y, y)}
    layout = replace(layout, **axes, width=2 * x, thickness=2 * y)
    phantom = ellipse(1, (0.53 * x, 0.47 * y), centre=(0.07 * x, -0.04 * y))
    data = phantom.transform(geometry_from(layout)).reshape(layout.full_shape)
    formula = LocalFormula(geometry_from(layout), channels)
    grid = PixelGrid.covering(layout).rescaled(tuple(counts))
    image, truth = spectrum(formula(data)), spectrum(array_of(phantom.sample(grid.space())))
    best = formula.best_width(image**2, image * truth, 0.3, 16)
    return best, _noise_and_edges(data, layout.vertices)[1] or 1.0
