"""The `odl-brt` command. Nothing heavy is imported until the arguments have been parsed."""

import sys
import warnings
from collections.abc import Sequence

from .._core.messages import spelling_for
from .parser import UsageError, flag_names, parse


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    try:
        options = parse(sys.argv[1:] if arguments is None else arguments)
        from . import commands

        with warnings.catch_warnings(), spelling_for(flag_names()):
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            getattr(commands, options.command)(options)
    except UsageError as error:
        _report("error", error)
        return 2
    except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
        _report("error", error)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _report(kind: str, message: object) -> None:
    if sys.stderr is not None:
        print(f"odl-brt: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
