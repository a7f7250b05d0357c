"""From intensities to the two coefficients."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._core import validate
from .._core.arrays import Array, Element, Values, array_of
from .._methods import NAMES, MethodName
from .._operators.transform import BrokenRayTransform
from .._workflows.choose import Choice
from .._workflows.fit import Fit
from .._workflows.prepare import mended
from .._workflows.reconstruct import fitted_and_judged
from .._workflows.zoom import cropped
from ..phantoms import Phantom
from ._counts import Counts, check_method
from ._model import as_image
from ._scattering import scattering_image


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
    beam_width : float
        The width that was modelled: the geometry's, or the one that the sample's edge shows.
    detector_width : float
        The same for the collimators.
    """

    attenuation: Element
    scattering: Element
    parameter: float | Array
    residual: float
    noise: float
    left_out: int
    beam_width: float = 0.0
    detector_width: float = 0.0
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

    The edge of the sample gives its outline, and the widths of the beam and of the collimators.
    Their blur is modelled. Widths in the geometry are used, unless the edge shows larger ones.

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
        TV holds the image to the sample's outline, unless `support` is given.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(16), brt.DiscGeometry([0.8, -1.6], 24, 16))
    >>> found = reconstruct(op, brt.optics.simulate(op, 0.5, 0.2, gain=1e6), gain=1e6)
    >>> round(float(found.attenuation[8, 8]), 1), round(float(found.scattering[8, 8]), 1)
    (0.5, 0.2)
    """
    validate.choice("method", method, NAMES)
    check_method(op, method, options, scattering)
    levels = {"gain": gain, "dark": dark, "scattering": scattering, "saturation": saturation}
    counts = Counts.of(op, intensity, validate.flag("check", check), weights=weights, **levels)
    verdict = fitted_and_judged(mended(counts.prepare(check)), method, options)
    return coefficients(verdict.fitted, scattering)


def coefficients(fitted: Fit, scattering: Values | Phantom | None) -> Coefficients:
    """Return the fitted attenuation with the scattering, which is found unless it was given."""
    space = fitted.image.space
    # The light that a vertex scatters has passed all of the attenuation, in the space or not.
    whole = fitted.whole or fitted
    counts = whole.scan.counts
    assert isinstance(counts, Counts)
    if scattering is None:
        lit, outside = counts.vertices
        if whole.as_solved is not None:  # vertices in a shadow are dark, though they scatter
            opaque = array_of(whole.image) > whole.solved
            shadow = array_of(counts.op.incoming(opaque * 1.0)).reshape(-1, *lit.shape)[0]
            outside = outside & (shadow == 0)
        brightness = counts.brightness(whole.solved).reshape(lit.shape)
        found = scattering_image(counts.op, brightness, outside, counts.sample.outline)
        other = found if whole is fitted else cropped(found, space)
    else:
        other = as_image("scattering", scattering, space)
    assert fitted.result is not None
    left_out = counts.readings.bad | (False if fitted.scan.bad is None else fitted.scan.bad)
    return Coefficients(
        attenuation=fitted.image,
        scattering=other,
        parameter=fitted.result.parameter,
        residual=whole.residual,
        noise=whole.measurements.noise_level(),
        left_out=int(np.count_nonzero(left_out)),
        **counts.widths._asdict(),
        _choice=fitted.choice,
    )
