"""The `odl-brt` command. Nothing heavy is imported until the arguments have been parsed."""

import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial

from .._core.messages import ACTIVE_FLAGS, holding
from .parser import UsageError, flag_names, parse


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    try:
        options = parse(sys.argv[1:] if arguments is None else arguments)
        from .._trust.misdescription import CURE_AS_FLAGS
        from . import commands, cures, reconstruction

        with warnings.catch_warnings(), holding(ACTIVE_FLAGS, flag_names()), ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                # A batch system's request to stop acts like Ctrl-C, so that drafts are removed.
                before = signal.signal(signal.SIGTERM, signal.default_int_handler)
                stack.callback(signal.signal, signal.SIGTERM, before)
            stack.enter_context(holding(CURE_AS_FLAGS, partial(cures.as_flags, options)))
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            module = reconstruction if options.command == "reconstruct" else commands
            getattr(module, options.command)(options)
    except UsageError as error:
        _report("error", error)
        return 2
    except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
        _report("error", str(error) or "The job ran out of memory. Use fewer pixels or slices.")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _report(kind: str, message: object) -> None:
    if sys.stderr is not None:
        print(f"odl-brt: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
