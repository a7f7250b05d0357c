"""Arrays that stay in their files, and are read a few slices at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.threads import blocks

# Gaps smaller than this are read and dropped, which is quicker than seeking past them.
_GAP_BYTES, _WINDOW_BYTES = 2**13, 2**23


@dataclass(frozen=True)
class Stored:
    """``read(axis, start, stop)`` returns that range of one axis, and all of the others.

    It opens the file each time, so any process that sees the file can call it.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[int, int, int], Array]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.read(0, 0, self.shape[0]), dtype)

    def __getitem__(self, index: Any) -> Array:
        *others, last = (
            index
            if isinstance(index, tuple) and (len(index) == self.ndim or ... in index)
            else (*np.index_exp[index], ..., slice(None))
        )
        picks = np.arange(self.shape[-1])[last]
        start, stop = (int(picks.min()), int(picks.max()) + 1) if picks.size else (0, 1)
        return self.read(self.ndim - 1, start, stop).take(picks - start, axis=-1)[
            *others, *[slice(None)] * picks.ndim
        ]

    def mapped(
        self, function: Callable[[Array], Array], shape: tuple[int, ...] | None = None
    ) -> "Stored":
        """Return the array whose parts are a function of these parts."""
        dtype = function(np.zeros((*self.shape[:-1], 1) if shape else 1, self.dtype)).dtype
        return Stored(shape or self.shape, dtype, lambda *part: function(self.read(*part)))

    def rearranged(self, view: Callable[[Array], Array]) -> "Stored":
        """Return what `view` gives, which may only reorder axes, and add or drop lone ones."""
        probe = view(numbered_axes(self.shape))
        origins = [
            step - 1 if size > 1 else None
            for size, step in zip(probe.shape, probe.strides, strict=True)
        ]
        order = [axis for axis in origins if axis is not None]
        order += [axis for axis in range(self.ndim) if axis not in order]
        shape = probe.shape

        def read(axis: int, start: int, stop: int) -> Array:
            origin = origins[axis]
            part = np.asarray(self) if origin is None else self.read(origin, start, stop)
            return part.transpose(order).reshape(*shape[:axis], -1, *shape[axis + 1 :])

        return Stored(shape, self.dtype, read)


def numbered_axes(shape: tuple[int, ...]) -> Array:
    """Return a blank array whose strides count its axes from 1, to see where a view puts each."""
    strides = tuple(range(1, len(shape) + 1))
    return np.ndarray(shape, "u1", bytes(int(np.dot(shape, strides))), 0, strides)


def raw(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Stored:
    """Return the array that a file holds in C order. A map of it would count as memory."""
    if path.stat().st_size < offset + math.prod(shape) * dtype.itemsize:
        raise EOFError("its data are cut short")
    return Stored(shape, dtype, partial(_read_raw, path.resolve(), offset, shape, dtype))


def _read_raw(
    path: Path,
    offset: int,
    shape: tuple[int, ...],
    dtype: np.dtype,
    axis: int,
    start: int,
    stop: int,
) -> Array:
    unit = math.prod(shape[axis + 1 :]) * dtype.itemsize
    lines, whole = (
        np.empty((math.prod(shape[:axis]), (stop - start) * unit), "u1"),
        shape[axis] * unit,
    )
    with open(path, "rb") as file:
        if axis and whole - lines.shape[1] < _GAP_BYTES:
            file.seek(offset)
            for part in blocks(len(lines), _WINDOW_BYTES // whole):
                window = np.fromfile(file, "u1", (part.stop - part.start) * whole)
                lines[part] = window.reshape(-1, whole)[:, start * unit : stop * unit]
        else:
            for at, line in enumerate(lines):
                file.seek(offset + at * whole + start * unit)
                if file.readinto(line.data) < line.size:
                    raise OSError(f"{path} was cut short while it was being read.")
    return lines.view(dtype).reshape(*shape[:axis], stop - start, *shape[axis + 1 :])


def stacked(parts: Sequence[Stored], leading: tuple[int, ...]) -> Stored:
    """Return like arrays stacked on new leading axes."""
    shape, dtype = parts[0].shape, np.result_type(*{part.dtype for part in parts})
    places = np.arange(len(parts)).reshape(leading)

    def read(axis: int, start: int, stop: int) -> Array:
        if axis < len(leading):
            chosen, inner = places.take(range(start, stop), axis), (0, 0, shape[0])
        else:
            chosen, inner = places, (axis - len(leading), start, stop)
        values = np.array([parts[at].read(*inner) for at in chosen.ravel().tolist()], dtype)
        return values.reshape(chosen.shape + values.shape[1:])

    return Stored(leading + shape, dtype, read)


def part_of(axis: int, start: int, stop: int) -> tuple[slice, ...]:
    """Return the index of a range of one axis."""
    return (*[slice(None)] * axis, slice(start, stop))
