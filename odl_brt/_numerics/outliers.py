"""Rays that no object can explain, judged against their neighbours.

A fit would spread a bad ray over the good ones, and would call every sharp edge bad. So nothing is
fitted: an object shows in runs of neighbouring rays, and a fault in a single ray or a whole line.
"""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, for_kernel
from .._core.jit import kernel
from .._core.threads import parallel_for
from .._geometry.layout import Layout
from .noise import local_variance, typical_deviation

# Gaussian noise passes this many deviations once in a billion rays.
_DEVIATIONS = 6.0
# Logarithms of low counts have an exponential tail, whose extremes grow as the log of the rays.
_TAIL = 0.75
# Where a beam's legs run along straight edges, all its rays stand out a little. A spike must do so
# by this many times as much, or by the data's range.
_RIDGES = 10.0
# Less than this share of the data's range does little harm, and may be a small sharp detail. In a
# coarse scan, a larger detail can fall on a single ray.
_GROSS, _GROSS_IF_COARSE, _COARSE_RAYS = 0.2, 0.35, 4096
# A line is dark if it stays below the first share of the range, and a ray bright above the second.
_DARK, _BRIGHT = 0.05, 0.3
_SAMPLED = 96
_LEVELS, _LEAST_PER_LEVEL = 6, 24
_THREADED_RAYS = 2**17


class Outliers(NamedTuple):
    """Masks of rays, of ``[detector, vertex, slice]`` and of ``[detector, source, slice]``."""

    spikes: Array
    vertices: Array
    sources: Array

    @property
    def rays(self) -> Array:
        """Every ray that is bad, as ``[detector, source, vertex, slice]``."""
        if not (self.vertices.any() or self.sources.any()):
            return self.spikes
        return self.spikes | self.vertices[:, None] | self.sources[:, :, None]


