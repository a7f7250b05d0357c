"""Values at the vertices as pictures, whatever pattern the vertices have."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.ndimage

from .._core.arrays import Array
from .._geometry.grids import PixelGrid
from .._geometry.region import Region

# The pictures reach this many steps beyond the region, so that every outline closes within them.
_MARGIN = 3
# A blur of this many steps joins the values of neighbouring vertices.
_JOINING = 0.35


class VertexMap:
    """Square pixels round a region, two to a `step`, which is the usual way between vertices."""

    def __init__(self, points: Array, region: Region) -> None:
        self.points, self.region = points.ravel(), region
        self.step = 2 * region.scale / math.sqrt(points.size)
        in_x, in_y = (2 * math.ceil(2 * (half / self.step + _MARGIN)) for half in region.half_sides)
        side = self.step / 2
        corner = region.centre - complex(in_x, in_y) * side / 2
        self.grid = PixelGrid((in_x, in_y), (corner.real, corner.imag), (side, side))
        self.in_region = region.distance(self.grid.points()) < 0
        self._cells = np.ravel_multi_index(self.grid.index_of(self.points), self.grid.shape)

    def picture(self, values: Array) -> Array:
        """Give each pixel the mean of its vertices, or else the nearest value. NaN is unknown."""
        known, size = np.isfinite(values), math.prod(self.grid.shape)
        counts = np.bincount(self._cells[known], minlength=size).reshape(self.grid.shape)
        sums = np.bincount(self._cells[known], values[known], size).reshape(self.grid.shape)
        nearest = scipy.ndimage.distance_transform_edt(
            counts == 0, return_distances=False, return_indices=True
        )
        return (sums / np.maximum(counts, 1))[*nearest]

    def at_vertices(self, picture: Array) -> Array:
        """Return the value of the pixel that holds each vertex."""
        return picture.ravel()[self._cells]

    def field(self, values: Array, blur: float = _JOINING) -> Callable[[Array], Array]:
        """Return a function of points that interpolates ``[slice, vertex]``. `blur` is in steps."""
        pictures = np.stack([self.picture(own) for own in values], axis=-1)
        return partial(
            self.grid.sample, scipy.ndimage.gaussian_filter(pictures, 2 * blur, axes=(0, 1))
        )
