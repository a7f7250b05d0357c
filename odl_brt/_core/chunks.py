"""Arrays that are cut into chunks along their last axis, which holds the slices."""

import math
import uuid
from itertools import pairwise
from typing import Any

import numpy as np

from .arrays import Array, as_array, is_element
from .compat import import_extra

_CHUNK_VALUES, _MOST_SLICES = 2**21, 32


def is_lazy(values: object) -> bool:
    """Tell whether an array is Dask's, or is still in a file of ours."""
    return hasattr(values, "dask") or (hasattr(values, "read") and hasattr(values, "shape"))


def sliceable(name: str, value: Any) -> Any:
    """Return an array, or something whose parts can be read one by one."""
    stays = hasattr(value, "shape") and isinstance(getattr(value, "dtype", None), np.dtype)
    stays = stays and not is_element(value) and not np.ma.isMaskedArray(value)
    return value if stays else as_array(name, value)


def slices_per_chunk(values_per_slice: int) -> int:
    """Return how many slices go together by default."""
    return min(max(_CHUNK_VALUES // values_per_slice, 1), _MOST_SLICES)


def in_chunks(values: Any, slices: int | None) -> Any:
    """Return anything that can be sliced as a Dask array, without reading or copying it."""
    dask_array, shape = import_extra("dask.array", "A lazy volume", "dask"), tuple(values.shape)
    sizes = (*shape[:-1], slices or slices_per_chunk(math.prod(shape[:-1])))
    if hasattr(values, "dask"):
        return values.rechunk(sizes)
    chunks, name = dask_array.core.normalize_chunks(sizes, shape), f"read-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {f"source-{name}": values} if type(values) is not np.ndarray else {}
    whole = not graph
    for at, (start, stop) in enumerate(pairwise(np.cumsum([0, *chunks[-1]]).tolist())):
        task = values[..., start:stop] if whole else (_read, f"source-{name}", start, stop)
        graph[name, *[0] * (len(shape) - 1), at] = task
    return dask_array.Array(graph, name, chunks, meta=np.empty((0,) * len(shape), values.dtype))


def _read(values: Any, start: int, stop: int) -> Array:
    return np.array(values[..., start:stop])
