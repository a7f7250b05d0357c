"""How noisy data are, judged by how far they are from smooth. All rests on `local_variance`."""

from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from .._core.arrays import Array, negative_share, norm
from .._geometry.sampling import Sampling

_ORDER = 6
# Between fewer samples than this, the object's own shape changes as fast as noise does.
_FEW_SAMPLES = 16
# Sampling a sharp edge leaves an error that acts like noise, and is rarely above this level.
SAMPLING_ERROR = 0.02
_MEDIAN_OF_CHI_SQUARE = 0.455
# A smaller share of the norm may lie below zero through the pixels' own error.
NEGATIVE_BY_PIXELS = 0.03
# A smooth object looks like shared noise too. More than this share of the data is no noise.
_MOST_SHARED = 0.1
# Correlations are judged with all but the largest residuals, and up to this width in samples.
_UNCLIPPED, _WIDEST = 0.85, 2.5
# Rays are weighted if the brightest are this many times as noisy as most, or else this many times
# as bright, and at least as much noisier as counting makes that.
_FAR_NOISIER, _FAR_BRIGHTER = 4.0, 4.0
# No ray counts for less than one over this, or a bright grain itself would be smoothed away.
_LEAST_WEIGHT = 30.0
# A ray has met the emitter if it reads this share of the mean.
_LIT = 0.1
# The noise is judged at this many levels, on at least this many rays, from at most this many lines.
_LEVELS, LEAST_FOR_NOISE, LINES_SAMPLED = 6, 30, 96


