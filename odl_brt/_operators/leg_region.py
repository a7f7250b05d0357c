"""What a list of legs sees of a rectangle, judged by the directions of those that pass each point.

A leg shows the edges that run along it. Where it starts, it shows all edges too, but that helps
only if the legs that pass there run as those that start there do. They can then be told apart by
differentiating along them, as in the slab and the star.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.ndimage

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
# A leg's start counts for the cells within this many of its own.
_NEARBY_CELLS = 2
# The legs that pass a cell run as those that start there, unless more than this share does not.
_STRAYS = 0.15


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
        count = self._legs.starts.size
        some = np.random.default_rng(0).permutation(count)[:_MOST_LEGS]
        legs = self._legs.one_by_one(some)
        legs = replace(legs, weights=1.0 * (legs.weights != 0), moment=0)
        steps = np.round(np.angle(legs.directions()[:, 0]) * _STEPS / (2 * np.pi)).astype(int)
        steps %= _STEPS
        lengths = self._lengths(legs, steps)
        passes = lengths > _PASSES * min(self._cells.sides)
        seen = passes[..., : _STEPS // 2] | passes[..., _STEPS // 2 :]
        seen = scipy.ndimage.maximum_filter1d(seen, _BRIDGED_STEPS + 1, mode="wrap")
        strays = np.sum(lengths * ~self._starting(legs, steps), axis=-1)
        is_local = strays < _STRAYS * lengths.sum(axis=-1)
        return np.where(is_local, 0, 1 - seen.mean(axis=-1))

    def _lengths(self, legs: Legs, steps: Array) -> Array:
        """Return the length of the legs in each cell, as ``[x, y, direction]``."""
        lengths = np.zeros((*self._cells.shape, _STEPS))
        for step in np.unique(steps):
            own = legs.one_by_one(steps == step)
            spread = LegProjector(self._cells, own).transpose(np.ones((own.size, 1)))
            lengths[..., step] = spread[..., 0]
        return lengths

    def _starting(self, legs: Legs, steps: Array) -> Array:
        """Tell in which directions legs start or end near each cell, away from the outline."""
        found = np.zeros((*self._cells.shape, _STEPS), bool)
        counts = legs.spans(self._box)[1][:, 0] > 0
        for tips in (legs.starts[:, 0], legs.ends[:, 0]):
            is_inside = counts & (self.distance(tips) < -max(self._cells.sides))
            found[(*self._cells.index_of(tips[is_inside]), steps[is_inside])] = True
        nearby = 2 * _NEARBY_CELLS + 1
        modes = "constant", "constant", "wrap"
        return scipy.ndimage.maximum_filter(found, (nearby, nearby, 3), mode=modes)
