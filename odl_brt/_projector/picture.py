"""A picture as part of a phantom. It has no closed form, so it is projected on finer pixels."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array
from .._geometry.grids import PixelGrid
from .._geometry.layout import Layout
from .._geometry.legs import Box, Legs
from .projector import Projector
from .wide import grid_projector, legs_projector

# A picture is projected on at least this many pixels across, and at least this many times finer
# than its own. Its interpolant is continuous, so that is 0.2% off even for pure noise.
_LEAST_PIXELS, _LEAST_REFINEMENT = 120, 3


@dataclass(frozen=True, eq=False)
class Picture:
    """`value` times the interpolant of pixels. It is flat beyond the outermost centres."""

    value: float
    grid: PixelGrid
    pixels: Array

    def values(self, points: Array) -> Array:
        """Return the values at `points`."""
        found = self.grid.sample(self.pixels[..., None], np.atleast_1d(points))
        return self.value * found.reshape(np.shape(points)) * self.grid.holds(points)

    def means(self, points: Array, offsets: Array) -> Array:
        """Return the mean of the values at ``point + offsets``, for each point."""
        return np.divide(sum(self.values(points + offset) for offset in offsets), offsets.size)

    def transform(self, layout: Layout, first: bool, second: bool) -> Array:
        """Return the integrals along these legs, as ``[detector, source, vertex]``."""
        grid, pixels = self._finer()
        projector = grid_projector(grid, layout, first, second)
        project = projector.forward_once if isinstance(projector, Projector) else projector.forward
        return self.value * project(pixels)[..., 0].astype(float)

    def along_legs(self, legs: Legs, box: Box | None) -> Array:
        """Return the readings of any legs, as far as they lie in a box."""
        grid, pixels = self._finer()
        return self.value * legs_projector(grid, legs, box).forward(pixels).reshape(
            legs.shape
        ).astype(float)

    def _finer(self) -> tuple[PixelGrid, Array]:
        factor = max(_LEAST_REFINEMENT, _LEAST_PIXELS // max(self.grid.shape))
        if factor % 2 == 0:  # with an odd one, the finer pixels have exactly the same interpolant
            factor += 1
        return self.grid.refined(factor), refined(self.pixels.astype("f4"), factor)[..., None]


def refined(image: Array, factor: int) -> Array:
    """Return the bilinear interpolant of an image, on pixels that are this many times finer."""
    shares = ((np.arange(factor, dtype=image.dtype) + 0.5) / factor - 0.5)[:, None]
    for _ in "yx":
        lines = np.ascontiguousarray(image.T)[:, None]
        steps = np.diff(lines, axis=0, prepend=lines[:1], append=lines[-1:])
        halves = shares[: factor // 2] * steps[:-1], shares[factor // 2 :] * steps[1:]
        image = (lines + np.hstack(halves)).reshape(-1, lines.shape[2])
    return image
