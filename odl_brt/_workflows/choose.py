"""What "auto" stands for in a given scan: the method, and the sign of the image."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias, cast

from .._methods import METHODS, Method, MethodName
from .._methods.table import candidates
from .._operators.base import require_linear
from .prepare import Options, Prepared

Solver: TypeAlias = MethodName | Callable[..., object]


class Choice(NamedTuple):
    """A method and its options, of which none is "auto" any more."""

    method: Solver  # the name of one of ours, or a user's solver
    options: Options
    summary: str = ""  # what was chosen, unless it is what the user asked for

    @property
    def ours(self) -> Method | None:
        """What is known of the method, unless it is a user's."""
        return METHODS[self.method] if isinstance(self.method, str) else None


def choose(scan: Prepared, method: Solver, options: Options) -> Choice:
    """Settle what was left open. `check_options` has passed the options."""
    if not isinstance(method, str):
        return Choice(method, dict(options))
    require_linear(scan.op)
    is_auto, given, summary = method == "auto", dict(options), ""
    if is_auto:
        summary = _method(scan, options)
        method = cast(MethodName, summary)
        given = {name: value for name, value in options.items() if value is not None}
    if method == "tv" and (is_auto or scan.is_checked):
        given.setdefault("nonnegative", "auto")
    if isinstance(given.get("nonnegative"), str) and given["nonnegative"] == "auto":
        given["nonnegative"] = not scan.op.domain.is_complex and not scan.is_signed
        if not given["nonnegative"]:
            summary = f"{method} with negative values"
    return Choice(method, given, summary)


def _method(scan: Prepared, options: Options) -> str:
    if scan.counts is not None and scan.counts.calls_for_tv(options):
        return "tv"
    names = candidates(options)
    if len(names) == 1:
        return names[0]
    if scan.op.domain.is_complex:
        return next(name for name in names if METHODS[name].penalty != "variation")
    return scan.view.better_prior
