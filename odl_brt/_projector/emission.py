"""Parallel-beam projection in which each view weights the pixels by the light that gets through.

A view runs down the image axis along which it passes pixels faster. As for broken rays, the work is
cut up by the problem alone, so results do not depend on the number of threads.
"""

import math
import threading
from collections import namedtuple
from collections.abc import Callable, Iterator

import numpy as np

from .._core.arrays import Array
from .._core.memory import available_bytes, fits_in_memory
from .._core.simd import WIDTH
from .._core.threads import blocks, parallel_map
from .._geometry.axes import cell_centres
from .._geometry.grids import PixelGrid
from . import views as kernels
from .bundles import in_pixels
from .padding import aligned_zeros, scratch

# A task is worth a thread from this many weights.
_WEIGHTS_PER_TASK = 2**19
# Above this many pixels the weights leave the cache, so in single precision they take 16 bits.
_PACKED_PIXELS = 128**2
# An aperture is averaged over directions about this many radians apart.
_APERTURE_STEP = 0.035


class EmissionProjector:
    """Maps ``[x, y, slice]`` to ``[detector, view, beam, slice]``, and transposes that.

    `beams` are a point on each beam, as ``[layer, view, beam]``, and each view's direction, as
    complex numbers. The attenuations are ``[x, y, layer]``. Any of these may have a single layer
    that serves all. The slices are shared out among the layers in order.
    """

    def __init__(
        self,
        grid: PixelGrid,
        beams: tuple,
        angles: Array,
        aperture: float,
        attenuations: tuple,
        *,
        stores: bool = True,
    ) -> None:
        (points, directions), self._grid, self._attenuations = beams, grid, attenuations
        self._shape = angles.size, *points.shape[1:]
        self._absorbs = any(map(np.any, attenuations))
        # The weights do not depend on where the beams lie, so layers of beams may share them.
        self._lit_layers = max(mu.shape[2] for mu in attenuations)
        self._layers = max(self._lit_layers, len(points))
        self._per_view = math.prod(grid.shape) * angles.size
        self._widths = [-(-side // WIDTH) * WIDTH for side in grid.shape]
        count = max(math.ceil(aperture / _APERTURE_STEP), 3) if aperture else 1
        turns = np.exp(1j * (angles[:, None] + aperture * cell_centres(count, -0.5, 0.5)))
        self._legs = _legs(grid, -directions), _legs(grid, directions[:, None, None] * turns)
        # Each part of the views needs an image of its own in the transpose, so there are few.
        parts = min(len(directions) * self._per_view // _WEIGHTS_PER_TASK // 2, 4 // self._layers)
        by_axis = [np.flatnonzero(self._legs[0]["axis"] == axis) for axis in (0, 1)]
        self._parts = [
            (axis, views, [self._crossings(axis, at[views], self._legs[0][views]) for at in points])
            for axis, own in enumerate(by_axis)
            for views in np.array_split(own, max(parts, 1))
            if views.size
        ]
        self._stored: dict[tuple[int, int, np.dtype], Array] = {}
        # How many parts of the weights there is room for. None are kept for a single use.
        self._kept: float | None = None if stores else 0

    def forward(self, stack: Array) -> Array:
        """Project."""
        images = stack.reshape(*stack.shape[:2], self._layers, -1).transpose(2, 3, 0, 1)
        data = np.empty((*images.shape[:2], *self._shape), stack.dtype)
        for batch in self._batches(images.shape[1]):
            rows = [self._padded(images[:, batch], axis) for axis in (0, 1)]
            self._run(kernels.project, [rows[a] for a, *_ in self._parts], data[:, batch])
        return data.transpose(2, 3, 4, 0, 1).reshape(*self._shape, -1)

    def transpose(self, stack: Array) -> Array:
        """Back-project."""
        data = stack.reshape(*self._shape, self._layers, -1).transpose(3, 4, 0, 1, 2).copy()
        images = np.zeros((*data.shape[:2], *self._grid.shape), stack.dtype)
        for batch in self._batches(data.shape[1]):
            own = images[:, batch]
            rows = [self._padded(own, axis, blank=True) for axis, *_ in self._parts]
            self._run(kernels.backproject, rows, data[:, batch])
            for (axis, *_), part in zip(self._parts, rows, strict=True):
                own += part[..., : own.shape[3 - axis]].swapaxes(2, 2 + axis)
        return images.transpose(2, 3, 0, 1).reshape(*self._grid.shape, -1)

    def _batches(self, count: int) -> list[slice]:
        """Return the images that go together, few enough to stay in the cache."""
        return blocks(count, _WEIGHTS_PER_TASK // math.prod(self._grid.shape))

    def _padded(self, images: Array, axis: int, *, blank: bool = False) -> Array:
        """Return ``[layer, image, x, y]`` as rows of whole vectors, which run down an axis."""
        images = images.swapaxes(2, 2 + axis)
        rows = aligned_zeros((*images.shape[:3], self._widths[1 - axis]), images.dtype)
        if not blank:
            rows[..., : images.shape[3]] = images
        return rows

    def _run(self, kernel: Callable, rows: list[Array], data: Array) -> None:
        def work(task: int) -> None:
            layer, part = divmod(task, len(self._parts))
            _, views, rays_by_layer = self._parts[part]
            rays, lit_layer = rays_by_layer[layer % len(rays_by_layer)], layer % self._lit_layers
            keeps = lit_layer * len(self._parts) + part + 1 <= (self._kept or 0)
            lanes = scratch(threading.get_ident(), (2, 3 * max(self._widths) + WIDTH), data.dtype)
            for some, weights in self._weights(lit_layer, part, data.dtype, keeps):
                own = tuple(array[some] for array in rays)
                kernel(rows[part][layer], weights, views[some], own, lanes, data[layer])

        tasks = range(self._layers * len(self._parts))
        per_layer = self._shape[1] * self._per_view
        if self._kept is None:  # the weights may take a quarter of the free memory
            room = 4 * self._lit_layers * per_layer * self._weight_type(data.dtype).itemsize
            share = 1 if fits_in_memory(room) else available_bytes() / room
            self._kept = share * self._lit_layers * len(self._parts)
        count = self._layers * per_layer
        parallel_map(work, tasks, count * data.shape[1] >= _WEIGHTS_PER_TASK)

    def _crossings(self, axis: int, points: Array, legs: Array) -> tuple[Array, ...]:
        """Return the sorted crossings of the rows and beams, the beams' own, and a row's length."""
        height, slopes = self._grid.shape[axis], legs["slope"][:, None]
        places = in_pixels(self._grid, points - complex(*self._grid.corner)) - 0.5
        entries = places[1 - axis] - slopes * places[axis]
        entries = np.clip(entries, -height - 2, self._widths[1 - axis] + height)
        offsets = np.hstack([slopes * np.arange(height), entries])
        crossings, lanes = np.empty(offsets.shape, kernels.CROSSING), np.floor(offsets)
        crossings["index"] = indices = np.arange(offsets.shape[1])
        is_beam = indices >= height
        crossings["lane"] = np.where(is_beam, lanes, -lanes) + height + 2
        crossings["fraction"] = np.abs(offsets - lanes - is_beam)
        # Rows that tie must keep their order, which their weights follow, wherever the beams lie.
        order = np.argsort(crossings["fraction"], kind="stable")
        ordered = np.take_along_axis(crossings, order, axis=1)
        return ordered, crossings[:, height:].copy(), legs["length"] * math.log(2)

    def _weight_type(self, dtype: np.dtype) -> np.dtype:
        is_packed = dtype.itemsize == 4 and math.prod(self._grid.shape) > _PACKED_PIXELS
        return np.dtype(np.uint16) if is_packed and self._absorbs else dtype

    def _weights(self, layer: int, part: int, dtype: np.dtype, keeps: bool) -> Iterator[tuple]:
        """Yield the weights of a part's views: all that are stored, or a few at a time afresh."""
        known = self._stored.get((layer, part, dtype))
        if known is not None:
            yield slice(None), known
            return
        axis, views, rays_by_layer = self._parts[part]
        crossings = rays_by_layer[0][0]
        height, (x, y) = self._grid.shape[axis], self._widths[:: 1 - 2 * axis]
        if not self._absorbs:
            yield slice(None), np.ones((1, self._shape[0], height, y), dtype)
            return
        before, after = (mu[..., min(layer, mu.shape[2] - 1)] for mu in self._attenuations)
        maps = self._rows(before, axis, dtype), tuple(self._rows(after, k, dtype) for k in (0, 1))
        side = max(x, y)
        shapes = (2, side + 2 * WIDTH), (WIDTH, y + WIDTH), (x * y + side * WIDTH,), (x, y)
        work = np.empty(crossings.shape[1], int), *(aligned_zeros(shape, dtype) for shape in shapes)
        size = views.size if keeps else max(2 * _WEIGHTS_PER_TASK // self._per_view, 1)
        weights = aligned_zeros((size, self._shape[0], height, y), self._weight_type(dtype))
        for some in blocks(views.size, size):
            legs = self._legs[0][views[some]], self._legs[1][views[some]]
            kernels.weigh(*maps, legs, crossings[some], work, weights)
            if keeps:
                self._stored[layer, part, dtype] = weights
            yield some, weights

    def _rows(self, mu: Array, axis: int, dtype: np.dtype) -> Array:
        rows = aligned_zeros((self._widths[axis], self._widths[1 - axis] + 2 * WIDTH), dtype)
        rows[: mu.shape[axis], WIDTH : WIDTH + mu.shape[1 - axis]] = mu.swapaxes(0, axis)
        return rows


def _legs(grid: PixelGrid, directions: Array) -> Array:
    """Return a record for each direction from the pixels to the edge."""
    steps, legs = in_pixels(grid, directions), np.empty(directions.shape, kernels.LEG)
    legs["axis"] = down_y = np.abs(steps[1]) > np.abs(steps[0])
    rows, columns = np.where(down_y, steps[::-1], steps)
    legs["exit"] = (rows > 0) * (np.take(grid.shape, legs["axis"]) - 1)
    legs["slope"], legs["length"] = columns / rows, 1 / np.abs(rows) / math.log(2)
    return legs


Beams = namedtuple("Beams", "points directions")  # pickles of version 0.3 name it
