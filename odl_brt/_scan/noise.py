"""How noisy data are, judged by how far they are from smooth. All rests on `local_variance`."""

from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from .._core.arrays import Array, negative_share

_ORDER = 6
# Sampling a sharp edge leaves an error that acts like noise, and is rarely above this level.
_SAMPLING_ERROR = 0.02
_MEDIAN_OF_CHI_SQUARE = 0.455
# A smaller share of the norm may lie below zero through the pixels' own error.
_NEGATIVE = 0.03
_LEVELS, _LEAST_PER_LEVEL = 6, 30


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
    if axis is None and (estimates := estimates[np.isfinite(estimates)]).size == 0:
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
        cuts = np.union1d(
            np.searchsorted(levels[order], steps), np.arange(1, _LEVELS) * order.size // _LEVELS
        )
        groups = [g for g in np.split(order, cuts) if g.size >= _LEAST_PER_LEVEL] or [order]
        rows = [(levels[g].mean(), typical_deviation(estimates[g])) for g in groups]
        return cls(*np.transpose(rows))

    def __call__(self, levels: Array) -> Array:
        """Return the deviation of rays that have these levels."""
        return np.interp(levels, self.levels, self.deviations)


def is_signed(values: Array, noise: float, axes: tuple[int, int]) -> bool:
    """Tell whether data or an image of this relative noise prove the object partly negative.

    A blur along the axes first removes most of the noise, and the ringing beside edges.
    """
    return (
        negative_share(scipy.ndimage.gaussian_filter(values, 1, axes=axes)) > _NEGATIVE + noise / 3
    )


def noise_level(
    data: Array, positions: Array, axis: int, noise: float | None, weights: Array | float = 1.0
) -> float:
    """Return the noise's norm over the data's. Entries that are NaN are left out."""
    data = data / (np.nanmax(np.abs(data)) or 1)
    spread = weights * variances(data, positions, axis, noise)
    power = np.nanmean(weights * data**2)
    if power == 0 or np.isnan(spread).all():
        return _SAMPLING_ERROR
    return float(np.sqrt(np.nanmean(spread) / power))


def variances(data: Array, positions: Array, axis: int, noise: float | None) -> Array:
    """Return each entry's variance: estimated, or from a relative noise level if there is one."""
    estimate = local_variance(data, positions, axis)
    if noise is None or np.isnan(estimate).all():
        return estimate if noise is None else noise**2 * data**2
    shown = np.nanmean(estimate) / max(np.nanmean(data**2), np.finfo(float).tiny)
    return max(noise**2, min(shown, _SAMPLING_ERROR**2)) * data**2
