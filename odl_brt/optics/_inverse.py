"""From intensities to the two coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import validate
from .._core.arrays import Array, Element, Values, array_of, locate
from .._core.messages import arg, warn
from .._geometry.base import layout_of
from .._methods import METHODS, Method, MethodName
from .._methods.table import check_options, method_named
from .._operators.contrast import contrast_op, detector_shares, ends_at_support, require_contrast
from .._operators.transform import BrokenRayTransform, require_real_transform
from .._scan.measurements import Measurements
from .._workflows.diagnose import warn_of_findings
from .._workflows.reconstruct import warn_of_image
from .._workflows.solve import interpolated, solve, warn_if_cut_short
from .._workflows.zoom import zoom_for
from ..phantoms import Phantom
from ._model import as_image, per_ray
from ._opaque import bound_opaque
from ._readings import Readings, take_logarithms
from ._sample import sample_mask, without_scattering
from ._scattering import scattering_image
from ._stray_light import stray_light


@dataclass(frozen=True)
class Coefficients:
    """What `optics.reconstruct` returns.

    Attributes
    ----------
    attenuation : element of `op.domain`
    scattering : element of `op.domain`
    parameter : float, int or array
        As in `Result`.
    residual : float
        As in `Result`.
    noise : float
        The relative noise of the data that were fitted, to compare the residual with.
    left_out : int
        The number of bad readings.
    """

    attenuation: Element
    scattering: Element
    parameter: float | Array
    residual: float
    noise: float
    left_out: int


def reconstruct(
    op: BrokenRayTransform,
    intensity: Values,
    *,
    gain: Values,
    dark: Values = 0.0,
    scattering: Values | Phantom | None = None,
    weights: Values | None = None,
    method: MethodName = "tv",
    saturation: float | None = None,
    check: bool = True,
    **options: object,
) -> Coefficients:
    """Return images of the attenuation and of the scattering coefficient.

    The attenuation is fitted to ``-log((intensity - dark) / gain)``, with brighter rays trusted
    more. An unknown scattering coefficient is first cancelled between the detectors, and then
    found by substituting the attenuation back. Readings that are zero, negative, NaN or
    saturated are left out, with a warning that counts them. Where no light gets through at all,
    the attenuation is a lower bound, and a warning says so.

    Parameters
    ----------
    op : BrokenRayTransform
    intensity : array or element
        Counts, or anything proportional to them.
    gain, dark : number or array
        One number, one for each detector, or a field, which broadcasts over the sources. `dark` may
        be dark counts or a camera's electronic offset; the noise of the readings tells which.
    scattering : number, Phantom, element or array, optional
        The scattering coefficient, if it is known. One detector is then enough.
    weights : array, optional
        A factor on each ray's weight. Zero leaves a reading out, without a warning.
    method : str
        A method of `odl_brt.reconstruct`. "tsvd", "mellin" and "fbp" need `scattering`, and
        "local" needs it or three detectors.
    saturation : float, optional
        Readings of this size or more are left out. By default it is the top of an integer dtype,
        or a largest value at which readings pile up. Pass infinity to keep them all.
    check : bool
        As for `odl_brt.reconstruct`. Without the checks, neither saturation nor stray light is
        looked for.
    **options
        For the method, such as `alpha` or `support`. If the vertices round the sample are dark,
        TV's default support is the convex hull of the others.
    """
    require_real_transform(op)
    description = method_named(method)
    check_options(method, options)
    contrast_only = scattering is None
    if contrast_only:
        require_contrast(op.geometry)
        if description.geometry == "disc":  # these invert the integrals themselves
            raise ValueError(
                f"{arg('method', method)} needs a known {arg('scattering')}. Give it, or use "
                f"{arg('method', 'tv')}."
            )
    check = validate.flag("check", check)
    readings = take_logarithms(
        op, intensity, gain, dark, scattering, weights, saturation, guess=check
    )
    if check and (background := stray_light(op, readings)) is not None:
        levels = ", ".join(f"{level:.3g}" for level in background)
        warn(
            f"The vertices outside the sample read {levels} above the dark level. That looks like "
            "stray light, and was taken off. Measure it with no sample in place, and give it as "
            f"{arg('dark')}.",
            "stray_light",
        )
        dark = per_ray("dark", dark, op) + per_ray("dark", background, op)
        readings = take_logarithms(op, intensity, gain, dark, scattering, weights, saturation)
    zoom = None
    if description.weighs_rays or contrast_only:  # the scattering needs the whole attenuation
        used = {"weights": readings.weights, "support": options.get("support")}
        zoom = zoom_for(op, readings.data, used, contrast_only=contrast_only)
    if zoom is None:
        found = _coefficients(op, readings, method, options, contrast_only, check)
    else:
        found = _coefficients(
            zoom.op, readings, method, zoom.options(options), contrast_only, check
        )
        found = replace(
            found, attenuation=zoom.crop(found.attenuation), scattering=zoom.crop(found.scattering)
        )
    return (
        found
        if contrast_only
        else replace(found, scattering=as_image("scattering", scattering, op))
    )


def _coefficients(
    op: BrokenRayTransform,
    readings: Readings,
    method: str,
    options: dict[str, Any],
    contrast_only: bool,
    check: bool,
) -> Coefficients:
    """Fit the attenuation. The scattering is left at zero if it was known."""
    scan, left_out = None, readings.bad
    if check:
        kind = {"contrast_only": contrast_only, "from_counts": True}
        scan = warn_of_findings(op, readings.data, readings.weights, alone=False, **kind)
    if scan is not None and (outliers := scan.bad_rays) is not None:
        readings, left_out = (
            readings._replace(weights=readings.weights * ~outliers),
            left_out | outliers,
        )
    fitted, data, options["weights"] = _problem(op, readings, METHODS[method], contrast_only)

    lit, outside = _lit_and_outside(op, readings)
    support = sample_mask(op, lit, outside) if options.get("support") is None else None
    if support is not None and method == "tv":
        options["support"] = support
        ends_at_support(fitted, declare=True)
    _report_left_out(
        readings, method, layout_of(op.geometry).name, small_sample=support is not None
    )
    attenuation, result = solve(fitted, data, method, options, with_residual=True)
    assert result is not None

    brightness, scattering = np.array(0.0), op.domain.zero()
    if contrast_only:
        gained = array_of(op(np.nan_to_num(array_of(attenuation)))) - readings.data
        brightness = np.sum(detector_shares(readings.weights) * gained, axis=0)
        brightness = np.where(readings.weights.any(axis=0), brightness, np.nan)
    opaque = bound_opaque(op, readings, array_of(attenuation), brightness)
    if opaque is not None:  # vertices in its shadow are dark, though they scatter
        outside &= array_of(op.incoming(opaque * 1.0)).reshape(-1, *lit.shape)[0] == 0
    if contrast_only:
        scattering = scattering_image(op, brightness.reshape(lit.shape), outside)

    measured = Measurements(fitted, data, options["weights"])
    if scan is not None and opaque is None:
        warn_of_image(scan, measured, attenuation, options.get("support"), result)
    if opaque is None:
        warn_if_cut_short(method, options, result)
    numbers = (
        result.parameter,
        result.residual,
        measured.noise_level(),
        int(np.count_nonzero(left_out)),
    )
    return Coefficients(attenuation, scattering, *numbers)


def _problem(
    op: BrokenRayTransform, readings: Readings, method: Method, contrast_only: bool
) -> tuple[Any, Array, Array]:
    """Return the operator that is fitted, its data and their weights."""
    data, used = readings.data, readings.weights
    if not contrast_only:
        return op, data, used if method.weighs_rays else used > 0
    used = used * (np.count_nonzero(used, axis=0) > 1)
    if not used.any():
        raise ValueError(
            "`intensity` has no vertex with good readings from two detectors, so the scattering "
            f"coefficient cannot be cancelled. Give {arg('scattering')}."
        )
    if not method.weighs_rays:  # it needs the same detectors at every vertex
        data, used = (
            interpolated(op, data, used == 0),
            np.broadcast_to(used.any(axis=0), used.shape),
        )
    contrast = contrast_op(op, weights=used)
    return contrast, array_of(contrast.cancel(data)), used


def _lit_and_outside(op: BrokenRayTransform, readings: Readings) -> tuple[Array, Array]:
    """Tell, as ``[source, vertex, z]``, which vertices were seen, and which do not scatter."""
    shape = (op.geometry.scatter_angles.size, *op.geometry.shape[-2:], -1)
    lit = readings.weights.reshape(shape).sum(axis=0) > 0
    unlit = readings.unlit.reshape(shape).sum(axis=0) > 0
    return lit, without_scattering(lit, unlit, layout_of(op.geometry))


def _report_left_out(readings: Readings, method: str, region: str, *, small_sample: bool) -> None:
    if (saturated := readings.saturated).any():
        warn(
            f"{np.count_nonzero(saturated)} of {saturated.size} readings are saturated, and were "
            f"left out, at index {locate(saturated)}. Shorten the exposure; {arg('saturation')} "
            "sets the level.",
            "saturated",
        )
    if not (bad := readings.bad & ~saturated).any():
        return
    message = (
        f"{np.count_nonzero(bad)} of {bad.size} readings are zero, negative, NaN or without gain, "
        f"and were left out; the first is at index {tuple(np.argwhere(bad)[0].tolist())}."
    )
    if small_sample:
        message += f" The sample looks smaller than the {region}. " + (
            f"The attenuation round it is taken as zero; {arg('support')} overrides that."
            if method == "tv"
            else f"The attenuation round it cannot be measured, so use {arg('method', 'tv')}."
        )
    warn(message, "bad_readings")
