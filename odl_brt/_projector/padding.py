"""Between ``[x, y, slice]`` and the rows that a sweep reads, which repeat their end values."""

import math
from collections.abc import Iterator

import numpy as np

from .._core.arrays import Array
from .._core.threads import ROWS_PER_TASK, blocks
from .sweep import MARGIN

# A pixel that no ray meets cancels to rounding, unless it is this many times the largest of those
# that are met. Leaving the others alone keeps subsets equal to the whole, to the last bit.
_HUGE = 16


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Return zeros that start on a cache line, so that no vector of slices straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 64, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][:size].reshape(shape)


def harmless(stack: Array, unmet: Array) -> Array:
    """Return the stack without any huge or NaN value among the flat pixels `unmet`."""
    pixels = stack.reshape(-1, stack.shape[-1])
    outside = np.abs(pixels.take(unmet, axis=0))
    worst = outside.max(axis=0, initial=0)
    # If the largest value is not out there, then it is met, and nothing is huge beside it.
    if not worst.any() or np.all(worst < pixels.max(axis=0)):
        return stack
    clean = pixels.copy()
    clean[unmet] = 0
    limit = _HUGE * np.maximum(clean.max(axis=0), -clean.min(axis=0)).astype(float)
    if np.all(worst < limit):
        return stack
    clean[unmet] = np.where(outside < limit, pixels.take(unmet, axis=0), 0)
    return clean.reshape(stack.shape)


def pad(stack: Array, axis: int, rows: Array) -> None:
    """Fill `rows`, which run down `axis`, and may have room for more slices."""
    rows = rows.reshape(*rows.shape[:2], -1)
    for part, inside in _strips(rows, axis, stack.shape[2]):
        inside[...] = stack[part]
    rows[:, :MARGIN], rows[:, -MARGIN:] = rows[:, MARGIN, None], rows[:, -MARGIN - 1, None]


def unpad(rows: Array, axis: int, stack: Array) -> None:
    """Add the transpose of `pad` to `stack`."""
    rows = rows.reshape(*rows.shape[:2], -1)
    rows[:, MARGIN] += rows[:, :MARGIN].sum(axis=1)
    rows[:, -MARGIN - 1] += rows[:, -MARGIN:].sum(axis=1)
    for part, inside in _strips(rows, axis, stack.shape[2]):
        stack[part] += inside


def _strips(rows: Array, axis: int, slices: int) -> Iterator[tuple[slice, Array]]:
    inside = rows[:, MARGIN:-MARGIN, :slices].swapaxes(0, axis)
    # A transposition in strips stays in the cache.
    for part in blocks(len(inside), ROWS_PER_TASK) if axis else [slice(None)]:
        yield part, inside[part]
