"""Progress bars, shown only on a terminal and only for long jobs."""

from tqdm import tqdm

_PATIENCE_SECONDS = 2.0


def progress_bar(description: str, total: int | None, unit: str) -> tqdm:
    """Return a bar to use as a context manager."""
    return tqdm(
        desc=description, total=total, unit=unit, delay=_PATIENCE_SECONDS, disable=None, leave=False
    )
