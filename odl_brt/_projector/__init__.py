"""The projector on plain arrays: how the kernels' work is shared among threads.

Every output value is summed by one thread in a fixed order, so results depend on neither timing
nor the number of threads.
"""

from collections.abc import Callable

import numpy as np

from .._core.arrays import Array
from .._core.threads import blocks, num_threads, parallel_for
from .._geometry.disc import DiscGeometry, leg_lengths
from .._geometry.spaces import PixelGrid
from .bundles import make_bundles
from .sweep import backproject_band, project_band

_BAND_ROWS = 256


class Projector:
    """Maps ``[x, y, slice]`` to ``[detector, source, vertex, slice]``, and transposes that."""

    def __init__(self, grid: PixelGrid, geometry: DiscGeometry) -> None:
        self.image_shape = grid.shape
        self.data_shape = (geometry.scatter_angles.size, *geometry.shape[-2:])
        self.bundles = make_bundles(grid, geometry)
        self.vertices = geometry.vertex_positions.copy()
        self.lengths = leg_lengths(geometry)
        self._bands = [
            (axis, band.start, band.stop)
            for axis in (0, 1)
            for band in blocks(grid.shape[axis], _BAND_ROWS)
        ]

    def forward(self, stack: Array) -> Array:
        """Project every slice."""
        if np.isnan(stack.min()):
            # Running sums would carry NaN from pixels that no ray meets into the rays.
            met = self._backproject(np.ones(self.data_shape, stack.dtype))[..., None] != 0
            stack = np.where(met, stack, 0)
        return _each_slice(self._project, stack, self.data_shape)

    def transpose(self, stack: Array) -> Array:
        """Back-project every slice."""
        return _each_slice(self._backproject, stack, self.image_shape)

    def _project(self, image: Array) -> Array:
        data = np.zeros(self.data_shape, image.dtype)
        rays = self.bundles, self.vertices, self.lengths

        def project(sources: slice) -> None:
            for band in self._bands:
                project_band(image, *band, *rays, sources.start, sources.stop, data)

        count = self.data_shape[1]
        parallel_for(project, blocks(count, -(-count // num_threads())))
        return data

    def _backproject(self, data: Array) -> Array:
        by_axis = (
            np.empty(self.image_shape, data.dtype),
            np.empty(self.image_shape[::-1], data.dtype),
        )
        rays = self.bundles, self.vertices, self.lengths

        def backproject(band: tuple[int, int, int]) -> None:
            axis, top, bottom = band
            backproject_band(data, *band, *rays, by_axis[axis][top:bottom])

        parallel_for(backproject, self._bands)
        return np.add(by_axis[0], by_axis[1].T, out=by_axis[0])


def _each_slice(apply: Callable[[Array], Array], stack: Array, shape: tuple[int, ...]) -> Array:
    def apply_to(index: int) -> Array:
        # One memory layout means one compiled kernel for each dtype.
        plane = np.require(stack[..., index], requirements=["C", "W", "A"])
        result = apply(plane)
        # Differences of running sums can round below zero, which MLEM must never see.
        return np.maximum(result, 0, out=result) if plane.min() >= 0 else result

    count = stack.shape[-1]
    if count == 1:
        return apply_to(0)[..., None]
    results = np.empty((*shape, count), stack.dtype)

    def fill(index: int) -> None:
        results[..., index] = apply_to(index)

    parallel_for(fill, range(count))
    return results
