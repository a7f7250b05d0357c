"""Refusing jobs that cannot fit in memory."""

from contextlib import suppress
from pathlib import Path

import psutil

from . import checks

_ALWAYS_FITS = 2**26
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """A job was refused before it allocated. Its cause is an argument, hence the second base."""


def available_bytes() -> int:
    """Return the memory that this process can still take."""
    available = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limit = int(Path(path).read_text())
            available = min(available, limit - psutil.Process().memory_info().rss)
    return available


def format_bytes(count: float) -> str:
    """Return a size as people write it."""
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:.1f} {unit}"
    return f"{count:.0f} bytes"


def require_memory(job: str, needed: float, remedy: str, memory_limit: float | None = None) -> None:
    """Raise unless `needed` bytes fit in `memory_limit`, or else in the free memory."""
    if memory_limit is None:
        if needed <= _ALWAYS_FITS:
            return
        limit, source = float(available_bytes()), "the free memory"
    elif memory_limit == float("inf"):
        return
    else:
        limit, source = checks.positive("memory_limit", memory_limit), "`memory_limit`"
    if needed > limit:
        raise TooLargeError(
            f"{job} needs about {format_bytes(needed)}, but {source} is {format_bytes(limit)}. "
            + remedy
        )
