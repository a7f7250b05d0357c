"""Letting a process tidy up before it is stopped. Only the main thread gets signals."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


class _Terminated(BaseException):
    """SIGTERM has arrived."""


@contextmanager
def _handling(number: int, handler: Callable[..., None]) -> Iterator[None]:
    before = signal.getsignal(number)
    # A handler that was set outside Python could not be put back.
    if before is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold SIGINT and SIGTERM back until the block has ended."""
    held: list[int] = []
    try:
        with ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.enter_context(_handling(number, lambda caught, _: held.append(caught)))
            yield
    finally:
        for caught in held:
            signal.raise_signal(caught)


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Let a SIGTERM that nobody handles run the block's `finally` clauses, and then take effect."""

    def unwind(*_: object) -> None:
        raise _Terminated

    if signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    try:
        with _handling(signal.SIGTERM, unwind):
            yield
    except _Terminated:
        signal.raise_signal(signal.SIGTERM)
        raise
