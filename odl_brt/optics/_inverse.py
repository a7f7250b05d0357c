"""From intensities to the two coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import validate
from .._core.arrays import Array, Element, Values, array_of, locate
from .._core.messages import arg, warn
from .._geometry.base import layout_of
from .._geometry.grids import PixelGrid
from .._methods import METHODS, MethodName
from .._methods.table import check_options, method_named
from .._operators.base import slices_with
from .._operators.contrast import Contrast, detector_shares, require_contrast
from .._operators.instrument import instrument_of
from .._operators.transform import BrokenRayTransform, require_real_transform
from .._scan.measurements import interpolated
from .._trust.checks import Check
from .._workflows.fit import fit
from .._workflows.judge import judge
from .._workflows.prepare import Prepared, prepare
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
    check_method(op, method, options, scattering)
    check = validate.flag("check", check)
    readings = take_logarithms(
        op, intensity, gain, dark, scattering, weights, saturation, guess=check
    )
    if check and (background := stray_light(op, readings)) is not None:
        dark = per_ray("dark", dark, op) + per_ray("dark", background, op)
        readings = take_logarithms(op, intensity, gain, dark, scattering, weights, saturation)
    scan = prepare_counts(op, readings, scattering, check)
    scan.warn()
    return coefficients(op, readings, scan, method, options, scattering)


def check_method(op: BrokenRayTransform, method: str, options: dict, scattering: Any) -> None:
    """Refuse a method, or an option, that cannot serve for counts."""
    description = method_named(method)
    check_options(method, options)
    if scattering is None:
        require_contrast(op.geometry)
        if description.geometry == "disc":  # these invert the integrals themselves
            raise ValueError(
                f"{arg('method', method)} needs a known {arg('scattering')}. Give it, or use "
                f"{arg('method', 'tv')}."
            )


def prepare_counts(
    op: BrokenRayTransform,
    readings: Readings,
    scattering: Any,
    checks: bool | Sequence[Check],
    *,
    drops_bad_rays: bool = True,
) -> Prepared:
    """Return the scan of the logarithms. An unknown scattering cancels between the detectors."""
    fitted: Any = op
    if scattering is None:
        # The attenuation round a small sample cannot be measured, so the checks take it as zero.
        is_whole = PixelGrid.of(op.domain).covers(layout_of(op.geometry))
        support = sample_mask(op, *_lit_and_outside(op, readings)) if is_whole else None
        fitted = Contrast(op, readings.weights, support)
    kind = {"from_counts": True, "drops_bad_rays": drops_bad_rays}
    return prepare(fitted, readings.data, readings.weights, checks, **kind)


def coefficients(
    op: BrokenRayTransform,
    readings: Readings,
    scan: Prepared,
    method: str,
    options: dict[str, Any],
    scattering: Any,
) -> Coefficients:
    """Fit and judge the attenuation, and then find the scattering unless it was given."""
    zoom, readings = None, readings._replace(weights=scan.weights)
    if METHODS[method].weighs_rays or scattering is None:  # that needs all of the attenuation
        zoom = zoom_for(scan.op, scan.values, scan.weights, options.get("support"))
    if zoom is None:
        found = _solve(op, readings, scan, method, options)
    else:
        whole = instrument_of(op).copy(zoom.op.domain)
        found = _solve(whole, readings, scan.on(zoom.op), method, zoom.options(options))
        images = map(zoom.crop, (found.attenuation, found.scattering))
        found = replace(found, **dict(zip(("attenuation", "scattering"), images, strict=True)))
    if scattering is None:
        return found
    return replace(found, scattering=as_image("scattering", scattering, op))


def _solve(
    op: BrokenRayTransform, readings: Readings, scan: Prepared, method: str, options: dict[str, Any]
) -> Coefficients:
    """Do the same on a space that holds the whole sample. A known scattering is left at zero."""
    cancels = instrument_of(scan.op).compares_detectors
    lit, outside = _lit_and_outside(op, readings)
    support = sample_mask(op, lit, outside) if options.get("support") is None else None
    if support is not None and method == "tv":
        options = options | {"support": support}
    filled = support if method == "tv" else None
    if cancels and (filled is not None or instrument_of(scan.op).support is not None):
        scan = scan.on(Contrast(op, scan.weights, filled))
    _report_left_out(op, readings, method, small_sample=support is not None)
    if not METHODS[method].weighs_rays:
        scan = _evenly_weighted(op, scan, cancels)
    fitted = fit(scan, method, options)
    assert fitted.result is not None

    attenuation, brightness, scattering = array_of(fitted.image), np.array(0.0), op.domain.zero()
    if cancels:
        gained = array_of(op(np.nan_to_num(attenuation))) - readings.data
        brightness = np.sum(detector_shares(readings.weights) * gained, axis=0)
        brightness = np.where(readings.weights.any(axis=0), brightness, np.nan)
    numbers = fitted.result.parameter, fitted.residual, fitted.measurements.noise_level()
    if (opaque := bound_opaque(op, readings, attenuation, brightness)) is None:
        judge(fitted).warn()
    else:  # vertices in its shadow are dark, though they scatter
        outside &= array_of(op.incoming(opaque * 1.0)).reshape(-1, *lit.shape)[0] == 0
    if cancels:
        scattering = scattering_image(op, brightness.reshape(lit.shape), outside)
    left_out = readings.bad if scan.bad is None else readings.bad | scan.bad
    return Coefficients(fitted.image, scattering, *numbers, int(np.count_nonzero(left_out)))


def _evenly_weighted(op: BrokenRayTransform, scan: Prepared, cancels: bool) -> Prepared:
    """Return the scan for a method that trusts all rays alike."""
    if not cancels:
        return replace(scan, weights=scan.weights > 0)
    # Differences between the detectors must be taken in the same way at every vertex.
    used = instrument_of(scan.op).restricted(scan.values, scan.weights)[2]
    values, used = (
        interpolated(op, scan.values, used)[0],
        np.any(used, axis=0) * np.ones(op.range.shape),
    )
    return replace(scan, op=Contrast(op, used), values=values, weights=used)


def _lit_and_outside(op: BrokenRayTransform, readings: Readings) -> tuple[Array, Array]:
    """Tell, as ``[source, vertex, z]``, which vertices were seen, and which do not scatter."""
    shape = (op.geometry.scatter_angles.size, *op.geometry.shape[-2:], -1)
    lit = readings.weights.reshape(shape).sum(axis=0) > 0
    unlit = readings.unlit.reshape(shape).sum(axis=0) > 0
    return lit, without_scattering(lit, unlit, layout_of(op.geometry))


def _report_left_out(op: Any, readings: Readings, method: str, *, small_sample: bool) -> None:
    if (saturated := readings.saturated).any():
        warn(
            f"{np.count_nonzero(saturated)} of {saturated.size} readings are saturated, and were "
            f"left out, at index {locate(saturated)}. Shorten the exposure; {arg('saturation')} "
            "sets the level.",
            "saturated",
            slices=slices_with(op, saturated),
        )
    if not (bad := readings.bad & ~saturated).any():
        return
    message = (
        f"{np.count_nonzero(bad)} of {bad.size} readings are zero, negative, NaN or without gain, "
        f"and were left out; the first is at index {tuple(np.argwhere(bad)[0].tolist())}."
    )
    if small_sample:
        message += f" The sample looks smaller than the {layout_of(op.geometry).name}. " + (
            f"The attenuation round it is taken as zero; {arg('support')} overrides that."
            if method == "tv"
            else f"The attenuation round it cannot be measured, so use {arg('method', 'tv')}."
        )
    warn(message, "bad_readings", slices=slices_with(op, bad))
