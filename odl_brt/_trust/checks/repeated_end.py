"""A scan that includes both 0 and 2 pi, though its last source is said to lie a step before."""

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array
from ..._core.messages import spelt
from ..._direct.circle import has_modes
from ..._geometry.base import geometry_from
from ..._geometry.layout import Layout
from ..._scan.findings import Finding, Outcome, Skipped
from ..._scan.noise import local_variance
from ..coarse_model import CoarseModel, Resolution
from ..view import ScanView

_RESOLUTION = Resolution(18, 32, 10)
# In twice the log-likelihood of the whole scan.
_FAR_LIKELIER = 50
# With more sources, the stretch of one step does little harm.
_MOST_SOURCES = 200


def repeated_end(scan: ScanView) -> Outcome:
    """Look for the step from the last source to the first."""
    layout = scan.layout
    if scan.instrument.legs is None or not _wraps_by_one_step(layout):
        return None
    if skipped := scan.cannot_judge_geometry():
        return skipped
    stack, used = scan.strongest
    if used is not None and not used[[-3, -2, -1, 0, 1, 2]].all():
        return Skipped("rays of the first or last sources are missing")
    repeats = repeats_first_source(stack, layout.vertices)
    if repeats is None and used is None:
        repeats = _fits_better_closed(layout, stack)
    return finding(layout.sources.size) if repeats else None


def finding(count: int) -> Finding:
    """Return the finding for this many sources."""
    turn = spelt(f"`np.linspace(0, 2 * np.pi, {count})`", "--sources 0deg:360deg")
    return Finding(
        "repeated_end",
        "The first and last source hold the same data, but were taken to be one step apart: the "
        "scan seems to repeat 0 and 2 pi.",
        f"Give the sources as a full turn with both ends, as in {turn}.",
        wrong_model=True,
    )


def _wraps_by_one_step(layout: Layout) -> bool:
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


def _fits_better_closed(layout: Layout, stack: Array) -> bool:
    """Ask the whole scan, if the object hardly changes near the first source."""
    count = layout.sources.size
    # An odd count is what an even number of steps with both ends gives.
    if count % 2 == 0 or count > _MOST_SOURCES or not np.ptp(stack, axis=1).any():
        return False
    turn = np.linspace(0, layout.period or 0, count)
    geometries = geometry_from(layout), geometry_from(replace(layout, sources=turn))
    if not has_modes(geometries[0]):
        return False
    deviances = []
    for geometry in geometries:
        model = CoarseModel(geometry, _RESOLUTION, np.eye(layout.detectors))
        rows = model.rows(model.reduce(stack / np.abs(stack).max()))
        bins = rows.shape[1] * model.counts.sum()
        deviances.append(bins * model.likelihood(model.layout)(rows).deviance)
    return bool(deviances[0] - deviances[1] > _FAR_LIKELIER)
