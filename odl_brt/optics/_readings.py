"""From raw readings to logarithms, and how far each can be trusted."""

from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._core import validate
from .._core.arrays import Array, Values, as_array, as_real, checked_weights, require_finite
from .._core.messages import arg
from .._operators.combined import instrument_of
from .._operators.transform import BrokenRayTransform
from .._scan.noise import LEAST_FOR_NOISE, local_variance, typical_deviation
from ..phantoms import Phantom
from ._model import at_vertices, per_ray, rays_of

_LEAST_PILE = 4
# If this share of the readings is negative, they are the noise of those that are dark.
_MANY_NEGATIVE = 0.02
# A ray with a mean of this many counts is dark only once in twenty times.
_SURELY_SEEN = 3.0


class Readings(NamedTuple):
    """Arrays of the data's shape. Rays to which the user gave no weight are never `bad`."""

    data: Array  # -log(signal / expected), or 0 if the weight is
    weights: Array
    bad: Array
    unlit: Array  # dark for lack of light, not for a fault of the detector, whatever its weight
    saturated: Array  # bad for too much light
    ceiling: float  # the level from which readings are saturated
    signal: Array  # the readings less the dark level
    light: Array  # that over the gain; 0 if the ray is unlit, and NaN if it says nothing
    least: Array  # what `data` is at least, if the ray is unlit


def take_logarithms(
    op: BrokenRayTransform,
    intensity: Values,
    gain: Values,
    dark: Values = 0.0,
    scattering: Values | Phantom | None = None,
    weights: Values | None = None,
    saturation: float | None = None,
    guess: bool = True,
    stray: Array | None = None,
) -> Readings:
    """Calibrate the readings. A known scattering coefficient is divided out too.

    With `guess`, saturation is also told from the readings. Any `stray` light adds to `dark`.
    """
    chosen = checked_weights(weights, op.range.shape)
    readings = as_real("intensity", intensity, op.range.shape)
    darks = _calibration("dark", dark, op) + per_ray("dark", 0 if stray is None else stray, op)
    gains = expected = _calibration("gain", gain, op)
    if scattering is not None:
        expected = gains * at_vertices(op, scattering)

    signal = readings - darks
    dark_variance = _dark_variance(op, np.where(chosen > 0, signal, np.nan), darks)
    whole = np.all((readings == np.round(readings)) | np.isnan(readings))
    # Dark counts alone could fake this much signal, but that is known only for whole counts.
    floor = 3 * np.maximum(np.sqrt(dark_variance) * whole, _noise_in_the_dark(signal[chosen > 0]))
    unlit = signal <= floor
    ceiling = _ceiling(intensity, readings, saturation, guess, op)
    saturated = readings >= ceiling
    good = np.isfinite(signal) & ~saturated & ~unlit & np.isfinite(expected) & (expected > 0)
    used = good & (chosen > 0)
    if not used.any():
        raise ValueError(
            "`intensity` has no usable reading: all are NaN, saturated, at or below "
            f"{arg('dark')}, or of weight 0."
        )

    data, weights = np.zeros((2, *used.shape))
    data[used] = np.log(expected[used]) - np.log(signal[used])
    # The variance of a logarithm is 1 / counts, plus the pixel model's error, which is the same
    # for all rays and keeps the brightest from ruling the fit.
    variance = (signal[used] + dark_variance[used]) / signal[used] / signal[used]
    weights[used] = chosen[used] / (variance + np.median(variance))
    bad = (chosen > 0) & ~good
    # A mask such as `counts > 0` must not hide where the sample ends.
    unlit, saturated = unlit & (gains > 0), bad & saturated & np.isfinite(readings)
    faintest = np.maximum(floor, _SURELY_SEEN if whole else signal[used].min())
    least = np.log(np.where(expected > 0, expected, np.nan) / faintest)
    is_seen = (chosen > 0) & (readings < ceiling) & np.isfinite(signal) & (gains > 0)
    light = np.divide(signal, gains, out=np.full(used.shape, np.nan), where=is_seen)
    light[unlit] = 0
    return Readings(data, weights, bad, unlit, saturated, float(ceiling), signal, light, least)


