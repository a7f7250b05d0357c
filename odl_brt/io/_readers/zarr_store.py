"""Zarr: one array, or a group of them."""

import json
import math
from functools import partial
from pathlib import Path
from typing import Any

from ..._core.arrays import Array
from .candidates import Candidate, calibrated, missing_package, optional_import
from .stored import Stored, part_of

_MARKS = "zarr.json", ".zarray", ".zgroup"


def is_zarr(path: Path) -> bool:
    """Tell a Zarr store from any other folder."""
    return any((path / mark).is_file() for mark in _MARKS)


def candidates(root: Path) -> dict[str, Candidate]:
    """Return every numeric array. Links to other folders are not followed."""
    found, folders = {}, [root]
    for folder in folders:
        notes = next(
            json.loads((folder / m).read_bytes()) for m in _MARKS if (folder / m).is_file()
        )
        if "shape" not in notes:
            folders += [f for f in sorted(folder.iterdir()) if not f.is_symlink() and is_zarr(f)]
        elif "pickle" in json.dumps({**notes, "attributes": None}):
            raise ValueError(
                "it holds pickled Python objects, which are never loaded. Save numbers."
            )
        elif (array := _opened(folder)).dtype.kind in "biufc" and array.shape:
            values = Stored(array.shape, array.dtype, partial(_read_part, folder.resolve()))
            bare = partial(calibrated, values, dict(array.attrs))
            size = max(values.size, math.prod(array.chunks)) * array.dtype.itemsize
            name = "" if folder == root else folder.relative_to(root).as_posix()
            found[name] = Candidate(array.shape, size, bare, None, array.dtype == bool, False)
    return found


def _opened(folder: Path) -> Any:
    if (zarr := optional_import("zarr")) is None:
        raise missing_package("a Zarr store", "zarr", "dask")
    return zarr.open_array(str(folder), mode="r")


def _read_part(folder: Path, *part: int) -> Array:
    return _opened(folder)[part_of(*part)]
