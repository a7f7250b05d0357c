"""Between ``[x, y, slice]`` and the rows that a sweep reads, which repeat their end values."""

import math
from collections.abc import Hashable
from functools import lru_cache

import numpy as np

from .._core.arrays import Array
from .._core.threads import ROWS_PER_TASK, THREADED_VALUES, blocks
from .sweep import MARGIN

# A pixel that no ray meets cancels to rounding, unless it is this many times the largest of those
# that are met. Leaving the others alone keeps subsets equal to the whole, to the last bit.
_HUGE = 16


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Return zeros that start on a cache line, so that no vector of slices straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 64, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][:size].reshape(shape)


@lru_cache(maxsize=64)
def scratch(owner: Hashable, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Return a small array, of zeros at first. An owner gets the same one again, which is quick."""
    return aligned_zeros(shape, dtype)


def harmless(stack: Array, unmet: Array, some_met: Array) -> Array:
    """Return the stack without any huge or NaN value among the flat pixels `unmet`."""
    pixels = stack.reshape(-1, stack.shape[-1])
    outside = np.abs(pixels.take(unmet, axis=0))
    typical = np.abs(pixels.take(some_met, axis=0)).max(axis=0, initial=0).astype(float)
    if (outside.max(axis=0, initial=0) <= _HUGE * typical).all():
        return stack
    clean = pixels.copy()
    clean[unmet] = 0
    limit = _HUGE * np.abs(clean).max(axis=0).astype(float)
    clean[unmet] = np.where(outside <= limit, pixels.take(unmet, axis=0), 0)
    return clean.reshape(stack.shape)


def pad(stack: Array, axis: int, rows: Array, margin: int = MARGIN) -> None:
    """Fill `rows`, which run down `axis`, and may have room for more slices."""
    rows = rows.reshape(*rows.shape[:2], -1)
    inside = rows[:, margin:-margin, : stack.shape[2]].swapaxes(0, axis)
    for part in _strips(stack, axis):
        inside[part] = stack[part]
    rows[:, :margin], rows[:, -margin:] = rows[:, margin, None], rows[:, -margin - 1, None]


def fold_margins(rows: Array, margin: int = MARGIN) -> None:
    """Add the margins of the rows to their end values, as the transpose of `pad` does."""
    for end, side in ((margin, rows[:, :margin]), (-margin - 1, rows[:, -margin:])):
        rows[:, end] += np.einsum("ij...->i...", side)


def unpad(totals: dict[int, Array], stack: Array, margin: int = MARGIN) -> None:
    """Fill `stack` with the sum of the rows of each axis, less their margins."""
    for at, (axis, rows) in enumerate(totals.items()):
        inside = rows.reshape(*rows.shape[:2], -1)[:, margin:-margin, : stack.shape[2]]
        for part in _strips(stack, axis):
            own = inside.swapaxes(0, axis)[part]
            np.add(stack[part], own, out=stack[part]) if at else np.copyto(stack[part], own)


def _strips(stack: Array, axis: int) -> list[slice]:
    # A large transposition in strips stays in the cache.
    pays = axis and stack.size > THREADED_VALUES
    return blocks(len(stack), ROWS_PER_TASK) if pays else [np.s_[:]]
