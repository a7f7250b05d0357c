"""NumPy's `.npy` and `.npz`."""

import math
import zipfile
from collections import UserDict
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._core.arrays import Array
from .candidates import Bare, Candidate, require_size
from .stored import raw


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    read = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
    return read(file)


def _refuse_pickles(dtype: np.dtype) -> None:
    if dtype.hasobject:
        raise ValueError("it holds pickled Python objects, which are never loaded. Save numbers.")


def npy_candidates(path: Path) -> dict[str, Candidate]:
    """Return the one array of an `.npy` file."""
    with open(path, "rb") as file:
        (shape, fortran, dtype), offset = _npy_header(file), file.tell()
    _refuse_pickles(dtype)

    def read() -> Bare:
        values = raw(path, offset, (shape[::-1] if fortran else shape) or (1,), dtype)
        return Bare(values.rearranged(np.transpose) if fortran else values)

    return {"": Candidate(shape, math.prod(shape) * dtype.itemsize, read, in_one_piece=False)}


class Archive(UserDict[str, Any]):
    """An `.npz` file whose arrays are read on demand, within one budget of bytes.

    Its `data` hold only each array's shape and dtype.
    """

    def __init__(self, path: Path, max_bytes: float) -> None:
        self._path, self._max_bytes, self._spent = path, max_bytes, 0
        super().__init__()
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                if member.endswith(".npy"):
                    with archive.open(member) as file:
                        self.data[member.removesuffix(".npy")] = _npy_header(file)[::2]

    def candidates(self) -> dict[str, Candidate]:
        """Return the numeric arrays."""
        found = {}
        for name, (shape, dtype) in self.data.items():
            if dtype.kind in "biufc":
                size = math.prod(shape) * dtype.itemsize
                read = partial(lambda own: Bare(self[own]), name)
                found[name] = Candidate(shape, size, read, None, dtype == np.bool_)
        return found

    def __getitem__(self, name: str) -> Array:
        shape, dtype = self.data[name]
        _refuse_pickles(dtype)
        self._spent += math.prod(shape) * dtype.itemsize
        require_size(self._spent, self._max_bytes)
        with zipfile.ZipFile(self._path) as archive, archive.open(f"{name}.npy") as file:
            try:
                return np.lib.format.read_array(file, allow_pickle=False)
            except ValueError as error:
                raise EOFError(error) from None
