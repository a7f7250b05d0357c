"""How the package speaks to its users: warnings, and arguments as the user would spell them."""

import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from itertools import groupby
from typing import Any, TypeAlias

_LIBRARIES = ("odl", "odl_brt")
# The flags of the running command. In a script there are none.
ACTIVE_FLAGS: ContextVar[Collection[str]] = ContextVar("flags", default=())
# For each code, a warning's text and the slices that it is about; none if it is about all.
Notes: TypeAlias = dict[str, tuple[str, list[int]]]
_COLLECTED: ContextVar[Notes | None] = ContextVar("collected", default=None)


class DataWarning(UserWarning):
    """The category of every warning about data or geometry: the image may be wrong."""

    _code = ""


class ScanError(ValueError):
    """The scan was shown to be described wrongly. The message lists each cure that fits it."""

    _code = ""


@contextmanager
def holding(variable: ContextVar, value: Any) -> Iterator[Any]:
    """Give a variable such as `ACTIVE_FLAGS` a value, for as long as the block lasts."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def arg(name: str, value: object = None) -> str:
    """Return an argument as the user would write it, as in `method="tv"` or --method tv."""
    flag = "--" + name.replace("_", "-")
    if flag in ACTIVE_FLAGS.get():
        return flag if value is None else f"{flag} {value}"
    if isinstance(value, str):
        return f'{name}="{value}"'
    return f"`{name}`" if value is None else f"`{name}={value}`"


def spelt(python: str, shell: str) -> str:
    """Return the advice that suits a script, or that which suits the command line."""
    return shell if ACTIVE_FLAGS.get() else python


def collecting() -> AbstractContextManager[Notes]:
    """Gather this thread's warnings under their codes, and raise none of them."""
    return holding(_COLLECTED, {})


def warn(
    message: str, code: str = "", category: type[Warning] = DataWarning, slices: Iterable[int] = ()
) -> None:
    """Warn at the user's line, however many calls through ODL lie in between."""
    found = _COLLECTED.get()
    if found is not None:
        found.setdefault(code, (message, list(slices)))
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warning = category(message)
    vars(warning)["_code"] = code
    warnings.warn(warning, stacklevel=level)


def ranges(indices: list[int], most: int = 30) -> str:
    """Return increasing indices for a message, as in "2, 5 to 9"."""
    runs = [[at for _, at in run] for _, run in groupby(enumerate(indices), lambda p: p[1] - p[0])]
    shown = [", ".join(map(str, run)) if len(run) < 4 else f"{run[0]} to {run[-1]}" for run in runs]
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most))
