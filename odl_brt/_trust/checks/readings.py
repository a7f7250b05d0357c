"""Data that the user has described wrongly. A cure is named only if it was tried, and fits."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, norm
from ..._geometry.layout import Layout
from ..._operators.combined import instrument_of
from ..._operators.contrast import Contrast
from ..._operators.parts import Mistake
from ..._operators.settings import visible_settings
from ..._scan.findings import Outcome, Skipped
from ..misdescription import Misdescription
from ..quick_fit import EXCESSIVE, SUSPECT, QuickFit, smoothed
from ..reduced import Reading
from ..rivals import (
    LEAST_GAIN,
    fits_on_finer_pixels,
    is_far_off_on_finer_pixels,
    is_proven,
    relation,
)
from ..view import ScanView

# Noise lifts a few readings above the gain, so it is taken at this quantile from the top.
_BRIGHTEST = 0.02
# Of the vertices from which counts come, all detectors see at least this share.
_LIT_TOGETHER = 0.9
# A rival must explain this share of the rays. It could fit by leaving most of them out.
_RAYS_KEPT = 0.7
# A cure is listed if it fits within this factor of the best one.
_ABOUT_AS_GOOD = 1.2
# No search for a size will catch up with a plain mistake that fits this many times better.
_OUT_OF_REACH = 4.0


class _Tried(NamedTuple):
    mistake: Mistake
    reading: Reading
    fit: QuickFit


def intensities(scan: ScanView) -> Outcome:
    """Try the data's negative logarithm in their place."""
    layout = scan.reading.instrument.layout
    if scan.from_counts or layout is None or scan.reading.values.min() < 0:
        return None
    if scan.given.excess <= EXCESSIVE:
        return None
    for mistake, reading in _as_logarithms(scan.reading, layout):
        with suppress(ValueError):  # too few readings are above zero
            rival = QuickFit(reading.problem(), False, rounds=scan.given.rounds)
            if _logarithms_fit(scan, reading, rival):
                # One detector's intensities look much like its integrals with reversed vertices.
                tried = [_Tried(mistake, reading, rival), *_proven_orders(scan)]
                most = max(_ABOUT_AS_GOOD * min(item.fit.excess for item in tried), EXCESSIVE)
                if rival.excess <= most:
                    return _finding(scan, [item for item in tried if item.fit.excess <= most])
    return None


def _logarithms_fit(scan: ScanView, reading: Reading, rival: QuickFit) -> bool:
    given = scan.given
    # Each misfit is held against the variation of its data, which the gain does not change.
    scale = _variation(rival.problem.values) / _variation(given.problem.values)
    if not is_proven(scan.reading, given, reading, rival, False, scale):
        return False
    # That scale is rough, so the rival must also come nearer to its own noise.
    if rival.closer.excess >= given.closer.excess:
        return False
    # True intensities may fit on finer pixels as well, but then their logarithms do.
    return not (fits_on_finer_pixels(given) and is_far_off_on_finer_pixels(rival))


def _variation(values: Array) -> float:
    """Return the standard deviation over the root mean square."""
    return float(np.std(values) / norm(values) * values.size**0.5)


def _as_logarithms(reading: Reading, layout: Layout) -> Iterator[tuple[Mistake, Reading]]:
    instrument, values, weights = reading
    is_lit = values > 0
    logarithms = -np.log(np.where(is_lit, values, values.max()))
    # The gain is the brightest reading, unless even the shortest rays are attenuated.
    brightest = float(np.quantile(smoothed(logarithms), _BRIGHTEST))
    if is_lit.all():
        lengths = layout.lengths().ravel()
        extrapolated = np.polynomial.polynomial.polyfit(lengths, logarithms.ravel(), 1)[0]
        for level in (brightest, extrapolated):
            yield _counted(level, True), Reading(instrument, logarithms - level, weights)
    # An unknown scattering uses up one detector, and two more can still contradict each other.
    # Where nothing scatters, all of them are dark together.
    agree = is_lit.all(axis=0).sum() > _LIT_TOGETHER * is_lit.any(axis=0).sum()
    if agree and np.unique(layout.angles).size > 2:
        lit: Array = weights * is_lit
        contrast = instrument_of(Contrast(instrument.op, lit))
        yield _counted(brightest, False), Reading(contrast, logarithms, lit)


