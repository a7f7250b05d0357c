"""Looking up a method by its name."""

from collections.abc import Mapping
from typing import Any

import odl

from .._core import validate
from .._core.arrays import Array
from .._core.messages import arg
from . import METHODS
from .solver import format_parameter


def check_options(method: Any, options: Mapping[str, Any]) -> None:
    """Refuse an unknown method or option."""
    if isinstance(method, odl.Operator):
        raise TypeError("`method` must be a name or a solver; got an operator. Call it on `data`.")
    if callable(method):
        return
    known = METHODS[validate.choice("method", method, METHODS)].options
    if (name := next((name for name in options if name not in known), None)) is not None:
        others = ", ".join(repr(other) for other in METHODS if name in METHODS[other].options)
        hint = f" {arg(name)} belongs to {others}." if others else ""
        raise TypeError(
            f"{arg('method', method)} has no option {arg(name)}; it takes {', '.join(known)}.{hint}"
        )


def describe_parameter(method: str, parameter: float | Array | None) -> str:
    """Return the parameter with its name, as in ``alpha=1.2e-05``."""
    if parameter is None:
        return "-"
    shown = format_parameter(parameter)
    return f"{METHODS[method].parameter}={shown}" if method in METHODS else shown
