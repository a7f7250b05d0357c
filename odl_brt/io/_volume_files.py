"""Writing an image a few slices at a time, with the size of its voxels."""

import json
import math
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from .._core.arrays import Array, Space, dtype_of
from .._core.atomic import atomic_write, draft_of, require_writable
from .._core.compat import import_extra
from .._core.memory import format_bytes
from ._units import UNITS, metres, ome_symbol, symbol_of

Append: TypeAlias = Callable[[Array], None]

STREAMED_SUFFIXES = (".npy", ".tif", ".tiff", ".h5", ".hdf5", ".zarr")
# A classic TIFF ends at 4 GB, and each page has a header of its own.
_CLASSIC_BYTES, _PAGE_HEADER = 2**32 - 2**20, 512


@contextmanager
def writing(path: str | os.PathLike[str], space: Space, unit: str | None) -> Iterator[Append]:
    """Yield a function that takes the next ``[x, y, z]``. The file appears only at the end."""
    suffix, target = Path(path).suffix.lower(), require_writable(path)
    needed = math.prod(space.shape) * (4 if suffix.startswith(".tif") else dtype_of(space).itemsize)
    if suffix != ".zarr" and needed > (free := shutil.disk_usage(target.parent).free):
        raise OSError(
            f"Cannot write {path}: it needs {format_bytes(needed)}, but the disk has "
            f"{format_bytes(free)}."
        )
    name, sides = Path(path).name.lower(), space.cell_sides
    if suffix in (".npy", ".tif", ".tiff"):
        with atomic_write(path) as file:
            yield _sequential(file, name, space, unit)
        return
    notes = {"axes": "xyz"[: space.ndim], "spacing": sides.tolist()}
    notes["origin"] = space.min_pt.tolist()
    notes |= {"end": space.max_pt.tolist()} | ({} if unit is None else {"unit": unit})
    is_ome = name.endswith(".ome.zarr")
    if is_ome:
        notes["axes"] = notes["axes"][::-1]
    elif length := metres(unit):
        notes["element_size_um"] = (sides * (length / 1e-6)).tolist()
    order, chunks = -1 if is_ome else 1, (*space.shape[:2], 1)[: space.ndim]
    layout = {"shape": space.shape[::order], "dtype": dtype_of(space), "chunks": chunks[::order]}
    with draft_of(target) as draft, ExitStack() as stack:
        if suffix == ".zarr":
            array = _zarr_array(_ome_group(draft, space, unit) if is_ome else draft, layout, is_ome)
        else:  # nobody else knows the draft's name, and some file systems have no locks
            store = stack.enter_context(import_module("h5py").File(draft, "x", locking=False))
            array = store.create_dataset("image", **layout)
        array.attrs.update(notes)
        done = 0

        def append(values: Array) -> None:
            nonlocal done
            part = slice(done, done := done + values.shape[-1])
            array[(part, ...) if is_ome else (..., part)] = _upright(values) if is_ome else values

        yield append


def _upright(values: Array) -> Array:
    return values[:, ::-1].T


def _zarr_array(folder: Path, layout: dict[str, Any], is_ome: bool) -> Any:
    """Return a new array. Even its empty chunks are written, so that a lost one shows."""
    zarr = import_extra("zarr", "Writing Zarr", "dask")
    options: dict[str, Any] = {"dimension_separator": "/"} if is_ome else {}
    if not zarr.__version__.startswith("2."):
        options |= {"config": {"write_empty_chunks": True}, "zarr_format": 3 - is_ome}
    return zarr.create(store=str(folder), **layout, **options)


def _ome_group(folder: Path, space: Space, unit: str | None) -> Path:
    """Describe an image in OME-Zarr 0.4, which most viewers read, and return its array's place."""
    length = {"unit": UNITS[symbol][0]} if (symbol := ome_symbol(unit)) else {}
    first = space.min_pt + space.cell_sides / 2
    first[1] = space.cell_sides[1] / 2 - space.max_pt[1]  # in a picture, y runs down
    moves = {"scale": space.cell_sides[::-1].tolist(), "translation": first[::-1].tolist()}
    level = {"path": "0", "coordinateTransformations": [{"type": k, k: moves[k]} for k in moves]}
    axes = [{"name": axis, "type": "space", **length} for axis in "zyx"[-space.ndim :]]
    pyramid = {"version": "0.4", "name": "image", "axes": axes, "datasets": [level]}
    folder.mkdir()
    (folder / ".zgroup").write_text(json.dumps({"zarr_format": 2}))
    (folder / ".zattrs").write_text(json.dumps({"multiscales": [pyramid]}))
    return folder / "0"


def _sequential(file: BinaryIO, name: str, space: Space, unit: str | None) -> Callable:
    """Write a header, and return a function that writes slice after slice."""
    if name.endswith(".npy"):  # in Fortran's order, each slice is in one piece
        header = {"descr": dtype_of(space).str, "fortran_order": True, "shape": space.shape}
        np.lib.format.write_array_header_1_0(file, header)
        return lambda values: file.write(np.ascontiguousarray(values.T, dtype_of(space)).data)
    file.seek(_write_tiff_header(file, space, unit, is_ome=".ome." in name))
    return lambda values: file.write(np.ascontiguousarray(_upright(values), "<f4").data)


def _write_tiff_header(file: BinaryIO, space: Space, unit: str | None, *, is_ome: bool) -> int:
    """Write a TIFF of upright, empty pages, and return where their pixels start."""
    import tifffile

    if space.is_complex:
        raise ValueError(f".tif cannot hold a {dtype_of(space)} image. Use .npz or .h5.")
    shape, sides, length = space.shape[::-1], space.cell_sides.tolist(), metres(unit)
    options: dict[str, Any] = {"resolution": (1 / sides[0], 1 / sides[1]), "resolutionunit": "NONE"}
    notes: dict[str, Any] = {"axes": "ZYX"[-space.ndim :]}
    box = {"origin": space.min_pt.tolist(), "end": space.max_pt.tolist()}
    record = json.dumps(box | {"dtype": dtype_of(space).name})
    is_big = 4 * math.prod(shape) + _PAGE_HEADER * math.prod(shape[:-2]) > _CLASSIC_BYTES
    if is_ome or is_big:  # ImageJ's own format has no BigTIFF
        spelling, notes["Description"] = ome_symbol(unit) or "reference frame", f"odl_brt={record}"
        for axis, side in zip("XYZ", sides, strict=False):
            notes |= {f"PhysicalSize{axis}": side, f"PhysicalSize{axis}Unit": spelling}
        if length:
            per_cm = [0.01 / (side * length) for side in sides[:2]]
            options = {"resolution": per_cm, "resolutionunit": "CENTIMETER"}
        options |= {"ome": True, "bigtiff": is_big}
    else:
        spelling, notes["odl_brt"] = symbol_of(unit) or unit or "unit", record
        spelling = {"in": "inch"}.get(spelling, spelling)
        notes["unit"] = re.sub("[^ -<>-~]", lambda found: f"\\u{ord(found[0]):04X}", spelling)
        notes |= {"spacing": sides[2]} if space.ndim == 3 else {}
        options["imagej"] = True
    options |= {"shape": shape, "dtype": "f4", "byteorder": "<", "photometric": "minisblack"}
    return tifffile.imwrite(file, **options, metadata=notes, returnoffset=True)[0]  # type: ignore[index]
