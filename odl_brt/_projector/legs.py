"""The projector of any legs. It stores no matrix, but plans a few legs at a time.

Each reading, and each pixel, is added up by one thread and in one order. So results do not depend
on the number of threads.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike

from .._core.arrays import Array
from .._core.threads import blocks, num_threads, parallel_map
from .._geometry.grids import PixelGrid
from .._geometry.legs import Box, Legs
from . import march
from .march import FRACTION_BITS, MARCH, MARGIN, ROWS_PER_STRIP
from .padding import fold_margins, pad, unpad

# So many legs are planned together, and share each strip of the image while it is in the cache.
_LEGS_PER_PLAN = 2048
# The plans of this many legs take 36 MB.
_MOST_LEGS_KEPT = 2**17
# Threads pay from this many rows crossed.
_THREADED_ROWS = 2**18
# An axis gets one more band of rows if it has this share of a thread's work left over.
_WORTH_A_BAND = 0.2
# The work of each axis is judged on about this many legs.
_LEGS_SAMPLED = 1021


class LegProjector:
    """Maps ``[x, y, slice]`` to ``[detector, 1, vertex, slice]``, and transposes that.

    Legs count as far as they lie on the pixels, and in `box` if that is given. A solver's own
    projector is `for_iterating`, and keeps its plans if they are small.
    """

    def __init__(
        self, grid: PixelGrid, legs: Legs, box: Box | None = None, *, for_iterating: bool = False
    ) -> None:
        self._keeps = for_iterating and legs.starts.size <= _MOST_LEGS_KEPT
        self._kept: dict[tuple[int, int], Array] = {}
        self.grid, self._legs, self.data_shape = grid, legs, legs.full_shape
        self._per_reading = legs.starts.shape[-1]
        flat = (own.reshape(-1) for own in (legs.starts, legs.ends, legs.weights, legs.decay))
        self._arrays = *flat, legs.moment, self._per_reading
        self._is_plain = legs.moment == 0 and not legs.decay.any()
        corners = np.array([[0.0, 0.0], grid.shape])
        if box is not None:
            given = (np.array([(at.real, at.imag) for at in box]) - grid.corner) / grid.sides
            corners = np.clip(given, *corners)
        place = tuple(map(float, grid.corner)), tuple(map(float, grid.sides))
        self._frame = *place, tuple(map(int, grid.shape)), tuple(corners.ravel().tolist())
        self._batches = blocks(legs.size, max(_LEGS_PER_PLAN // self._per_reading, 1))
        self._threads_pay = legs.starts.size * max(grid.shape) >= _THREADED_ROWS

    def forward(self, stack: Array) -> Array:
        """Project every slice."""
        return self._each_slice(self._project, stack, self.data_shape)

    def transpose(self, stack: Array) -> Array:
        """Back-project every slice."""
        return self._each_slice(self._backproject, stack, self.grid.shape)

    def _each_slice(self, apply: Callable[[Array], Array], stack: Array, shape: tuple) -> Array:
        count = stack.shape[-1]
        if count == 1:
            return apply(stack).reshape(*shape, 1)
        results = np.empty((*shape, count), stack.dtype)

        def fill(at: int) -> None:
            results[..., at] = apply(stack[..., at : at + 1]).reshape(shape)

        parallel_map(fill, range(count))
        return results

    def _project(self, image: Array) -> Array:
        def padded(axis: int) -> Array:
            rows = self._rows(axis, image.dtype)
            pad(image, axis, rows, MARGIN)
            return rows.reshape(-1)

        images = tuple(parallel_map(padded, (0, 1), self._threads_pay))
        readings = np.zeros(self._legs.size, image.dtype)

        def project(batches: list[slice]) -> None:
            for marches in self._plans(batches):
                march.project(images, max(self.grid.shape), marches, self._is_plain, readings)

        threads = num_threads() if self._threads_pay else 1
        parallel_map(project, [self._batches[first::threads] for first in range(threads)])
        return readings

    def _backproject(self, data: Array) -> Array:
        readings = np.require(data.reshape(-1), requirements=["C", "W", "A"])
        totals = {axis: self._rows(axis, data.dtype) for axis in (0, 1)}

        def backproject(task: tuple[int, tuple[int, int]]) -> None:
            axis, band = task
            rows = totals[axis].reshape(-1)
            for marches in self._plans(self._batches, axis):
                march.backproject(rows, band, marches, self._is_plain, readings)
            fold_margins(totals[axis][band[0] : band[1]], MARGIN)

        parallel_map(backproject, self._bands(), self._threads_pay)
        image = np.empty((*self.grid.shape, 1), data.dtype)
        unpad(totals, image, MARGIN)
        return image

    def _rows(self, axis: int, dtype: np.dtype) -> Array:
        return np.zeros((self.grid.shape[axis], self.grid.shape[1 - axis] + 2 * MARGIN), dtype)

    def _plans(self, batches: list[slice], only: int = -1) -> Iterator[Array]:
        """Yield the marches of each batch of readings. Each takes the place of the last."""
        per_reading = self._per_reading
        room = np.empty(min(max(_LEGS_PER_PLAN, per_reading), self._legs.starts.size), MARCH)
        for batch in batches:
            first, last = batch.start * per_reading, batch.stop * per_reading
            marches = self._kept.get((first, only))
            if marches is None:
                marches = room[: march.plan(self._arrays, self._frame, first, last, only, room)]
                if self._keeps:
                    self._kept[first, only] = marches.copy()
            yield marches

    def _bands(self) -> list[tuple[int, tuple[int, int]]]:
        """Return each axis with bands of its rows. Each band plans anew, so there are few."""
        threads, bands = num_threads() if self._threads_pay else 1, []
        for axis, share in enumerate(self._shares):
            strips = math.ceil(self.grid.shape[axis] / ROWS_PER_STRIP)
            count = max(math.ceil(share * threads - _WORTH_A_BAND), 1)
            for part in blocks(strips, math.ceil(strips / count)):
                bands.append((axis, (part.start * ROWS_PER_STRIP, part.stop * ROWS_PER_STRIP)))
        return bands

    @cached_property
    def _shares(self) -> tuple[float, float]:
        """The share of the legs that run down each axis."""
        starts, ends = self._legs.starts.reshape(-1), self._legs.ends.reshape(-1)
        some = np.random.default_rng(0).integers(starts.size, size=_LEGS_SAMPLED)
        ways = ends[some] - starts[some]
        down_y = np.abs(ways.imag) / self.grid.sides[1] > np.abs(ways.real) / self.grid.sides[0]
        return float(1 - down_y.mean()), float(down_y.mean())

    def entries(self) -> int:
        """Return about how many entries the matrix of one slice has."""
        return sum(2 * int(np.sum(marches["count"] + 2)) for marches in self._plans(self._batches))

    def matrix(self, dtype: DTypeLike, index: DTypeLike) -> scipy.sparse.csr_array:
        """Return the matrix of one slice, with images and data flattened in C order."""
        parts = []
        for batch, marches in zip(self._batches, self._plans(self._batches), strict=True):
            readings, pixels, weights = self._entries_of(marches)
            places = (readings - batch.start).astype(index), pixels.astype(index)
            shape = batch.stop - batch.start, math.prod(self.grid.shape)
            parts.append(scipy.sparse.csr_array((weights.astype(dtype), places), shape))
        return scipy.sparse.csr_array(scipy.sparse.vstack(parts, format="csr"))

    def _entries_of(self, marches: Array) -> tuple[Array, Array, Array]:
        """Return the reading, the flat pixel and the weight of each entry."""
        counts = marches["count"]
        owners = np.repeat(np.arange(marches.size), counts)
        k = np.arange(owners.size) - (np.cumsum(counts) - counts)[owners]

        def full(name: str) -> Array:
            return marches[name][owners]

        polynomial = full("constant") + k * (full("linear") + k * full("square"))
        weights = [np.exp(-full("rate") * k) * polynomial]
        weights += [marches["entry_weight"], marches["exit_weight"]]
        places = [full("place") + k * full("step"), marches["entry_place"], marches["exit_place"]]
        owners = np.concatenate([owners, np.tile(np.arange(marches.size), 2)])
        flat, fraction = np.divmod(np.concatenate(places), 2**FRACTION_BITS)
        down_y = full("axis") == 1
        columns = np.where(down_y, *self.grid.shape)
        row, before = np.divmod(flat, columns + 2 * MARGIN)
        column = np.clip([before - MARGIN, before - MARGIN + 1], 0, columns - 1)
        in_y = self.grid.shape[1]
        pixels = np.where(down_y, column * in_y + row, row * in_y + column)
        beyond = fraction / 2**FRACTION_BITS
        shares = np.array([1 - beyond, beyond]) * np.concatenate(weights)
        return np.tile(full("reading"), 2), pixels.ravel(), shares.ravel()
