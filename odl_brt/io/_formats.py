"""Telling a file's format from its first bytes, and reading it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from .._core.arrays import Array, as_array
from .._core.memory import TooLargeError
from . import _containers, _native
from ._records import Image, Scan
from ._text import read_table

MAX_BYTES = 2e9
# Text takes about this many times its size while it is parsed.
_TEXT_OVERHEAD = 10

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    "npy": (b"\x93NUMPY",),
    "npz": (b"PK\x03\x04", b"PK\x05\x06"),
    "hdf5": (_HDF5, b"MATLAB 7.3"),
    "mat": (b"MATLAB 5",),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
}
_BY_SUFFIX = {".npy": "npy", ".npz": "npz", ".mat": "mat", ".h5": "hdf5", ".hdf5": "hdf5"}


class Bare(NamedTuple):
    """An array without a geometry. That of a TIFF has its pages first."""

    values: Array
    paged: bool = False


def read(
    path: Path,
    *,
    key: str | None = None,
    skip_rows: int | None = None,
    skip_columns: int | None = None,
    max_bytes: float = MAX_BYTES,
) -> Scan | Image | Bare:
    """Return what a file holds."""
    if path.exists() and not path.is_file():
        raise ValueError(f"Cannot read {path}: it is not a file.")
    with open(path, "rb") as file:
        head = file.read(520)
    kinds = (kind for kind, marks in _SIGNATURES.items() if head.startswith(marks))
    kind = (
        "hdf5" if head[512:] == _HDF5 else next(kinds, _BY_SUFFIX.get(path.suffix.lower(), "text"))
    )

    with naming(path):
        if key is not None and kind not in ("npz", "mat", "hdf5"):
            raise ValueError(f"it holds one array, so `key`={key!r} has no meaning. Leave it out.")
        if kind != "text" and (skip_rows or skip_columns):
            raise ValueError("`skip_rows` and `skip_columns` are for text. Leave them out.")
        if kind == "npz":
            archive = _containers.Archive(path, max_bytes)
            if _native.is_native(archive):
                return _native.from_arrays(archive)
            values = archive[_containers.choose(archive.shapes, key)]
        elif kind == "npy":
            with open(path, "rb") as file:
                values = _containers.read_npy(file, max_bytes)
        elif kind == "mat":
            values = _containers.read_mat(path, key, max_bytes)
        elif kind == "hdf5":
            values = _containers.read_hdf5(path, key, max_bytes, matlab=head.startswith(b"MATLAB"))
        elif kind == "tiff":
            values = _containers.read_tiff(path, max_bytes)
        else:
            _containers.require_size(_TEXT_OVERHEAD * path.stat().st_size, max_bytes)
            values = read_table(path.read_bytes(), skip_rows, skip_columns)
        if values.dtype.kind not in "biufc" or values.size == 0:
            raise ValueError(f"it holds no numbers, but {values.dtype} of shape {values.shape}.")
        values = as_array("data", values.astype(values.dtype.newbyteorder("="), copy=False))
        return Bare(values, paged=kind == "tiff")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn any failure to read into a ValueError that names the file."""
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(f"Cannot read {path}: {error}") from None
    except Exception as error:  # a damaged file surfaces as nearly any error in these libraries
        if type(error) is ValueError and _raised_here(error):
            raise ValueError(f"Cannot read {path}: {error}") from None
        raise ValueError(
            f"Cannot read {path}: it is truncated or damaged ({error}). Copy or save it again."
        ) from error


def _raised_here(error: Exception) -> bool:
    trace = error.__traceback__
    while trace is not None and trace.tb_next is not None:
        trace = trace.tb_next
    return trace is not None and trace.tb_frame.f_globals["__name__"].startswith("odl_brt.")