def find_outliers(stack: Array, layout: Layout) -> Outliers:
    """Search ``[detector, source, vertex, slice]``, in which NaN marks rays that are missing."""
    closed = layout.is_closed
    detectors, sources, vertices, slices = stack.shape
    shapes = stack.shape, (detectors, vertices, slices), (detectors, sources, slices)
    found = Outliers(*(np.zeros(shape, bool) for shape in shapes))
    silent = np.zeros((detectors, slices), bool)

    def search(index: tuple[int, ...]) -> None:
        detector, z = index
        plane = for_kernel(stack[detector, ..., z], float)
        noise, span = _noise(plane), _span(plane)
        if not span >= 0:
            return
        silent[index] = span == 0
        columns = _bad_lines(plane[:: -(-sources // _SAMPLED)].T, noise, span, closed=False)
        if layout.parallel_beams:
            # Level legs pass below an object, and then meet it all at once.
            columns[:2] &= np.nan_to_num(plane[:, :2]).any(axis=0) | columns[2:].any()
        rows = _bad_lines(plane[:, :: -(-vertices // _SAMPLED)], noise, span, closed=closed)
        if columns.any() or rows.any():
            plane = np.where(rows[:, None] | columns, np.nan, plane)
            span = _span(plane)
        found.vertices[detector, :, z], found.sources[detector, :, z] = columns, rows
        gross = _GROSS if plane.size > _COARSE_RAYS else _GROSS_IF_COARSE
        deviations = max(_DEVIATIONS, _TAIL * np.log(plane.size))
        floor = max(deviations * noise, gross * span, 1e-9 * abs(np.nan_to_num(plane[0, 0])))
        grades, floors = np.zeros(plane.shape, np.uint8), np.full(sources, floor)
        if _grade(plane, floors, span, closed, grades):
            beams = np.flatnonzero(grades.any(axis=1))
            floors[beams] = np.maximum(floor, np.fmin(_RIDGES * _ridge(plane, beams), span))
            grades[beams] = 0
            if _grade(plane, floors, span, closed, grades):
                # A pair of spikes looks like a small detail, unless there are lone ones as well.
                found.spikes[detector, ..., z] = grades > (0 if grades.max() == 2 else 1)

    if min(sources, vertices) >= 5:
        planes = list(np.ndindex(detectors, slices))
        parallel_for(search, planes) if stack.size > _THREADED_RAYS else list(map(search, planes))
        # Every detector sees the first leg, so none stays level while the others change.
        found.vertices[...] |= (silent & _lit(stack, silent))[:, None]
    return found


def _lit(stack: Array, silent: Array) -> Array:
    """Tell in which slices a detector that is not silent has readings."""
    if not silent.any():
        return np.array(False)
    return np.asarray(np.any(~silent & np.isfinite(stack).any(axis=(1, 2)), axis=0))


def _noise(plane: Array) -> float:
    """Return the noise's deviation at the level of signal where it is largest."""
    sample = plane[:: -(-len(plane) * plane.shape[1] // (2 * _SAMPLED**2))]
    before, here, after = sample[:, :-2], sample[:, 1:-1], sample[:, 2:]
    bends = local_variance(sample, np.arange(plane.shape[1], dtype=float), 1, order=2)[:, 1:-1]
    levels = np.clip(here, np.minimum(before, after), np.maximum(before, after))
    known = np.isfinite(bends)
    bends, levels = bends[known], levels[known]
    if bends.size < _LEAST_PER_LEVEL:
        return np.inf
    low, high = np.quantile(levels, [0.002, 0.998])
    places = np.digitize(levels, np.linspace(low, high, _LEVELS + 1)[1:-1])
    groups = [bends, *(bends[places == place] for place in range(_LEVELS))]
    return max(typical_deviation(group) for group in groups if group.size >= _LEAST_PER_LEVEL)


def _ridge(plane: Array, beams: Array) -> Array:
    """Return how far a quarter of each beam's rays lie outside those of the beams beside it."""
    rays, before, after = (plane.take(beams + step, axis=0, mode="wrap") for step in (0, -1, 1))
    outside = rays - np.clip(rays, np.minimum(before, after), np.maximum(before, after))
    return np.quantile(np.nan_to_num(np.abs(outside)), 0.75, axis=1)


@kernel
def _span(plane: Array) -> float:
    """Return the range of the values that three rays in a row reach, which no spike does."""
    top, bottom = -np.inf, np.inf
    for row in plane:
        for j in range(row.size - 2):
            a, b, c = row[j], row[j + 1], row[j + 2]
            if a > top and b > top and c > top:
                top = min(a, b, c)
            if a < bottom and b < bottom and c < bottom:
                bottom = max(a, b, c)
    return max(top - bottom, 0.0) if top > -np.inf else np.nan


@kernel
def _grade(plane: Array, floors: Array, span: float, closed: bool, grades: Array) -> int:
    """Mark sure spikes with 2, and those that have a mate with 1. Return how many are sure."""
    height, width = plane.shape
    near, sure = np.empty(8), 0
    for i in range(height):
        row, above, below = plane[i], plane[abs(i - 1)], plane[i + 1 if i + 1 < height else i - 1]
        floor = floors[i]
        for j in range(width):
            value = row[j]
            if abs(value - above[j]) <= floor and abs(value - below[j]) <= floor:
                continue
            count = 0
            for k in range(i - 1, i + 2) if closed else range(max(i - 1, 0), min(i + 2, height)):
                for m in range(max(j - 1, 0), min(j + 2, width)):
                    if (k != i or m != j) and not np.isnan(plane[k % height, m]):
                        near[count], count = plane[k % height, m], count + 1
            if count < 3 or np.isnan(value):
                continue
            gaps = np.sort((value - near[:count]) * np.sign(value - np.median(near[:count])))
            # Up to three of eight neighbours may be its mates.
            nearest, stranger, farthest = gaps[0], gaps[3 * count // 8], gaps[-1]
            # With neighbours missing, what looks alone may have company out of sight.
            least = floor if count == 8 else max(floor, span / 3)
            paired = gaps[1] > max(1.5 * floor, 2 * (gaps[-2] - gaps[1]))
            if nearest > max(least, 2 * (farthest - nearest)):
                grades[i, j] = 2
            elif paired or stranger > max(1.5 * floor, 4 * (farthest - stranger)):
                grades[i, j] = 2 if stranger > 2 * span else 1
            sure += grades[i, j] == 2
    return sure


def _bad_lines(lines: Array, noise: float, span: float, *, closed: bool) -> Array:
    """Tell which lines are stuck at one value, or dark between others that are lit."""
    count = len(lines)
    top, bottom = np.fmax.reduce(lines, axis=1), np.fmin.reduce(lines, axis=1)
    enough = np.isfinite(lines).sum(axis=1) >= 5
    level = enough & (top - bottom <= 1e-9 * np.abs(top))
    dark = enough & (np.fmax(top, -bottom) <= _DARK * span)
    bad, suspect = np.zeros(count, bool), dark
    # With a symmetric object every line is level. Otherwise only a fault or a void makes one so.
    if np.count_nonzero(enough & ~level & ~dark) > count / 2:
        suspect = dark | level
    (lit,) = np.nonzero(enough & ~suspect)
    if lit.size < 4:
        return bad
    floor = max(3 * noise, _DARK * span)
    for at in np.flatnonzero(np.diff(lit, prepend=lit[-1] - count) > 1):
        run = np.arange(lit[at - 1] + 1 - count * (at == 0), lit[at])
        sides = [lines[lit[[at - 1, at - 2]]], lines[lit[[at, (at + 1) % lit.size]]]]
        parts = (
            [(run, sides)]
            if at or closed
            else [(run[run < 0], sides[:1]), (run[run >= 0], sides[1:])]
        )
        for part, beside in parts:
            if (part := part[enough[part]]).size == 0 or (len(beside) == 1 and part.size > 2):
                continue
            value = np.mean(np.where(dark[part], 0, top[part]))
            noisy = noise > 1e-3 * span and part.size <= 2 and not dark[part].any()
            steps = [side - value for side in beside]
            # No shadow is a single line wide, exactly empty, and bright on both sides.
            bright = np.min([np.abs(nearest) for nearest, _ in steps], axis=0) > _BRIGHT * span
            slit = len(beside) == 2 and part.size == 1 and level[part[0]] and bright.mean() > 0.1
            bad[part] = noisy or slit or _falls_abruptly(steps, floor)
    return bad


def _falls_abruptly(sides: list[Array], floor: float) -> bool:
    """Tell whether the lines beside a run differ from it, where an object would have faded out."""
    step = np.min([np.abs(nearest) for nearest, _ in sides], axis=0)
    slope = np.max([np.abs(nearest - beyond) for nearest, beyond in sides], axis=0)
    lit = step > floor
    abrupt = np.count_nonzero(lit & (step > 6 / len(sides) * slope))
    share = 0.1 if len(sides) == 2 else 0.5
    return bool(abrupt >= max(4, share * step.size, 0.5 * np.count_nonzero(lit)))
