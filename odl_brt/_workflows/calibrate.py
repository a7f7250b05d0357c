"""Calibrating an instrument from its own scan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Element, Values, checked_weights
from .._operators.base import require_linear
from .._operators.combined import instrument_of, joined
from .._operators.emission import EmissionTransform
from .._operators.transform import BrokenRayTransform
from .._trust.calibration import calibrated, checked_groups
from .._trust.correction import Record
from .prepare import prepare


@dataclass(frozen=True, repr=False)
class Calibration(Record):
    """What `calibrate` returns. It prints as a table.

    Attributes
    ----------
    op : BrokenRayTransform or EmissionTransform
        The fitted transform, on the same image space. For emission, its `shifts` hold the offset,
        the jitter and the tilt together.
    data : element of `op.range`
        The data less the detectors' constants, or over their gains. Rays that were given no weight
        are NaN.
    parameters : tuple
        For each: its `name`, `nominal` value, fitted `value`, `uncertainty` (one standard
        deviation), and whether it is `determined`. Angles are radians. The jitter is given by its
        standard deviation, the tilt as the offset's growth for each unit of height, and the
        attenuation and the gains as factors.
    improvement : float
        The unexplained part of the data under the nominal geometry, over that under the fitted one.
    """

    data: Element


def calibrate(
    op: BrokenRayTransform | EmissionTransform,
    data: Values,
    *,
    fit: str | Sequence[str] | None = None,
    weights: Values | None = None,
) -> Calibration:
    """Fit the instrument's alignment to its own scan.

    Broken rays take two or more detectors, whose data contradict each other unless the geometry is
    right. For emission one is enough, and half a turn.
    A parameter that the data cannot determine keeps its nominal value, and is reported as such.
    Outliers and missing rays are left out.

    Parameters
    ----------
    op : BrokenRayTransform or EmissionTransform
        With the nominal geometry, which should be right to some 5 degrees and 5% of its size.
    data : element or array
    fit : str or sequence of str, optional
        Among "angles" (of each detector), "shift" (of the vertices along the beam), "offset" (of a
        disc's beams from its axis) and "constants" (added to each detector's data). For emission,
        among "offset" (of the axis of rotation), "jitter" (of each view), "tilt" (of that axis, in
        a volume), "attenuation" (a factor on `attenuation_out`) and "gains" (between detectors).
        By default, all that `op` has.
    weights : array, optional
        Rays of weight zero are left out.

    Examples
    --------
    >>> import odl_brt as brt
    >>> true = brt.DiscGeometry(np.deg2rad([47, -75]), 96, 64)
    >>> drawn = brt.DiscGeometry(np.deg2rad([45, -75]), 96, 64)
    >>> op = brt.BrokenRayTransform(brt.disc_space(64), drawn)
    >>> found = calibrate(op, brt.phantoms.paper_combined().transform(true), fit="angles")
    >>> np.rad2deg(found.op.geometry.scatter_angles).round().tolist()
    [47.0, -75.0]
    >>> image = brt.reconstruct(found.op, found.data)
    """
    require_linear(joined(op))
    groups = checked_groups(instrument_of(op), fit, from_counts=False)
    scan = prepare(op, data, weights, checks=False)
    found = calibrated(scan.view, groups)
    is_used = checked_weights(weights, op.range.shape) > 0
    values = np.where(is_used, found.values(scan.values), np.nan).astype(scan.values.dtype)
    record = found.record(op)
    return Calibration(**vars(record), data=record.op.range.element(values))
