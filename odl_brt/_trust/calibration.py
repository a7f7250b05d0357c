"""Fitting an instrument's settings to its scan, and deciding which of them to believe."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.progress import progress_bar
from .._core.threads import serial_blas
from .._operators.instrument import FinerPixels, Instrument
from .._operators.settings import Jitter, Level, Setting, adjusted, settings_of
from .alignment import EXPECTED, HARMLESS, Aligned, Alignment, misfit
from .correction import Correction
from .reduced import CLOSE, LEAST_SAMPLES, QUICK, Reading
from .view import ScanView

# A volume is calibrated on this many slices.
_SLICES = 4
# Without finer pixels, this many times as many vertices cost no more.
_MORE_VERTICES = 3
# A setting is not determined if it is uncertain by this many of its units, or a level by this many.
_MOST_UNCERTAIN, _MOST_UNCERTAIN_LEVEL = 1.0, 3.0
# A fault shows if it is this many times its uncertainty.
_SIGNIFICANT = 3.0
# A jitter is real if it is this many times what noise alone would make of it.
_ABOVE_ITS_NOISE = 3.0
# The fine model is taken to be at most this many times as sure as the quick one.
_MOST_SURER = 3.0
# The two models agree if no setting differs by more than this many units.
_AGREEMENT = 1.0
# Sampled edges do not tell a position to better than this many units.
_SAMPLING = 0.04
# A constant that all detectors share is uncertain by at least this many units.
_SHARED_CONSTANT = 0.5
# The penalty biases the settings in proportion to the noise, which widens their errors so much.
_WITH_BIAS = 1.3
# A fault of another kind, such as a moving sample, misleads the fit. So if it leaves this many
# times the noise, it is believed only if it has lowered the misfit by this factor.
_STILL_UNEXPLAINED, _GAIN_IF_UNEXPLAINED = 3.0, 1.44
# A harmless change is likelier to be the pixels' error than a fault, unless it gains this factor.
_GAIN_IF_HARMLESS = 1.2

Report = Callable[[], object]


class _Found(NamedTuple):
    changes: dict[str, float | Array]
    deviations: dict[str, float]  # of the settings that are determined
    improvement: float


class _Belief(NamedTuple):
    """For each setting of a model, in its units."""

    values: Array
    deviations: Array
    is_sure: Array
    is_used: Array  # whether it is plainly off, and so is to be corrected
    # Takes the detectors' levels from the middle one, if only their differences can be known.
    basis: Array


def checked_groups(
    instrument: Instrument, fit: str | Sequence[str] | None, *, from_counts: bool
) -> set[str]:
    """Return the groups of settings that the user wants fitted."""
    settings = settings_of(instrument, from_counts=from_counts)
    if not settings:
        raise TypeError(
            "`op` must be a BrokenRayTransform of a disc or a slab, or an EmissionTransform; got "
            f"{instrument.op!r:.60}, which has nothing to calibrate."
        )
    offered = [*dict.fromkeys(item.group for item in settings)]
    chosen = offered if fit is None else fit
    if isinstance(chosen, str) or not np.iterable(chosen):
        return {validate.choice("fit", chosen, offered)}
    groups = {validate.choice("fit", name, offered) for name in chosen}
    if not groups:
        raise ValueError(f"`fit` is empty. Name one or more of {', '.join(map(repr, offered))}.")
    return groups


def calibrated(view: ScanView, groups: set[str] | None = None) -> Correction:
    """Fit the settings of these groups, or else all."""
    instrument = view.instrument
    offered = settings_of(instrument, from_counts=view.from_counts)
    wanted = [item for item in offered if groups is None or item.group in groups]
    found = _fit_what_shows(view, wanted)
    changes = {item.name: found.changes.get(item.name, 0.0) for item in wanted}
    after = {item.name: item for item in settings_of(adjusted(instrument, changes))}
    parameters = tuple(
        item.parameter(changes, after[item.name], found.deviations.get(item.name, np.inf))
        for item in wanted
    )
    levels = [float(changes.get(item.name, 0.0)) for item in offered if isinstance(item, Level)]
    by_detector = np.reshape(levels or [0.0], (-1, *[1] * (view.op.range.ndim - 1)))
    return Correction(tuple(wanted), parameters, changes, by_detector, found.improvement)


def _fit_what_shows(view: ScanView, wanted: list[Setting]) -> _Found:
    spans_slices = any(item.spans_slices for item in wanted)
    slices = view.screening.far_apart(_SLICES) if spans_slices else view.strongest(_SLICES)
    readings = view.readings(slices)
    shown = {item.name for item in settings_of(readings[0].instrument) if item.visible}
    free = [item for item in wanted if item.name in shown]
    if len(readings) == 1:
        free = [item for item in free if not item.spans_slices]
    has_detail = min(view.sampling.shape[-2:]) >= LEAST_SAMPLES and np.ptp(readings[0].values) > 0
    if not free or not has_detail:
        return _Found({}, {}, 1.0)
    with progress_bar("Calibrating", None, "step") as bar, serial_blas():
        # Under a wrong alignment an emitter too seems to be negative in places, but it cannot be.
        signed = not view.instrument.noise_model.grows_with_signal and view.is_signed
        return _fit(readings, free, signed, bar.update)


def _search(
    readings: list[Reading], free: list[Setting], signed: bool, report: Report
) -> tuple[Alignment, Aligned, Aligned, dict[str, float]]:
    """Fit a quick model and then a finer one. Return that, both results, and the jitter's noise."""
    instrument, jitter_errors = readings[0].instrument, {}
    is_slow = instrument.adjustment is not None and instrument.adjustment.converges_slowly
    # Jitter can mimic any other fault in part, so it is tried only on what those leave.
    jitter = next((item for item in free if isinstance(item, Jitter)), None)
    settings = [item for item in free if item is not jitter]
    fine = Alignment(readings, settings, signed)
    found = fine.fit(fine.best_start(), report=report)
    vertices = CLOSE if instrument.finer_pixels == FinerPixels.CHEAP else _MORE_VERTICES * CLOSE
    for _ in range(2 if is_slow else 1):
        if jitter is not None and jitter not in settings:
            model = Alignment(readings, free, signed)
            with_sway = np.append(found.faults.values, np.zeros(model.is_sway.sum()))
            tried = model.fit(found.faults._replace(values=with_sway), False, report, hastily=True)
            jitter_errors = {jitter.name: tried.jitter_error * jitter.unit}
            if tried.faults.jitter.std() > _ABOVE_ITS_NOISE * max(tried.jitter_error, _SAMPLING):
                settings = free
                found = model.fit(tried.faults, report=report)
        rough = found
        if readings[0].sampling.vertices.size > QUICK or is_slow:
            fine = Alignment(readings, settings, signed, vertices)
            found = fine.fit(rough.faults, report=report)
        # If the quick pixels were too opaque, they can neither vouch for this fit nor show jitter.
        if np.all(np.abs(found.faults.values - rough.faults.values) <= _AGREEMENT):
            break
    return fine, rough, found, jitter_errors


