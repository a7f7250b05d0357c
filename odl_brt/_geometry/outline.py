"""Where an object ends, to a fraction of a pixel."""

from typing import NamedTuple, Self

import numpy as np

from .._core.arrays import Array
from .grids import PixelGrid


class Outline(NamedTuple):
    """`distances` tell how far each point of `grid` lies outside, as ``[x, y, slice]``."""

    grid: PixelGrid
    distances: Array
    doubt: float = 0.0  # by how much the edge is likely to be misplaced
    fades: bool = False  # whether the object dies away towards it, and so has no jump there

    def distance(self, points: Array) -> Array:
        """Return how far points lie outside, with a last axis of slices."""
        return self.grid.sample(self.distances, points)

    def fill(self, grid: PixelGrid, shift: complex = 0j) -> Array:
        """Return the share of each pixel that lies inside, as ``[x, y, slice]``."""
        return np.clip(0.5 - self.distance(grid.points() - shift) / max(grid.sides), 0, 1)

    def of_slice(self, index: int) -> Self:
        """Return the outline in one slice."""
        return self._replace(distances=self.distances[..., [index]])

    def of_any_slice(self) -> Self:
        """Return the one outline that holds those of all slices."""
        return self._replace(distances=self.distances.min(axis=-1, keepdims=True))
