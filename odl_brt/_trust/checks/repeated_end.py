"""A scan that includes both 0 and 2 pi, though its last source is said to lie a step before."""

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array
from ..._geometry.layout import Layout
from ..._operators.parts import Mistake
from ..._scan.findings import Outcome, Skipped
from ..._scan.noise import local_variance
from ..misdescription import Misdescription
from ..quick_fit import SUSPECT
from ..rivals import LEAST_GAIN, NEAR_THE_NOISE
from ..view import ScanView

# The mistake moves no source by more than a step, so mending it lowers the misfit only this much.
_SLIGHT_GAIN = 1.07
# The last three sources and the first three, of whose rays this share must have been measured.
_AT_THE_ENDS, _LEAST_MEASURED = [-3, -2, -1, 0, 1, 2], 0.8
# An object is symmetric if the sources' readings differ by less than this many misfits.
_SYMMETRIC = 3
# The last source repeats the first if the step between them holds less than this share of the
# change that is expected, and falls short of it by this many standard errors.
_LITTLE_CHANGE, _STANDARD_ERRORS = 0.3, 6
# Its power must also be below this share of that of the steps beside it.
_SMALLER_STEP = 0.8


def repeated_end(scan: ScanView) -> Outcome:
    """Look for the step from the last source to the first."""
    layout, given = scan.instrument.layout, scan.given
    if layout is None or not _wraps_by_one_step(layout):
        return None
    instrument, values, weights = scan.reading
    if np.mean(weights[:, _AT_THE_ENDS] > 0, axis=(0, 2)).min() < _LEAST_MEASURED:
        return Skipped("rays of the first or last sources are missing")
    repeats = repeats_first_source(values[..., None], layout.vertices)
    # If the object hardly changes near the first source, the whole scan is asked.
    is_symmetric = values.std(axis=1).mean() < _SYMMETRIC * given.misfit * np.abs(values).mean()
    is_suspect = repeats is None and given.excess > SUSPECT and not is_symmetric
    if not repeats and not is_suspect:
        return None
    start, count = layout.sources[0], layout.sources.size
    turn = replace(layout, sources=start + np.linspace(0, 2 * np.pi, count))
    closed = instrument.on(instrument.op.domain, turn)
    rival = scan.reading._replace(instrument=closed).fitted(given)
    if repeats:  # the data have shown it, so the cure need only do no harm
        is_cured = rival.gain_from(given) < LEAST_GAIN
    else:
        # Redundant rays fit a little better in any geometry that makes them less so.
        needed = LEAST_GAIN if layout.is_redundant else _SLIGHT_GAIN
        is_cured = given.gain_from(rival) > needed and rival.excess < NEAR_THE_NOISE
    return Misdescription.of(layout, [mistake(count, start)]) if is_cured else None


def mistake(count: int, start: float = 0.0) -> Mistake:
    """Return the mistake for this many sources."""
    seen = "if the last source repeats the first, a full turn later"
    turn = f"np.linspace(0, 2 * np.pi, {count})"
    return Mistake("repeated_end", seen, f"`sources={f'{start:.8g} + ' if start else ''}{turn}`")


def _wraps_by_one_step(layout: Layout) -> bool:
    span = np.ptp(layout.sources)
    step = span / max(layout.sources.size - 1, 1)
    return layout.period is not None and abs(layout.period - span - step) <= step / 2


def repeats_first_source(stack: Array, vertices: Array) -> bool | None:
    """Tell, from three sources at either end, whether the last repeats the first; None in doubt."""
    ends = stack[:, _AT_THE_ENDS].astype(float)
    rows = np.moveaxis(ends, 1, 0).reshape(6, -1)
    wrap, across = rows[3] - rows[2], rows[4] - rows[1]
    if wrap @ wrap > 2 * local_variance(ends[:, 2:4], vertices, 2).sum():
        return False  # a repeat differs by noise alone
    beside = min(np.sum((rows[2] - rows[1]) ** 2), np.sum((rows[4] - rows[3]) ** 2))
    if not 1e-12 * np.sum(rows**2) < beside < 4 * rows[3] @ rows[3]:
        return None
    # The step should hold a third of the change across it; noise has nothing in common with that.
    share, error = wrap @ across, np.sqrt(np.sum((wrap * across) ** 2))
    expected = across @ (rows[5] - rows[0]) / 5
    is_plainly_less = (
        share < _LITTLE_CHANGE * expected and expected - share > _STANDARD_ERRORS * error
    )
    most = _SMALLER_STEP if is_plainly_less else 1e-6  # or else the two must be the same
    return True if wrap @ wrap <= most * beside else None