def _fit(readings: list[Reading], free: list[Setting], signed: bool, report: Report) -> _Found:
    model, rough, found, known = _search(readings, free, signed, report)
    is_level = model.is_level
    # Noise and the bound at zero mimic a constant that all detectors share.
    covariance = found.covariance + _SHARED_CONSTANT**2 * np.outer(is_level, is_level)
    # Pixels err on sharp edges, which no model of the noise foresees. The fine model does so by
    # about half its distance from the quick one.
    drift = (found.faults.values - rough.faults.values) / 2
    covariance += np.outer(drift, drift)
    # Both see the same rays, so what the quick model cannot tell, the fine one only seems to.
    cautious = covariance + rough.covariance / _MOST_SURER**2
    # An offset is sure enough if all that stays open is a move of the whole image.
    but_for_moves = np.eye(drift.size) - model.along.T
    belief = _believe(model, found, but_for_moves @ cautious @ but_for_moves.T)

    faults = found.faults._replace(values=belief.values * belief.is_used)
    if belief.is_used.any() and not belief.is_used.all():
        faults = model.fit(faults, belief.is_used, report).faults
        faults = faults._replace(values=belief.basis @ faults.values)
    # What was held at its nominal value may be wrong, and would move the rest by this much.
    may_move = is_level if belief.is_sure.all() else is_level | belief.is_sure
    doubt = may_move * (faults.values - belief.values)
    moved = {item: size for item, size in model.sizes(faults).items() if size}
    improvement = 1.0
    if moved:
        nominal = model.refitted(model.nominal._replace(fits=faults.fits))
        improvement = misfit(nominal) / (misfit(faults) or 1e-300)
    uncertainties = np.hypot(belief.deviations, doubt)[belief.is_sure & ~is_level & ~model.is_sway]
    if _is_idle(moved, improvement, found.excess) or np.any(uncertainties > _MOST_UNCERTAIN):
        return _Found({}, {}, 1.0)

    variances = np.diag(belief.basis @ covariance @ belief.basis.T) + doubt**2
    stated = np.maximum(_WITH_BIAS * np.sqrt(variances), _SAMPLING) * model.units
    rows = zip(model.settings, stated.tolist(), belief.is_sure, strict=True)
    known |= {item.name: deviation for item, deviation, is_sure in rows if is_sure}
    return _Found(model.changes(faults), known, improvement)


