"""Refusing jobs that cannot fit in memory."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from . import validate
from .messages import arg

_ALWAYS_FITS = 2**26
# An iterative method holds about this many bytes for each ray and each pixel.
BYTES_PER_VALUE = 100
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of cgroups: the limit, the use, and its parts that are a mere cache of files.
_VERSION_2 = "memory.max", "memory.current", ("inactive_file", "active_file")
_OLD_CACHE = "total_inactive_file", "total_active_file"
_VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", _OLD_CACHE


class TooLargeError(MemoryError, ValueError):
    """A job was refused before it allocated. Its cause is an argument, hence the second base."""


def available_bytes() -> int:
    """Return the memory that this process can still take."""
    return max(0, min(psutil.virtual_memory().available, *_room_in_cgroups(), *_room_in_ulimits()))


def _room_in_cgroups() -> Iterator[int]:
    """Yield what is left of each limit, from the process's own cgroup up to the root."""
    paths: dict[str, str] = {}  # by controller, which has no name in version 2
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            paths |= dict.fromkeys(controllers.split(","), path)
    for controller, (limit, used, cache) in (("", _VERSION_2), ("memory", _VERSION_1)):
        own = Path(paths.get(controller, "").lstrip("/"))
        for folder in (_CGROUPS / controller / part for part in (own, *own.parents)):
            with suppress(OSError, ValueError):  # no such group, or its limit is "max"
                yield int((folder / limit).read_text()) - _in_use(folder, used, cache)


def _in_use(folder: Path, used: str, cache: tuple[str, ...]) -> int:
    count = psutil.Process().memory_info().rss
    with suppress(OSError, ValueError):
        count = int((folder / used).read_text())
        entries = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        count -= sum(int(entries.get(name, 0)) for name in cache)
    return count


def _room_in_ulimits() -> Iterator[int]:
    """Yield what is left under `ulimit -v` and `ulimit -d`."""
    if sys.platform == "linux":
        process = psutil.Process()
        for kind, used in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
            limit = process.rlimit(kind)[0]
            if limit != psutil.RLIM_INFINITY:
                yield limit - getattr(process.memory_info(), used)


def format_bytes(count: float) -> str:
    """Return a size as people write it."""
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:.1f} {unit}"
    return f"{count:.0f} bytes"


def fits_in_memory(needed: float, memory_limit: float | None = None) -> bool:
    """Tell whether so many bytes fit in the user's limit, or else in the free memory."""
    if memory_limit is None:
        return needed <= _ALWAYS_FITS or needed <= available_bytes()
    return memory_limit == float("inf") or needed <= validate.positive("memory_limit", memory_limit)


def require_memory(job: str, needed: float, remedy: str, memory_limit: float | None = None) -> None:
    """Refuse a job that does not fit."""
    if not fits_in_memory(needed, memory_limit):
        source = "the free memory" if memory_limit is None else arg("memory_limit")
        size, limit = format_bytes(needed), format_bytes(memory_limit or available_bytes())
        raise TooLargeError(f"{job} needs about {size}, but {source} is {limit}. {remedy}")


def require_within(memory_limit: float | None, job: str, needed: float, remedy: str) -> None:
    """Do the same for a job whose limit the user can set."""
    remedy += f" To try anyway, raise {arg('memory_limit')} (in bytes)."
    require_memory(job, needed, remedy, memory_limit)
