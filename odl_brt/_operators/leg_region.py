"""What a list of legs sees of a rectangle, judged by the directions of those that pass each point.

A leg shows the edges that run along it. Where it starts it shows the others too, but more faintly,
so that an edge further along the leg can mimic them. That cannot happen in two cases.

- The edge's direction lies within the angle by which a broken ray turns at that point.
- The legs that pass a point run as those that start there do, as in the slab and the star.
  Differentiating along them then undoes the integrals, and all edges are seen.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.ndimage
from scipy.spatial import KDTree

from .._core.arrays import Array
from .._geometry.grids import PixelGrid
from .._geometry.legs import Box, Legs
from .._geometry.region import Region
from .._projector.legs import LegProjector

# The legs' outline is a polygon with this many sides.
_SIDES = 64
# Directions are judged in this many cells across, in this many steps of a full turn, and on at most
# this many legs.
_CELLS, _STEPS, _MOST_LEGS = 32, 72, 2**17
# A leg passes a cell if it weighs this share of the cell's side there.
_PASSES = 0.02
# A penalty bridges a gap of this many steps between the directions that are seen.
_BRIDGED_STEPS = 6
# A leg runs as one that starts nearby if they differ by less than this many radians, and by less
# than this many steps between the starts.
_SAME_DIRECTION, _SAME_PLACE = 0.025, 1.5
# Legs run alike if no more than this share of so many does not.
_STRAYS, _LEGS_COMPARED = 0.1, 2000


class LegRegion(Region):
    """The convex outline of the legs within a box. The image is zero beyond it."""

    may_be_exceeded = True

    def __init__(self, legs: Legs, box: Box) -> None:
        self._legs, self._box = legs, box

    @classmethod
    def of(cls, legs: Legs, box: Box) -> "LegRegion":
        """Return the region, which all pixels on one box share, since it takes long to find."""
        last = legs.kept.get(cls)
        if not isinstance(last, cls) or not last.has_box(box):
            last = legs.kept[cls] = cls(legs, box)
        return last

    def has_box(self, box: Box) -> bool:
        """Tell whether this is its box, but for rounding."""
        return bool(np.abs(np.subtract(box, self._box)).max() <= 1e-9 * self.scale)

    @property
    def half_sides(self) -> tuple[float, float]:
        half = (self._box[1] - self._box[0]) / 2
        return half.real, half.imag

    @property
    def centre(self) -> complex:
        return sum(self._box) / 2

    @property
    def spacing(self) -> float:
        return 2 * self.scale / math.sqrt(self._legs.size)

    def pixels(self) -> tuple[int, int]:
        resolved = np.ceil(2 * np.divide(self.half_sides, self.spacing))
        # Very few rays are still judged on pixels that can show what they miss.
        in_x, in_y = np.maximum(resolved, _CELLS).astype(int).tolist()
        return in_x, in_y

    @cached_property
    def _sides(self) -> tuple[Array, Array]:
        """The outward normal of each side, and how far along it the legs reach from the centre."""
        angles = 2 * np.pi * np.arange(_SIDES) / _SIDES
        normals, reaches = np.array([np.cos(angles), np.sin(angles)]), np.full(_SIDES, -np.inf)
        for part in self._legs.in_parts():
            tips = np.concatenate(self._tips(part)) - self.centre
            along = tips.view(float).reshape(-1, 2) @ normals
            reaches = np.maximum(reaches, along.max(axis=0, initial=-np.inf))
        return normals, reaches

    def _tips(self, legs: Legs) -> tuple[Array, Array]:
        """Return where the legs that meet the box enter and leave it."""
        (near, far), directions = legs.spans(self._box), legs.directions()
        meets = far > 0
        return (legs.starts + near * directions)[meets], (legs.starts + far * directions)[meets]

    def distance(self, points: Array) -> Array:
        offsets = points - self.centre
        found = super().distance(points)
        # A ray stands for the strip of half a step to either side of it.
        margin = min(self.spacing, min(self._cells.sides)) / 2
        for (x, y), reach in zip(self._sides[0].T, self._sides[1], strict=True):
            found = np.maximum(found, x * offsets.real + y * offsets.imag - reach - margin)
        return found

    def meets_pixels(self, centres: Array, sides: tuple[float, float]) -> Array:
        return self.distance(centres) < min(sides) / 2

    def is_scored(self, points: Array, pixel: float) -> Array:
        return np.ones(points.shape, bool)

    def unseen_share(self, points: Array) -> Array:
        return self._unseen[self._cells.index_of(points)]

    @cached_property
    def _cells(self) -> PixelGrid:
        half_x, half_y = self.half_sides
        whole = PixelGrid((1, 1), (self._box[0].real, self._box[0].imag), (2 * half_x, 2 * half_y))
        in_x, in_y = (max(round(_CELLS * half / self.scale), 1) for half in self.half_sides)
        return whole.rescaled((in_x, in_y))

    @cached_property
    def _unseen(self) -> Array:
        readings = np.random.default_rng(0).permutation(self._legs.size)
        most = max(_MOST_LEGS // self._legs.starts.shape[-1], 1)
        some = self._legs.picked(np.unravel_index(readings[:most], self._legs.shape))
        legs = some.one_by_one(slice(None))
        legs = replace(legs, weights=1.0 * (legs.weights != 0), moment=0)
        passes = self._lengths(legs, _steps(legs.directions()[:, 0])) > _PASSES * min(
            self._cells.sides
        )
        seen = passes | self._within_turns(some)
        seen = seen[..., : _STEPS // 2] | seen[..., _STEPS // 2 :]
        seen = scipy.ndimage.maximum_filter1d(seen, _BRIDGED_STEPS + 1, mode="wrap")
        return np.where(self._can_be_differentiated(legs), 0, 1 - seen.mean(axis=-1))

    def _lengths(self, legs: Legs, steps: Array) -> Array:
        """Return the length of the legs in each cell, as ``[x, y, direction]``."""
        lengths = np.zeros((*self._cells.shape, _STEPS))
        for step in np.unique(steps):
            own = legs.one_by_one(steps == step)
            spread = LegProjector(self._cells, own).transpose(np.ones((own.size, 1)))
            lengths[..., step] = spread[..., 0]
        return lengths

    def _within_turns(self, legs: Legs) -> Array:
        """Tell, as ``[x, y, direction]``, which directions the rays turn through near each cell."""
        found = np.zeros((*self._cells.shape, _STEPS), bool)
        directions, vertices = legs.directions(), legs.starts[:, 0]
        starts_inside = (legs.spans(self._box)[1] > 0) & self._cells.holds(legs.starts)
        for leg in range(1, directions.shape[1]):
            turns = starts_inside[:, 0] & starts_inside[:, leg] & (legs.starts[:, leg] == vertices)
            cells, ahead = self._cells.index_of(vertices[turns]), -directions[turns, 0]
            angles = np.angle(directions[turns, leg] / ahead)
            for share in np.linspace(0, 1, _STEPS // 2 + 1):
                found[(*cells, _steps(ahead * np.exp(1j * share * angles)))] = True
        return scipy.ndimage.maximum_filter(found, (3, 3, 1))

    def _can_be_differentiated(self, legs: Legs) -> Array:
        """Tell which cells lie among the legs' starts, if passing legs run as starting ones do."""
        legs = legs.one_by_one(legs.spans(self._box)[1][:, 0] > 0)
        near, far = (end[:, 0] for end in legs.spans(self._box))
        starts, directions = legs.starts[:, 0], legs.directions()[:, 0]
        # A leg may as well have been given from its far end.
        tips, ways = np.append(starts, legs.ends), np.tile(directions, 2)
        is_inside = self.distance(tips) < -max(self._cells.sides)
        tips, ways = tips[is_inside], ways[is_inside]
        among = np.zeros(self._cells.shape, bool)
        if tips.size == 0:
            return among
        among[self._cells.index_of(tips)] = True
        step = math.sqrt(among.sum() * math.prod(self._cells.sides) / np.unique(tips).size)
        among = scipy.ndimage.maximum_filter(among, 3)

        def as_points(places: Array, ways: Array) -> Array:
            scaled = np.stack([places / (_SAME_PLACE * step), ways / _SAME_DIRECTION], axis=-1)
            return scaled.view(float)

        rng = np.random.default_rng(0)
        some = rng.choice(far.size, _LEGS_COMPARED, p=(far - near) / np.sum(far - near))
        places = starts[some] + rng.uniform(near[some], far[some]) * directions[some]
        is_inside = self.distance(places) < -2 * max(self._cells.sides)
        passing = as_points(places, directions[some])[
            is_inside & among[self._cells.index_of(places)]
        ]
        strays = KDTree(as_points(tips, ways)).query(passing, p=np.inf)[0] > 1
        run_alike = np.count_nonzero(strays) < _STRAYS * strays.size
        # The cells along the outline have their starts too.
        return scipy.ndimage.maximum_filter(among, 3) & run_alike


def _steps(directions: Array) -> Array:
    """Return the nearest step of a full turn."""
    return np.round(np.angle(directions) * _STEPS / (2 * np.pi)).astype(int) % _STEPS
