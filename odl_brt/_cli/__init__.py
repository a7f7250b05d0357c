"""The `odl-brt` command. Nothing heavy is imported until the arguments have been parsed."""

import re
import sys
import warnings
from collections.abc import Sequence

from .parser import UsageError, flag_names, parse


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    try:
        options = parse(sys.argv[1:] if arguments is None else arguments)
        from . import commands

        with warnings.catch_warnings():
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
    """Print one line, with the library's argument names turned into flags."""
    flags = flag_names()

    def as_flag(match: re.Match[str]) -> str:
        flag = "--" + match[1].replace("_", "-")
        return flag if flag in flags else match[0]

    text = re.sub(r"`(\w+)`", as_flag, " ".join(str(message).split()))
    text = re.sub(r"""\b(method|scheme|rank)=["'](\w+)["']""", r"--\1 \2", text)
    print(f"odl-brt: {kind}: {text}", file=sys.stderr)
