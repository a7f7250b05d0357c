"""HDF5, and what is built on it: NeXus, NetCDF 4, MATLAB 7.3 and Octave's `-hdf5`."""

import errno
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from ..._core.arrays import Array
from ..._core.compat import import_extra
from .candidates import Bare, Candidate
from .conventions import calibrated, with_default_fill
from .matlab import is_number
from .nxtomo import with_frames
from .stored import Stored, part_of

# Links can make loops, and a small file with endless names.
_MOST_HOPS, _MOST_NAMES = 32, 100_000
_LOCKED = re.compile("to lock|already open")
# 524 is what Linux calls ENOTSUPP, which Lustre and GPFS give.
_NO_LOCKS = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524
# HDF5 opens a file in only one way at a time, and the user may hold it open without locks.
_WITHOUT_LOCKS = re.compile("|".join(["locking flag", *(f"errno = {n}," for n in _NO_LOCKS)]))
# The netCDF library marks its variables with these, even where it does not mark the file.
_OF_NETCDF = {"_Netcdf4Coordinates", "_Netcdf4Dimid"}
Named = Iterator[tuple[str, Candidate]]


class _BrokenLinkError(ValueError):
    """A link that is not followed."""


def open_file(path: Path) -> Any:
    """Open a file for reading, even where the file system has no locks."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno in _NO_LOCKS or _WITHOUT_LOCKS.search(str(error)):
            return h5py.File(path, "r", locking=False)
        if error.errno != errno.EAGAIN and not _LOCKED.search(str(error)):
            raise
    raise ValueError(
        f"{path.name} is locked by a program that is writing it. Wait until that has closed it. If "
        "it crashed, run `h5clear -s` on the file."
    )


class Tree:
    """A file and those that it links to, which stay open as long as `files` does."""

    def __init__(self, path: Path, files: ExitStack, *, matlab: bool) -> None:
        self._path, self._files, self._matlab, self._names = path, files, matlab, 0
        self._open: dict[Path, Any] = {}

    def candidates(self) -> dict[str, Candidate]:
        """Return every numeric dataset, under each of its names."""
        return with_frames(dict(self._walk("", self._file(self._path.resolve()), (), self._matlab)))

    def linked_files(self) -> set[Path]:
        """Return the files that its links lead to."""
        with suppress(ValueError):
            self.candidates()
        return set(self._open)

    def _file(self, path: Path) -> Any:
        if path not in self._open:
            self._open[path] = self._files.enter_context(open_file(path))
        return self._open[path]

    def _follow(self, group: Any, name: str, hops: int = 0) -> Any:
        """Return what a path leads to. HDF5 itself would follow an external link anywhere."""
        item = group.file["/"] if name.startswith("/") else group
        for part in filter(lambda part: part not in ("", "."), name.split("/")):
            link = item.get(part, getlink=True) if isinstance(item, h5py.Group) else None
            if link is None or hops > _MOST_HOPS:
                raise _BrokenLinkError(f"a link in it leads to {name!r}, which is not there.")
            if isinstance(link, h5py.ExternalLink):
                target = (Path(item.file.filename).parent / link.filename).resolve()
                if not target.is_relative_to(self._path.resolve().parent):
                    raise _BrokenLinkError(
                        f"its external link to {link.filename!r} leads out of its own folder, and "
                        "is not followed. Load that file itself, or move it into the folder."
                    )
                if not target.is_file():
                    raise _BrokenLinkError(
                        f"its external link to {link.filename!r} finds no such file. Copy that too."
                    )
                item = self._file(target)
            is_hard = isinstance(link, h5py.HardLink)
            item = item[part] if is_hard else self._follow(item, link.path, hops + 1)
        return item

    def _walk(self, name: str, item: Any, above: tuple, flipped: bool) -> Named:
        self._names += 1
        if self._names > _MOST_NAMES:
            raise ValueError(f"it has over {_MOST_NAMES} names. Copy the scan to its own file.")
        if item.id in above:
            return
        above = (*above, item.id)
        if isinstance(item, h5py.Group) and _is_octave_variable(item):
            kind = item["type"][()]
            if b"string" not in kind:
                for label, found in self._walk(name, item["value"], above, True):
                    yield label, found._replace(is_mask=found.is_mask or b"bool" in kind)
        elif isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), self._follow(item, "jc").size - 1
            is_mask = item.attrs.get("MATLAB_class") == b"logical"
            read = partial(self._dense, item, shape)
            yield name, Candidate(shape, 8 * math.prod(shape), read, item.id, is_mask)
        elif isinstance(item, h5py.Group):
            yield from self._members(name, item, above, flipped)
        elif isinstance(item, h5py.Dataset) and item.shape and "MATLAB_empty" not in item.attrs:
            if flipped and h5py.check_ref_dtype(item.dtype) and item.size <= _MOST_NAMES:
                yield from self._referenced(name, item, above)
            elif (found := _candidate(item, flipped)) is not None:
                yield name, found

    def _referenced(self, name: str, item: Any, above: tuple) -> Named:
        for at, reference in enumerate(item[()].flat, 1):
            for label, found in self._walk(f"{name}/{at}", item.file[reference], above, True):
                # A struct array is stored field by field, but counted element by element.
                if "MATLAB_class" not in item.attrs and "/" in name:
                    struct, field = name.rsplit("/", 1)
                    yield f"{struct}/{at}/{field}{label.removeprefix(f'{name}/{at}')}", found
                yield label, found

    def _dense(self, group: Any, shape: tuple[int, int]) -> Bare:
        if "data" not in group:
            return Bare(np.zeros(shape))
        datasets = (self._follow(group, name) for name in ("data", "ir", "jc"))
        parts = (np.asarray(_read(dataset, False).values) for dataset in datasets)
        matrix = scipy.sparse.csc_array(tuple(parts), shape)
        matrix.check_format()
        return Bare(matrix.toarray())

    def _members(self, name: str, group: Any, above: tuple, flipped: bool) -> Named:
        numbered = all(child == "dims" or child.strip("_").isdigit() for child in group)
        is_cell = flipped and numbered and "dims" in group
        for child in group:
            if child.startswith("#") or (is_cell and child == "dims"):
                continue
            label = f"{name}/{int(child[1:]) + 1 if is_cell else child}".lstrip("/")
            try:
                yield from self._walk(label, self._follow(group, child), above, flipped)
            except _BrokenLinkError as error:
                # What lies in another file may well be the scan, so nothing is chosen in its place.
                soft = isinstance(group.get(child, getlink=True), h5py.SoftLink)
                if not soft or "external" in str(error):
                    yield label, Candidate(None, 0, partial(_refuse, str(error)))


def _candidate(dataset: Any, flipped: bool) -> Any:
    """Return a dataset's `Candidate`, or None if it holds no numbers."""
    kind, dtype = dataset.attrs.get("MATLAB_class"), dataset.dtype
    if not (dtype.kind in "biufc" or dtype.names == ("real", "imag")):
        return None
    if kind is not None and not is_number(kind):
        return None
    flipped = flipped or kind is not None
    size = max(dataset.size, math.prod(dataset.chunks or ())) * dtype.itemsize
    shape, is_mask = dataset.shape[:: -1 if flipped else 1], dtype.kind == "b" or kind == b"logical"
    return Candidate(shape, size, partial(_read, dataset, flipped), dataset.id, is_mask, False)


