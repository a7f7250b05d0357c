"""From intensities to the two coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array, Element, as_real, require_finite
from .._noise import noise_level
from .._solvers.problem import checked_weights
from .._solvers.reconstruct import options_of, solve
from .._transform import BrokenRayTransform
from ._contrast import contrast_op, detector_shares
from ._model import as_image, at_vertices, per_ray, require_real_transform
from ._scattering import scattering_image


@dataclass(frozen=True)
class Coefficients:
    """What `reconstruct` returns."""

    attenuation: Element
    scattering: Element
    parameter: float | Array
    residual: float
    noise: float
    left_out: int


def reconstruct(
    op: BrokenRayTransform,
    intensity: Any,
    *,
    gain: Any,
    dark: Any = 0.0,
    scattering: Any = None,
    weights: Any = None,
    method: str = "tv",
    **options: Any,
) -> Coefficients:
    """Return images of the attenuation and of the scattering coefficient.

    The attenuation is fitted to ``-log((intensity - dark) / gain)``, with brighter rays trusted
    more. An unknown scattering coefficient is first cancelled between the detectors, and then
    found by substituting the attenuation back. Readings that are zero, negative or NaN are left
    out, with a warning that counts them.

    Parameters
    ----------
    op : BrokenRayTransform
    intensity : array or element
        Counts, or anything proportional to them.
    gain, dark : number or array
        One number, one for each detector, or one for each ray.
    scattering : number, Phantom, element or array, optional
        The scattering coefficient, if it is known. One detector is then enough.
    weights : array, optional
        A factor on each ray's weight. Zero leaves a reading out, without a warning.
    method : str
        A method of `odl_brt.reconstruct`. The direct ones need `scattering`, and every reading.
    **options
        For the method, such as `alpha` or `support`.

    Returns
    -------
    record
        The images `attenuation` and `scattering`, the `parameter` used, the relative `residual`
        and the `noise` level to compare it with, and the number of bad readings `left_out`.
    """
    require_real_transform(op)
    takes_weights = "weights" in options_of(method)
    chosen = checked_weights(weights, op.range.shape)
    readings = as_real("intensity", intensity, op.range.shape)
    if scattering is None:
        contrast_op(op)
    darks = _calibration("dark", dark, op)
    expected = _calibration("gain", gain, op)
    if scattering is not None:
        expected = expected * at_vertices(op, scattering)

    signal = readings - darks
    unlit = signal <= _noise_floor(readings, darks)
    good = np.isfinite(signal) & ~unlit & np.isfinite(expected) & (expected > 0)
    used = good & (chosen > 0)
    if not used.any():
        raise ValueError(
            "`intensity` has no usable reading: all are NaN, at or below `dark`, or of weight 0."
        )
    left_out = np.count_nonzero((chosen > 0) & ~good)
    if not takes_weights and (scattering is None or not used.all()):
        raise ValueError(
            f"method={method!r} needs a known `scattering` and every reading, of which "
            f'{np.count_nonzero(~used)} are unusable. Use method="tv".'
        )

    data, trust = np.zeros((2, *used.shape))
    data[used] = np.log(expected[used]) - np.log(signal[used])
    # The variance of a logarithm is 1 / counts, plus the pixel model's error, which is the same
    # for all rays and keeps the brightest from ruling the fit.
    variance = (signal[used] + np.abs(darks[used])) / signal[used] / signal[used]
    trust[used] = chosen[used] / (variance + np.median(variance))

    if scattering is None:
        compared = trust * (used.sum(axis=0) > 1)
        if not compared.any():
            raise ValueError(
                "`intensity` has no vertex with good readings from two detectors, so the "
                "scattering coefficient cannot be cancelled. Give `scattering`."
            )
        contrast = contrast_op(op, weights=compared)
    if left_out:
        first = tuple(np.argwhere((chosen > 0) & ~good)[0].tolist())
        _checks.warn(
            f"{left_out} of {used.size} readings are zero, negative, NaN or without gain, and were "
            f"left out; the first is at index {first}."
        )

    if scattering is not None:
        extra = {"weights": trust} if takes_weights else {}
        attenuation, result = solve(op, data, method, options | extra)
        noise = _level(op, data, trust)
        found = as_image("scattering", scattering, op)
    else:
        options = options | {"weights": compared}
        differences = contrast.cancel(data).asarray()
        attenuation, result = solve(contrast, differences, method, options)
        noise = _level(op, differences, compared)
        logarithms = np.sum(detector_shares(trust) * (op(attenuation).asarray() - data), axis=0)
        seen = used.any(axis=0)
        outside = ~seen & np.any(unlit & (chosen > 0) & (expected > 0), axis=0)
        found = scattering_image(op, np.where(seen, logarithms, np.nan), outside)
    return Coefficients(attenuation, found, result.parameter, result.residual, noise, int(left_out))


def _level(op: BrokenRayTransform, data: Array, weights: Array) -> float:
    geometry = op.geometry
    data = np.where(weights > 0, data, np.nan)
    return noise_level(data, geometry.vertex_positions, len(geometry.shape) - 1, None, weights)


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
