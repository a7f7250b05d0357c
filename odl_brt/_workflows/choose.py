"""What "auto" stands for in a given scan: the method, and the sign of the image."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .._methods import METHODS
from .._methods.table import candidates
from .._operators.base import require_linear
from .prepare import Prepared


class Choice(NamedTuple):
    """A method and its options, of which none is "auto" any more."""

    method: Any
    options: dict[str, Any]
    summary: str = ""  # what was chosen, unless it is what the user asked for


def choose(scan: Prepared, method: Any, options: Mapping[str, Any]) -> Choice:
    """Settle what was left open. `check_options` has passed the options."""
    if callable(method):
        return Choice(method, dict(options))
    require_linear(scan.op)
    is_auto = method == "auto"
    if is_auto:
        method = _method(scan, options)
        options = {name: value for name, value in options.items() if value is not None}
    given, summary = dict(options), method if is_auto else ""
    if method == "tv" and (is_auto or scan.is_checked):
        given.setdefault("nonnegative", "auto")
    if isinstance(given.get("nonnegative"), str) and given["nonnegative"] == "auto":
        given["nonnegative"] = not scan.op.domain.is_complex and not scan.is_signed
        if not given["nonnegative"]:
            summary = f"{method} with negative values"
    return Choice(method, given, summary)


def _method(scan: Prepared, options: Mapping[str, Any]) -> str:
    names = candidates(options)
    if len(names) == 1:
        return names[0]
    if scan.op.domain.is_complex:
        return next(name for name in names if METHODS[name].penalty != "variation")
    return scan.view.better_prior
