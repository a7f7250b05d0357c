"""The slab's local formula, which differentiates the data."""

import math
from dataclasses import replace

import numpy as np

from .._core import validate
from .._core.arrays import Array, Element, Values, array_of, from_slices
from .._core.messages import arg
from .._direct.local import LocalFormula, spectrum
from .._geometry.axes import cell_centres
from .._geometry.base import geometry_from, layout_of
from .._geometry.grids import PixelGrid
from .._geometry.layout import Layout
from .._operators.transform import BrokenRayTransform, require_transform
from .._scan.noise import LINES_SAMPLED, NoiseCurve, local_variance
from ..phantoms import ellipse
from .complete_data import without_gaps
from .solver import Callback, Result, checked_noise, checked_scan, finish

# The noise of a volume is judged on this many slices.
_SLICES_SAMPLED = 8
# The noise at each level of signal is judged on about this many vertices of a beam.
_VERTICES_SAMPLED = 96
# Medians miss the noise's tails, so its variance may be this many times what they show.
_TAILS = 1.5
# Data that are this many times less sharp than the test disc's still count as having edges.
_EDGY = 3.0
# The test disc is scanned with at most this many sources and vertices, which is quick.
_TEST_SIZE = 96
# Its best smoothing is one of this many widths, from this share of a step upwards.
_TEST_WIDTHS, _LEAST_TEST_WIDTH = 16, 0.3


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
    if scan.instrument.cancellation is None:
        require_transform(op)
    layout = layout_of(op.geometry)
    # Taking off the detectors' mean uses up one of them.
    channels = layout.detectors if scan.instrument.cancellation is None else layout.detectors - 1
    formula = LocalFormula(op.geometry, channels)
    noise = checked_noise(noise, smoothing=smoothing)
    if smoothing is not None and validate.number("smoothing", smoothing) < 0:
        raise ValueError(f"{arg('smoothing')} must be a length of zero or more; got {smoothing}.")
    stack = layout.stack(without_gaps(scan))
    images = [formula(formula.evened(plane)) for plane in np.moveaxis(stack, -1, 0)]
    if smoothing is None:
        smoothing = _chosen_smoothing(layout, formula, channels, stack, images, noise)
    planes = [formula.to_pixels(image, smoothing, PixelGrid.of(op.domain)) for image in images]
    image = planes[0][..., None] if len(planes) == 1 else np.stack(planes, axis=-1)
    finish(scan, x, from_slices(image, x), callback)
    return Result(float(smoothing), math.nan, 1)


def _chosen_smoothing(
    layout: Layout,
    formula: LocalFormula,
    channels: int,
    stack: Array,
    images: list[Array],
    noise: float | None,
) -> float:
    """Return the width that the noise calls for, or the edges, whichever is larger."""
    slices = slice(None, None, math.ceil(len(images) / _SLICES_SAMPLED))
    sources = slice(None, None, math.ceil(stack.shape[1] / LINES_SAMPLED))
    sample = stack[:, sources, :, slices].astype(float)
    variances, sharpness = _noise_and_edges(sample, layout.vertices)
    if noise:
        variances = np.maximum(variances, noise**2 * np.mean(sample**2, axis=(1, 2, 3)))
    variances *= layout.detectors / channels  # taking off the detectors' mean takes noise off too
    for_noise = formula.best_smoothing(images[slices], np.sqrt(variances))
    for_edges, usual_sharpness = _smoothing_for_edges(layout, formula.steps, channels)
    return max(for_noise, for_edges * min(_EDGY * sharpness / usual_sharpness, 1))


def _noise_and_edges(sample: Array, vertices: Array) -> tuple[Array, float]:
    """Return each detector's noise variance, and how much of the data's slope is unresolved."""
    estimates = local_variance(sample, vertices, 2)
    # The mean of the estimates holds the edges too. The curve rests on medians, which do not.
    some = np.s_[:, :: math.ceil(vertices.size / _VERTICES_SAMPLED)]
    variances = np.empty(len(sample))
    for detector, (rays, own) in enumerate(zip(sample, estimates, strict=True)):
        curve = NoiseCurve.of(rays[some], own[some])
        typical = curve(np.sqrt(np.mean(rays**2)))
        variances[detector] = min(own.mean(), _TAILS * typical**2)
    unresolved = max(estimates.mean() - variances.mean(), 0)
    slopes = np.mean(np.diff(sample, axis=2) ** 2)
    return variances, float(np.sqrt(unresolved / (slopes or 1)))


def _smoothing_for_edges(layout: Layout, steps: Array, channels: int) -> tuple[float, float]:
    """Return the best width for a sharp disc at these angles and steps, and that disc's sharpness.

    A sampled edge leaves streaks that no model of the noise foresees, but a trial shows them.
    """
    counts = np.minimum(layout.shape[-2:], _TEST_SIZE)
    x, y = counts * steps / 2
    axes = {"sources": cell_centres(counts[0], -x, x), "vertices": cell_centres(counts[1], -y, y)}
    layout = replace(layout, **axes, width=2 * x, thickness=2 * y)  # type: ignore[call-arg, arg-type]
    phantom = ellipse(1, (0.53 * x, 0.47 * y), centre=(0.07 * x, -0.04 * y))
    data = phantom.transform(geometry_from(layout)).reshape(layout.full_shape)
    formula = LocalFormula(geometry_from(layout), channels)
    grid = PixelGrid.covering(layout).rescaled(tuple(counts))
    image, truth = spectrum(formula(data)), spectrum(array_of(phantom.sample(grid.space())))
    best = formula.best_width(image**2, image * truth, _LEAST_TEST_WIDTH, _TEST_WIDTHS)
    return best, _noise_and_edges(data, layout.vertices)[1] or 1.0
