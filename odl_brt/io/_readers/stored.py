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
    """``read(axis, part)`` returns that slice of one axis, and all of the others.

    It opens the file each time, so any process that sees the file can call it.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[int, slice], Array]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.read(0, slice(None)), dtype)

    def __getitem__(self, index: tuple) -> Array:
        """Take an index that ends in a forward slice of the last axis."""
        return self.read(self.ndim - 1, index[-1])[*index[:-1], :]

    def take(self, picks: Array, axis: int) -> "Stored":
        """Return these entries of the first axis, which `axis` must name."""

        def read(along: int, part: slice) -> Array:
            if along != axis:
                return self.read(along, part)[picks]
            return np.concatenate([self.read(0, slice(at, at + 1)) for at in picks[part].tolist()])

        return Stored((picks.size, *self.shape[1:]), self.dtype, read)

    def mapped(self, function: Callable[[Array], Array], shape: tuple | None = None) -> "Stored":
        """Return the array whose parts are a function of these parts."""
        dtype = function(np.zeros((*self.shape[:-1], 1) if shape else 1, self.dtype)).dtype
        return Stored(shape or self.shape, dtype, lambda *part: function(self.read(*part)))

    def rearranged(self, view: Callable[[Array], Array]) -> "Stored":
        """Return what `view` gives, which may only reorder axes, and add or drop lone ones."""
        probe = view(numbered_axes(self.shape))
        origins = [probe.strides[k] - 1 if probe.shape[k] > 1 else None for k in range(probe.ndim)]
        order = [axis for axis in origins if axis is not None]
        order += [axis for axis in range(self.ndim) if axis not in order]
        shape = probe.shape

        def read(axis: int, part: slice) -> Array:
            origin = origins[axis]
            values = np.asarray(self) if origin is None else self.read(origin, part)
            return values.transpose(order).reshape(*shape[:axis], -1, *shape[axis + 1 :])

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


def _read_raw(path: Path, offset: int, shape: tuple, dtype: Any, axis: int, part: slice) -> Array:
    picks, unit = range(shape[axis])[part], math.prod(shape[axis + 1 :]) * dtype.itemsize
    lines, whole = np.empty((math.prod(shape[:axis]), len(picks), unit), "u1"), shape[axis] * unit
    starts = picks[:1] if picks.step == 1 else picks
    with open(path, "rb") as file:
        if axis and whole - lines[0].size < _GAP_BYTES * len(starts):
            file.seek(offset)
            for some in blocks(len(lines), _WINDOW_BYTES // whole):
                window = np.fromfile(file, "u1", (some.stop - some.start) * whole)
                lines[some] = window.reshape(-1, shape[axis], unit)[:, part]
        else:
            for at, run in enumerate(lines.reshape(len(lines) * len(starts), -1)):
                file.seek(offset + at // len(starts) * whole + starts[at % len(starts)] * unit)
                if file.readinto(run.data) < run.size:
                    raise OSError(f"{path} was cut short while it was being read.")
    return lines.view(dtype).reshape(*shape[:axis], len(picks), *shape[axis + 1 :])


def stacked(parts: Sequence[Stored], leading: tuple[int, ...]) -> Stored:
    """Return like arrays stacked on new leading axes."""
    dtype = np.result_type(*{p.dtype for p in parts})
    places = np.arange(len(parts)).reshape(leading)

    def read(axis: int, part: slice) -> Array:
        chosen, inner = places, (axis - len(leading), part)
        if axis < len(leading):
            chosen, inner = places[part_of(axis, part)], (0, slice(None))
        values = np.array([parts[at].read(*inner) for at in chosen.ravel().tolist()], dtype)
        return values.reshape(chosen.shape + values.shape[1:])

    return Stored(leading + parts[0].shape, dtype, read)


def part_of(axis: int, part: slice) -> tuple[slice, ...]:
    """Return the index of a slice of one axis."""
    return (*[slice(None)] * axis, part)
