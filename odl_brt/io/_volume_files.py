"""Writing an image a few slices at a time, with the size of its voxels."""

import itertools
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
from .._core.signals import uninterrupted
from ._readers.zarr_store import is_zarr
from ._units import UNITS, metres, ome_symbol, symbol_of

Append: TypeAlias = Callable[[Array], None]

STREAMED_SUFFIXES = (".npy", ".tif", ".tiff", ".h5", ".hdf5", ".zarr")
# A classic TIFF ends at 4 GB, and each page has a header of its own.
_CLASSIC_BYTES, _PAGE_HEADER = 2**32 - 2**20, 512
_WIDEST_RATIO = 1e9


def is_store(path: str | os.PathLike[str]) -> bool:
    """Tell whether a path names a Zarr store that exists, the only folder that can be replaced."""
    return Path(path).suffix.lower() == ".zarr" and is_zarr(Path(path))


def require_room(path: str | os.PathLike[str], space: Space, unit: str | None) -> None:
    """Refuse an image that the format, or the disk, cannot hold."""
    suffix, target = Path(path).suffix.lower(), require_writable(path, is_store=is_store(path))
    if suffix.startswith(".tif") and space.is_complex:
        raise ValueError(f".tif cannot hold a {dtype_of(space)} image. Use .npz or .h5.")
    if re.search(r"\.ome\.(tiff?|zarr)$", Path(path).name.lower()):
        ome_symbol(unit)
    needed = math.prod(space.shape) * (4 if suffix.startswith(".tif") else dtype_of(space).itemsize)
    if suffix == ".zarr":  # it is compressed, so its size is not known
        import_extra("zarr", "Writing Zarr", "dask")
    elif needed > (free := shutil.disk_usage(target.parent).free):
        raise OSError(
            f"Cannot write {path}: it needs {format_bytes(needed)}, but the disk has "
            f"{format_bytes(free)}."
        )


@contextmanager
def writing(path: str | os.PathLike[str], space: Space, unit: str | None) -> Iterator[Append]:
    """Yield a function that takes the next ``[x, y, z]``. The file appears only at the end."""
    suffix, target = Path(path).suffix.lower(), require_writable(path, is_store=is_store(path))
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
            folder = _ome_group(draft, space, unit) if is_ome else draft
            with uninterrupted():
                array = _zarr_array(folder, layout, is_ome)
        else:  # nobody else knows the draft's name, and some file systems have no locks
            store = stack.enter_context(import_module("h5py").File(draft, "x", locking=False))
            array = store.create_dataset("image", **layout)
        with uninterrupted():
            array.attrs.update(notes)
        places = itertools.count()

        def append(values: Array) -> None:
            # Zarr writes in threads of its own, which would outlive an error or a signal, and fill
            # a draft that was removed. So it gets one chunk at a time, and may finish that.
            for plane in np.moveaxis(values.reshape(*values.shape[:2], -1), -1, 0):
                at = (next(places),) if space.ndim == 3 else ()
                with uninterrupted():
                    array[(*at, ...) if is_ome else (..., *at)] = (
                        _upright(plane) if is_ome else plane
                    )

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

    shape, sides, length = space.shape[::-1], space.cell_sides.tolist(), metres(unit)
    notes: dict[str, Any] = {"axes": "ZYX"[-space.ndim :]}
    box = {"origin": space.min_pt.tolist(), "end": space.max_pt.tolist()}
    record = json.dumps(box | {"dtype": dtype_of(space).name})
    is_big = 4 * math.prod(shape) + _PAGE_HEADER * math.prod(shape[:-2]) > _CLASSIC_BYTES
    if is_ome or is_big:  # ImageJ's own format has no BigTIFF
        spelling, notes["Description"] = ome_symbol(unit) or "reference frame", f"odl_brt={record}"
        for axis, side in zip("XYZ", sides, strict=False):
            notes |= {f"PhysicalSize{axis}": side, f"PhysicalSize{axis}Unit": spelling}
        options: dict[str, Any] = {"ome": True, "bigtiff": is_big}
        tagged = [side * length / 0.01 if length else side for side in sides[:2]]
        if _fits_a_tag(tagged):  # OME's own sizes hold in any case
            options["resolution"] = [1 / side for side in tagged]
            options["resolutionunit"] = "CENTIMETER" if length else "NONE"
    else:
        sides, unit = _in_a_unit_that_fits(sides, unit)
        options = {"resolution": (1 / sides[0], 1 / sides[1]), "resolutionunit": "NONE"}
        spelling, notes["odl_brt"] = symbol_of(unit) or unit or "unit", record
        spelling = {"in": "inch"}.get(spelling, spelling)
        notes["unit"] = re.sub("[^ -<>-~]", lambda found: f"\\u{ord(found[0]):04X}", spelling)
        notes |= {"spacing": sides[2]} if space.ndim == 3 else {}
        options["imagej"] = True
    options |= {"shape": shape, "dtype": "f4", "byteorder": "<", "photometric": "minisblack"}
    return tifffile.imwrite(file, **options, metadata=notes, returnoffset=True)[0]  # type: ignore[index]


def _fits_a_tag(sides: list[float]) -> bool:
    """Tell whether TIFF's resolution, a ratio of two 32-bit integers, holds these sides well."""
    return all(1 / _WIDEST_RATIO < side < _WIDEST_RATIO for side in sides[:2])


def _in_a_unit_that_fits(sides: list[float], unit: str | None) -> tuple[list[float], str | None]:
    """Return the sides for ImageJ, in the given unit if that suits them."""
    if _fits_a_tag(sides):
        return sides, unit
    power = 3 * math.floor(math.log10(sides[0]) / 3)
    factors = {f"1e{power} {unit or 'unit'}": 10.0**power}
    length = metres(unit)
    if length:
        known = {
            symbol: UNITS[symbol][1] / length for symbol in ("pm", "nm", "µm", "mm", "m", "km")
        }
        factors = {k: v for k, v in known.items() if _fits_a_tag([sides[0] / v])} or factors
    name = min(factors, key=lambda name: abs(math.log(sides[0] / factors[name] / 10)))
    return [side / factors[name] for side in sides], name
