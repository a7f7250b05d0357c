"""Fitting an instrument's settings to its scan, and deciding which of them to believe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.progress import progress_bar
from .._core.threads import serial_blas
from .._operators.instrument import instrument_of
from .._operators.transform import BrokenRayTransform
from .._report.tables import table
from .._scan.screening import Screening
from .alignment import Alignment
from .coarse_model import COARSE, FINE, MODEL_ERROR, CoarseModel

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


def checked_kinds(op: Any, fit: Any, constants: str) -> set[str]:
    """Return the kinds of setting to fit. The user calls the detectors' constants `constants`."""
    offered = [*dict.fromkeys(item.kind for item in instrument_of(op).settings()), constants]
    chosen = offered if fit is None else fit
    chosen = list(chosen) if np.iterable(chosen) and not isinstance(chosen, str) else [chosen]
    if not chosen:
        raise ValueError(f"`fit` is empty. Name one or more of {', '.join(map(repr, offered))}.")
    kinds = {validate.choice("fit", name, offered) for name in chosen}
    return {"constants" if kind == constants else kind for kind in kinds}


def align(op: Any, fitted: Any, screening: Screening, kinds: set[str]) -> tuple[Record, Array]:
    """Return the record for `op`, and each detector's constant, from data of `fitted`."""
    instrument, (stack, used) = instrument_of(fitted), screening.sample(_SLICES)
    with progress_bar("Calibrating", None, "step") as bar, serial_blas():
        coarse, fine = (
            Alignment(instrument, CoarseModel(op.geometry, detail, instrument.mixing, used), stack)
            for detail in (COARSE, FINE)
        )
        free = np.array([item.visible and item.kind in kinds for item in fine.settings])
        free &= np.ptp(stack) > 0 and min(stack.shape[1:3]) >= _LEAST_SAMPLES
        faults, deviations, improvement = np.zeros(free.size), np.full(free.size, np.inf), 1.0
        if free.any():
            relative = instrument.compares_detectors
            faults, deviations, free = _fit(coarse, fine, free, relative, bar.update)
            left = fine.variance(faults)
            improvement = float(np.sqrt(fine.variance(0 * faults) / left))
            noise = max(screening.noise, MODEL_ERROR) ** 2 * np.mean(stack**2) * fine.noise_share
            swamped = left > _SWAMPED**2 * noise and improvement < _DECISIVE
            # A false image explains a wrong constant, so mending that need not lower the misfit.
            if (faults[~fine.is_constant].any() and improvement <= 1) or (faults.any() and swamped):
                faults, free, improvement = 0 * faults, free & False, 1.0

    sizes, deviations = faults * fine.units, np.where(free, deviations * fine.units, np.inf)
    rows = zip(fine.settings, sizes.tolist(), deviations.tolist(), free.tolist(), strict=True)
    parameters = tuple(
        Parameter(item.name, item.nominal, item.nominal + size, deviation, determined)
        for item, size, deviation, determined in rows
        if item.kind in kinds
    )
    found = instrument_of(op).copy(op.domain, fine.layout(faults))
    return Record(found, parameters, improvement), sizes[fine.is_constant]


def _fit(
    coarse: Alignment, fine: Alignment, free: Array, only_relative: bool, report: Callable
) -> tuple[Array, Array, Array]:
    """Return the faults, their deviations, and which of them are determined."""
    rough = coarse.fit(np.zeros(free.size), free, _COARSE_STEPS, report)
    faults, covariance, _ = fine.fit(rough.faults, free, _FINE_STEPS, report)
    constant, drift = fine.is_constant, faults - rough.faults
    (constants,) = np.nonzero(constant)
    # A constant can hide in the coarse model's image, and then that model has no opinion of it.
    drift[constant & (np.diag(rough.covariance) > _MOST_UNCERTAIN_CONSTANT**2)] = 0
    # Only differences between the constants are sharp, or show at all if the scattering is unknown.
    # They are taken from the middle detector.
    ranked = constants[np.argsort(faults[constants])]
    middle = ranked[(ranked.size - 1) // 2 : ranked.size // 2 + 1]
    relative = np.eye(free.size)
    relative[np.ix_(constants, middle)] -= 1 / middle.size

    def in_terms_of(basis: Array) -> tuple[Array, Array]:
        # The two models err differently on sharp edges, which no model of the noise foresees.
        variances = np.diag(basis @ covariance @ basis.T) + (basis @ drift / 1.5) ** 2
        return basis @ faults, np.sqrt(variances + _SAMPLING**2)

    differences, spreads = in_terms_of(relative)
    faults, deviations = (differences, spreads) if only_relative else in_terms_of(np.eye(free.size))
    limits = np.where(constant, _MOST_UNCERTAIN_CONSTANT, _MOST_UNCERTAIN)
    sure = free & (deviations < limits) & (np.abs(faults[~constant]).max() < _FARTHEST)
    # Fitting what is right already only adds noise, so a kind of fault must show before it is used.
    shows = sure & (np.abs(differences) > _PLAIN * spreads)
    used = sure & np.where(constant, shows[constant].any(), shows[~constant].any())
    if not only_relative:
        least = constants[np.argmin(np.abs(faults[constants]))]
        plain = _PLAIN if used[least] else _PLAIN_IF_SHARED
        shared = np.abs(faults[least]) > plain * deviations[least]
        used |= constant & sure & shared
        used[least] &= shared
    if (used != free).any():
        before, faults = faults, faults * used
        if used.any():
            faults = fine.fit(faults, used, _FINE_STEPS, report).faults
        if only_relative:
            faults = relative @ faults
        # What was held at its nominal value may be wrong, and would move the rest by this much.
        moved = used & (sure != free).any() | constant
        deviations = np.hypot(deviations, moved * (faults - before))
    return faults, deviations, sure
