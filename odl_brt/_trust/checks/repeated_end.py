"""A scan that includes both 0 and 2 pi, though its last source is said to lie a step before."""

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array
from ..._geometry.rays import Rays
from ..._operators.instrument import Mistake, instrument_of
from ..._scan.findings import Outcome, Skipped
from ..._scan.noise import local_variance
from ..misdescription import Misdescription
from ..reduced import BETTER, EXCESSIVE, FAR_BETTER, SUSPECT
from ..view import ScanView

# The mistake moves no source by more than a step, so mending it lowers the misfit only a little.
_BETTER = 1.07


def repeated_end(scan: ScanView) -> Outcome:
    """Look for the step from the last source to the first."""
    if (rays := instrument_of(scan.op).legs) is None or not _wraps_by_one_step(rays):
        return None
    instrument, values, weights = scan.reading
    if weights[:, [-3, -2, -1, 0, 1, 2]].astype(bool).mean(axis=(0, 2)).min() < 0.8:
        return Skipped("rays of the first or last sources are missing")
    repeats, count = repeats_first_source(values[..., None], rays.vertices), rays.sources.size
    # If the object hardly changes near the first source, the whole scan is asked.
    is_symmetric = values.std(axis=1).mean() < 3 * scan.given.misfit * np.abs(values).mean()
    is_suspect = repeats is None and scan.given.excess > SUSPECT and not is_symmetric
    if not repeats and not is_suspect:
        return None
    turn = replace(rays, sources=rays.sources[0] + np.linspace(0, 2 * np.pi, count))
    closed = instrument_of(instrument.copy(instrument.op.domain, turn))
    rival = scan.reading._replace(instrument=closed).fitted(scan.given)
    if repeats:  # the data have shown it, so the cure need only do no harm
        is_cured = rival.gain_from(scan.given) < BETTER
    else:
        # Redundant rays fit a little better in any geometry that makes them less so.
        least = BETTER if rays.is_redundant else _BETTER
        is_cured = scan.given.gain_from(rival) > least and rival.excess < FAR_BETTER * EXCESSIVE
    return Misdescription.of(rays, [mistake(count, rays.sources[0])]) if is_cured else None


def mistake(count: int, start: float = 0.0) -> Mistake:
    """Return the mistake for this many sources."""
    seen = "if the last source repeats the first, a full turn later"
    turn = f"np.linspace(0, 2 * np.pi, {count})"
    return Mistake("repeated_end", seen, f"`sources={f'{start:.8g} + ' if start else ''}{turn}`")


def _wraps_by_one_step(layout: Rays) -> bool:
    span = np.ptp(layout.sources)
    step = span / max(layout.sources.size - 1, 1)
    return layout.period is not None and abs(layout.period - span - step) <= step / 2


def repeats_first_source(stack: Array, vertices: Array) -> bool | None:
    """Tell, from three sources at either end, whether the last repeats the first; None in doubt."""
    ends = stack[:, [-3, -2, -1, 0, 1, 2]].astype(float)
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
    plainly_less = share < 0.3 * expected and expected - share > 6 * error
    return True if wrap @ wrap <= (0.8 if plainly_less else 1e-6) * beside else None
