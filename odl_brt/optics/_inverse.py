"""From intensities to the two coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._analysis.reconstruct import check_options, options_of, solve
from .._core import checks
from .._core.arrays import Array, Element
from .._operators.transform import BrokenRayTransform
from .._solvers.noise import noise_level
from ._contrast import contrast_op, detector_shares, require_contrast
from ._model import as_image, require_real_transform
from ._readings import Readings, take_logarithms
from ._sample import sample_mask, without_scattering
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
        For the method, such as `alpha` or `support`. If the vertices round the sample are dark,
        TV's default support is the convex hull of the others.

    Returns
    -------
    record
        The images `attenuation` and `scattering`, the `parameter` used, the relative `residual`
        and the `noise` level to compare it with, and the number of bad readings `left_out`.
    """
    require_real_transform(op)
    check_options(method, options)
    if scattering is None:
        require_contrast(op.geometry)
    readings = take_logarithms(op, intensity, gain, dark, scattering, weights)
    data, trust = readings.data, readings.trust
    takes_weights = "weights" in options_of(method)
    if not takes_weights and (scattering is None or not trust.all()):
        raise ValueError(
            f"method={method!r} needs a known `scattering`, and no reading left out "
            f'(here {np.count_nonzero(trust == 0)}). Use method="tv".'
        )

    fitted: Any = op
    if scattering is None:
        trust = trust * (np.count_nonzero(trust, axis=0) > 1)
        if not trust.any():
            raise ValueError(
                "`intensity` has no vertex with good readings from two detectors, so the "
                "scattering coefficient cannot be cancelled. Give `scattering`."
            )
        fitted = contrast_op(op, weights=trust)
        data = fitted.cancel(data).asarray()

    lit, outside = _lit_and_outside(op, readings)
    support = sample_mask(op, lit, outside) if options.get("support") is None else None
    if support is not None and method == "tv":
        options["support"] = support
    _report_left_out(readings, method, small_sample=support is not None)

    extra = {"weights": trust} if takes_weights else {}
    attenuation, result = solve(fitted, data, method, options | extra)
    if scattering is None:
        brightness = op(attenuation).asarray() - readings.data
        logarithms = np.sum(detector_shares(readings.trust) * brightness, axis=0).reshape(lit.shape)
        found = scattering_image(op, np.where(lit, logarithms, np.nan), outside)
    else:
        found = as_image("scattering", scattering, op)
    positions, axis = op.geometry.vertex_positions, len(op.geometry.shape) - 1
    noise = noise_level(np.where(trust > 0, data, np.nan), positions, axis, None, trust)
    left_out = int(np.count_nonzero(readings.bad))
    return Coefficients(attenuation, found, result.parameter, result.residual, noise, left_out)


def _lit_and_outside(op: BrokenRayTransform, readings: Readings) -> tuple[Array, Array]:
    """Tell, as ``[source, vertex, z]``, which vertices were seen, and which do not scatter."""
    shape = (op.geometry.scatter_angles.size, *op.geometry.shape[-2:], -1)
    lit = readings.trust.reshape(shape).sum(axis=0) > 0
    unlit = readings.unlit.reshape(shape).sum(axis=0) > 0
    return lit, without_scattering(lit, unlit, op.geometry.vertex_positions)


def _report_left_out(readings: Readings, method: str, *, small_sample: bool) -> None:
    if not readings.bad.any():
        return
    message = (
        f"{np.count_nonzero(readings.bad)} of {readings.bad.size} readings are zero, negative, NaN "
        "or without gain, and were left out; the first is at index "
        f"{tuple(np.argwhere(readings.bad)[0].tolist())}."
    )
    if small_sample:
        message += " The sample looks smaller than the disc. " + (
            "The attenuation round it is taken as zero; `support` overrides that."
            if method == "tv"
            else 'The attenuation round it cannot be measured, so use method="tv".'
        )
    checks.warn(message)
