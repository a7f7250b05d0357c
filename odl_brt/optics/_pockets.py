"""From the outline of what scatters to that of what attenuates.

No first leg tells the detectors apart, and no second leg starts outside the sample. So the
attenuation round a sample cannot be measured, and has to be taken as zero. A dark pocket within its
convex hull is crossed by second legs, which show whether it is empty. It may be a shadow.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.ndimage
from scipy.spatial import ConvexHull

from .._core.arrays import Array, as_xy
from .._geometry.outline import Outline
from ._contour import Contour
from ._edge import Edge
from ._first_image import FirstImage
from ._vertex_map import VertexMap

# All lengths here are in steps between vertices.
# A pocket counts where it is this far from the scatterer, and has a rim this many pixels wide.
_DEEP, _RIM = 1.0, 6
# It is empty if it attenuates less than this share of what the scatterer does.
_EMPTY = 0.3
# The sample fills the region if it leaves out less than this share of it, by more than this length.
_LEFT_OUT, _CLEAR = 0.002, 0.3


class Shapes:
    """The edges of some slices, as outlines."""

    def __init__(self, edges: list[Edge], vertices: VertexMap) -> None:
        self._edges, self._map, self._step = edges, vertices, vertices.step
        doubt = float(np.median([edge.doubt for edge in edges]))
        fades = bool(np.mean([edge.fades for edge in edges if edge.contour.curves] or 0) > 0.5)
        distances = self._distances(lambda own: own)
        self.of_the_scatterer = Outline(vertices.grid, distances, doubt, fades)

    @cached_property
    def convex(self) -> Outline:
        """The convex hull."""
        return self.of_the_scatterer._replace(distances=self._distances(_convex_hull))

    @property
    def hull(self) -> Outline | None:
        """The convex hull, unless it fills the region."""
        return self._unless_full(self.convex)

    @cached_property
    def _pockets(self) -> Array:
        is_dark = self.of_the_scatterer.distances > _DEEP * self._step
        return is_dark & (self.convex.distances < 0) & self._map.in_region[..., None]

    @property
    def has_pockets(self) -> bool:
        """Whether some part of the hull is dark."""
        return bool(self._pockets.any())

    def outlines(self, first: FirstImage | None) -> tuple[Outline | None, Outline | None]:
        """Return the outline with the pockets that an image shows to be full, and the hull."""
        distances = self.of_the_scatterer.distances.copy()
        if first is not None and self.has_pockets:
            image = first.grid.sample(first.values, self._map.grid.points())
            for z in np.flatnonzero(self._pockets.any(axis=(0, 1))):
                is_full = _full(self._pockets[..., z], image[..., z], distances[..., z] < 0)
                distances[is_full, z] = self.convex.distances[is_full, z]
        outline = self._unless_full(self.of_the_scatterer._replace(distances=distances))
        return outline, None if outline is None else self.hull

    def _distances(self, change: Callable[[Contour], Contour]) -> Array:
        # A slice without any light may hold anything.
        everything = np.full(self._map.grid.shape, -self._map.region.scale)
        contours = (edge.contour for edge in self._edges)
        found = [
            change(own).distances(self._map.grid) if own.curves else everything for own in contours
        ]
        return np.stack(found, axis=-1)

    def _unless_full(self, outline: Outline) -> Outline | None:
        left_out = outline.distances[self._map.in_region] > _CLEAR * self._step
        return outline if left_out.mean(axis=0).max() > _LEFT_OUT else None


def _convex_hull(contour: Contour) -> Contour:
    corners = contour.nodes[ConvexHull(as_xy(contour.nodes)).vertices]
    sides = zip(corners, np.roll(corners, -1), strict=True)
    parts = [np.linspace(a, b, max(round(abs(b - a) / contour.step), 1), False) for a, b in sides]
    return Contour([np.concatenate(parts)], contour.step)


def _full(pockets: Array, image: Array, scatterer: Array) -> Array:
    """Return the pixels of the pockets that attenuate, with their rims."""
    labels, count = scipy.ndimage.label(pockets)
    means = scipy.ndimage.mean(image, labels, np.arange(count + 1))
    is_full = pockets & (means > _EMPTY * image[scatterer].mean())[labels]
    return scipy.ndimage.maximum_filter(is_full, 2 * _RIM + 1)
