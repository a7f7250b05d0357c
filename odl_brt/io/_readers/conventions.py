"""What the attributes beside an array say of its values, by the conventions of netCDF and CF."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.arrays import Array
from .candidates import Bare
from .stored import Stored

_MARKS, _LIMITS = ("_FillValue", "missing_value"), ("valid_range", "valid_min", "valid_max")
CALIBRATION = *_MARKS, *_LIMITS, "_Unsigned", "scale_factor", "add_offset", "units"
RECORD = "axes", "origin", "spacing", "end"
# What the netCDF library leaves where nothing was written. Any value of a byte counts as data.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.9692099683868690e36,
    "f8": 9.9692099683868690e36,
}


def with_default_fill(attributes: Mapping[str, Any], dtype: np.dtype) -> dict[str, Any]:
    """Return the attributes of a netCDF variable, which has a fill value even if it names none."""
    default = _DEFAULT_FILLS.get(dtype.str[1:])
    named = {name: attributes[name] for name in (*CALIBRATION, *RECORD) if name in attributes}
    return named if default is None else {"_FillValue": np.array(default, dtype)} | named


def calibrated(values: Array | Stored, attributes: Mapping[str, Any]) -> Bare:
    """Return the values that the stored ones stand for, with NaN for those that are missing."""
    wanted = {name: attributes[name] for name in CALIBRATION if name in attributes}
    unit = _text(wanted.get("units", ""))
    if not isinstance(values, Stored):
        return Bare(_decoded(values, wanted), unit=unit)
    # Whether a value is missing is not known yet, so there must be room for NaN.
    floor = np.float32 if wanted.keys() & {*_MARKS, *_LIMITS} else bool
    dtype = np.result_type(_decoded(np.zeros(0, values.dtype), wanted), floor)
    sizes = np.ravel(attributes.get("element_size_um", ()))
    steps = tuple((float(size), "um") for size in sizes if sizes.size == values.ndim)
    record = {name: attributes[name] for name in RECORD if name in attributes}
    decoded = values.mapped(lambda part: _decoded(part, wanted).astype(dtype, copy=False))
    return Bare(decoded, unit=unit, steps=steps, record=record)


def _decoded(stored: Array, attributes: Mapping[str, Any]) -> Array:
    limits = {name: np.ravel(attributes[name]) for name in _LIMITS if name in attributes}
    dtype = _meant_type(stored.dtype, _text(attributes.get("_Unsigned", "")).lower(), limits)

    def as_meant(numbers: Array) -> Array:
        """An attribute of the variable's own type has the same sign convention."""
        return numbers.astype(dtype) if numbers.dtype.str[1:] == stored.dtype.str[1:] else numbers

    packed = values = stored.astype(dtype, copy=False)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        values = packed * np.float64(np.ravel(scale)[0]) + np.float64(np.ravel(offset)[0])
    missing = np.array(False)
    for name in attributes.keys() & _MARKS:
        marks = np.ravel(attributes[name])
        missing = missing | np.isin(stored, marks) | np.isin(packed, marks)
    for name, numbers in limits.items():
        # Limits refer to the packed values, unless their type shows that they are unpacked ones.
        checked = values if numbers.dtype.kind == "f" and dtype.kind in "iu" else packed
        if name != "valid_max":
            missing = missing | (checked < as_meant(numbers)[0])
        if name != "valid_min":
            missing = missing | (checked > as_meant(numbers)[-1])
    return np.where(missing, np.nan, values) if missing.any() else values


def _meant_type(dtype: np.dtype, unsigned: str, limits: Mapping[str, Array]) -> np.dtype:
    """Classic netCDF has only signed integers, and OPeNDAP only unsigned bytes."""
    if dtype.kind == "i" and unsigned != "false":
        whole = [numbers for numbers in limits.values() if numbers.dtype.kind in "iu"]
        if unsigned == "true" or any(numbers.max() > np.iinfo(dtype).max for numbers in whole):
            return np.dtype(dtype.str.replace("i", "u"))
    return np.dtype(dtype.str.replace("u", "i")) if unsigned == "false" else dtype


def _text(value: Any) -> str:
    value = np.ravel(value)[0] if np.size(value) else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