def _is_octave_variable(group: Any) -> bool:
    return (
        set(group) == {"type", "value"}
        and all(isinstance(group.get(n, getlink=True), h5py.HardLink) for n in group)
        and getattr(group["type"], "shape", None) == ()
        and group["type"].dtype.kind == "S"
    )


def _refuse(message: str) -> Bare:
    raise ValueError(message)


def _read(dataset: Any, flipped: bool) -> Bare:
    """Read a dataset. MATLAB and Octave store theirs with the axes reversed, which is undone."""
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name!r} is stored in other files. Copy it into this one.")
    _require_filters(dataset)
    dtype = dataset.dtype
    dtype = np.result_type(dtype["real"], np.complex64) if dtype.names else dtype
    read = partial(_read_part, Path(dataset.file.filename), dataset.name, dtype)
    values = Stored(dataset.shape, dtype, read)
    is_netcdf = "_NCProperties" in dataset.file.attrs or dataset.attrs.keys() & _OF_NETCDF
    attributes = with_default_fill(dataset.attrs, dtype) if is_netcdf else dataset.attrs
    return calibrated(values.rearranged(np.transpose) if flipped else values, attributes)


def _require_filters(dataset: Any) -> None:
    settings = dataset.id.get_create_plist()
    for number, _, _, label in map(settings.get_filter, range(settings.get_nfilters())):
        what = f"its compression filter {number} ({label.decode(errors='replace').split(';')[0]})"
        if not h5py.h5z.filter_avail(number):
            import_extra("hdf5plugin", what, "formats")  # importing it registers its filters
        if not h5py.h5z.filter_avail(number):
            raise ValueError(f"{what} is not installed. Put its plugin on HDF5_PLUGIN_PATH.")


def _read_part(path: Path, name: str, dtype: np.dtype, *part: Any) -> Array:
    with open_file(path) as file:
        _require_filters(file[name])  # another process may not have them yet
        values = file[name][part_of(*part)]
    return (values["real"] + 1j * values["imag"]).astype(dtype) if values.dtype.names else values
