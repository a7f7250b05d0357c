"""Calibrating an instrument from its own scan."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core import validate
from .._core.arrays import Array, Element, Values, as_values, from_slices
from .._core.progress import progress_bar
from .._core.threads import serial_blas
from .._geometry.base import geometry_from, layout_of
from .._operators.transform import BrokenRayTransform, require_transform, transform_on
from .._report.tables import table
from .._scan.screening import Screening, screen
from .alignment import Alignment, determinable
from .coarse_model import COARSE, FINE, MODEL_ERROR, CoarseModel

FAULTS = ("angles", "shift", "offset", "constants")
# A parameter is not determined if its uncertainty is above this many of `Alignment.units`, or if
# it seems to be this far off, which no fit that starts from the drawing can be trusted to find.
_MOST_UNCERTAIN, _MOST_UNCERTAIN_CONSTANT, _FARTHEST = 1.0, 3.0, 15.0
# Sampled edges do not tell a position to better than this many units.
_SAMPLING = 0.04
# A fault shows if it is this many deviations. Sampled edges mimic a constant that all detectors
# share, and a false one harms the rim, so that takes more.
_PLAIN, _PLAIN_IF_SHARED = 3.0, 5.0
# If this many times the noise is left unexplained, the fault is of another kind, such as a moving
# sample, and misleads the fit. It is then applied only if it lowers the misfit by this factor.
_SWAMPED, _DECISIVE = 4.0, 1.5
_COARSE_STEPS, _FINE_STEPS, _SLICES, _LEAST_SAMPLES = 12, 4, 8, 12


class Parameter(NamedTuple):
    """One quantity of the instrument. Angles are radians, and the uncertainty is one deviation."""

    name: str
    nominal: float
    value: float
    uncertainty: float
    determined: bool


@dataclass(frozen=True, repr=False)
class Record:
    """What both kinds of calibration report."""

    op: BrokenRayTransform
    parameters: tuple[Parameter, ...]
    improvement: float

    def __repr__(self) -> str:
        rows = [["parameter", "nominal", "fitted", "uncertainty"]]
        for name, *numbers, determined in self.parameters:
            if name.startswith("angle"):
                cells = [f"{np.rad2deg(number):.3f}°" for number in numbers]
            else:
                cells = [f"{numbers[0]:.6g}", f"{numbers[1]:.5g}", f"{numbers[2]:.2g}"]
            rows.append([name, *cells[:2], f"± {cells[2]}" if determined else "not determined"])
        if self.improvement == 1:
            return f"{table(rows)}\nNo correction improves the fit, so none was applied."
        return f"{table(rows)}\nThe misfit fell by a factor of {self.improvement:.2f}."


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
    wanted = checked_faults(op, fit, FAULTS)
    screening = screen(op, values, weights)
    record, constants = align(op, screening, wanted, contrast_only=False)
    corrected = np.where(screening.given, screening.stack - constants[:, None, None, None], np.nan)
    if op.range.is_complex:  # a constant is real
        corrected[..., 1::2] += constants[:, None, None, None]
    element = record.op.range.element(from_slices(corrected, values.shape, values.dtype))
    return Calibration(record.op, record.parameters, record.improvement, element)


def checked_faults(op: BrokenRayTransform, fit: Any, names: tuple[str, ...]) -> list[bool]:
    """Tell which of the four kinds of fault, under these names, are to be fitted."""
    offered = [*layout_of(op.geometry).faults, names[-1]]
    chosen = offered if fit is None else fit
    chosen = list(chosen) if np.iterable(chosen) and not isinstance(chosen, str) else [chosen]
    if not chosen:
        raise ValueError(f"`fit` is empty. Name one or more of {', '.join(map(repr, offered))}.")
    chosen = [validate.choice("fit", name, offered) for name in chosen]
    return [name in chosen for name in names]


def align(
    op: BrokenRayTransform, screening: Screening, kinds: list[bool], *, contrast_only: bool
) -> tuple[Record, Array]:
    """Return the record, and each detector's constant."""
    layout, count = layout_of(op.geometry), op.geometry.scatter_angles.size
    wanted = np.repeat(kinds, [count, 1, 1, count])
    stack, used = screening.sample(_SLICES)
    free = wanted & determinable(layout, contrast_only=contrast_only) & bool(np.ptp(stack) > 0)
    free &= min(layout.shape[-2:]) >= _LEAST_SAMPLES
    faults, deviations, improvement = np.zeros(free.size), np.full(free.size, np.inf), 1.0
    with progress_bar("Calibrating", None, "step") as bar, serial_blas():
        coarse, fine = (
            Alignment(
                CoarseModel(op.geometry, detail, contrast_only=contrast_only, used=used), stack
            )
            for detail in (COARSE, FINE)
        )
        if free.any():
            faults, deviations, free = _fit(coarse, fine, free, contrast_only, bar.update)
            left = fine.variance(faults)
            improvement = float(np.sqrt(fine.variance(0 * faults) / left))
            noise = max(screening.noise, MODEL_ERROR) ** 2 * np.mean(stack**2) * fine.noise_share
            swamped = left > _SWAMPED**2 * noise and improvement < _DECISIVE
            # A false image explains a wrong constant, so mending that need not lower the misfit.
            if (faults[:-count].any() and improvement <= 1) or (faults.any() and swamped):
                faults, free, improvement = 0 * faults, free & False, 1.0

    names = [f"angle {at}" for at in range(count)] + ["shift", "offset"]
    names += [f"constant {at}" for at in range(count)]
    nominal = np.concatenate([layout.angles.ravel(), [0, layout.offset], np.zeros(count)])
    sizes = faults * fine.units
    deviations = np.where(free, deviations * fine.units, np.inf)
    columns = names, *(column.tolist() for column in (nominal, nominal + sizes, deviations, free))
    parameters = (Parameter(*row) for row in zip(*columns, strict=True))
    kept = tuple(parameter for parameter, shown in zip(parameters, wanted, strict=True) if shown)
    found = transform_on(op.domain, geometry_from(fine.layout(faults)))
    return Record(found, kept, improvement), sizes[-count:]


