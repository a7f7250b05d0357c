"""How noisy data are, judged by how far they are from smooth. All rests on `local_variance`."""

from typing import Any

import numpy as np

from .._core.arrays import Array

_ORDER = 6
# Sampling a sharp edge leaves an error that acts like noise, and is rarely above this level.
_SAMPLING_ERROR = 0.02
_MEDIAN_OF_CHI_SQUARE = 0.455
# Where noise is uneven, its mean variance may exceed the typical one by this factor.
_UNEVEN = 1.5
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


def level_groups(levels: Array) -> list[Array]:
    """Return the indices of rays of like value, in groups, since noise often grows with it."""
    order = np.argsort(levels)
    # Some groups span equal ranges of signal, so that a small object gets its share.
    ranges = np.linspace(levels.min(), levels.max(), _LEVELS + 1)[1:-1]
    cuts = np.union1d(
        np.searchsorted(levels[order], ranges), np.arange(1, _LEVELS) * order.size // _LEVELS
    )
    return [group for group in np.split(order, cuts) if group.size >= _LEAST_PER_LEVEL] or [order]


def random_variance(data: Array, estimates: Array) -> float:
    """Return the mean of `local_variance`, less edges. Noise may be added or multiplied."""
    strong = np.abs(data) > 0.3 * np.abs(data).max()
    added = typical_deviation(estimates) ** 2
    relative = typical_deviation(estimates[strong] / data[strong] ** 2) ** 2
    return float(min(_UNEVEN * max(added, relative * np.mean(data**2)), estimates.mean()))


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
