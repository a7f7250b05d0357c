"""Units of length, however they are spelt."""

import re
import unicodedata
from typing import Any

# Each unit's symbol as OME-TIFF has it, its name as OME-Zarr has it, and its length in metres.
UNITS = {"Å": ("angstrom", 1e-10), "pm": ("picometer", 1e-12), "nm": ("nanometer", 1e-9)}
UNITS |= {"µm": ("micrometer", 1e-6), "mm": ("millimeter", 1e-3), "cm": ("centimeter", 1e-2)}
UNITS |= {"m": ("meter", 1.0), "km": ("kilometer", 1e3), "in": ("inch", 0.0254)}
_SYMBOLS = {name: symbol for symbol, (name, _) in UNITS.items()}
_SYMBOLS |= {"um": "µm", "micron": "µm", "ångström": "Å"}


def symbol_of(unit: str | None) -> str | None:
    """Return the symbol of a known unit. ImageJ's escapes, such as ``\\u00B5``, are understood."""
    text = re.sub(r"\\u([\dA-Fa-f]{4})", lambda found: chr(int(found[1], 16)), unit or "")
    text = unicodedata.normalize("NFC", text).strip().replace("\N{GREEK SMALL LETTER MU}", "µ")
    name = re.sub("(?<=\\w{4})e?s$", "", re.sub("tres?$", "ter", text.lower()))
    return text if text in UNITS else _SYMBOLS.get(name)


def metres(unit: str | None) -> float | None:
    """Return a unit's length, if it is a known one."""
    return UNITS.get(symbol_of(unit) or "", ("", None))[1]


def checked_unit(unit: Any) -> str | None:
    """Return the name of a unit of length, which goes into a file's header as it is."""
    if unit is not None and not (isinstance(unit, str) and unit.strip() and unit.isprintable()):
        raise ValueError(f'`unit` must name a length on one line, such as "mm"; got {unit!r}.')
    return unit


def ome_symbol(unit: str | None) -> str | None:
    """Return the symbol for a file in one of OME's formats, which know only some units."""
    if unit is not None and symbol_of(unit) is None:
        raise ValueError(f"For OME, `unit` must be one of {', '.join(UNITS)}; got {unit!r}.")
    return symbol_of(unit)
