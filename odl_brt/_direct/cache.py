"""Keeping a set-up: in memory while its geometry lives, and on disk if the user asks."""

import hashlib
import os
import weakref
from collections.abc import Hashable, MutableMapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._core.arrays import Array, Operator
from .._core.atomic import atomic_write
from .._core.messages import arg, warn
from .._geometry.base import Geometry

Value = TypeVar("Value")
Folder = str | os.PathLike[str] | None

_kept: MutableMapping[Geometry, dict[Hashable, tuple]] = weakref.WeakKeyDictionary()


def recall(geometry: Geometry, slot: Hashable, key: Hashable) -> Any:
    """Return what `remember` stored under this key, or None."""
    found, value = _kept.get(geometry, {}).get(slot, (None, None))
    return value if found == key else None


def remember(geometry: Geometry, slot: Hashable, key: Hashable, value: Value) -> Value:
    """Store `value`. A slot holds one value, so that a parameter sweep cannot fill the memory."""
    _kept.setdefault(geometry, {})[slot] = key, value
    return value


def keep_set_up(op: Operator) -> None:
    """Keep an operator's set-up for later copies of it, until that of another is kept."""
    geometry = getattr(op, "geometry", None)
    if isinstance(geometry, Geometry):
        _kept_alive(geometry)


@lru_cache(maxsize=1)
def _kept_alive(geometry: Geometry) -> Geometry:
    return geometry


class CacheFile:
    """Named arrays in an `.npz` file whose name, and contents, carry the hash of a key."""

    def __init__(self, folder: Folder, key: str) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise TypeError(f"{arg('cache_dir')} must be the path of a folder; got {folder!r}.")
        self._digest = hashlib.sha256(key.encode()).hexdigest()
        self.path = Path(folder).expanduser() / f"modes-{self._digest[:32]}.npz"
        if self.path.parent.is_file():
            raise ValueError(f"{arg('cache_dir')} must be a folder; got the file {folder}.")

    def stamp(self) -> Hashable:
        """Return something that changes whenever the file does; None if there is no file."""
        try:
            status = self.path.stat()
        except OSError:
            return None
        return self.path, status.st_size, status.st_mtime_ns

    def read(self, shapes: dict[str, tuple[int, ...]]) -> dict[str, Array] | None:
        """Return the arrays, or None if the file is missing or unfit."""
        if self.stamp() is None:
            return None
        try:
            with open(self.path, "rb") as file, np.load(file, allow_pickle=False) as archive:
                if archive["key"] != self._digest:
                    raise ValueError("it is stale, made for another set-up or version")
                arrays = {name: archive[name] for name in shapes}
            if any(arrays[name].shape != shape for name, shape in shapes.items()):
                raise ValueError("its arrays have the wrong shapes")
        except Exception as error:  # damage surfaces as nearly any error from zipfile or NumPy
            message = f"The cache file {self.path} cannot be used ({error}); rebuilding it."
            warn(message, category=UserWarning)
            return None
        return arrays

    def write(self, arrays: dict[str, Any]) -> None:
        """Write the arrays. A failure costs only the caching, so it is a warning."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(self.path) as file:
                np.savez(file, key=self._digest, **arrays)
        except OSError as error:
            message = f"The set-up was not cached ({error}). Choose a writable {arg('cache_dir')}."
            warn(message, category=UserWarning)
