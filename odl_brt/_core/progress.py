"""Progress bars, shown only on a terminal or in a notebook, and only for long jobs."""

import sys

from tqdm.std import TqdmDefaultWriteLock, tqdm

# The user is told what is going on once it has taken this long.
PATIENCE_SECONDS = 1.0


class _Bar(tqdm):
    # The default lock spans processes, and making it settles multiprocessing's start method.
    _lock = TqdmDefaultWriteLock.th_lock


def progress_bar(description: str, total: int | None, unit: str) -> tqdm:
    """Return a bar to use as a context manager."""
    # A notebook's stream is no terminal, but redraws a line as one does. `pythonw` has no stream.
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    hidden = not (in_notebook or getattr(sys.stderr, "isatty", bool)())
    return _Bar(
        desc=description,
        total=total,
        unit=unit,
        delay=PATIENCE_SECONDS,
        disable=hidden,
        leave=False,
    )