def _noise_in_the_dark(signal: Array) -> float:
    """Return the deviation of the readings without light, if many of them are below zero."""
    negative = signal[signal < 0]
    is_noise = negative.size > _MANY_NEGATIVE * signal.size and np.ptp(negative) > 0
    return float(typical_deviation(negative**2)) if is_noise else 0.0


def _ceiling(
    intensity: Values,
    readings: Array,
    saturation: float | None,
    guess: bool,
    op: BrokenRayTransform,
) -> float:
    """Return the level from which readings are saturated."""
    if saturation is not None:
        return np.inf if saturation == np.inf else validate.positive("saturation", saturation)
    finite = readings[np.isfinite(readings)]
    if not guess or finite.size == 0:
        return np.inf
    top, dtype = finite.max(), as_array("intensity", intensity).dtype
    if dtype.kind in "iu" and top == np.iinfo(dtype).max:
        return top
    others, ties = finite[finite < top], np.count_nonzero(finite == top)
    if ties < _LEAST_PILE or others.size == 0:
        return np.inf
    # Ties at the top are natural only if the values just below have as many.
    if ties < _LEAST_PILE * np.unique(others, return_counts=True)[1][-5:].max():
        return np.inf
    # Without noise, all rays that miss the object read alike, and the most.
    below = np.where(readings < top, readings, np.nan)
    sampling, are_whole = instrument_of(op).sampling, np.all(finite == np.round(finite))
    noisy = bool(are_whole)  # which is all that rays without neighbours can tell
    if sampling is not None:
        rough = local_variance(below, sampling.vertices, len(sampling.shape) - 1)
        rough = np.sqrt(rough[np.isfinite(rough)])
        rounding = 0.5 if are_whole else 0.0
        noisy = rough.size > 0 and np.quantile(rough, 0.25) > max(rounding, 2e-4 * top)
    return top if noisy or np.log2(top + 1) in range(8, 33) else np.inf


def _calibration(name: str, value: Values, op: BrokenRayTransform) -> Array:
    """Return a value for each ray. Only a full field may have holes, for its dead pixels."""
    given = as_real(name, value)
    if given.ndim < 2 and given.size <= rays_of(op).detectors:
        require_finite(name, np.atleast_1d(given))
        if name == "gain" and np.any(given <= 0):
            raise ValueError(f"{arg('gain')} must be positive; got {value!s}.")
    return per_ray(name, given, op)


def _dark_variance(op: BrokenRayTransform, signal: Array, darks: Array) -> Array:
    """Return the variance that the dark level adds to each reading.

    Dark counts add their own number, and a camera's electronic offset adds nothing. The scatter of
    each detector's dimmest readings tells which it is.
    """
    layout = instrument_of(op).sampling
    if layout is None:  # without neighbours the scatter cannot be told, so they count as photons
        return np.abs(darks)
    variances = np.abs(darks).reshape(*layout.full_shape, -1)
    for variance, values in zip(variances, signal.reshape(variances.shape), strict=True):
        estimates = local_variance(values, layout.vertices, 1, 2) if variance.any() else np.nan
        known = np.isfinite(estimates)
        if np.count_nonzero(known) < 4 * LEAST_FOR_NOISE:  # a quarter is used
            continue
        levels = scipy.ndimage.uniform_filter(np.nan_to_num(values), (3, 3, 1))
        dim = known & (levels <= np.quantile(levels[known], 0.25))
        total = typical_deviation(np.where(dim, estimates, np.nan)) ** 2
        # Such a median of n readings is uncertain by about 3 / sqrt(n) of itself.
        excess, doubt = total - max(levels[dim].mean(), 0), 9 * total / np.sqrt(dim.sum())
        claimed = variance[dim].mean()
        if claimed > max(excess + doubt, 0):
            variance *= (excess > doubt) * excess / claimed
    return variances.reshape(signal.shape)