def _counted(level: float, scatters_evenly: bool) -> Mistake:
    gain = f"{np.exp(-level):.4g}"
    cure = f"`optics.reconstruct(op, data, gain={gain})`"
    if scatters_evenly:
        cure = f"`data = -np.log(data / {gain})`, or {cure[:-2]}, scattering=1)`"
    seen = "as intensities, whose logarithms are the line integrals"
    return Mistake("intensities", seen, f"{cure}, with your own gain if you know it")


def order(scan: ScanView) -> Outcome:
    """Try each mistake that the operator knows of, and list those that explain the data."""
    if scan.instrument.misreadings is None:
        return Skipped("no usual mistakes are known for this operator")
    found = _proven_orders(scan)
    return _finding(scan, found) if found else None


def _finding(scan: ScanView, cures: list[_Tried]) -> Misdescription:
    images = [relation(cures[0].fit, other.fit) for other in cures[1:]]
    return Misdescription.of(scan.sampling, [item.mistake for item in cures], images)


def _proven_orders(scan: ScanView) -> list[_Tried]:
    given, misreadings = scan.given, scan.reading.instrument.misreadings
    if given.excess <= SUSPECT or misreadings is None:
        return []
    mistakes = misreadings.mistakes()
    tried = _try(scan, [item for item in mistakes if item.is_subtle or given.excess > EXCESSIVE])
    best = _fitting(given, _refined(scan, tried))
    if not best:
        return []
    is_subtle = any(item.mistake.is_subtle for item in best)
    _, reading, fit = min(best, key=lambda item: item.fit.misfit)
    if not is_proven(scan.reading, given, reading, fit, is_subtle):
        return []
    # Finer pixels could hide a real contradiction between detectors, so they excuse only one.
    is_redundant = bool(visible_settings(scan.reading.instrument))
    if not is_subtle and not is_redundant and fits_on_finer_pixels(given):
        return []
    if given.excess <= EXCESSIVE:  # the rest were not worth trying until now
        return _fitting(given, _refined(scan, _try(scan, mistakes)))
    return best


def _try(scan: ScanView, mistakes: list[Mistake]) -> list[_Tried]:
    instrument, values, weights = scan.reading
    tried = []
    least = _RAYS_KEPT * np.count_nonzero(scan.given.problem.weights)
    for mistake in mistakes:
        with suppress(ValueError):  # under this reading no ray sees anything
            own = mistake.instrument or instrument
            reading = Reading(own, mistake.reorder(values), mistake.reorder(weights))
            fit = reading.fitted(scan.given)
            if np.count_nonzero(fit.problem.weights) >= least:
                tried.append(_Tried(mistake, reading, fit))
    return tried


def _refined(scan: ScanView, tried: list[_Tried]) -> list[_Tried]:
    """Keep only the best size of a mistake that has one, and look for a better one nearby."""
    plain = [item for item in tried if not item.mistake.nearby()]
    sized = [item for item in tried if item.mistake.nearby()]
    if not sized:
        return plain
    best = min(sized, key=lambda item: item.fit.misfit)
    if any(_OUT_OF_REACH * item.fit.misfit < best.fit.misfit for item in plain):
        return plain
    while nearby := _try(scan, best.mistake.nearby()):
        best = min(nearby, key=lambda item: item.fit.misfit)
    return [*plain, best]


def _fitting(given: QuickFit, tried: list[_Tried]) -> list[_Tried]:
    """Return the cures that fit about as well as the best, unless a part of theirs is enough."""
    gains = [given.gain_from(item.fit) for item in tried]
    top = max(gains, default=0.0)
    if top <= LEAST_GAIN:
        return []
    least = max(top / _ABOUT_AS_GOOD, np.sqrt(top))
    found = [item for item, gain in zip(tried, gains, strict=True) if gain >= least]
    steps = [{part.cure for part in item.mistake.parts or [item.mistake]} for item in found]
    return [item for item, own in zip(found, steps, strict=True) if not any(s < own for s in steps)]
