"""The `odl-brt` command. Nothing heavy is imported until the arguments have been parsed."""

import re
import sys
import warnings
from collections.abc import Sequence

from .parser import UsageError, flag_names, parse

# What the library advises in Python, and the same on the command line.
_PHRASES = (
    (r"`check=False`", "--no-check"),
    (r"`(optics\.)?calibrate`", "--calibrate"),
    (r"`reconstruct` with ", ""),
    (r"`weights[^`]*`", "--mask"),
    (r"Pass `-np.log.*", "Give their --gain."),
    (r"`np.linspace\(0, 2 \* np.pi, \d+\)`", "--sources 0deg:360deg"),
    (r" If that is degrees, pass `np[^`]*`\.", ""),
    (r", or pass `nonnegative=False`", ", or use --method tikhonov"),
)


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
        value = f" {match[2]}" if match[2] else " " * match[0].endswith("=")
        return flag + value.replace('"', "") if flag in flags else match[0]

    text = " ".join(str(message).split())
    for python, shell in _PHRASES:
        text = re.sub(python, shell, text)
    text = re.sub(r"`(\w+)(?:`=?|=([^`]*)`)", as_flag, text)
    text = re.sub(r"""\b(method|scheme|rank)=["'](\w+)["']""", r"--\1 \2", text)
    print(f"odl-brt: {kind}: {text}", file=sys.stderr)
