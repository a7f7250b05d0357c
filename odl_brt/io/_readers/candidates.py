"""The arrays that a file offers, and the choice of one."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.memory import TooLargeError, format_bytes, require_memory
from ..._core.messages import arg

_LISTED = 12


class Bare(NamedTuple):
    """An array without a geometry, and what its file says of it."""

    values: Any  # an array, or a `Stored` one
    # The axes before a picture's rows and columns: "C" for channels, and "Z" for anything else.
    pages: str | None = None
    header: tuple[str, ...] = ()  # the names of a table's columns
    unit: str = ""
    # Raises if the table, less the columns at these places, could be read in two ways.
    verify: Callable[[set[int]], object] = len
    notes: tuple[int, ...] = ()  # the columns of a table that hold no numbers
    # The length of a step along each axis, with its unit, where the file gives one.
    steps: tuple[tuple[float, str] | None, ...] = ()
    record: Mapping[str, Any] = {}  # what `save` noted of an image's space
    frames: Array | None = None  # NeXus's `image_key`, for each entry of the first axis
    angles: "Bare | None" = None  # and its `rotation_angle`
    lost: tuple[Array, ...] = ()  # for each axis, the entries that have a chunk missing

    def without(self, columns: Any) -> Any:
        """Return the values less these columns of a table."""
        return np.delete(self.values, list(columns), axis=1) if columns else self.values


class Candidate(NamedTuple):
    """An array that has not been read yet. Its shape is None if only reading would tell."""

    shape: tuple[int, ...] | None
    size: float  # the bytes that reading it takes
    read: Callable[[], Bare]
    identity: Hashable = None  # shared by several names of one array
    is_mask: bool = False  # or anything else that is the data only if it is asked for
    in_one_piece: bool = True  # unless `read` leaves it `Stored`


def require_size(declared: float, max_bytes: float) -> None:
    """Refuse more than `max_bytes` of data, or more than fits in memory."""
    if declared > max_bytes:
        raise TooLargeError(
            f"it declares {format_bytes(declared)} of data, above the limit of "
            f"{format_bytes(max_bytes)}. If that is right, raise {arg('max_bytes')}."
        )
    require_memory("reading it", 2 * declared, "Cut it into parts.")


def loaded(values: Array) -> Candidate:
    """Return an array that is in memory already."""
    return Candidate(values.shape, values.nbytes, partial(Bare, values), None, values.dtype == bool)


def choose(candidates: Mapping[str, Candidate], key: str | None) -> Candidate:
    """Return the array at `key`, or else the only one that could be a scan."""
    if list(candidates) == [""]:
        if key is not None:
            raise ValueError(f"it holds one array, so leave out {arg('key', key)}.")
        return candidates[""]
    tables = {
        name: item
        for name, item in candidates.items()
        if item.shape is None or (sum(size > 1 for size in item.shape) >= 2 and not item.is_mask)
    }
    shown = [f"{k!r} {v.shape or ''}".strip() for k, v in (tables | dict(candidates)).items()]
    listed = ", ".join(shown[:_LISTED] + ["..."] * (len(shown) > _LISTED)) or "none"
    if key is not None:
        found = find(candidates, key)
        if found is None:
            raise ValueError(f"it has no numeric array {arg('key', key)}. Its arrays: {listed}.")
        return found
    distinct = {item.identity or name: item for name, item in tables.items()}
    if len(distinct) != 1 and (distinct or len(candidates) != 1):
        raise ValueError(
            f"it holds {len(distinct)} arrays that could be the data. Its arrays: {listed}. Name "
            f"one with {arg('key')}."
        )
    return next(iter((distinct or candidates).values()))


def find(candidates: Mapping[str, Candidate], key: str) -> Candidate | None:
    """Return the array of this name. A field of a struct may be spelt as MATLAB does."""
    return candidates.get(key.lstrip("/")) or candidates.get(key.replace(".", "/"))
