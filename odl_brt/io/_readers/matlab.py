"""MATLAB's files up to version 7. Fields and cells are named as paths, counting from 1."""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from .candidates import Bare, Candidate, loaded, require_size

_HEADER, _COMPRESSED = 128, 15


def candidates(path: Path, max_bytes: float, key: str | None) -> dict[str, Candidate]:
    """Return every numeric array. Structs and cells must be read to be seen into."""
    with open(path, "rb") as file:
        variables = scipy.io.whosmat(file)
    found = {
        name: Candidate(
            shape, 8 * math.prod(shape), partial(_read, path, name), None, kind == "logical"
        )
        for name, shape, kind in variables
        if is_number(kind) or kind == "sparse"
    }
    nested = {
        name: at for at, (name, _, kind) in enumerate(variables) if kind in ("struct", "cell")
    }
    top = (key or "").lstrip("/").replace(".", "/").split("/")[0]
    if top in found or top in nested:
        nested = {top: nested[top]} if top in nested else {}
    if nested:
        sizes = list(_sizes(path))
        require_size(sum(sizes[at] for at in nested.values()), max_bytes)
        with open(path, "rb") as file:
            contents = scipy.io.loadmat(file, variable_names=list(nested))
        for name in nested:
            found.update(_walk(name, contents[name]))
    return found


def is_number(kind: str | bytes) -> bool:
    """Tell whether one of MATLAB's classes holds numbers."""
    kind = kind.decode() if isinstance(kind, bytes) else kind
    return kind in ("double", "single", "logical") or "int" in kind


def _read(path: Path, name: str) -> Bare:
    with open(path, "rb") as file:
        values = scipy.io.loadmat(file, variable_names=[name])[name]
    return Bare(values.toarray() if scipy.sparse.issparse(values) else values)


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
                yield from _walk(
                    f"{name}/{field}" if value.size == 1 else f"{name}/{at}/{field}", item[field]
                )


def _sizes(path: Path) -> Iterator[int]:
    """Yield each variable's size once unpacked, from its tag."""
    with open(path, "rb") as file:
        tag = "<II" if file.read(_HEADER).endswith(b"IM") else ">II"
        while len(head := file.read(8)) == 8:
            kind, size = struct.unpack(tag, head)
            end = file.tell() + size
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                size = struct.unpack(tag, inner)[1]
            yield size
            file.seek(end)
