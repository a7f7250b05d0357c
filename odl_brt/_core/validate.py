"""Checks of scalar arguments. Each returns the value as a plain Python type."""

import math
import numbers
from collections.abc import Collection
from typing import Any

from .messages import arg


def integer(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return `value` if it is an integer in [low, high]."""
    bounds = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{arg(name)} must be an integer {bounds}; got {value!r}.")
    if not low <= int(value) <= high:
        raise ValueError(f"{arg(name)} must be an integer {bounds}; got {value}.")
    return int(value)


def number(name: str, value: Any) -> float:
    """Return `value` if it is a finite real number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{arg(name)} must be a real number; got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{arg(name)} must be finite; got {value}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` if it is a finite number above zero."""
    if number(name, value) <= 0:
        raise ValueError(f"{arg(name)} must be positive; got {value}.")
    return float(value)


def fraction(name: str, value: Any) -> float:
    """Return `value` if it lies in [0, 1), which catches percentages."""
    if not 0 <= number(name, value) < 1:
        raise ValueError(
            f"{arg(name)} must be a fraction, at least 0 and below 1; got {value}. For 5%, pass "
            "0.05."
        )
    return float(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{arg(name)} must be one of {listed}; got {value!r}.")
    return value


def flag(name: str, value: Any) -> bool:
    """Return `value` if it is true or false, and not merely something that can pass for either."""
    if isinstance(value, str) or value not in (True, False):
        raise TypeError(f"{arg(name)} must be True or False; got {value!r}.")
    return bool(value)
