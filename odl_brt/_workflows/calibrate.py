"""Calibrating an instrument from its own scan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Element, Values, as_values, from_slices
from .._operators.transform import BrokenRayTransform, require_transform
from .._trust.calibration import Record, calibrated, checked_kinds
from .prepare import prepare


@dataclass(frozen=True, repr=False)
class Calibration(Record):
    """What `calibrate` returns. It prints as a table.

    Attributes
    ----------
    op : BrokenRayTransform
        The transform of the fitted geometry, on the same image space.
    data : element of `op.range`
        The data less the detectors' constants. Rays that were given no weight are NaN.
    parameters : tuple
        For each: its `name`, `nominal` value, fitted `value`, `uncertainty` (one standard
        deviation), and whether it is `determined`. Angles are radians.
    improvement : float
        The unexplained part of the data under the nominal geometry, over that under the fitted one.
    """

    data: Element


def calibrate(
    op: BrokenRayTransform,
    data: Values,
    *,
    fit: str | Sequence[str] | None = None,
    weights: Values | None = None,
) -> Calibration:
    """Fit the instrument's alignment to its own scan.

    It takes two or more detectors, whose data contradict each other unless the geometry is right.
    A parameter that the data cannot determine keeps its nominal value, and is reported as such.
    Outliers and missing rays are left out.

    Parameters
    ----------
    op : BrokenRayTransform
        With the nominal geometry, which should be right to some 5 degrees and 5% of its size.
    data : element or array
    fit : str or sequence of str, optional
        Among "angles" (of each detector), "shift" (of the vertices along the beam), "offset" (of a
        disc's beams from its axis) and "constants" (added to each detector's data). By default,
        all that the geometry has.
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
    values = as_values("data", data, require_transform(op).range)
    wanted = checked_kinds(op, fit, "constants")
    view = prepare(op, values, weights, checks=False).view
    screening, (record, constants) = view.screening, calibrated(op, view, wanted)
    corrected = np.where(screening.given, screening.stack - constants[:, None, None, None], np.nan)
    if op.range.is_complex:  # a constant is real
        corrected[..., 1::2] += constants[:, None, None, None]
    element = record.op.range.element(from_slices(corrected, values.shape, values.dtype))
    return Calibration(record.op, record.parameters, record.improvement, element)
