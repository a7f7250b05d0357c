"""Arrays that are cut into chunks along their last axis, which holds the slices."""

import math
import os
from contextlib import suppress
from importlib import import_module
from typing import Any, Protocol

import numpy as np

from .arrays import Array, as_array, is_element
from .compat import import_extra

_CHUNK_VALUES, _MOST_SLICES = 2**21, 32


class Sliceable(Protocol):
    """An array, or something like one whose parts are read only when they are indexed."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: Any, /) -> Any: ...


def is_lazy(values: object) -> bool:
    """Tell whether an array is Dask's, or is still in a file of ours."""
    return hasattr(values, "dask") or (hasattr(values, "read") and hasattr(values, "shape"))


def is_dataset(values: object) -> bool:
    """Tell whether an array is one of h5py's, which cannot be pickled."""
    return type(values).__module__.startswith("h5py")


def sliceable(name: str, value: Any) -> Any:
    """Return an array, or something whose parts can be read one by one."""
    stays = hasattr(value, "shape") and isinstance(getattr(value, "dtype", None), np.dtype)
    stays = stays and not is_element(value) and not np.ma.isMaskedArray(value)
    return value if stays else as_array(name, value)


def slices_per_chunk(values_per_slice: int) -> int:
    """Return how many slices go together by default."""
    return min(max(_CHUNK_VALUES // values_per_slice, 1), _MOST_SLICES)


def in_chunks(values: Any, slices: Any) -> Any:
    """Return anything that can be sliced as a Dask array, without reading or copying it."""
    dask_array, values = import_extra("dask.array", "A lazy volume", "dask"), source_of(values)
    sizes = (*values.shape[:-1], slices or slices_per_chunk(math.prod(values.shape[:-1])))
    if hasattr(values, "dask"):
        return values.rechunk(sizes)
    meta = np.empty((0,) * values.ndim, values.dtype)
    return dask_array.from_array(values, sizes, name=False, fancy=False, meta=meta)


def source_of(values: Any) -> Any:
    """Return the array to slice. One that `in_chunks` made gives way to the file behind it."""
    values = values.data if hasattr(values, "variable") and values.chunks else values  # xarray's
    if not hasattr(values, "dask"):
        return values if isinstance(values, _Source) else _Source(values)
    source = values.dask.get(f"original-{values.name}")
    return source if isinstance(source, _Source) else values


class _Source:
    """An array for Dask to read. A memory map or an HDF5 dataset is pickled as its file's name."""

    def __init__(self, values: Any) -> None:
        self.values, self.shape, self.dtype = values, tuple(values.shape), values.dtype
        self.ndim = len(self.shape)
        # HDF5 knows a file by the name that it was given, and the working directory may change.
        self._file = os.path.abspath(values.file.filename) if is_dataset(values) else None

    def __getitem__(self, index: Any) -> Array:
        return np.array(as_array("data", self.values[index]))

    def __reduce__(self) -> tuple:
        values = whole = self.values
        while isinstance(getattr(whole, "base", None), np.ndarray):
            whole = whole.base
        if isinstance(whole, np.memmap) and whole.filename and whole.mode != "c":
            offset = whole.offset + values.ctypes.data - whole.ctypes.data
            return _mapped, (whole.filename, values.shape, values.dtype, offset, values.strides)
        if self._file is not None:
            values.file.flush()
            return _dataset, (self._file, values.name)
        return _Source, (values,)


def _mapped(path: str, shape: tuple, dtype: np.dtype, offset: int, strides: tuple) -> _Source:
    return _Source(np.ndarray(shape, dtype, np.memmap(path, mode="r"), offset, strides))


def _dataset(path: str, name: str) -> _Source:
    with suppress(OSError):  # the user may hold the lock, or this process may be the user's own
        return _Source(import_module("h5py").File(path, "r", locking=False)[name])
    return _Source(import_module("h5py").File(path, "r")[name])