def _is_idle(moved: dict[Setting, float], improvement: float, excess: float) -> bool:
    """Tell whether moving these settings has helped too little to be believed."""
    if excess > _STILL_UNEXPLAINED and improvement < _GAIN_IF_UNEXPLAINED:
        return True
    # A false image explains a wrong level, so mending that need not lower the misfit.
    if all(isinstance(item, Level) for item in moved):
        return False
    is_harmless = max(map(abs, moved.values())) < HARMLESS
    return improvement <= (_GAIN_IF_HARMLESS if is_harmless else 1)


def _believe(model: Alignment, found: Aligned, covariance: Array) -> _Belief:
    """Decide which settings are determined, and which of those are plainly off."""
    is_level = model.is_level

    def in_terms_of(matrix: Array) -> tuple[Array, Array]:
        variances = np.diag(matrix @ covariance @ matrix.T) + _SAMPLING**2
        return matrix @ found.faults.values, np.sqrt(variances)

    relative = _from_the_middle_level(model, found.faults.values)
    basis = relative if model.has_relative_levels else np.eye(is_level.size)
    differences, spreads = in_terms_of(relative)
    values, deviations = in_terms_of(basis)
    is_sure = deviations < np.where(is_level, _MOST_UNCERTAIN_LEVEL, _MOST_UNCERTAIN)
    is_sure &= np.abs(values[~is_level]).max(initial=0) < EXPECTED

    # Fitting what is right already only adds noise, so a kind of fault must show before it is used.
    shows = is_sure & (np.abs(differences) > _SIGNIFICANT * spreads)
    # Settings that mimic each other are each uncertain, and may yet show together.
    others = values[~is_level]
    joint = covariance[np.ix_(~is_level, ~is_level)] + _SAMPLING**2 * np.eye(others.size)
    show_together = others @ np.linalg.solve(joint, others) > _SIGNIFICANT**2 * others.size
    others_show = show_together or shows[~is_level].any()
    is_used = is_sure & np.where(is_level, shows[is_level].any(), others_show) | model.is_sway
    # Shifts that differ from slice to slice are slower to project, so they must show on their own.
    is_used &= shows | [not item.spans_slices for item in model.settings]

    if is_level.any() and not model.has_relative_levels:
        # A constant that all detectors share is used only if it plainly shows, and helps.
        levels = np.flatnonzero(is_level)
        least = levels[np.argmin(np.abs(values[levels]))]
        without = found.faults._replace(values=values - values[least] * is_level)
        is_plain = np.abs(values[least]) > _SIGNIFICANT * deviations[least]
        if is_plain and misfit(model.refitted(without)) > misfit(found.faults):
            is_used |= is_level & is_sure
        else:
            is_used[least] = False
    return _Belief(values, deviations, is_sure, is_used, basis)


def _from_the_middle_level(model: Alignment, values: Array) -> Array:
    """Return the matrix that takes the median of the levels off each of them."""
    levels, matrix = np.flatnonzero(model.is_level), np.eye(values.size)
    if levels.size:
        ranked = levels[np.argsort(values[levels])]
        middle = ranked[(ranked.size - 1) // 2 : ranked.size // 2 + 1]
        if model.levels[0].fixes_the_scale:
            middle = middle.min(keepdims=True)
        matrix[np.ix_(levels, middle)] -= 1 / middle.size
    return matrix
