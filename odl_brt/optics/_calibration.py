"""Calibrating an instrument from intensities, without knowing the scattering."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Values, as_real
from .._operators.combined import instrument_of
from .._operators.transform import BrokenRayTransform
from .._trust.calibration import calibrated, checked_groups
from .._trust.correction import Record
from ._counts import Counts, check_method
from ._model import per_ray
from ._readings import take_logarithms


@dataclass(frozen=True, repr=False)
class Calibration(Record):
    """What `optics.calibrate` returns. It prints as a table.

    Attributes
    ----------
    op : BrokenRayTransform
        The transform of the fitted geometry.
    gain : array
        The corrected gain: one for each detector, or a field if a field was given.
    parameters : tuple
        As for `odl_brt.Calibration`. A gain is listed as the factor on the given one.
    improvement : float
        As for `odl_brt.Calibration`.
    """

    gain: Array


def calibrate(
    op: BrokenRayTransform,
    intensity: Values,
    *,
    gain: Values,
    dark: Values = 0.0,
    fit: str | Sequence[str] | None = None,
    weights: Values | None = None,
    saturation: float | None = None,
) -> Calibration:
    """Fit the geometry and the detectors' relative gains to a scan of intensities.

    The unknown scattering uses up one detector, so the geometry takes three. A factor common to all
    gains cannot be found, so the middle one is kept. Nor can a constant background: measure `dark`.

    Parameters
    ----------
    op : BrokenRayTransform
        With the nominal geometry.
    intensity, gain, dark, weights, saturation
        As for `optics.reconstruct`.
    fit : str or sequence of str, optional
        Among "angles", "shift", "offset" and "gains". By default, all that the geometry has.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(24), brt.DiscGeometry([0.8, -1.6], 36, 24))
    >>> counts = brt.optics.simulate(op, brt.phantoms.bump(1, 0.8), 1, gain=[1e6, 1.1e6])
    >>> first, second = calibrate(op, counts, gain=1e6).gain
    >>> round(float(second / first), 1)
    1.1
    """
    check_method(op, "tv", {}, None)
    wanted = checked_groups(instrument_of(op), fit, from_counts=True)
    readings = take_logarithms(op, intensity, gain, dark, None, weights, saturation)
    found = calibrated(Counts.surveyed(op, readings, None).prepare(False).view, wanted)
    factors = np.exp(-found.levels)
    given = as_real("gain", gain)
    if given.ndim < 2 and given.size in (1, factors.size):
        gains = given * factors.ravel()
    else:
        gains = per_ray("gain", given, op) * factors
    return Calibration(**vars(found.record(op)), gain=gains)
