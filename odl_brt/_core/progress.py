"""Progress bars, shown only on a terminal and only for long jobs."""

from tqdm.std import TqdmDefaultWriteLock, tqdm

_PATIENCE_SECONDS = 2.0


class _Bar(tqdm):
    # The default lock spans processes, and making it settles multiprocessing's start method.
    _lock = TqdmDefaultWriteLock.th_lock


def progress_bar(description: str, total: int | None, unit: str) -> tqdm:
    """Return a bar to use as a context manager."""
    return _Bar(
        desc=description, total=total, unit=unit, delay=_PATIENCE_SECONDS, disable=None, leave=False
    )
