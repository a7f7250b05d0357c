"""Data that the user has described wrongly. Each rival reading is tried on the one misfit."""

from contextlib import suppress

import numpy as np

from ..._core.arrays import norm
from ..._core.messages import spelt
from ..._operators.instrument import Mistake, instrument_of
from ..._scan.findings import Finding, Outcome
from ..reduced import BETTER, EXCESSIVE, FAR_BETTER, SUSPECT, QuickFit, Reading, smoothed
from ..view import ScanView


def intensities(scan: ScanView) -> Outcome:
    """Try the data's negative logarithm in their place."""
    instrument, values, weights = scan.reading
    if scan.from_counts or instrument.legs is None or values.min() <= 0:
        return None
    if scan.given.excess <= EXCESSIVE:
        return None
    # The gain is the brightest reading, unless even the shortest rays are attenuated.
    logarithms, lengths = -np.log(values), instrument.legs.lengths()
    brightest = np.quantile(smoothed(logarithms), 0.02)
    extrapolated = np.polynomial.polynomial.polyfit(lengths.ravel(), logarithms.ravel(), 1)[0]
    for level in (brightest, extrapolated):
        problem = Reading(instrument, logarithms - level, weights).problem()
        rival = QuickFit(problem, False, rounds=scan.given.rounds)
        # Each misfit is held against the variation of its data, which the gain does not change.
        both = scan.given.problem.values, rival.problem.values
        given, own = (np.std(data) / norm(data) for data in both)
        if explains(scan, rival, own / given):
            break
    else:
        return None
    python = "Pass `-np.log(data / gain)`, or give them to `optics.reconstruct` with their gain."
    remedy = spelt(python, "Give their --gain.")
    seen = "The data look like intensities: their negative logarithm fits better."
    return Finding("intensities", seen, remedy, wrong_model=True)


def order(scan: ScanView) -> Outcome:
    """Try each mistake that the operator knows of, and name the one that explains the data best."""
    if (excess := scan.given.excess) <= SUSPECT:
        return None
    best: tuple[Mistake, QuickFit] | None = None
    for mistake in scan.reading.instrument.mistakes(scan.reading.values):
        if mistake.is_subtle or excess > EXCESSIVE:
            with suppress(ValueError):  # under this reading no ray sees anything
                fit = _as_if(scan.reading, mistake).fitted(scan.given)
                # Of readings that fit about as well, the simplest is named.
                if best is None or BETTER * fit.misfit < best[1].misfit:
                    best = mistake, fit
                if fit.excess <= EXCESSIVE and scan.given.gain_from(fit) > FAR_BETTER:
                    break
    if best is None or best[1].misfit > FAR_BETTER * scan.given.misfit:
        return None
    mistake, fit = best
    if fit.excess > EXCESSIVE:  # it may have been given up early
        fit = QuickFit(fit.problem, fit.signed, rounds=scan.given.rounds)
    if not explains(scan, fit, FAR_BETTER if mistake.is_rough else 1):
        return None
    seen = f"The geometry may be wrong: the data fit far better {mistake.seen}."
    return Finding(mistake.code, seen, mistake.remedy, wrong_model=True)


def _as_if(reading: Reading, mistake: Mistake) -> Reading:
    instrument = reading.instrument if mistake.op is None else instrument_of(mistake.op)
    return Reading(instrument, mistake.reorder(reading.values), mistake.reorder(reading.weights))


def explains(scan: ScanView, rival: QuickFit, handicap: float = 1.0) -> bool:
    """Tell whether a rival reading is to be preferred to the given one.

    It must leave little but noise, or else be better by far, as when there are two mistakes.
    """
    gain = handicap * scan.given.gain_from(rival)
    return gain > (BETTER if rival.excess <= FAR_BETTER * EXCESSIVE else FAR_BETTER**2)
