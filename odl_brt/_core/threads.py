"""The package's threads.

Kernels release the GIL and run on a plain thread pool. Numba's own `parallel=True` is avoided: on
its default layers it aborts either after a fork or when two Python threads call it at once.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

from . import validate

Item = TypeVar("Item")

_MAX_THREADS = 1024
# An array is worth sharing among threads from this many entries, and in strips of this many rows.
THREADED_VALUES, ROWS_PER_TASK = 2**17, 128
_requested: int | None = None
_this_thread = threading.local()


def set_num_threads(count: int | None) -> int:
    """Set how many threads the package uses, and return the count that held before.

    None restores the default: `NUMBA_NUM_THREADS` if set, or else every core that this process may
    use. Results do not depend on the count.

    >>> set_num_threads(set_num_threads(1))  # one thread, and back
    1
    """
    global _requested
    before = num_threads()
    _requested = None if count is None else validate.integer("count", count, 1, _MAX_THREADS)
    return before


def num_threads() -> int:
    """Return how many threads a parallel loop started here would use."""
    if getattr(_this_thread, "in_loop", False):
        return 1
    return _requested or numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]


class _ProcessState:
    """What a forked child must not inherit: threads, and locks that they may hold."""

    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(_MAX_THREADS, thread_name_prefix="odl_brt")
        self.blas_lock = threading.Lock()
        self.blas_users = 0
        self.blas_limit = ExitStack()


_states: dict[int, _ProcessState] = {}


def _state() -> _ProcessState:
    pid = os.getpid()
    return _states.get(pid) or _states.setdefault(pid, _ProcessState())


def parallel_map(task: Callable[[Item], Any], items: Iterable[Item], pays: bool = True) -> list:
    """Return `task` of every item, found in threads if that `pays`. Nested loops run serially."""
    results: list = list(items)
    if not pays or len(results) < 2 or (helpers := min(num_threads(), len(results)) - 1) < 1:
        return list(map(task, results))
    pending = iter(range(len(results)))

    def work() -> None:
        _this_thread.in_loop = True
        try:
            for at in pending:
                results[at] = task(results[at])
        finally:
            deque(pending, 0)  # after an error or Ctrl-C, the other threads stop too
            _this_thread.in_loop = False

    futures = []
    with suppress(RuntimeError):  # no thread can start once the main thread has ended
        for _ in range(helpers):
            futures.append(_state().pool.submit(work))
    try:
        work()
    finally:
        for future in futures:
            if not future.cancel():
                future.result()
    return results


def blocks(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into the fewest near-equal slices of at most `size`."""
    parts = max(1, -(-count // max(1, size)))
    return [slice(*ends) for ends in pairwise(count * part // parts for part in range(parts + 1))]


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's BLAS must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, so that it does not fight our own for the cores."""
    state = _state()
    with state.blas_lock:
        if state.blas_users == 0:
            state.blas_limit.enter_context(_blas().limit(limits=1, user_api="blas"))
        state.blas_users += 1
    try:
        yield
    finally:
        with state.blas_lock:
            state.blas_users -= 1
            if state.blas_users == 0:
                state.blas_limit.close()
