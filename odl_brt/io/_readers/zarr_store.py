"""Zarr: one array, or a group of them."""

import json
import math
import re
from base64 import b64decode
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.compat import import_extra
from .candidates import Bare, Candidate
from .conventions import calibrated
from .stored import Stored, part_of

_MARKS = "zarr.json", ".zarray", ".zgroup"


def is_zarr(path: Path) -> bool:
    """Tell a Zarr store from any other folder."""
    return any((path / mark).is_file() for mark in _MARKS)


def candidates(root: Path) -> dict[str, Candidate]:
    """Return every numeric array. Links to other folders are not followed."""
    found, folders = {}, [root]
    levels: dict[Path, tuple[int, Any]] = {}  # of OME-Zarr's pyramids, with their steps
    labels: list[Path] = []  # the groups of segmentations, which viewers add to an image
    for folder in folders:
        paths = (folder / name for name in (*_MARKS, ".zattrs"))
        files = [json.loads(path.read_bytes()) for path in paths if path.is_file()]
        notes, attributes = files[0], files[0].get("attributes", files[-1])
        if "shape" not in notes:
            folders += [f for f in sorted(folder.iterdir()) if not f.is_symlink() and is_zarr(f)]
            described = attributes.get("ome", attributes)
            if "labels" in described or "image-label" in described:
                labels.append(folder)
            for pyramid in described.get("multiscales", ()):
                for at, level in enumerate(pyramid["datasets"]):
                    levels[folder / level["path"]] = at, _steps(pyramid, level)
        elif "pickle" in json.dumps({**notes, "attributes": None}):
            raise ValueError("it holds pickled objects, which are never loaded. Save numbers.")
        elif (array := _opened(folder)).dtype.kind in "biufc" and array.shape:
            coarser, steps = levels.get(folder, (0, None))
            size = max(math.prod(array.shape), math.prod(array.chunks)) * array.dtype.itemsize
            name = "" if folder == root else folder.relative_to(root).as_posix()
            read = partial(_read, folder, notes, steps)
            is_minor = array.dtype == bool or coarser > 0
            is_minor |= any(group != root and group in folder.parents for group in labels)
            found[name] = Candidate(array.shape, size, read, None, is_minor, False)
    return found


def _steps(pyramid: dict, level: dict) -> tuple:
    """Return the length of a step along each of OME-Zarr's axes of space."""
    changes = [c for owner in (level, pyramid) for c in owner.get("coordinateTransformations", ())]
    scales = zip(*(change["scale"] for change in changes if "scale" in change), strict=True)
    units = [axis.get("type") == "space" and axis.get("unit") for axis in pyramid.get("axes", ())]
    steps = zip(map(math.prod, scales), units, strict=False)
    return tuple((step, unit) if unit else None for step, unit in steps)


def _read(folder: Path, notes: dict, steps: tuple | None) -> Bare:
    array = _opened(folder)
    attributes = dict(array.attrs)
    # xarray keeps its mark for missing values as Zarr's own fill value in version 2 of the format.
    # In version 3 it is an attribute, with floats in base 64.
    if "_ARRAY_DIMENSIONS" in attributes and steps is None and notes.get("fill_value") is not None:
        attributes.setdefault("_FillValue", array.fill_value)
    mark = np.ravel(attributes.get("_FillValue", 0))
    if mark.dtype.kind == "U":
        parts = (np.frombuffer(b64decode(text), "<f8")[0] for text in mark)
        attributes["_FillValue"] = complex(*parts)
    values = Stored(array.shape, array.dtype, partial(_read_part, folder.resolve()))
    bare = calibrated(values, attributes)
    return bare._replace(steps=steps or bare.steps, lost=_lost(folder, notes))


def _lost(folder: Path, notes: dict) -> tuple[Array, ...]:
    """Return, for each axis, the entries that lie in a chunk without a file."""
    sizes = notes.get("chunks") or notes["chunk_grid"]["configuration"]["chunk_shape"]
    grid = [-(-whole // size) for whole, size in zip(notes["shape"], sizes, strict=True)]
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    keys = [re.findall(r"\d+", name) for name in names if re.fullmatch(r"c?[\d./]+", name)]
    present = np.array([key for key in keys if len(key) == len(grid)], int).reshape(-1, len(grid))
    return tuple(
        (np.bincount(own, minlength=count) < math.prod(grid) // count).repeat(size)[:whole]
        for own, count, size, whole in zip(present.T, grid, sizes, notes["shape"], strict=True)
    )


def _opened(folder: Path) -> Any:
    return import_extra("zarr", "a Zarr store", "dask").open_array(str(folder), mode="r")


def _read_part(folder: Path, *part: Any) -> Array:
    return _opened(folder)[part_of(*part)]
