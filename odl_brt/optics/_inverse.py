"""From intensities to the two coefficients."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core import validate
from .._core.arrays import Array, Element, Values, array_of
from .._methods import METHODS, NAMES, MethodName
from .._operators.instrument import instrument_of
from .._operators.transform import BrokenRayTransform
from .._workflows.choose import Choice
from .._workflows.judge import judge
from .._workflows.prepare import Prepared
from .._workflows.zoom import zoom_for
from ..phantoms import Phantom
from ._model import as_image
from ._scattering import scattering_image
from ._steps import Counts, check_method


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
    _choice: Choice | None = field(default=None, repr=False, compare=False)


def reconstruct(
    op: BrokenRayTransform,
    intensity: Values,
    *,
    gain: Values,
    dark: Values = 0.0,
    scattering: Values | Phantom | None = None,
    weights: Values | None = None,
    method: MethodName = "auto",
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
        "local" needs it or three detectors. "auto" takes TV for a sample that is smaller than the
        region, and if `alpha` is given.
    saturation : float, optional
        Readings of this size or more are left out. By default it is the top of an integer dtype,
        or a largest value at which readings pile up. Pass infinity to keep them all.
    check : bool
        As for `odl_brt.reconstruct`. Without the checks, neither saturation nor stray light is
        looked for.
    **options
        For the method, such as `alpha` or `support`. If the vertices round the sample are dark,
        TV's default support is the convex hull of the others.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(16), brt.DiscGeometry([0.8, -1.6], 24, 16))
    >>> found = reconstruct(op, brt.optics.simulate(op, 0.5, 0.2, gain=1e6), gain=1e6)
    >>> round(float(found.attenuation[8, 8]), 1), round(float(found.scattering[8, 8]), 1)
    (0.5, 0.2)
    """
    check_method(op, validate.choice("method", method, NAMES), options, scattering)
    levels = {"gain": gain, "dark": dark, "scattering": scattering, "saturation": saturation}
    counts = Counts.of(op, intensity, validate.flag("check", check), weights=weights, **levels)
    counts, scan = counts.mended(counts.prepare(check))
    scan.warn()
    return coefficients(counts, scan, method, options, scattering)


def coefficients(
    counts: Counts, scan: Prepared, method: str, options: dict[str, Any], scattering: Any
) -> Coefficients:
    """Fit and judge the attenuation, and then find the scattering unless it was given."""
    op, zoom, choice = counts.op, None, counts.choose(scan, method, options)
    method, options = choice.method, choice.options
    if METHODS[method].weighs_rays or counts.cancels:  # the scattering needs all of the attenuation
        zoom = zoom_for(scan.op, scan.values, scan.weights, options.get("support"))
    whole = op if zoom is None else instrument_of(op).copy(zoom.op.domain)
    if zoom is not None:
        scan, options = scan.on(zoom.op), zoom.options(options)
    if zoom is not None or scan.bad is not None:
        counts = Counts(whole, counts.readings._replace(weights=scan.weights), counts.cancels)
    fitted, brightness, opaque = counts.fit(scan, method, options)
    lit, outside = counts.vertices
    if opaque is None:
        judge(fitted).warn()
    else:  # vertices in its shadow are dark, though they scatter
        outside = outside & (array_of(whole.incoming(opaque * 1.0)).reshape(-1, *lit.shape)[0] == 0)
    images = [fitted.image]
    if counts.cancels:
        images.append(scattering_image(whole, brightness.reshape(lit.shape), outside))
    images = images if zoom is None else [zoom.crop(image) for image in images]
    other = images[1] if counts.cancels else as_image("scattering", scattering, op)
    assert fitted.result is not None
    numbers = fitted.result.parameter, fitted.residual, fitted.measurements.noise_level()
    left_out = counts.readings.bad | (False if scan.bad is None else scan.bad)
    return Coefficients(images[0], other, *numbers, int(np.count_nonzero(left_out)), choice)