def local_variance(data: Array, positions: Array, axis: int, order: int = _ORDER) -> Array:
    """Return an estimate of each entry's variance, from a high-order difference along `axis`.

    One estimate is crude, but their mean is unbiased for independent noise. Edges that the
    sampling does not resolve count as noise, which keeps regularisation alive on clean data.
    Estimates next to a NaN are NaN.
    """
    order = min(order, positions.size - 1)
    windows = np.lib.stride_tricks.sliding_window_view(positions, order + 1)
    gaps = windows[:, :, None] - windows[:, None, :]
    gaps /= np.abs(gaps).max(axis=(1, 2), keepdims=True) if order else 1
    stencils = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
    stencils /= np.linalg.norm(stencils, axis=1, keepdims=True)
    lines = np.moveaxis(data, axis, -1)
    differences = sum(stencils[:, k] * lines[..., k : k + len(windows)] for k in range(order + 1))
    centred = np.clip(np.arange(positions.size) - order // 2, 0, len(windows) - 1)
    return np.moveaxis(np.square(differences)[..., centred], -1, axis)


def typical_deviation(estimates: Array, axis: int | None = None) -> Any:
    """Return the noise's deviation from `local_variance`, by a median that ignores rare edges."""
    if axis is None:
        estimates = estimates[np.isfinite(estimates)]
        if estimates.size == 0:
            return 0.0
    return np.sqrt(np.median(estimates, axis) / _MEDIAN_OF_CHI_SQUARE)


class NoiseCurve(NamedTuple):
    """The noise's deviation at several levels of signal. It often grows with the signal."""

    levels: Array
    deviations: Array

    @classmethod
    def of(cls, levels: Array, estimates: Array) -> "NoiseCurve":
        """Return the curve of rays that have these levels, and these estimates of variance."""
        known = np.isfinite(levels + estimates)
        levels, estimates = levels[known], estimates[known]
        if levels.size == 0:
            return cls(np.zeros(1), np.zeros(1))
        order = np.argsort(levels)
        # Some cuts divide the rays evenly. Others divide the range of signal evenly, so that the
        # few bright rays of a small object get groups of their own.
        steps = np.linspace(levels.min(), levels.max(), _LEVELS + 1)[1:-1]
        even = np.arange(1, _LEVELS) * order.size // _LEVELS
        cuts = np.union1d(np.searchsorted(levels[order], steps), even)
        groups = [g for g in np.split(order, cuts) if g.size >= LEAST_FOR_NOISE] or [order]
        rows = [(levels[g].mean(), typical_deviation(estimates[g])) for g in groups]
        return cls(*np.transpose(rows))

    def __call__(self, levels: Array) -> Array:
        """Return the deviation of rays that have these levels."""
        return np.interp(levels, self.levels, self.deviations)


class Noise(NamedTuple):
    """Noise that may grow with the signal, and that neighbouring rays may share.

    It is white noise that has been blurred by a Gaussian. A *stack* is ``[detector, source, vertex,
    slice]``, with NaN for the rays that are left out.
    """

    curves: list[NoiseCurve]  # one for each detector
    widths: Array  # of the blur along the sources and the vertices, in samples

    @classmethod
    def left_by_fit(cls, levels: Array, residuals: Array, *, on_a_grid: bool) -> "Noise":
        """Return the noise that a stack of residuals shows. Only a grid has neighbours."""
        curves = list(map(NoiseCurve.of, levels, residuals**2))
        if not on_a_grid:
            return cls(curves, np.zeros(2))
        # A few rays along edges miss by far more than the noise, and must not rule.
        residuals = np.nan_to_num(residuals)
        most = np.quantile(np.abs(residuals), _UNCLIPPED)
        clipped = np.clip(residuals, -most, most)
        shared = [np.sum(rows[1:] * rows[:-1]) for rows in (clipped.swapaxes(0, k) for k in (1, 2))]
        return cls(curves, _width_for(np.divide(shared, np.sum(clipped**2) or 1)))

    def draw(self, levels: Array, rng: np.random.Generator) -> Array:
        """Return a sample of the noise."""
        white = rng.standard_normal(levels.shape)
        field = scipy.ndimage.gaussian_filter(white, self.widths, axes=(1, 2))
        deviations = [curve(own) for curve, own in zip(self.curves, levels, strict=True)]
        return deviations * field / np.sqrt(np.mean(field**2))


def noise_at_most(levels: Array, residuals: Array, vertices: Array) -> float:
    """Return a bound on the norm of the noise in a stack of residuals, even if neighbours share it.

    Differences hide shared noise, and the higher their order the more. The fall from order 2 to
    order 6 is about that from the noise itself to order 2.
    """
    curves = (NoiseCurve.of(levels, local_variance(residuals, vertices, 2, k)) for k in (2, 6))
    low, high = (norm(curve(levels[np.isfinite(residuals)])) for curve in curves)
    return low**2 / (high or np.inf)


def counting_weights(stack: Array, vertices: Array) -> Array | None:
    """Return weights for counted photons, if some rays are far noisier than most; or else None.

    A count's variance grows with its level. Rays up to the typical level have the weight 1.
    """
    counts = np.nan_to_num(stack)
    levels, typical = scipy.ndimage.median_filter(counts, (1, 1, 3, 1)), np.ones(stack.shape[-1])
    for at, plane in enumerate(np.moveaxis(levels, -1, 0)):
        lit = plane[plane > _LIT * np.abs(plane).mean()]
        typical[at] = np.median(lit) if lit.size else np.inf
    at = int(np.argmax(levels.max(axis=(0, 1, 2)) / typical))
    curve = NoiseCurve.of(levels[..., at], local_variance(stack[..., at], vertices, 2))
    noisier = curve.deviations[-1] / (curve(typical[at]) or np.inf)
    brighter = levels[..., at].max() / typical[at]
    has_a_bright_grain = brighter >= _FAR_BRIGHTER and noisier >= np.sqrt(_FAR_BRIGHTER)
    if noisier < _FAR_NOISIER and not has_a_bright_grain:
        return None
    # The rays beside a bright one graze the same grain, whose edge no pixels can fit.
    nearby = scipy.ndimage.maximum_filter(counts, (1, 1, 3, 1))
    return 1 / np.clip(nearby / typical, 1, _LEAST_WEIGHT)


def _width_for(correlations: Array) -> Array:
    """Return the width of the blur that gives neighbours these correlations."""
    widths = np.linspace(0.2, _WIDEST, 40)
    kernels = np.exp(-((np.arange(-12, 13) / widths[:, None]) ** 2) / 2)
    shown = np.sum(kernels[:, 1:] * kernels[:, :-1], axis=1) / np.sum(kernels**2, axis=1)
    return np.interp(correlations, shown, widths)


def is_signed(stack: Array, rays: Sampling, noise: float) -> bool:
    """Tell whether data of this relative noise prove the object partly negative."""
    below = negative_share(scipy.ndimage.gaussian_filter(stack, 1, axes=(1, 2)))
    if below <= NEGATIVE_BY_PIXELS + noise / 3:  # the blur leaves a third of the noise
        return False
    # It leaves all of the noise that neighbours share, of which half the power is below zero.
    shared = min(noise_at_most(stack, stack, rays.vertices) / norm(stack), _MOST_SHARED)
    return below > NEGATIVE_BY_PIXELS + shared / np.sqrt(2)


def noise_level(
    stack: Array, rays: Sampling, noise: float | None, weights: Array | float = 1.0
) -> float:
    """Return the noise's norm over the data's. Entries that are NaN are left out."""
    stack = stack / (np.nanmax(np.abs(stack)) or 1)
    spread = weights * variances(stack, rays, noise)
    power = np.nanmean(weights * stack**2)
    if power == 0 or np.isnan(spread).all():
        return SAMPLING_ERROR
    return float(np.sqrt(np.nanmean(spread) / power))


def variances(stack: Array, rays: Sampling, noise: float | None) -> Array:
    """Return each entry's variance: estimated, or from a relative noise level if there is one."""
    estimate = _roughness(stack, rays)
    if noise is None or np.isnan(estimate).all():
        return estimate if noise is None else noise**2 * stack**2
    shown = np.nanmean(estimate) / max(np.nanmean(stack**2), np.finfo(float).tiny)
    return max(noise**2, min(shown, SAMPLING_ERROR**2)) * stack**2


def _roughness(stack: Array, rays: Sampling) -> Array:
    """Return `local_variance` across the object's edges: along the vertices, if they are many."""
    along_vertices = local_variance(stack, rays.vertices, 2)
    if rays.vertices.size >= _FEW_SAMPLES:
        return along_vertices
    angles = rays.angles.ravel()
    if np.unique(angles).size == angles.size >= _FEW_SAMPLES:  # a fan of second legs does as well
        order = np.argsort(angles)
        other = local_variance(stack[order], angles[order], 0)[np.argsort(order)]
    else:  # a repeated end of the circle may have been folded away
        other = local_variance(stack, rays.sources[: stack.shape[1]], 1)
    found = [each for each in (along_vertices, other) if not np.isnan(each).all()]
    return min(found, key=np.nanmean, default=along_vertices)
