"""The region of an operator that knows no other than its space's rectangle."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._core.arrays import Array
from .grids import PixelGrid
from .region import Region


class SpaceRegion(Region):
    """The rectangle of `grid`, whose pixels suit the rays.

    `find_unseen` gives `unseen_share` on any pixels of that rectangle. It is called on first need.
    """

    def __init__(self, grid: PixelGrid, find_unseen: Callable[[], Array]) -> None:
        self._grid, self._find_unseen = grid, find_unseen

    @property
    def half_sides(self) -> tuple[float, float]:
        half_x, half_y = (np.multiply(self._grid.sides, self._grid.shape) / 2).tolist()
        return half_x, half_y

    @property
    def centre(self) -> complex:
        return complex(*self._grid.corner) + complex(*self.half_sides)

    @property
    def spacing(self) -> float:
        return min(self._grid.sides)

    def pixels(self) -> tuple[int, int]:
        return self._grid.shape

    @cached_property
    def _unseen(self) -> Array:
        return self._find_unseen()

    def unseen_share(self, points: Array) -> Array:
        cells = self._grid.rescaled(self._unseen.shape[:2])
        return self._unseen[cells.index_of(points)]
