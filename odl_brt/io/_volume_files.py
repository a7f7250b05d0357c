"""Writing an image a few slices at a time, with the size of its voxels."""

import math
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from .._core.arrays import Array, Space, dtype_of
from .._core.atomic import draft_of, require_writable
from .._core.compat import import_extra
from .._core.memory import format_bytes

Append: TypeAlias = Callable[[Array], None]

STREAMED_SUFFIXES = (".npy", ".tif", ".tiff", ".h5", ".hdf5", ".zarr")
# A classic TIFF ends at 4 GB, and each page has a header of its own.
_CLASSIC_BYTES, _PAGE_HEADER = 2**32 - 2**20, 512
# Each unit of length as OME spells it, and in metres.
_METRES = {"Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254}
_SPELLINGS = dict.fromkeys(["um", "μm", "micron", "microns", r"\u00B5m"], "µm") | {"inch": "in"}


def metres(unit: str | None) -> float | None:
    """Return a unit's length, if it is a known one."""
    return _METRES.get(_SPELLINGS.get(unit or "", unit or ""))


def checked_unit(unit: Any) -> str | None:
    """Return the name of a unit of length, which goes into a file's header as it is."""
    if unit is not None and not (isinstance(unit, str) and unit.strip() and unit.isprintable()):
        raise ValueError(
            f'`unit` must name a unit of length on one line, such as "mm"; got {unit!r}.'
        )
    return unit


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
    notes = {
        "axes": "xyz"[: space.ndim],
        "spacing": space.cell_sides.tolist(),
        "origin": space.min_pt.tolist(),
    }
    notes |= {} if unit is None else {"unit": unit}
    if length := metres(unit):
        notes["element_size_um"] = (space.cell_sides * (length / 1e-6)).tolist()
    layout = {
        "shape": space.shape,
        "dtype": dtype_of(space),
        "chunks": (*space.shape[:2], 1)[: space.ndim],
    }
    with draft_of(target) as draft, ExitStack() as stack:
        if suffix == ".zarr":
            array = import_extra("zarr", "Writing Zarr", "dask").open_array(
                str(draft), mode="w", **layout
            )
        elif suffix in (".h5", ".hdf5"):
            # Nobody else knows the draft's name, and some file systems have no locks.
            file = stack.enter_context(import_module("h5py").File(draft, "x", locking=False))
            array = file.create_dataset("image", **layout)
        else:
            yield stack.enter_context(_sequential(draft, Path(path).name.lower(), space, unit))
            return
        array.attrs.update(notes)
        done = 0

        def append(values: Array) -> None:
            nonlocal done
            array[..., done : done + values.shape[-1]] = values
            done += values.shape[-1]

        yield append


@contextmanager
def _sequential(draft: Path, name: str, space: Space, unit: str | None) -> Iterator[Append]:
    """Write a header, and then slice after slice."""
    with open(draft, "x+b") as file:
        if name.endswith(".npy"):  # in Fortran's order, each slice is in one piece
            header = {"descr": dtype_of(space).str, "fortran_order": True, "shape": space.shape}
            np.lib.format.write_array_header_1_0(file, header)
            dtype, pages = dtype_of(space), np.transpose
        else:
            file.seek(_write_tiff_header(file, space, unit, is_ome=".ome." in name))
            dtype, pages = np.dtype("<f4"), lambda values: values[:, ::-1].T  # type: ignore[assignment]

        def append(values: Array) -> None:
            file.write(np.ascontiguousarray(pages(values), dtype).data)

        yield append
        file.flush()
        os.fsync(file.fileno())


def _write_tiff_header(file: BinaryIO, space: Space, unit: str | None, *, is_ome: bool) -> int:
    """Write a TIFF of upright, empty pages, and return where their pixels start."""
    import tifffile

    if space.is_complex:
        raise ValueError(f".tif cannot hold a {dtype_of(space)} image. Use .npz or .h5.")
    shape, sides, length = space.shape[::-1], space.cell_sides.tolist(), metres(unit)
    options: dict[str, Any] = {"resolution": (1 / sides[0], 1 / sides[1]), "resolutionunit": "NONE"}
    notes: dict[str, Any] = {"axes": "ZYX"[-space.ndim :]}
    is_big = 4 * math.prod(shape) + _PAGE_HEADER * math.prod(shape[:-2]) > _CLASSIC_BYTES
    if is_ome or is_big:  # ImageJ's own format has no BigTIFF
        if unit is not None and length is None:
            raise ValueError(
                f"For OME-TIFF, `unit` must be one of {', '.join(_METRES)} or um; got {unit!r}."
            )
        spelling = _SPELLINGS.get(unit, unit) if unit else "reference frame"
        for axis, side in zip("XYZ", sides, strict=False):
            notes |= {f"PhysicalSize{axis}": side, f"PhysicalSize{axis}Unit": spelling}
        if length:
            options = {
                "resolution": [0.01 / (side * length) for side in sides[:2]],
                "resolutionunit": "CENTIMETER",
            }
        options |= {"ome": True, "bigtiff": is_big}
    else:
        spelling = (unit or "unit").replace("μ", "µ")
        notes["unit"] = "".join(
            c if c.isascii() and c != "=" else f"\\u{ord(c):04X}" for c in spelling
        )
        notes |= {"spacing": sides[2]} if space.ndim == 3 else {}
        options["imagej"] = True
    options |= {"shape": shape, "dtype": "f4", "byteorder": "<", "photometric": "minisblack"}
    return tifffile.imwrite(file, **options, metadata=notes, returnoffset=True)[0]  # type: ignore[index]
