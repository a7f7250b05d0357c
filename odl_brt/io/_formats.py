"""Telling a file's format from its content, and reading it. Heavy libraries load on first use."""

import glob
import re
import struct
import traceback
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.compat import MissingPackageError
from .._core.memory import TooLargeError
from .._core.messages import arg
from . import _native
from ._readers import numpy_files, octave, workbook, zarr_store
from ._readers.candidates import Bare, Candidate, choose, find, require_size
from ._readers.stored import Stored, part_of, stacked
from ._readers.table import read_table
from ._readers.text import read_text
from ._records import Image, Scan

MAX_BYTES = 2e9
# Text counts as this many times its size. Reading may take twice what is counted, as for any file.
_TEXT_OVERHEAD = 4
# Octave's text is split into words first.
_OCTAVE_OVERHEAD = 10

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    "npy": (b"\x93NUMPY",),
    "hdf5": (_HDF5, b"MATLAB 7.3"),
    "matlab": (b"MATLAB 5",),
    "netcdf": (b"CDF\x01", b"CDF\x02"),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
}
_REFUSED = {
    b"Octave-1-": "in Octave's own binary format. Save it there with `save -v7`.",
    b"\x1f\x8b": "compressed with gzip. Unpack it, or in Octave save it with `save -v7`.",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as .xlsx or .csv.",
    b"CDF\x05": "in NetCDF's CDF-5 format. Convert it with `nccopy -k nc4`.",
    b"\x89PNG": "a PNG picture. Save the readings as TIFF.",
    b"\xff\xd8\xff": "a JPEG picture. Save the readings as TIFF.",
}


@dataclass(frozen=True)
class Reader:
    """Reads files with these options of `load`."""

    skip_rows: int | None = None
    skip_columns: int | None = None
    max_bytes: float = MAX_BYTES
    lazy: bool = False  # whether a volume may stay in its file

    def __post_init__(self) -> None:
        for name in ("skip_rows", "skip_columns"):
            count = getattr(self, name)
            validate.integer(name, 0 if count is None else count, 0)
        if self.max_bytes != np.inf:
            validate.positive("max_bytes", self.max_bytes)

    def read(self, path: Path, key: str | None = None) -> Scan | Image | Bare:
        """Return what a file holds, or the files of a folder or pattern as pages."""
        if (path.is_dir() and not zarr_store.is_zarr(path)) or (
            not path.exists() and glob.has_magic(str(path))
        ):
            return self._read_many(path, key)
        kind = format_of(path)
        with naming(path), ExitStack() as files:
            if kind == "native":
                return _native.from_arrays(numpy_files.Archive(path, self.max_bytes))
            bare = self._checked(choose(self._candidates(path, kind, key, files), key))
        return bare._replace(verify=naming(path)(bare.verify))

    def read_part(self, path: Path, key: str) -> Bare | None:
        """Return the array of this name in a file, if there is one."""
        is_there = path.is_file() or zarr_store.is_zarr(path)
        if not is_there or (kind := format_of(path)) in ("npy", "tiff"):
            return None
        with naming(path), ExitStack() as files:
            found = find(self._candidates(path, kind, key, files), key) if key else None
            return None if found is None else self._checked(found)

    def _checked(self, candidate: Candidate) -> Bare:
        is_volume = self.lazy and len(candidate.shape or ()) > 2
        if not is_volume or candidate.in_one_piece:
            require_size(candidate.size, self.max_bytes)
        bare = candidate.read()
        values = bare.values
        if values.dtype.kind not in "biufc" or values.size == 0:
            raise ValueError(f"it holds no numbers, but {values.dtype} of shape {values.shape}.")
        native = values.dtype.newbyteorder("=")
        if is_volume and isinstance(values, Stored):
            return bare._replace(values=values.mapped(lambda part: part.astype(native, copy=False)))
        return bare._replace(values=np.asarray(values).astype(native, copy=False))

    def whole(self, path: Path, values: Any) -> Array:
        """Return an array that may have been left in its file."""
        if not isinstance(values, Stored):
            return values
        with naming(path):
            require_size(values.size * values.dtype.itemsize, self.max_bytes)
            return np.asarray(values)

    def _candidates(self, path: Path, kind: str, key: str | None, files: ExitStack) -> dict:
        skips = self.skip_rows, self.skip_columns
        size = _TEXT_OVERHEAD * path.stat().st_size
        if kind == "text":
            return {
                "": Candidate(None, size, lambda: read_table(read_text(path, skips[1]), *skips))
            }
        if kind == "octave":
            require_size(_OCTAVE_OVERHEAD * path.stat().st_size, self.max_bytes)
            return octave.candidates(path.read_bytes().decode(errors="replace"))
        if kind == "workbook":
            return workbook.candidates(path, self.max_bytes, *skips)
        if any(skips):
            raise ValueError(f"{arg('skip_rows')} and {arg('skip_columns')} are only for text.")
        if kind == "npy":
            return numpy_files.npy_candidates(path)
        if kind in ("npz", "native"):
            return numpy_files.Archive(path, self.max_bytes).candidates()
        reader = import_module(f"._readers.{kind}", __package__)
        if kind == "hdf5":
            with open(path, "rb") as file:
                return reader.Tree(path, files, matlab=file.read(6) == b"MATLAB").candidates()
        if kind == "matlab":
            return reader.candidates(path, self.max_bytes, key)
        return reader.candidates(path)

    def _read_many(self, path: Path, key: str | None) -> Bare:
        paths, parts = members(path), []
        if format_of(paths[0]) == "tiff":
            from ._readers.tiff import companions

            with naming(paths[0]):
                is_one_image = len(paths) > 1 and companions(paths[0]) >= set(paths[1:])
            if is_one_image:
                return self.read(paths[0], key)  # type: ignore[return-value]
        for member in paths:
            parts.append(self._member(member, key))
            if parts[-1].shape != parts[0].shape:
                raise ValueError(
                    f"{member} holds an array of shape {parts[-1].shape}, but {paths[0]} one of "
                    f"{parts[0].shape}. Give a pattern that matches the scan's files alone."
                )
        values = stacked(parts, (len(parts),))
        kept = self.lazy and values.ndim > 2
        pages = "Z" * (values.ndim - 2) or None
        return Bare(values if kept else self.whole(path, values), pages)

    def _member(self, path: Path, key: str | None) -> Stored:
        """Return one file of a series, without its lone axes, and without keeping its values."""

        path = path.absolute()  # it may be read again, from another working directory

        def values() -> Any:
            kind = format_of(path)
            with naming(path), ExitStack() as files:
                if kind == "native":
                    raise ValueError("it describes itself, so load it on its own.")
                candidate = choose(self._candidates(path, kind, key, files), key)
                require_size(candidate.size, self.max_bytes)
                content = candidate.read()
                content.verify(set())
                return content.without(content.notes)

        found = values()
        if not isinstance(found, Stored):
            found = Stored(found.shape, found.dtype, lambda *part: values()[part_of(*part)])
        return found.rearranged(lambda array: np.atleast_1d(array.squeeze()))


