"""How the kernels' work is cut up, and shared among threads.

The cuts depend on the problem alone, and partial sums are added in a fixed order, so results
depend on neither timing nor the number of threads.
"""

import math
import threading
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike

from .._core.arrays import Array
from .._core.memory import require_memory
from .._core.simd import WIDTH
from .._core.threads import blocks, num_threads, parallel_map
from .._geometry.grids import PixelGrid
from .._geometry.layout import Layout
from . import sweep
from .bundles import make_beams, make_bundles
from .matrix import system_matrix
from .padding import aligned_zeros, fold_margins, harmless, pad, scratch, unpad
from .plan import BLOCK, LEG, SLOT, make_plan, most_blocks

# Plans are kept up to this size. Beyond it, sweeping many bundles dwarfs planning them; a few long
# bundles are quick to sweep, so theirs are kept for longer.
_KEPT_BYTES, _KEPT_BYTES_OF_PARALLEL_BEAMS = 2**25, 2**29
_LEGS_PER_PLAN = 2**15
# A task is worth a thread from this many legs, and needs an image of its own in the transpose.
_LEGS_PER_TASK, _TASKS_PER_AXIS, _THREADED_LEGS = 2**17, 8, 2**14
# Slices go together if they fill this share of a vector, and a vector of images is this small.
_LEAST_FILL, _STACKED_PIXELS = 0.6, 320**2
# A pixel's weights may add up to this many pixel lengths, and still be nothing but rounding.
_ROUNDING = {"float32": 1e-4, "float64": 1e-11}
# A leg draws on about this many pixels of each row that it crosses.
_ENTRIES_PER_ROW = 2.5

Plan = tuple[Array, Array, Array, Array]


