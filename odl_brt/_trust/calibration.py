"""Fitting an instrument's settings to its scan, and deciding which of them to believe."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import odl

from .._core import validate
from .._core.arrays import Array
from .._core.progress import progress_bar
from .._core.threads import serial_blas
from .._operators.instrument import Setting, instrument_of
from .._report.tables import table
from .._scan.noise import PLAIN
from .alignment import EXPECTED, HARMLESS, Aligned, Alignment, misfit
from .reduced import BETTER, CLOSE, EXCESSIVE, FAR_BETTER, LEAST_SAMPLES, QUICK, Reading
from .view import ScanView

# A setting is not determined if it is uncertain by one of its units, or a level by this many.
_MOST_UNCERTAIN_LEVEL = 3.0
# Sampled edges do not tell a position to better than this many units.
_SAMPLING = 0.04
# A constant that all detectors share is uncertain by at least this many units.
_SHARED_CONSTANT = 0.5
# The penalty biases the settings in proportion to the noise, which widens their errors so much.
_WITH_BIAS = 1.3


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

    op: odl.Operator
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


class Correction(NamedTuple):
    """What calibration has found, in a form that serves any slices of the scan."""

    changes: dict[str, Any]  # of the settings, under their names
    levels: Array  # each detector's constant or log gain, to broadcast over the data
    levels_are_gains: bool
    parameters: tuple[Parameter, ...]
    improvement: float

    def operator(self, op: Any) -> Any:
        """Return the operator of the real instrument."""
        return instrument_of(op).adjusted(self.changes)

    def values(self, values: Array) -> Array:
        """Return the data less the detectors' constants, or over their gains."""
        if not self.levels.any():  # a chunk of a volume is large to copy
            return values
        found = values * np.exp(-self.levels) if self.levels_are_gains else values - self.levels
        return found.astype(values.dtype)

    def record(self, op: Any) -> Record:
        """Return the report for a user."""
        return Record(self.operator(op), self.parameters, self.improvement)

    def __str__(self) -> str:
        # What has moved by less than its uncertainty is no news.
        moved = [
            item for item in self.parameters if abs(item.value - item.nominal) > item.uncertainty
        ]
        return ", ".join(map(_describe, moved))


def _describe(item: Parameter) -> str:
    if item.name.startswith("angle"):
        before, after = np.rad2deg([item.nominal, item.value])
        return f"{item.name} from {before:.2f} to {after:.2f} degrees"
    if item.name.startswith(("gain", "attenuation")):
        return f"{item.name} by a factor of {item.value:.3f}"
    return f"{item.name} from {item.nominal:.3g} to {item.value:.3g}"


def checked_kinds(op: Any, fit: Any, constants: str) -> set[str]:
    """Return the kinds of setting to fit. The user calls the detectors' constants `constants`."""
    offered = [*dict.fromkeys(item.kind for item in instrument_of(op).settings())]
    offered = [constants if kind == "constants" else kind for kind in offered]
    chosen = offered if fit is None else fit
    chosen = list(chosen) if np.iterable(chosen) and not isinstance(chosen, str) else [chosen]
    if not chosen:
        raise ValueError(f"`fit` is empty. Name one or more of {', '.join(map(repr, offered))}.")
    kinds = {validate.choice("fit", name, offered) for name in chosen}
    return {"constants" if kind == constants else kind for kind in kinds}


