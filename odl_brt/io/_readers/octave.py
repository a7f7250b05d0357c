"""Octave's own text format, which its `save` writes by default."""

import math
import re
from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from .candidates import Candidate, loaded

_VARIABLE = re.compile(
    r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n((?:[#%] (?!name:).*\n)*)", re.M
)
_SPECIAL = re.compile("sparse|diagonal|permutation|null")
_LENGTH = re.compile(r"[#%] length: (\d+)\n")


def is_octave_text(text: str) -> bool:
    """Tell whether the text starts as Octave's does."""
    found = _VARIABLE.search(text[:2000].replace("\r\n", "\n"))
    return found is not None and not re.search(r"^[^#%\s]", text[: found.start()], re.M)


def candidates(text: str) -> dict[str, Candidate]:
    """Return every numeric variable, field and cell. Cells are counted from 1."""
    entries, found = _entries(text.replace("\r\n", "\n")), {}

    def walk(name: str, kind: str, body: str) -> None:
        if kind == "cell":
            for at in range(math.prod(_shape(body)[0])):
                walk(f"{name}/{at + 1}", *_next(entries)[1:])
        elif "struct" in kind:
            for _ in range(int(_LENGTH.findall(body)[0])):
                field, *rest = _next(entries)
                walk(f"{name}/{field}", *rest)
        elif re.search("matrix$|range", kind) and not _SPECIAL.search(kind):
            found[name] = loaded(_values(kind, body))

    for entry in entries:
        walk(*entry)
    return found


def _entries(text: str) -> Iterator[tuple[str, str, str]]:
    """Yield each name with its type, and the text up to the next name."""
    match = _VARIABLE.search(text)
    while match is not None:
        at = start = match.start(3)
        if "string" in match[2] and (count := re.match(r"[#%] elements: (\d+)", match[3])):
            for _ in range(int(count[1])):  # a string may itself look like a variable
                length = _LENGTH.search(text, at)
                if length:
                    at, size = length.end(), int(length[1])  # in bytes
                    at += len(text[at : at + size].encode()[:size].decode(errors="ignore"))
        following = _VARIABLE.search(text, at)
        yield match[1], match[2], text[start : following.start() if following else None]
        match = following


def _next(entries: Iterator[tuple[str, str, str]]) -> tuple[str, str, str]:
    entry = next(entries, None)
    if entry is None:
        raise EOFError("a struct or cell ends early")
    return entry


def _shape(body: str) -> tuple[list[int], list[str], str]:
    """Return the shape, the words after it, and their order."""
    sizes = dict(re.findall(r"^[#%] (rows|columns|ndims): (\d+)", body, re.M))
    words = re.sub(r"^[#%].*", "", body, flags=re.M).split()
    if "ndims" in sizes:
        count = int(sizes["ndims"])
        return list(map(int, words[:count])), words[count:], "F"
    return [int(sizes.get(name, 1)) for name in ("rows", "columns")], words, "C"


def _values(kind: str, body: str) -> Array:
    shape, words, order = _shape(body.replace("NA", "NaN"))
    if "range" in kind:
        first, last, step = map(float, words)
        return first + step * np.arange(min(math.floor((last - first) / step + 1e-9) + 1, 10**6))
    if len(words) != math.prod(shape):
        raise EOFError(f"a matrix of shape {shape} has {len(words)} numbers")
    if "complex" in kind:
        values = np.array([word.strip("()").split(",") for word in words], float).view(complex)
    else:
        values = np.array(words, float)
        dtype = bool if "bool" in kind else kind.split()[0] if "int" in kind else float
        values = values.astype(dtype)
    return values.reshape(shape, order=order)  # type: ignore[call-overload]
