"""The values that flags take."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


def number(text: str) -> float:
    """Parse a finite number."""
    with suppress(ValueError):
        value = float(text)
        if math.isfinite(value):
            return value
    raise ArgumentTypeError(f"{text!r} is not a number")


def angle(text: str) -> float:
    """Parse an angle with its unit, into radians."""
    match = re.fullmatch(r"(.+?)\s*(deg|rad)", text.strip(), re.I)
    if match is None:
        raise ArgumentTypeError(f"the angle {text!r} needs a unit, deg or rad, as in 30deg")
    return math.radians(number(match[1])) if match[2].lower() == "deg" else number(match[1])


def scatter_angles(text: str) -> list[float]:
    """Parse one angle, or several with commas between them."""
    angles = [angle(part) for part in text.split(",")]
    if not all(0 < abs(value) < math.pi for value in angles):
        raise ArgumentTypeError(f"{text!r} must lie between -180deg and 180deg, and not be 0")
    return angles


def axis(position: Callable[[str], float]) -> Callable[[str], int | tuple | list | str]:
    """Return a parser of COUNT, FIRST:LAST (as a tuple) or FIRST:LAST:COUNT (as a list).

    Anything else that is no number names a column, a dataset or a file.
    """

    def parse(text: str) -> int | tuple | list | str:
        if Path(text).is_file() or not (":" in text or re.match(r"[-+.\d]", text)):
            return text
        parts = text.split(":")
        if len(parts) == 2:
            return position(parts[0]), position(parts[1])
        if len(parts) > 3 or not parts[-1].isdecimal() or not 0 < int(parts[-1]) <= 10**6:
            raise ArgumentTypeError(f"{text!r} must be COUNT, FIRST:LAST or FIRST:LAST:COUNT")
        count = int(parts[-1])
        if len(parts) == 1:
            return count
        first, last = position(parts[0]), position(parts[1])
        return [first + (last - first) * index / max(count - 1, 1) for index in range(count)]

    return parse


def extent(text: str) -> list[float]:
    """Parse the left, right, bottom and top sides of a rectangle."""
    sides = [number(part) for part in text.split(",")]
    if len(sides) != 4 or sides[0] >= sides[1] or sides[2] >= sides[3]:
        raise ArgumentTypeError(f"{text!r} must be X0,X1,Y0,Y1, with X0 < X1 and Y0 < Y1")
    return sides


def columns(text: str) -> dict[str, str]:
    """Parse ROLE=COLUMN pairs with commas between them."""
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(role and name for role, _, name in pairs):
        raise ArgumentTypeError(f"{text!r} must read like source=beta,vertex=t,value=g")
    return {role.strip(): name.strip() for role, _, name in pairs}


count, path = int, Path


def rank(text: str) -> int | str:
    """Parse a rank."""
    return text if text in ("auto", "half") else int(text)


def numbers_or_file(text: str) -> float | list[float] | Path:
    """Parse one number, several with commas between them, or else a path or a dataset's name."""
    try:
        values = [number(part) for part in text.split(",")]
    except ArgumentTypeError:
        return Path(text)
    return values[0] if len(values) == 1 else values
