"""Looking up a method by its name."""

from collections.abc import Mapping
from typing import Any

import odl

from .._core import validate
from .._core.arrays import Array, as_array
from .._core.messages import arg
from . import METHODS, NAMES
from .solver import format_parameter


def check_options(method: object, options: Mapping[str, Any]) -> None:
    """Refuse an unknown method or option."""
    if isinstance(method, odl.Operator):
        raise TypeError("`method` must be a name or a solver; got an operator. Call it on `data`.")
    if callable(method):
        return
    method = validate.choice("method", method, NAMES)
    if method == "auto":
        candidates(options)
        return
    known = METHODS[method].options
    name = next((name for name in options if name not in known), None)
    if name is not None:
        others = ", ".join(repr(other) for other in METHODS if name in METHODS[other].options)
        hint = f" {arg(name)} belongs to {others}." if others else ""
        raise TypeError(
            f"{arg('method', method)} has no option {arg(name)}; it takes {', '.join(known)}.{hint}"
        )


def candidates(options: Mapping[str, Any]) -> list[str]:
    """Return the methods among which "auto" chooses: those that take all of these options."""
    given = [name for name, value in options.items() if value is not None]
    known = {name: None for method in METHODS.values() for name in method.options}
    unknown = [name for name in options if name not in known]
    if unknown:
        raise TypeError(
            f"No method has the option {arg(unknown[0])}; they take {', '.join(known)}."
        )
    takers = [name for name, method in METHODS.items() if set(given) <= set(method.options)]
    if not takers:
        raise TypeError(
            f"No method takes all of {', '.join(map(arg, given))}. Name a {arg('method')}, and "
            "give only its options."
        )
    found = [name for name in takers if name in ("tikhonov", "tv")] or takers[:1]
    if "alpha" in given:  # it means something else to each
        return found[:1]
    if len(found) > 1 and "support" in given and as_array("support", options["support"]).ndim:
        return ["tv"]  # Tikhonov's is a single radius
    return found


def describe_parameter(method: str, parameter: float | Array | None) -> str:
    """Return the parameter with its name, as in ``alpha=1.2e-05``."""
    if parameter is None:
        return "-"
    shown = format_parameter(parameter)
    return f"{METHODS[method].parameter}={shown}" if method in METHODS else shown
