"""Parallel-beam projection in which each view weights the pixels by the light that gets through.

All legs of a view are parallel, so the broken-ray projector gives its weights by running sums.
Beams are walked by Joseph's method, one row of pixels at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, for_kernel
from .._core.jit import kernel
from .._core.memory import fits_in_memory, require_memory
from .._core.threads import blocks, num_threads, parallel_for
from .._geometry.grids import PixelGrid
from .._geometry.sampling import cell_centres
from .._geometry.slab import legs_from_pixels
from .bundles import in_pixels
from .projector import Projector

# Views go in blocks of this many, and the transpose adds the blocks up in this many partial images.
_VIEWS_PER_BLOCK, _PARTS = 8, 8
# Weights are stored if they take less than this share of the free memory.
_STORED_SHARE = 0.25
# An aperture is averaged over directions about this many radians apart.
_APERTURE_STEP = 0.035


class Beams(NamedTuple):
    """The beams of each view, with points and directions as complex numbers."""

    points: Array  # one on each beam, as [view, position]
    directions: Array  # as [view]


class EmissionProjector:
    """Maps ``[x, y, z, batch]`` to ``[detector, view, position, z, batch]``, and transposes that.

    The attenuations are ``[x, y, z or 1]``.
    """

    def __init__(
        self,
        grid: PixelGrid,
        beams: Beams,
        angles: Array,
        aperture: float,
        attenuations: tuple[Array, ...],
    ) -> None:
        self._grid, self._beams, self._attenuations = grid, beams, attenuations
        count = max(math.ceil(aperture / _APERTURE_STEP), 3) if aperture else 1
        self._turns = angles[:, None] + aperture * cell_centres(count, -0.5, 0.5)
        self._shape = angles.size, *beams.points.shape
        steps = in_pixels(grid, beams.directions)
        down_y = np.abs(steps[1]) > np.abs(steps[0])
        rows, columns = np.where(down_y, steps[::-1], steps)
        places = in_pixels(grid, beams.points - complex(*grid.corner))
        row, column = np.where(down_y[:, None], places[::-1], places)
        self._lengths, self._slopes = 1 / np.abs(rows), columns / rows
        # Where each beam crosses the middle of row 0, in a row that has a zero before its start.
        self._entries = column + self._slopes[:, None] * (0.5 - row) + 0.5
        by_axis = [np.flatnonzero(down_y == axis) for axis in (0, 1)]
        self._blocks = [
            (axis, views[part])
            for axis, views in enumerate(by_axis)
            for part in (blocks(views.size, _VIEWS_PER_BLOCK) if views.size else ())
        ]
        self._layers = max(mu.shape[2] for mu in attenuations)
        self._stored: dict[tuple[int, np.dtype], Array] = {}
        self._stores: bool | None = None

    def forward(self, stack: Array) -> Array:
        """Project."""
        images = [for_kernel(stack.transpose(3, 2, axis, 1 - axis)) for axis in (0, 1)]
        data = np.empty((*stack.shape[:1:-1], *self._shape), stack.dtype)

        def project(block: int) -> None:
            (axis, views), weights = self._blocks[block], self._weights(block, stack.dtype)
            sums, row = (
                np.empty((self._shape[0], views.size, self._shape[2]), stack.dtype),
                np.zeros(weights.shape[-1] + 2, stack.dtype),
            )
            for at in np.ndindex(data.shape[:2]):
                sums.fill(0)
                _project(
                    images[axis][at],
                    weights[at[1] % self._layers],
                    self._entries[views],
                    self._slopes[views],
                    row,
                    sums,
                )
                data[at][:, views] = sums

        self._prepare(stack.dtype)
        parallel_for(project, range(len(self._blocks)))
        return data.transpose(2, 3, 4, 1, 0)

    def transpose(self, stack: Array) -> Array:
        """Back-project."""
        data, count = stack.transpose(4, 3, 0, 1, 2), len(self._blocks)
        parts = min(_PARTS, count, max(2**22 // math.prod(self._grid.shape + data.shape[:2]), 2))
        images = np.zeros((parts, *data.shape[:2], *self._grid.shape), stack.dtype)

        def backproject(part: int) -> None:
            for block in range(part, count, parts):
                (axis, views), weights = self._blocks[block], self._weights(block, stack.dtype)
                row = np.zeros(weights.shape[-1] + 2, stack.dtype)
                for at in np.ndindex(data.shape[:2]):
                    image, sums = (
                        np.zeros(weights.shape[-2:], stack.dtype),
                        for_kernel(data[at][:, views]),
                    )
                    _backproject(
                        image,
                        weights[at[1] % self._layers],
                        self._entries[views],
                        self._slopes[views],
                        row,
                        sums,
                    )
                    images[part][at] += image.swapaxes(0, axis)

        self._prepare(stack.dtype)
        parallel_for(backproject, range(parts))
        return images.sum(axis=0).transpose(2, 3, 1, 0)

    def _prepare(self, dtype: np.dtype) -> None:
        if self._stores is None:
            view = dtype.itemsize * math.prod(self._grid.shape) * self._layers * self._shape[0]
            working = 6 * num_threads() * _VIEWS_PER_BLOCK * view
            require_memory("Weighting the views", working, "Use fewer pixels or slices at a time.")
            self._stores = fits_in_memory(self._shape[1] * view / _STORED_SHARE)

    def _weights(self, block: int, dtype: np.dtype) -> Array:
        """Return length times transmission, as ``[z, detector, view, row, column]``."""
        if (known := self._stored.get((block, dtype))) is not None:
            return known
        (axis, views), (before, after) = self._blocks[block], self._attenuations
        along = np.angle(self._beams.directions[views])
        light = sum(
            self._transmission(after, turns[:, None] + along, dtype) for turns in self._turns.T
        )
        light = light * self._transmission(before, along[None] + np.pi, dtype)
        light *= (self._lengths[views] / self._turns.shape[1]).astype(dtype).reshape(-1, 1, 1, 1)
        shape = self._shape[0], views.size, *self._grid.shape, self._layers
        weights = for_kernel(np.broadcast_to(light, shape).transpose(4, 0, 1, 2 + axis, 3 - axis))
        if self._stores:
            self._stored[block, dtype] = weights
        return weights

    def _transmission(self, attenuation: Array, directions: Array, dtype: np.dtype) -> Array:
        """Return the share of light that gets from each pixel to the edge, along each direction."""
        if not attenuation.any():
            return np.ones((*directions.shape, 1, 1, 1), dtype)
        projector = Projector(
            *legs_from_pixels(self._grid, directions.ravel()), first=False, once=True
        )
        depths = projector.forward(attenuation.astype(dtype))
        return np.exp(-depths).reshape(*directions.shape, *depths.shape[1:])


@kernel
def _project(
    image: Array, weights: Array, entries: Array, slopes: Array, row: Array, sums: Array
) -> None:
    for line in range(sums.shape[0] * sums.shape[1]):
        detector, view = divmod(line, sums.shape[1])
        target, starts = sums[detector, view], entries[view]
        for i in range(len(image)):
            values, light, shift = image[i], weights[detector, view, i], slopes[view] * i
            for j in range(values.size):
                row[j + 1] = values[j] * light[j]
            for j in range(starts.size):
                place = starts[j] + shift
                if 0 < place < values.size + 1:
                    left = np.uint32(np.int32(place))
                    right = row.dtype.type(place - np.int32(place))
                    target[j] += row[left] + right * (row[left + np.uint32(1)] - row[left])


@kernel
def _backproject(
    image: Array, weights: Array, entries: Array, slopes: Array, row: Array, sums: Array
) -> None:
    for line in range(sums.shape[0] * sums.shape[1]):
        detector, view = divmod(line, sums.shape[1])
        source, starts = sums[detector, view], entries[view]
        for i in range(len(image)):
            values, light, shift = image[i], weights[detector, view, i], slopes[view] * i
            for j in range(row.size):
                row[j] = 0
            for j in range(starts.size):
                place = starts[j] + shift
                if 0 < place < values.size + 1:
                    left = np.uint32(np.int32(place))
                    share = row.dtype.type(place - np.int32(place)) * source[j]
                    row[left] += source[j] - share
                    row[left + np.uint32(1)] += share
            for j in range(values.size):
                values[j] += row[j + 1] * light[j]
