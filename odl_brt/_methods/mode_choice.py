"""Choosing a direct method's parameter from the data. docs/parameters.md gives the rules."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.progress import progress_bar
from .._core.threads import parallel_map, serial_blas
from .._direct.circle import SourceCircle
from .._direct.factors import Factors
from .._direct.stream import Afresh
from .._direct.tsvd import sound_ranks
from .._geometry.base import Geometry, layout_of
from .._scan.noise import variances

# Either has the rings, and gives the singular vectors of a mode.
Vectors = Factors | Afresh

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
# In a sample, each mode stands for those up to this many times higher.
_STRATUM = 1.6


class _Spectrum(NamedTuple):
    """The data along each singular vector, as ``[mode, vector]``, averaged over the slices."""

    values: Array
    sizes: Array  # the squared norms of the image's vectors
    power: Array
    noise: Array
    counts: Array  # a mode's multiplicity, or 0 for a vector lost to rounding
    total_power: float
    least_noise: float
    size: int


def _spectrum(
    geometry: Geometry,
    vectors: Vectors,
    stack: Array,
    noise: float | None,
    error: float,
    sampled: bool,
) -> _Spectrum:
    circle, rings = SourceCircle(geometry), vectors.rings
    chosen, weights = _sample(circle) if sampled else (np.arange(circle.modes), circle.multiplicity)
    stack = stack.astype(float) / (np.abs(stack).max() or 1)
    modes = circle.analyse(stack)
    by_ray = variances(circle.fold(stack), layout_of(geometry), noise)
    by_row = by_ray.mean(axis=(1, 3)).ravel() / circle.count
    total = weights @ np.mean(np.abs(modes[chosen]) ** 2, axis=2).sum(axis=1)
    size = circle.count * by_row.size
    model_error = (error / rings.radii.size**2) ** 2 * total / size
    by_row += model_error
    least_noise = model_error if noise is None else by_row.mean()
    top = np.mean(np.abs(modes[-max(2, circle.modes // 10) :]) ** 2, axis=(0, 2))
    by_row += _ALIASED_SHARE * np.maximum(top - 1.3 * by_row, 0)
    values, sizes, power, spread = np.empty((4, chosen.size, min(by_row.size, rings.radii.size)))

    def measure(at: int) -> None:
        left, values[at], right = vectors.of_mode(chosen[at])
        sizes[at] = (right.real**2 + right.imag**2) @ rings.areas
        power[at] = np.mean(np.abs(left @ modes[chosen[at]]) ** 2, axis=1)
        spread[at] = (left.real**2 + left.imag**2) @ by_row
        bar.update()

    with progress_bar("Choosing the parameter", chosen.size, "mode") as bar, serial_blas():
        parallel_map(measure, range(chosen.size))
    counts = weights[:, None] * (values > values[:, :1] * by_row.size * np.finfo(float).eps)
    return _Spectrum(values, sizes, power, spread, counts, total, least_noise, size)


def _sample(circle: SourceCircle) -> tuple[Array, Array]:
    """Return some modes, and how many each stands for. The lowest differ most, and all count."""
    edges = [0, 1, 2, 3, 4]
    while edges[-1] < circle.modes:
        edges.append(int(edges[-1] * _STRATUM))
    starts = np.array([edge for edge in edges if edge < circle.modes])
    middles = (starts + np.append(starts[1:], circle.modes) - 1) // 2
    # Odd and even modes take turns, since a symmetric object has only one kind.
    middles += (starts > 3) & (middles % 2 != np.arange(starts.size) % 2)
    return np.minimum(middles, circle.modes - 1), np.add.reduceat(circle.multiplicity, starts)


def choose_ranks(geometry: Geometry, factors: Factors, stack: Array, noise: float | None) -> Array:
    """Return each mode's rank, from one threshold on all singular values (Mallows's rule)."""
    data = _spectrum(geometry, factors, stack, noise, _MODEL_ERROR_FOR_RANK, sampled=False)
    sound = factors.significant & (np.arange(data.values.shape[1]) < sound_ranks(factors)[:, None])
    order = np.argsort(-factors.values, axis=None)
    gains = sound * data.counts * (data.power - _SIGNAL_TO_KEEP * data.noise)
    threshold = factors.values.flat[order[np.argmax(np.cumsum(gains.ravel()[order]))]]
    return np.count_nonzero((factors.values >= threshold) & sound, axis=1)


def choose_alpha(
    geometry: Geometry, vectors: Vectors, stack: Array, noise: float | None, sampled: bool
) -> float:
    """Return Tikhonov's alpha, as a blend of two estimates that fail in different ways.

    The most likely alpha is steady, but too small for smooth or clean data. The alpha of least
    estimated image error follows both, but that estimate is erratic where alpha is small.
    """
    data = _spectrum(geometry, vectors, stack, noise, _MODEL_ERROR_FOR_ALPHA, sampled)
    if data.total_power == 0:
        return float(_ALPHAS[-1])
    used = data.counts > 0
    squares = data.values[used] ** 2 / (geometry.scatter_angles.size * geometry.shape[-1])
    sizes = data.sizes[used]

    # Vectors of nearly equal singular value are pooled, so that each alpha costs next to nothing.
    _, pools = np.unique(np.round(np.log10(squares) * 4 * _STEPS_PER_DECADE), return_inverse=True)

    def pooled(values: Array | float) -> Array:
        return np.bincount(pools, data.counts[used] * values)

    counts, power = pooled(1.0), pooled(data.power[used])
    damped = _ALPHAS[:, None] / (pooled(squares) / counts + _ALPHAS[:, None])
    passed = 1 - damped

    misfit = damped @ power + max(data.total_power - power.sum(), 0)
    variance = np.maximum(misfit / data.size, data.least_noise)
    deviance = misfit / variance + data.size * np.log(variance)
    likely = int(np.argmin(deviance - np.log(damped) @ counts))

    image_power = pooled(data.power[used] * sizes / squares)
    image_noise = pooled(data.noise[used] * sizes / squares)
    risk = (passed**2 - 2 * passed) @ image_power + 2 * passed @ image_noise
    safest = min(likely + 3 * _STEPS_PER_DECADE, _ALPHAS.size - 1)
    while safest > max(likely - _STEPS_PER_DECADE // 2, 0) and risk[safest - 1] < risk[safest]:
        safest -= 1
    return float(_ALPHAS[likely] + _RISK_SHARE * _ALPHAS[safest])
