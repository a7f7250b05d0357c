"""MATLAB's files up to version 7. Fields and cells are named as paths, counting from 1."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

from .candidates import Bare, Candidate, loaded, require_size

_HEADER, _COMPRESSED, _FIRST_OBJECT = 128, 15, 16


class _Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    kind: str
    place: int  # where it lies in the file, and how long it is there
    length: int
    size: int  # once unpacked


def candidates(path: Path, max_bytes: float, key: str | None) -> dict[str, Candidate]:
    """Return every numeric array. Structs and cells must be read to be seen into."""
    variables = list(_variables(path))
    found = {}
    for item in variables:
        if is_number(item.kind) or item.kind == "sparse":
            size, read = 8 * math.prod(item.shape), partial(_read, path, item)
            found[item.name] = Candidate(item.shape, size, read, None, item.kind == "logical")
    nested = [item for item in variables if item.kind in ("struct", "cell")]
    top = (key or "").lstrip("/").replace(".", "/").split("/")[0]
    if any(item.name == top for item in variables):
        nested = [item for item in nested if item.name == top]
    require_size(sum(item.size for item in nested), max_bytes)
    for item in nested:
        found.update(_walk(item.name, _load(path, item)))
    return found


def is_number(kind: str | bytes) -> bool:
    """Tell whether one of MATLAB's classes holds numbers."""
    kind = kind.decode() if isinstance(kind, bytes) else kind
    return kind in ("double", "single", "logical") or "int" in kind


def _read(path: Path, variable: _Variable) -> Bare:
    values = _load(path, variable)
    return Bare(values.toarray() if scipy.sparse.issparse(values) else values)


def _load(path: Path, variable: _Variable) -> Any:
    """Read one variable as a file of its own, since SciPy trips over the objects beside it."""
    with open(path, "rb") as file:
        content = file.read(_HEADER * bool(variable.place))
        file.seek(variable.place)
        content += file.read(variable.length)
    load = partial(scipy.io.loadmat, variable_names=[variable.name])
    # MATLAB packs whole numbers into small types. SciPy can undo that, but loses imaginary parts.
    with suppress(np.exceptions.ComplexWarning), warnings.catch_warnings():
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        return load(io.BytesIO(content), mat_dtype=True)[variable.name]
    return load(io.BytesIO(content))[variable.name]


def _walk(name: str, value: Any) -> Iterator[tuple[str, Candidate]]:
    if scipy.sparse.issparse(value):
        size = 8 * math.prod(value.shape)
        yield name, Candidate(value.shape, size, lambda: Bare(value.toarray()))
    elif not isinstance(value, np.ndarray) or value.size == 0:
        return
    elif value.dtype.kind in "biufc":
        yield name, loaded(value)
    elif value.dtype.kind in "OV":
        for at, item in enumerate(value.ravel("F"), 1):
            if value.dtype.names is None:
                yield from _walk(f"{name}/{at}", item)
            for field in value.dtype.names or ():
                owner = name if value.size == 1 else f"{name}/{at}"
                yield from _walk(f"{owner}/{field}", item[field])


def _variables(path: Path) -> Iterator[_Variable]:
    """Yield each variable that is no object, from its first bytes."""
    with open(path, "rb") as file:
        if scipy.io.matlab.matfile_version(file)[0] == 0:
            for name, shape, sort in scipy.io.whosmat(file):
                yield _Variable(name, shape, sort, 0, -1, 0)
            return
        header = file.read(_HEADER)
        order = "<" if header.endswith(b"IM") else ">"
        while len(start := file.read(8)) == 8:
            place, (kind, length) = file.tell() - 8, struct.unpack(order + "II", start)
            start += file.read(min(length, 4096))
            if place + 8 + length > path.stat().st_size:
                raise EOFError("a variable is cut short")
            if kind == _COMPRESSED:
                start = zlib.decompressobj().decompress(start[8:], 4096)
            _, size, _, _, flags = struct.unpack(order + "5I", start[:20])
            if flags % 256 < _FIRST_OBJECT:
                ((name, shape, sort),) = scipy.io.whosmat(io.BytesIO(header + start))
                if not name.startswith("__"):
                    yield _Variable(name, shape, sort, place, 8 + length, size)
            file.seek(place + 8 + length)