def members(path: Path) -> list[Path]:
    """Return the files of a folder or pattern, in natural order: 2 comes before 10."""
    found = path.iterdir() if path.is_dir() else map(Path, glob.glob(str(path)))
    paths = [item for item in found if item.is_file() and not item.name.startswith(".")]
    if path.is_dir():
        paths = [item for item in paths if item.suffix.lower() in (".tif", ".tiff")] or paths
    if not paths:
        raise FileNotFoundError(f"Cannot read {path}: no file is there.")
    # Names that differ in more than their numbers, such as a flat field's, are not one series.
    kinds = sorted({re.sub(r"\d+", "*", item.name.lower()) for item in paths})
    if path.is_dir() and len(kinds) > 1:
        raise ValueError(
            f"Cannot read {path}: its files are named in several ways ({', '.join(kinds[:4])}). "
            f"Give a pattern, such as {path / kinds[-1]}."
        )

    def natural(item: Path) -> list:
        parts = re.split(r"(\d+(?:\.\d+)?)", str(item))
        return [float(part) if at % 2 else part.lower() for at, part in enumerate(parts)]

    return sorted(paths, key=natural)


def files_behind(path: Path) -> set[Path]:
    """Return all that reading a file, a folder or a pattern would open."""
    found = {path}
    with suppress(Exception):  # loading it will say what is wrong
        if not path.is_file() and not zarr_store.is_zarr(path):
            found = set(members(path))
    for member in list(found):
        with suppress(Exception), ExitStack() as files:
            kind = format_of(member)
            if kind == "tiff":
                found |= import_module("._readers.tiff", __package__).companions(member)
            elif kind == "hdf5":
                tree = import_module("._readers.hdf5", __package__).Tree(
                    member, files, matlab=False
                )
                found |= tree.linked_files()
    return found


def format_of(path: Path) -> str:
    """Return the name of the reader for a file's content."""
    if zarr_store.is_zarr(path):
        return "zarr_store"
    if path.exists() and not path.is_file():
        raise ValueError(f"Cannot read {path}: it is not a file.")
    with open(path, "rb") as file:
        head = file.read(4104)
    for mark, what in _REFUSED.items():
        if head.startswith(mark):
            raise ValueError(f"Cannot read {path}: it is {what}")
    if any(head[at : at + 8] == _HDF5 for at in (512, 1024, 2048, 4096)):
        return "hdf5"
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with naming(path), zipfile.ZipFile(path) as archive:
            names = set(archive.namelist())
        is_workbook = "xl/workbook.xml" in names
        return "native" if names >= _native.MARKS else "workbook" if is_workbook else "npz"
    kinds = (kind for kind, marks in _SIGNATURES.items() if head.startswith(marks))
    # MATLAB's version 4 has no signature, but starts with five small integers.
    starts = [struct.unpack(order + "5I", head[:20]) for order in "<>" if len(head) > 20]
    old = any(code < 2000 and imag < 2 and 1 < name < 100 for code, _, _, imag, name in starts)
    is_matlab = old or head[124:128] in (b"\0\x01IM", b"\x01\0MI")
    is_octave = octave.is_octave_text(head.decode(errors="ignore"))
    return next(kinds, "matlab" if is_matlab else "octave" if is_octave else "text")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn any failure to read into an error that names the file."""
    try:
        yield
    except (TooLargeError, MissingPackageError) as error:
        raise type(error)(f"Cannot read {path}: {error}") from None
    except MemoryError:
        remedy = "Cut it into parts, or save it in a binary format such as .npy."
        raise TooLargeError(f"Cannot read {path}: it does not fit in memory. {remedy}") from None
    except PermissionError:
        raise
    except Exception as error:  # a damaged file surfaces as nearly any error in these libraries
        *_, (raiser, _) = traceback.walk_tb(error.__traceback__)
        if type(error) is ValueError and raiser.f_globals["__name__"].startswith("odl_brt."):
            raise ValueError(f"Cannot read {path}: {error}") from None
        raise ValueError(
            f"Cannot read {path}: it is truncated or damaged ({error}). Copy or save it again."
        ) from error