def calibrated(view: ScanView, kinds: set[str] | None = None) -> Correction:
    """Fit the settings of these kinds, or else all."""
    op, readings = view.op, view.readings(4)
    instrument, rays = readings[0].instrument, readings[0].instrument.rays
    wanted = [item for item in instrument.settings() if kinds is None or item.kind in kinds]
    has_detail = min(rays.shape[-2:]) >= LEAST_SAMPLES and np.ptp(readings[0].values) > 0
    changes: dict[str, Any] = {item.name: 0.0 for item in wanted}
    deviations: dict[str, float] = {}
    improvement = 1.0
    if free := [item for item in wanted if item.visible and has_detail]:
        with progress_bar("Calibrating", None, "step") as bar, serial_blas():
            # Under a wrong alignment, an emitter too seems to be negative in places.
            signed = not instrument.counts_emission and view.is_signed
            found, deviations, improvement = _fit(readings, free, signed, bar.update)
        changes |= found
    adjusted = instrument_of(op).adjusted(changes)
    after = {item.name: item.nominal for item in instrument_of(adjusted).settings()}
    parameters = []
    for name, kind, nominal, *_ in wanted:
        value = after[name] if kind == "jitter" else nominal + changes[name]
        deviation = deviations.get(name, np.inf)
        if kind == "constants" and view.from_counts:  # each is minus the logarithm of a gain
            name, kind, value = name.replace("constant", "gain"), "gains", -value
        if kind in ("attenuation", "gains"):
            nominal, value, deviation = 1.0, math.exp(value), deviation * math.exp(value)
        parameters.append(Parameter(name, nominal, value, deviation, name in deviations))
    levels = [changes.get(s.name, 0.0) for s in instrument.settings() if s.detector is not None]
    by_detector = np.reshape(levels or [0.0], (-1, *[1] * (op.range.ndim - 1)))
    are_gains = instrument.counts_emission
    return Correction(changes, by_detector, are_gains, tuple(parameters), improvement)


def _search(
    readings: list[Reading], free: list[Setting], signed: bool, report: Callable[[], object]
) -> tuple[Alignment, Aligned, Aligned, dict[str, float]]:
    """Fit a quick model and then a finer one. Return that, both results, and the jitter's noise."""
    instrument, jitter_errors = readings[0].instrument, {}
    # Jitter can mimic any other fault in part, so it is tried only on what those leave.
    settings = [item for item in free if item.kind != "jitter"]
    jitter = next((item for item in free if item.kind == "jitter"), None)
    fine = Alignment(readings, settings, signed)
    found = fine.fit(fine.best_start(), report=report)
    # Without finer pixels, three times as many vertices cost no more.
    vertices = CLOSE * (3 - 2 * instrument.finer_pixels_are_cheap)
    for _ in range(1 + instrument.counts_emission):
        if jitter is not None and jitter not in settings:
            model = Alignment(readings, free, signed)
            start = found.faults._replace(values=np.append(found.faults.values, [0, 0]))
            tried = model.fit(start, False, report, hastily=True)
            jitter_errors = {jitter.name: tried.jitter_error * jitter.unit}
            if tried.faults.jitter.std() > PLAIN * max(tried.jitter_error, _SAMPLING):
                settings, found = free, model.fit(tried.faults, report=report)
        rough = found
        if instrument.rays.vertices.size > QUICK or instrument.counts_emission:
            fine = Alignment(readings, settings, signed, vertices)
            found = fine.fit(rough.faults, report=report)
        # If the quick pixels were too opaque, they can neither vouch for this fit nor show jitter.
        if np.all(np.abs(found.faults.values - rough.faults.values) <= 1):
            break
    return fine, rough, found, jitter_errors


