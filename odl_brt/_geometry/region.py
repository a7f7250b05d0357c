"""The part of the plane that a scan sees. Points are complex numbers, x + iy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._core.arrays import Array

if TYPE_CHECKING:
    from matplotlib.patches import Patch


class Region(ABC):
    """Where a scan's rays run, and how well they see each point. By default it is a rectangle."""

    name = "space"  # what messages call it
    may_be_exceeded = False  # whether the object may go on beyond it, where no ray runs

    @property
    @abstractmethod
    def half_sides(self) -> tuple[float, float]:
        """Half the sides of the box round the region."""

    @property
    @abstractmethod
    def spacing(self) -> float:
        """The step between neighbouring rays, which is the finest detail that they resolve."""

    @abstractmethod
    def pixels(self) -> tuple[int, int]:
        """Return an image shape that suits the rays."""

    @property
    def centre(self) -> complex:
        """The middle of the box."""
        return 0j

    @property
    def scale(self) -> float:
        """The length by which data are divided to lose their unit: a disc's radius."""
        return float(np.sqrt(np.prod(self.half_sides)))

    def distance(self, points: Array) -> Array:
        """Return how far points lie outside the region; negative inside."""
        half_x, half_y = self.half_sides
        offsets = points - self.centre
        return np.maximum(np.abs(offsets.real) - half_x, np.abs(offsets.imag) - half_y)

    def meets_pixels(self, centres: Array, sides: tuple[float, float]) -> Array:
        """Tell which pixels overlap the region, which by default has the symmetry of its box."""
        offsets = centres - self.centre
        x = np.maximum(np.abs(offsets.real) - sides[0] / 2, 0)
        y = np.maximum(np.abs(offsets.imag) - sides[1] / 2, 0)
        return self.distance(self.centre + x + 1j * y) < -1e-12 * self.scale

    def unseen_share(self, points: Array) -> Array:
        """Return the share of all directions of an edge that no ray sees, within the region."""
        return np.zeros(points.shape)

    def is_stable(self, points: Array) -> Array:
        """Tell which points are seen well enough for a stable inversion."""
        return (self.distance(points) < 0) & (self.unseen_share(points) == 0)

    def why_unseen(self) -> tuple[str, str]:
        """Return what to say of an object that leaves the stable region, and the remedy."""
        seen = "Part of the object lies where these rays cannot recover all its edges."
        return seen, "Add rays that cross it in other directions."

    def is_scored(self, points: Array, pixel: float) -> Array:
        """Tell which points count in the whole error."""
        return self.distance(points) < 0

    def outlines(self) -> dict[str, Patch]:
        """Return patches for the "region", and for any line that bounds its stable part."""
        return {}


class Union(Region):
    """What several scans of one object see together."""

    def __init__(self, regions: Sequence[Region]) -> None:
        self._regions = regions
        centres = np.array([(region.centre.real, region.centre.imag) for region in regions])
        halves = np.array([region.half_sides for region in regions])
        self._low, self._high = np.min(centres - halves, axis=0), np.max(centres + halves, axis=0)
        self.may_be_exceeded = any(region.may_be_exceeded for region in regions)
        if len({region.name for region in regions}) == 1:
            self.name = regions[0].name

    @property
    def half_sides(self) -> tuple[float, float]:
        half_x, half_y = ((self._high - self._low) / 2).tolist()
        return half_x, half_y

    @property
    def centre(self) -> complex:
        return complex(*(self._low + self._high) / 2)

    @property
    def spacing(self) -> float:
        return min(region.spacing for region in self._regions)

    def pixels(self) -> tuple[int, int]:
        in_x, in_y = np.max([region.pixels() for region in self._regions], axis=0).tolist()
        return in_x, in_y

    def distance(self, points: Array) -> Array:
        return np.min([region.distance(points) for region in self._regions], axis=0)

    def meets_pixels(self, centres: Array, sides: tuple[float, float]) -> Array:
        return np.any([region.meets_pixels(centres, sides) for region in self._regions], axis=0)

    def is_scored(self, points: Array, pixel: float) -> Array:
        return np.any([region.is_scored(points, pixel) for region in self._regions], axis=0)

    def unseen_share(self, points: Array) -> Array:
        shares = [
            np.where(region.distance(points) < 0, region.unseen_share(points), 1)
            for region in self._regions
        ]
        return np.min(shares, axis=0)
