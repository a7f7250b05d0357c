"""Whether the last source of a circle repeats the first, though it is said to lie a step before."""

from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._direct.circle import has_modes
from .._geometry.base import geometry_from
from .._geometry.layout import Layout
from .._solvers.noise import roughness
from .sketch import Detail, Sketch

_DETAIL = Detail(18, 32, 10)
# In twice the logarithm of the likelihood.
_FAR_LIKELIER = 50
# With more sources, the stretch of one step does little harm.
_MOST_SOURCES = 200


def repeats_its_end(layout: Layout, stack: Array) -> bool:
    """Tell whether the step from the last source to the first is missing from the data."""
    count, span = layout.sources.size, np.ptp(layout.sources)
    step = span / (count - 1)
    if layout.period is None or abs(layout.period - span - step) > step / 2:
        return False
    ends = stack[:, [-3, -2, -1, 0, 1, 2]].astype(float)
    rows = np.moveaxis(ends, 1, 0).reshape(6, -1)
    seam = rows[3] - rows[2]
    if seam @ seam > 2 * roughness(ends[:, 2:4], layout.vertices, 2).sum():
        return False  # a repeat differs by noise alone
    if _lacks_a_step(rows):
        return True
    # If the object hardly changes near the seam, only the whole scan can tell. An odd count is
    # what an even number of steps with both ends gives.
    in_doubt = count % 2 == 1 and count <= _MOST_SOURCES
    return bool(in_doubt and np.ptp(stack, axis=1).any() and _fits_better_closed(layout, stack))


def _lacks_a_step(rows: Array) -> bool:
    """Look at the three sources on either side of the seam."""
    seam, across = rows[3] - rows[2], rows[4] - rows[1]
    beside = min(np.sum((rows[2] - rows[1]) ** 2), np.sum((rows[4] - rows[3]) ** 2))
    if not 1e-12 * np.sum(rows**2) < beside < 4 * rows[3] @ rows[3]:
        return False
    # The seam should hold a third of the change across it; noise has nothing in common with that.
    share, error = seam @ across, np.sqrt(np.sum((seam * across) ** 2))
    expected = across @ (rows[5] - rows[0]) / 5
    plainly_less = share < 0.3 * expected and expected - share > 6 * error
    return bool(seam @ seam <= (0.8 if plainly_less else 1e-6) * beside)


def _fits_better_closed(layout: Layout, stack: Array) -> bool:
    turn = np.linspace(0, layout.period or 0, layout.sources.size)
    geometries = geometry_from(layout), geometry_from(replace(layout, sources=turn))
    if not has_modes(geometries[0]):
        return False
    surprises = []
    for geometry in geometries:
        sketch = Sketch(geometry, _DETAIL)
        rows = sketch.rows(sketch.reduce(stack / np.abs(stack).max()))
        bins = rows.shape[1] * sketch.counts.sum()
        surprises.append(bins * sketch.judge_by(sketch.layout)(rows).surprise)
    return bool(surprises[0] - surprises[1] > _FAR_LIKELIER)