class Projector:
    """Maps ``[x, y, slice]`` to ``[detector, source, vertex, slice]``, and transposes that.

    `first` and `second` tell which legs of the rays are integrated.
    """

    def __init__(self, grid: PixelGrid, layout: Layout, first: bool = True, second: bool = True):
        self.grid, self._layout, self.data_shape = grid, layout, layout.full_shape
        self._rays = math.prod(self.data_shape[1:])
        legs = [0] * first + list(range(1, 1 + layout.detectors)) * second
        self.bundles = make_bundles(grid, layout, legs)
        self.beams = make_beams(grid, layout)
        self._legs = len(legs) * self._rays
        self._per_bundle = self._legs // self.bundles.size
        self._kept_bytes = _KEPT_BYTES_OF_PARALLEL_BEAMS if layout.parallel_beams else _KEPT_BYTES
        # Dealt out in turn, so that all tasks cost the same: first legs are far cheaper.
        count = min(max(round(self._legs / (2 * _LEGS_PER_TASK)), 1), _TASKS_PER_AXIS)
        by_axis = [self.bundles[self.bundles["axis"] == axis] for axis in (0, 1)]
        shares = ((axis, by_axis[axis][first::count]) for first in range(count) for axis in (0, 1))
        self._tasks = [(axis, own.copy()) for axis, own in shares if own.size]
        self._plans: dict[tuple[int, np.dtype], Plan] = {}
        self._some_met = np.zeros(0, int)
        self._unmet: dict[str, Array] = {}

    def forward(self, stack: Array) -> Array:
        """Project every slice."""
        return self._each_slice(self._project, stack, self.data_shape, self.unmet(stack.dtype))

    def forward_once(self, stack: Array) -> Array:
        """Project a finite slice, without any set-up for later calls."""
        return self._project(stack, np.zeros(0, int))

    def transpose(self, stack: Array) -> Array:
        """Back-project every slice."""
        return self._each_slice(self._backproject, stack, self.grid.shape, self.unmet(stack.dtype))

    def entries(self) -> int:
        """Return about how many entries the matrix of one slice has."""
        layout, grid = self._layout, self.grid
        spans = map(layout.spans, range(1 + layout.detectors))
        steps = np.array([np.mean(far - near) for near, far in spans]) / min(grid.sides)
        rows_crossed = np.minimum(steps, max(grid.shape)) + 1
        per_ray = _ENTRIES_PER_ROW * (rows_crossed[0] + rows_crossed[1:].mean())
        return math.ceil(per_ray * math.prod(self.data_shape))

    def matrix(self, dtype: DTypeLike, index: DTypeLike) -> scipy.sparse.csr_array:
        """Return the matrix of one slice, with images and data flattened in C order."""
        shapes = self.data_shape, self.grid.shape
        return system_matrix(self.bundles, self.beams, *shapes, dtype, index)

    def unmet(self, dtype: np.dtype) -> Array:
        """Return the flat pixels that no ray meets. Running sums would carry them into the rays."""
        if not self._unmet:
            lengths = self._backproject(np.ones((*self.data_shape, 1)), np.zeros(0, int))
            pixel = min(self.grid.sides)
            met = np.flatnonzero(lengths > pixel / 2)
            self._some_met = met[:: met.size // 61 + 1]
            self._unmet = {k: np.flatnonzero(lengths <= v * pixel) for k, v in _ROUNDING.items()}
        return self._unmet["float32" if np.dtype(dtype).itemsize == 4 else "float64"]

    def _each_slice(self, apply: Callable, stack: Array, shape: tuple, unmet: Array) -> Array:
        count = stack.shape[-1]
        if count == 1:
            return apply(stack, unmet)
        together = math.prod(self.grid.shape) * stack.itemsize <= 4 * _STACKED_PIXELS
        together &= count >= _LEAST_FILL * WIDTH * -(-count // WIDTH)
        results = np.empty((*shape, count), stack.dtype)

        def fill(part: slice) -> None:
            results[..., part] = apply(stack[..., part], unmet)

        parallel_map(fill, blocks(count, WIDTH if together else 1))
        return results

    def _project(self, stack: Array, unmet: Array) -> Array:
        count = stack.shape[-1]
        depth = () if count == 1 else (WIDTH,)
        image = harmless(stack, unmet, self._some_met)
        sums = _zeros((1 + self.data_shape[0], self._rays), depth, stack.dtype)
        padded: dict[int, Array] = {}

        def project(task: int) -> None:
            axis = self._tasks[task][0]
            rows = padded.get(axis)
            if rows is None:
                rows = self._rows(axis, depth, stack.dtype)
                pad(image, axis, rows)
                padded[axis] = rows
            work = _workspace(rows, "project")
            for plan in self._plan(task, stack.dtype):
                sweep.project(rows, plan, sums, work)

        parallel_map(project, range(len(self._tasks)), self._legs >= _THREADED_LEGS)
        sums[1:] += sums[0]
        return sums[1:].reshape(*self.data_shape, -1)[..., :count]

    def _backproject(self, stack: Array, unmet: Array) -> Array:
        count, detectors = stack.shape[-1], self.data_shape[0]
        depth = () if count == 1 else (WIDTH,)
        if depth:
            second = aligned_zeros((detectors, self._rays, WIDTH), stack.dtype)
            second[..., :count] = stack.reshape(detectors, -1, count)
        else:
            second = np.require(stack.reshape(detectors, -1), None, ["C", "W", "A"])
        first = second[0] if detectors == 1 else second.sum(axis=0)
        totals: dict[int, Array] = {}
        spare: tuple[list[Array], ...] = [], []  # reused, since fresh pages cost more than zeros

        def backproject(task: int) -> tuple[int, Array]:
            axis = self._tasks[task][0]
            try:
                rows = spare[axis].pop()
                rows.fill(0)
            except IndexError:
                rows = self._rows(axis, depth, stack.dtype)
            work = _workspace(rows, "backproject")
            for plan in self._plan(task, stack.dtype):
                sweep.backproject(rows, plan, first, second, work)
            fold_margins(rows)
            return axis, rows

        tasks = range(len(self._tasks))
        threads = num_threads() if self._legs >= _THREADED_LEGS else 1
        for start in tasks[::threads]:
            for axis, rows in parallel_map(backproject, tasks[start : start + threads]):
                if totals.setdefault(axis, rows) is not rows:
                    totals[axis] += rows
                    spare[axis].append(rows)
        image = np.empty((*self.grid.shape, count), stack.dtype)
        unpad(totals, image)
        image.reshape(-1, *[count] * len(depth))[unmet] = 0
        return image

    def _rows(self, axis: int, depth: tuple[int, ...], dtype: np.dtype) -> Array:
        shape = self.grid.shape[axis], self.grid.shape[1 - axis] + 2 * sweep.MARGIN
        return _zeros(shape, depth, dtype)

    def _plan(self, task: int, dtype: np.dtype) -> Iterator[Plan]:
        """Yield the plans of a task: one that is kept, or several small ones made afresh."""
        known = self._plans.get((task, dtype))
        if known is not None:
            yield known
            return
        bundles, per_leg = self._tasks[task][1], LEG.itemsize + 3 * dtype.itemsize
        keep = self._legs * per_leg <= self._kept_bytes and bool(self._unmet)
        size = bundles.size if keep else max(_LEGS_PER_PLAN // self._per_bundle, 1)
        needed = size * self._per_bundle * per_leg
        require_memory("The projector's plan", needed, "Use fewer rays at a time.")
        legs = np.empty(size * self._per_bundle, LEG)
        fractions = np.empty((legs.size, 3), dtype)
        room = np.empty(size * most_blocks(self._per_bundle, self.grid.shape), BLOCK)
        for part in blocks(bundles.size, size):
            used = make_plan(bundles[part], self.beams, room, legs, fractions)
            plan = bundles[part], room[:used], legs, fractions
            if keep:
                self._plans[task, dtype] = plan
            yield plan


def _zeros(shape: tuple[int, ...], depth: tuple[int, ...], dtype: np.dtype) -> Array:
    return aligned_zeros(shape + depth, dtype) if depth else np.zeros(shape, dtype)


def _workspace(rows: Array, use: str) -> tuple[Array, Array, Array]:
    """Return room for what `sweep.cross_rows` finds, and a table. The transpose leaves it zero."""
    count = -(-len(rows) // WIDTH) * WIDTH
    table = scratch((threading.get_ident(), use), ((count + 4) * SLOT, *rows.shape[2:]), rows.dtype)
    return np.zeros(count + sweep.AHEAD, np.int32), np.empty((7, count), rows.dtype), table