def _fit(
    coarse: Alignment, fine: Alignment, free: Array, contrast_only: bool, report: Callable
) -> tuple[Array, Array, Array]:
    """Return the faults, their deviations, and which of them are determined."""
    rough = coarse.fit(np.zeros(free.size), free, _COARSE_STEPS, report)
    faults, covariance, _ = fine.fit(rough.faults, free, _FINE_STEPS, report)
    count, drift = (free.size - 2) // 2, faults - rough.faults
    # A constant can hide in the coarse model's image, and then that model has no opinion of it.
    doubt = np.diag(rough.covariance)[-count:] > _MOST_UNCERTAIN_CONSTANT**2
    drift[-count:] *= ~doubt
    # Only differences between the constants are sharp, or show at all if the scattering is unknown.
    # They are taken from the middle detector.
    middle = count + 2 + np.argsort(faults[-count:])[(count - 1) // 2 : count // 2 + 1]
    relative = np.eye(free.size)
    relative[-count:, middle] -= 1 / middle.size

    def in_terms_of(basis: Array) -> tuple[Array, Array]:
        # The two models err differently on sharp edges, which no model of the noise foresees.
        variances = np.diag(basis @ covariance @ basis.T) + (basis @ drift / 1.5) ** 2
        return basis @ faults, np.sqrt(variances + _SAMPLING**2)

    differences, spreads = in_terms_of(relative)
    faults, deviations = (differences, spreads) if contrast_only else in_terms_of(np.eye(free.size))
    limits = np.repeat([_MOST_UNCERTAIN, _MOST_UNCERTAIN_CONSTANT], [count + 2, count])
    sure = free & (deviations < limits) & (np.abs(faults[:-count]).max() < _FARTHEST)
    # Fitting what is right already only adds noise, so a kind of fault must show before it is used.
    shows = sure & (np.abs(differences) > _PLAIN * spreads)
    used = sure & np.repeat([shows[:-count].any(), shows[-count:].any()], [count + 2, count])
    if not contrast_only:
        least = count + 2 + np.argmin(np.abs(faults[-count:]))
        plain = _PLAIN if used[least] else _PLAIN_IF_SHARED
        shared = np.abs(faults[least]) > plain * deviations[least]
        used[-count:] |= sure[-count:] & shared
        used[least] &= shared
    if (used != free).any():
        before, faults = faults, faults * used
        if used.any():
            faults = fine.fit(faults, used, _FINE_STEPS, report).faults
        if contrast_only:
            faults = relative @ faults
        # What was held at its nominal value may be wrong, and would move the rest by this much.
        moved = used & (sure != free).any() | (np.arange(free.size) >= count + 2)
        deviations = np.hypot(deviations, moved * (faults - before))
    return faults, deviations, sure
