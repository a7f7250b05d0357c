"""From raw readings to logarithms, and how far each can be trusted."""

from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array, as_real, require_finite
from .._operators.transform import BrokenRayTransform
from .._solvers.problem import checked_weights
from ._model import at_vertices, per_ray


class Readings(NamedTuple):
    """Arrays of the data's shape. Rays to which the user gave no weight are never `bad`."""

    data: Array  # -log(signal / expected), or 0 without trust
    trust: Array
    bad: Array
    unlit: Array  # bad for lack of light, not for a fault of the detector


def take_logarithms(
    op: BrokenRayTransform, intensity: Any, gain: Any, dark: Any, scattering: Any, weights: Any
) -> Readings:
    """Calibrate the readings. A known scattering coefficient is divided out too."""
    chosen = checked_weights(weights, op.range.shape)
    readings = as_real("intensity", intensity, op.range.shape)
    darks = _calibration("dark", dark, op)
    gains = expected = _calibration("gain", gain, op)
    if scattering is not None:
        expected = gains * at_vertices(op, scattering)

    signal = readings - darks
    unlit = signal <= _noise_floor(readings, darks)
    good = np.isfinite(signal) & ~unlit & np.isfinite(expected) & (expected > 0)
    used = good & (chosen > 0)
    if not used.any():
        raise ValueError(
            "`intensity` has no usable reading: all are NaN, at or below `dark`, or of weight 0."
        )

    data, trust = np.zeros((2, *used.shape))
    data[used] = np.log(expected[used]) - np.log(signal[used])
    # The variance of a logarithm is 1 / counts, plus the pixel model's error, which is the same
    # for all rays and keeps the brightest from ruling the fit.
    variance = (signal[used] + np.abs(darks[used])) / signal[used] / signal[used]
    trust[used] = chosen[used] / (variance + np.median(variance))
    bad = (chosen > 0) & ~good
    return Readings(data, trust, bad, bad & unlit & (gains > 0))


def _calibration(name: str, value: Any, op: BrokenRayTransform) -> Array:
    """Return a value for each ray. Only a full field may have holes, for its dead pixels."""
    given = as_real(name, value)
    if given.ndim < 2:
        require_finite(name, np.atleast_1d(given))
        if name == "gain" and np.any(given <= 0):
            raise ValueError(f"`gain` must be positive; got {value}.")
    return per_ray(name, given, op)


def _noise_floor(readings: Array, darks: Array) -> Array | float:
    """Return the signal that dark counts alone could fake. It is known only for whole counts."""
    finite = readings[np.isfinite(readings)]
    return 3 * np.sqrt(np.abs(darks)) if np.all(finite == np.round(finite)) else 0.0
