"""Rays that no object can explain, judged against their neighbours.

A fit would spread a bad ray over the good ones, and would call every sharp edge bad. So nothing is
fitted: an object shows in runs of neighbouring rays, and a fault in a single ray or a whole line.
"""

from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._core.arrays import Array
from .._core.threads import THREADED_VALUES, parallel_map
from .._geometry.sampling import Sampling
from .noise import LEAST_FOR_NOISE, LINES_SAMPLED, NoiseCurve, local_variance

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
# A ray is judged against a line of at least this many.
LEAST_NEIGHBOURS = 5


class Outliers(NamedTuple):
    """Masks of rays, of ``[detector, vertex, slice]`` and of ``[detector, source, slice]``."""

    spikes: Array
    vertices: Array
    sources: Array

    @property
    def rays(self) -> Array:
        """Every ray that is bad, as ``[detector, source, vertex, slice]``."""
        return self.spikes | self.vertices[:, None] | self.sources[:, :, None]


def no_outliers(shape: tuple[int, ...]) -> Outliers:
    """Return empty masks for a stack of this shape."""
    detectors, sources, vertices, slices = shape
    shapes = shape, (detectors, vertices, slices), (detectors, sources, slices)
    return Outliers(*(np.zeros(own, bool) for own in shapes))


def find_outliers(stack: Array, layout: Sampling, monitored: bool = False) -> Outliers:
    """Search ``[detector, source, vertex, slice]``, in which NaN marks rays that are missing.

    `monitored` tells that the readings may have been divided by a monitor of the beam.
    """
    closed = layout.is_closed
    detectors, sources, vertices, slices = stack.shape
    found = no_outliers(stack.shape)
    silent = np.zeros((detectors, slices), bool)

    def search(index: tuple[int, ...]) -> None:
        detector, z = index
        plane = np.ascontiguousarray(stack[detector, ..., z], float)
        noise, span = _noise(plane), _span(plane)
        if not span >= 0:
            return
        silent[index] = span == 0
        columns = _bad_lines(plane[:: -(-sources // LINES_SAMPLED)].T, noise, span, closed=False)
        if layout.parallel_beams:
            # Legs that run across the slab miss the object until they all meet it at once, so
            # the first lines may be dark without a fault.
            columns[:2] &= np.nan_to_num(plane[:, :2]).any(axis=0) | columns[2:].any()
        rows = _bad_lines(plane[:, :: -(-vertices // LINES_SAMPLED)], noise, span, closed=closed)
        if monitored:
            rows |= _wild_lines(plane[:, :: -(-vertices // LINES_SAMPLED)], noise)
        if columns.any() or rows.any():
            plane = np.where(rows[:, None] | columns, np.nan, plane)
            span = _span(plane)
        found.vertices[detector, :, z], found.sources[detector, :, z] = columns, rows
        gross = _GROSS if plane.size > _COARSE_RAYS else _GROSS_IF_COARSE
        deviations = max(_DEVIATIONS, _TAIL * np.log(plane.size))
        floor = max(deviations * noise, gross * span, 1e-9 * abs(np.nan_to_num(plane[0, 0])))
        floors = np.full(sources, floor)
        grades = _grade(plane, floors, span, closed)
        if grades.max() == 2:
            beams = np.flatnonzero(grades.any(axis=1))
            floors[beams] = np.maximum(floor, np.fmin(_RIDGES * _ridge(plane, beams), span))
            # A pair of spikes looks like a small detail, unless there are lone ones as well.
            grades = _grade(plane, floors, span, closed)
            found.spikes[detector, ..., z] = (grades > 0) & (grades.max() == 2)

    if min(sources, vertices) >= LEAST_NEIGHBOURS:
        parallel_map(search, np.ndindex(detectors, slices), stack.size > THREADED_VALUES)
    if silent.any():  # all detectors see the first leg, so none stays level while others change
        is_lit = np.any(~silent & np.isfinite(stack).any(axis=(1, 2)), axis=0)
        found.vertices[...] |= (silent & is_lit)[:, None]
    return found


def _noise(plane: Array) -> float:
    """Return the noise's deviation at the level of signal where it is largest."""
    sample = plane[:: -(-len(plane) * plane.shape[1] // (2 * LINES_SAMPLED**2))]
    before, here, after = sample[:, :-2], sample[:, 1:-1], sample[:, 2:]
    bends = local_variance(sample, np.arange(plane.shape[1], dtype=float), 1, order=2)[:, 1:-1]
    levels = np.clip(here, np.minimum(before, after), np.maximum(before, after))
    if np.count_nonzero(np.isfinite(bends)) < LEAST_FOR_NOISE:
        return np.inf
    return float(NoiseCurve.of(levels, bends).deviations.max())


def _ridge(plane: Array, beams: Array) -> Array:
    """Return how far a quarter of each beam's rays lie outside those of the beams beside it."""
    rays, before, after = (plane.take(beams + step, axis=0, mode="wrap") for step in (0, -1, 1))
    outside = rays - np.clip(rays, np.minimum(before, after), np.maximum(before, after))
    return np.quantile(np.nan_to_num(np.abs(outside)), 0.75, axis=1)


def _span(plane: Array) -> float:
    """Return the range of the values that three rays in a row reach, which no spike does."""
    a, b, c = plane[:, :-2], plane[:, 1:-1], plane[:, 2:]
    top = np.fmax.reduce(np.minimum(np.minimum(a, b), c), axis=None)
    return float(np.maximum(top - np.fmin.reduce(np.maximum(np.maximum(a, b), c), axis=None), 0))


def _grade(plane: Array, floors: Array, span: float, closed: bool) -> Array:
    """Return 2 for sure spikes, 1 for those that have a mate, and 0 for other rays."""
    grades = np.zeros(plane.shape, np.uint8)
    steps = np.abs(np.diff(plane, axis=0))
    calm = np.concatenate([steps[:1], steps]) <= floors[:, None]
    calm &= np.concatenate([steps, steps[-1:]]) <= floors[:, None]
    i, j = np.nonzero(~calm & ~np.isnan(plane))
    if i.size == 0:
        return grades
    padded = np.pad(plane, 1, constant_values=np.nan)
    if closed:
        padded[[0, -1]] = padded[[-2, 1]]
    near = np.stack([padded[i + k, j + m] for k, m in np.ndindex(3, 3) if (k, m) != (1, 1)], 1)
    count, rays, floor = np.isfinite(near).sum(axis=1), np.arange(i.size), floors[i]
    near.sort(axis=1)  # NaN comes last
    median = (near[rays, (count - 1) // 2] + near[rays, count // 2]) / 2
    gaps = np.sort((plane[i, j, None] - near) * np.sign(plane[i, j] - median)[:, None], axis=1)
    # Up to three of eight neighbours may be its mates.
    nearest, stranger, farthest = gaps[:, 0], gaps[rays, 3 * count // 8], gaps[rays, count - 1]
    # With neighbours missing, what looks alone may have company out of sight.
    least = np.where(count == 8, floor, np.maximum(floor, span / 3))
    alone = nearest > np.maximum(least, 2 * (farthest - nearest))
    paired = gaps[:, 1] > np.maximum(1.5 * floor, 2 * (gaps[rays, count - 2] - gaps[:, 1]))
    paired |= stranger > np.maximum(1.5 * floor, 4 * (farthest - stranger))
    grades[i, j] = np.where(alone, 2, paired * (1 + (stranger > 2 * span))) * (count >= 3)
    return grades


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
        ends = [(run[run < 0], sides[:1]), (run[run >= 0], sides[1:])]
        parts = [(run, sides)] if at or closed else ends
        for part, beside in parts:
            part = part[enough[part]]
            if part.size == 0 or (len(beside) == 1 and part.size > 2):
                continue
            value = np.mean(np.where(dark[part], 0, top[part]))
            # Beside lines that jitter from ray to ray, no object makes one exactly level.
            jitter = min(np.median(np.nan_to_num(np.abs(np.diff(side[0])))) for side in beside)
            noisy = min(noise, jitter) > 1e-3 * span and part.size <= 2 and not dark[part].any()
            steps = [side - value for side in beside]
            # No shadow is a single line wide, exactly empty, and bright on both sides.
            bright = np.min([np.abs(nearest) for nearest, _ in steps], axis=0) > _BRIGHT * span
            slit = len(beside) == 2 and part.size == 1 and level[part[0]] and bright.mean() > 0.1
            bad[part] = noisy or slit or _falls_abruptly(steps, floor)
    return bad


def _wild_lines(lines: Array, noise: float) -> Array:
    """Tell which lines have far more rays than others do that are unlike those of the lines nearby.

    That is how a lost beam looks once the readings are divided by a monitor.
    """
    lines = np.where(np.isnan(lines), np.nanmedian(lines), lines)
    usual = scipy.ndimage.median_filter(lines, (7, 1), mode="mirror")
    floor = max(_DEVIATIONS * noise, _GROSS * np.ptp(usual))
    # A leg that runs along an edge sets its line apart too, but leaves it lit and smooth.
    rough = np.abs(lines - scipy.ndimage.median_filter(lines, (1, 3))) > floor
    lost = scipy.ndimage.maximum_filter(rough, (1, 3)) | (np.abs(lines) < _DARK * np.abs(usual))
    shares = np.mean(lost & (np.abs(lines - usual) > floor), axis=1)
    return shares > max(0.15, 6 / lines.shape[1], 4 * np.quantile(shares, 0.75))


def _falls_abruptly(sides: list[Array], floor: float) -> bool:
    """Tell whether the lines beside a run differ from it, where an object would have faded out."""
    step = np.min([np.abs(nearest) for nearest, _ in sides], axis=0)
    slope = np.max([np.abs(nearest - beyond) for nearest, beyond in sides], axis=0)
    lit = step > floor
    abrupt = np.count_nonzero(lit & (step > 6 / len(sides) * slope))
    share = 0.1 if len(sides) == 2 else 0.5
    return bool(abrupt >= max(4, share * step.size, 0.5 * np.count_nonzero(lit)))