def _fit(
    readings: list[Reading], free: list[Setting], signed: bool, report: Callable[[], object]
) -> tuple[dict[str, Any], dict[str, float], float]:
    """Return the changes to apply, the deviations of what is determined, and the improvement."""
    fine, rough, found, known = _search(readings, free, signed, report)
    # Noise and the bound at zero mimic a constant that all detectors share.
    covariance = found.covariance + _SHARED_CONSTANT**2 * np.outer(fine.is_level, fine.is_level)
    # Pixels err on sharp edges, which no model of the noise foresees. The fine model does so by
    # about half its distance from the quick one.
    drift = (found.faults.values - rough.faults.values) / 2
    covariance += np.outer(drift, drift)
    # Both see the same rays, so what the quick model cannot tell, the fine one only seems to.
    cautious = covariance + rough.covariance / PLAIN**2
    # An offset is sure enough if all that stays open is a move of the whole image.
    held = np.eye(drift.size) - fine.along.T
    values, deviations, sure, used, basis = _believe(fine, found, held @ cautious @ held.T)
    is_level, faults = fine.is_level, found.faults._replace(values=values * used)
    if used.any() and not used.all():
        faults = fine.fit(faults, used, report).faults
        faults = faults._replace(values=basis @ faults.values)
    # What was held at its nominal value may be wrong, and would move the rest by this much.
    doubt = (is_level | sure & ~sure.all()) * (faults.values - values)
    moved = {item: size for item, size in fine.sizes(faults).items() if size}
    nominal = fine.nominal._replace(fits=faults.fits)
    improvement = misfit(fine.refitted(nominal)) / (misfit(faults) or 1e-300) if moved else 1.0
    # A fault of another kind, such as a moving sample, leaves a misfit and misleads the fit. And a
    # false image explains a wrong constant, so mending that need not lower the misfit.
    is_idle = found.excess > FAR_BETTER * EXCESSIVE and improvement < BETTER**2
    # A small change that hardly helps is likelier to be the error of the pixels than a fault.
    least = BETTER if max(map(abs, moved.values()), default=0) < HARMLESS else 1
    is_idle |= improvement <= least and any(item.detector is None for item in moved)
    if is_idle or np.any(np.hypot(deviations, doubt)[sure & ~is_level & ~fine.is_sway] > 1):
        return {}, {}, 1.0
    variances = np.diag(basis @ covariance @ basis.T) + doubt**2
    stated = np.maximum(_WITH_BIAS * np.sqrt(variances), _SAMPLING) * fine.units
    rows = zip(fine.settings, stated.tolist(), sure, strict=True)
    known |= {item.name: deviation for item, deviation, is_sure in rows if is_sure}
    return fine.changes(faults), known, improvement


def _believe(model: Alignment, found: Aligned, covariance: Array) -> tuple[Array, ...]:
    """Return the values, their deviations, which are determined, and which are plainly off.

    Last comes the matrix that takes the detectors' levels from the middle one, if only their
    differences can be known.
    """
    values, is_level = found.faults.values, model.is_level
    levels, basis = np.flatnonzero(is_level), np.eye(values.size)
    ranked = levels[np.argsort(values[levels])]
    middle, relative = ranked[(ranked.size - 1) // 2 : ranked.size // 2 + 1], basis.copy()
    if middle.size and model.settings[middle[0]].kind == "gains":
        middle = middle.min(keepdims=True)  # one detector fixes the image's scale
    relative[np.ix_(levels, middle)] -= 1 / max(middle.size, 1)

    def in_terms_of(matrix: Array) -> tuple[Array, Array]:
        return matrix @ values, np.sqrt(np.diag(matrix @ covariance @ matrix.T) + _SAMPLING**2)

    basis = relative if model.has_relative_levels else basis
    (differences, spreads), (values, deviations) = in_terms_of(relative), in_terms_of(basis)
    sure = deviations < np.where(is_level, _MOST_UNCERTAIN_LEVEL, 1)
    sure &= np.abs(values[~is_level]).max(initial=0) < EXPECTED
    # Fitting what is right already only adds noise, so a kind of fault must show before it is used.
    shows = sure & (np.abs(differences) > PLAIN * spreads)
    # Settings that mimic each other are each uncertain, and may yet show together.
    own = values[~is_level]
    joint = covariance[np.ix_(~is_level, ~is_level)] + _SAMPLING**2 * np.eye(own.size)
    shows |= ~is_level & (own @ np.linalg.solve(joint, own) > PLAIN**2 * own.size)
    used = sure & np.where(is_level, shows[is_level].any(), shows[~is_level].any()) | model.is_sway
    if levels.size and not model.has_relative_levels:
        least = levels[np.argmin(np.abs(values[levels]))]
        shared = np.abs(values[least]) > PLAIN * deviations[least]
        without = found.faults._replace(values=values - values[least] * is_level)
        shared = shared and misfit(model.refitted(without)) > misfit(found.faults)
        used |= is_level & sure & shared
        used[least] &= shared
    return values, deviations, sure, used, basis
