"""Binary containers. Each declares its arrays' sizes, which are checked before any is read."""

import logging
import math
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._core.arrays import Array
from .._core.memory import TooLargeError, format_bytes, require_memory

Shapes = Mapping[str, tuple[int, ...]]


def require_size(declared: float, max_bytes: float) -> None:
    """Refuse more than `max_bytes` of data, or more than fits in memory."""
    if declared > max_bytes:
        raise TooLargeError(
            f"it declares {format_bytes(declared)} of data, above the limit of "
            f"{format_bytes(max_bytes)}. If that is right, raise `max_bytes`."
        )
    require_memory("reading it", 2 * declared, "Cut it into parts.")


def choose(shapes: Shapes, key: str | None) -> str:
    """Return `key`, or else the name of the only array that could be a scan."""
    listed = ", ".join(f"{name!r} {shape}" for name, shape in list(shapes.items())[:12]) or "none"
    if key is not None:
        if key.lstrip("/") not in shapes:
            raise ValueError(f"it has no numeric array `key`={key!r}. Its arrays: {listed}.")
        return key.lstrip("/")
    tables = [name for name, shape in shapes.items() if sum(size > 1 for size in shape) >= 2]
    if len(tables) != 1:
        raise ValueError(
            f"it holds {len(tables)} arrays that could be the data. Its arrays: {listed}. "
            "Name one with `key`."
        )
    return tables[0]


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
        file
    )
    return shape, dtype


def read_npy(file: IO[bytes], max_bytes: float) -> Array:
    """Read one array, which must not be pickled."""
    shape, dtype = _npy_header(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled Python objects, which are never loaded. Save numbers.")
    require_size(math.prod(shape) * dtype.itemsize, max_bytes)
    file.seek(0)
    try:
        return np.lib.format.read_array(file, allow_pickle=False)
    except ValueError as error:
        raise EOFError(error) from None


class Archive(Mapping[str, Array]):
    """An `.npz` file whose arrays are read on demand, within one budget of bytes."""

    def __init__(self, path: Path, max_bytes: float) -> None:
        self._path, self._max_bytes, self._spent = path, max_bytes, 0
        self._headers = {}
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                if member.endswith(".npy"):
                    with archive.open(member) as file:
                        self._headers[member.removesuffix(".npy")] = _npy_header(file)

    @property
    def shapes(self) -> Shapes:
        """The shape of each numeric array."""
        return {
            name: shape for name, (shape, dtype) in self._headers.items() if dtype.kind in "biufc"
        }

    def __getitem__(self, name: str) -> Array:
        shape, dtype = self._headers[name]
        self._spent += math.prod(shape) * dtype.itemsize
        require_size(self._spent, self._max_bytes)
        with zipfile.ZipFile(self._path) as archive, archive.open(f"{name}.npy") as file:
            return read_npy(file, self._max_bytes)

    def __contains__(self, name: object) -> bool:
        return name in self._headers

    def __iter__(self) -> Iterator[str]:
        return iter(self._headers)

    def __len__(self) -> int:
        return len(self._headers)


def read_mat(path: Path, key: str | None, max_bytes: float) -> Array:
    """Read a variable of a MATLAB file up to version 7."""
    import scipy.io

    with open(path, "rb") as file:
        found = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(file)}
        shapes = {name: shape for name, (shape, kind) in found.items() if _is_matlab_number(kind)}
        name = choose(shapes, key)
        require_size(8 * math.prod(shapes[name]), max_bytes)
        file.seek(0)
        return scipy.io.loadmat(file, variable_names=[name])[name]


def _is_matlab_number(kind: str | bytes) -> bool:
    kind = kind.decode() if isinstance(kind, bytes) else kind
    return kind in ("double", "single") or "int" in kind


def read_hdf5(path: Path, key: str | None, max_bytes: float, *, matlab: bool) -> Array:
    """Read a dataset. MATLAB's are stored with their axes reversed, which is undone."""
    import h5py

    shapes = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not name.startswith("#"):
            numeric = item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")
            if numeric and _is_matlab_number(item.attrs.get("MATLAB_class", "double")):
                shapes[name] = item.shape

    with h5py.File(path, "r") as file:
        file.visititems(note)
        name = choose(shapes, key)
        dataset = file[name]
        if dataset.external or dataset.is_virtual:
            raise ValueError(f"{name!r} is stored in other files. Copy it into this one.")
        elements = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        require_size(elements * dataset.dtype.itemsize, max_bytes)
        values = dataset[()]
        matlab = matlab or "MATLAB_class" in dataset.attrs
    if values.dtype.names:
        values = values["real"] + 1j * values["imag"]
    return values.T if matlab else values


def read_tiff(path: Path, max_bytes: float) -> Array:
    """Read the pages of a grey-scale TIFF, as ``[page, row, column]``."""
    import tifffile

    # Where the chain of pages is cut short, tifffile only logs it and returns the rest.
    complaints: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or "page" in record.getMessage():
            complaints.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        with tifffile.TiffFile(path, _multifile=False) as file:
            series = file.series
            require_size(sum(part.nbytes for part in series), max_bytes)
            if any(
                part.axes.endswith("S") or part.keyframe.colormap is not None for part in series
            ):
                raise ValueError("it is a colour picture. Save the readings as grey-scale pages.")
            sizes = {part.keyframe.shape[-2:] for part in series}
            if len(sizes) > 1:
                raise ValueError(f"its pages differ in size: {sorted(sizes)}. Save the scan alone.")
            stacks = [part.asarray().reshape(-1, *part.keyframe.shape[-2:]) for part in series]
    finally:
        logger.removeFilter(collect)
    if complaints or not stacks:
        raise EOFError(complaints[0] if complaints else "it has no pages")
    return np.concatenate(stacks)
