"""Choosing a direct method's parameter from the data. docs/methods.md measures the rules."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.threads import parallel_for, serial_blas
from .._geometry.disc import DiscGeometry
from .._solvers.noise import variances
from .circle import SourceCircle
from .factors import Factors

_STEPS_PER_DECADE = 8
_ALPHAS = np.logspace(-13, 0, 13 * _STEPS_PER_DECADE + 1)
_RISK_SHARE = 0.3
# Detail that still shows in the top modes goes on beyond them, and is aliased into all the others.
_ALIASED_SHARE = 0.3
# A singular vector is worth keeping if the data hold this many times its noise variance.
_SIGNAL_TO_KEEP = 3.0
# Even smooth, exact data differ from the rings' model by about this, over the ring count squared.
# A penalty forgives an underestimate; truncation does not.
_MODEL_ERROR_FOR_ALPHA, _MODEL_ERROR_FOR_RANK = 0.4, 3.0


class _Spectrum(NamedTuple):
    """The data along each singular vector, as ``[mode, vector]``, averaged over the slices."""

    power: Array
    noise: Array
    counts: Array  # a mode's multiplicity, or 0 for a vector lost to rounding
    total_power: float
    least_noise: float
    size: int


def _spectrum(
    geometry: DiscGeometry, factors: Factors, stack: Array, noise: float | None, error: float
) -> _Spectrum:
    circle = SourceCircle(geometry)
    stack = stack.astype(float) / (np.abs(stack).max() or 1)
    modes = circle.analyse(stack)
    by_ray = variances(circle.merge(stack), geometry.vertex_positions, 2, noise)
    by_row = by_ray.mean(axis=(1, 3)).ravel() / circle.count
    total = circle.multiplicity @ np.mean(np.abs(modes) ** 2, axis=2).sum(axis=1)
    size = circle.count * by_row.size
    model_error = (error / factors.rings.radii.size**2) ** 2 * total / size
    by_row += model_error
    least_noise = model_error if noise is None else by_row.mean()
    top = np.mean(np.abs(modes[-max(2, circle.modes // 10) :]) ** 2, axis=(0, 2))
    by_row += _ALIASED_SHARE * np.maximum(top - 1.3 * by_row, 0)
    power, spread = np.empty((2, *factors.values.shape))

    def measure(mode: int) -> None:
        left = factors.left[mode]
        power[mode] = np.mean(np.abs(left @ modes[mode]) ** 2, axis=1)
        spread[mode] = (left.real**2 + left.imag**2) @ by_row

    with serial_blas():
        parallel_for(measure, range(circle.modes))
    counts = circle.multiplicity[:, None] * factors.significant
    return _Spectrum(power, spread, counts, total, least_noise, size)


def choose_ranks(
    geometry: DiscGeometry, factors: Factors, stack: Array, noise: float | None
) -> Array:
    """Return each mode's rank, from one threshold on all singular values (Mallows's rule)."""
    data = _spectrum(geometry, factors, stack, noise, _MODEL_ERROR_FOR_RANK)
    order = np.argsort(-factors.values, axis=None)
    gains = data.counts * (data.power - _SIGNAL_TO_KEEP * data.noise)
    threshold = factors.values.flat[order[np.argmax(np.cumsum(gains.ravel()[order]))]]
    return np.count_nonzero((factors.values >= threshold) & factors.significant, axis=1)


def choose_alpha(
    geometry: DiscGeometry, factors: Factors, stack: Array, noise: float | None
) -> float:
    """Return Tikhonov's alpha, as a blend of two estimates that fail in different ways.

    The most likely alpha is steady, but too small for smooth or clean data. The alpha of least
    estimated image error follows both, but that estimate is erratic where alpha is small.
    """
    data = _spectrum(geometry, factors, stack, noise, _MODEL_ERROR_FOR_ALPHA)
    if data.total_power == 0:
        return float(_ALPHAS[-1])
    used = data.counts > 0
    squares = factors.values[used] ** 2 / factors.left.shape[2]
    sizes = np.array([(v.real**2 + v.imag**2) @ factors.rings.areas for v in factors.right])[used]

    # Vectors of nearly equal singular value are pooled, so that each alpha costs next to nothing.
    _, pools = np.unique(np.round(np.log10(squares) * 4 * _STEPS_PER_DECADE), return_inverse=True)

    def pooled(values: Array | float) -> Array:
        return np.bincount(pools, data.counts[used] * values)

    counts, power = pooled(1.0), pooled(data.power[used])
    damped = _ALPHAS[:, None] / (pooled(squares) / counts + _ALPHAS[:, None])
    passed = 1 - damped

    misfit = damped @ power + max(data.total_power - power.sum(), 0)
    variance = np.maximum(misfit / data.size, data.least_noise)
    surprise = misfit / variance + data.size * np.log(variance)
    likely = int(np.argmin(surprise - np.log(damped) @ counts))

    image_power = pooled(data.power[used] * sizes / squares)
    image_noise = pooled(data.noise[used] * sizes / squares)
    risk = (passed**2 - 2 * passed) @ image_power + 2 * passed @ image_noise
    safest = min(likely + 3 * _STEPS_PER_DECADE, _ALPHAS.size - 1)
    while safest > max(likely - _STEPS_PER_DECADE // 2, 0) and risk[safest - 1] < risk[safest]:
        safest -= 1
    return float(_ALPHAS[likely] + _RISK_SHARE * _ALPHAS[safest])
