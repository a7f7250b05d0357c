"""Between ``[x, y, slice]`` and the rows that a sweep reads, which repeat their end values."""

import numpy as np

from .._core.arrays import Array
from .._core.jit import inlined, kernel
from .sweep import MARGIN

# A transposition in strips of this width stays in the cache. They run along the image, whose
# stride is often a power of two, and across the padded rows, whose stride is not.
_STRIP = 64
# A pixel that no ray meets cancels to rounding, unless it is this many times the largest of those
# that are met. Leaving the others alone keeps subsets equal to the whole, to the last bit.
_HUGE = 16


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Return zeros that start on a cache line, so that no vector of slices straddles two."""
    size = int(np.prod(shape))
    room = np.zeros(size + 64, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][:size].reshape(shape)


@kernel
def pad(image: Array, met: Array, axis: int, rows: Array) -> None:
    """Fill `rows`, which run down `axis`, less any pixel that is huge or NaN and not `met`."""
    limit = _HUGE * _largest(image, met)
    inside, strip = _inside(rows, axis)
    for left in range(0, image.shape[1], strip):
        for i in range(len(image)):
            for j in range(np.uintp(left), np.uintp(min(left + strip, image.shape[1]))):
                value = image[i, j]
                inside[i, j] = value if met[i, j] | (abs(value) < limit) else 0
    for i in range(len(rows)):
        rows[i, :MARGIN] = rows[i, MARGIN]
        rows[i, -MARGIN:] = rows[i, -MARGIN - 1]


@inlined
def _inside(rows: Array, axis: int) -> tuple[Array, int]:
    """Return the rows without margins as ``[x, y]``, and the width of the strips to copy."""
    inside = rows[:, MARGIN:-MARGIN]
    return (inside, inside.shape[1]) if axis == 0 else (inside.T, _STRIP)


@inlined
def _largest(image: Array, met: Array) -> float:
    tops = np.zeros(image.shape[1], image.dtype)
    for i in range(len(image)):
        for j in range(tops.size):
            size = abs(image[i, j])
            tops[j] = size if met[i, j] & (size > tops[j]) else tops[j]
    return tops.max()


@kernel
def unpad(rows: Array, met: Array, axis: int, image: Array) -> None:
    """Add the transpose of `pad` to `image`."""
    for i in range(len(rows)):
        rows[i, MARGIN] += rows[i, :MARGIN].sum()
        rows[i, -MARGIN - 1] += rows[i, -MARGIN:].sum()
    inside, strip = _inside(rows, axis)
    for left in range(0, image.shape[1], strip):
        for i in range(len(image)):
            for j in range(np.uintp(left), np.uintp(min(left + strip, image.shape[1]))):
                image[i, j] += inside[i, j] if met[i, j] else 0


def pad_stack(stack: Array, met: Array, axis: int, rows: Array) -> None:
    """Do as `pad` does, for a stack with no more slices than `rows` has."""
    inside = rows[:, MARGIN:-MARGIN, : stack.shape[2]].swapaxes(0, axis)
    inside[...] = stack
    inside[~met] = 0
    rows[:, :MARGIN], rows[:, -MARGIN:] = rows[:, MARGIN, None], rows[:, -MARGIN - 1, None]


def unpad_stack(rows: Array, met: Array, axis: int, stack: Array) -> None:
    """Add the transpose of `pad_stack` to `stack`."""
    rows[:, MARGIN] += rows[:, :MARGIN].sum(axis=1)
    rows[:, -MARGIN - 1] += rows[:, -MARGIN:].sum(axis=1)
    stack += rows[:, MARGIN:-MARGIN, : stack.shape[2]].swapaxes(0, axis)
    stack[~met] = 0
