"""Measured angles and positions: their unit, their order and their repeats."""

import numbers
import re
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._core import validate
from .._core.arrays import Array, along, as_real, require_finite
from .._core.messages import arg
from .._geometry.axes import if_degrees

# As shares of a step: positions that are the same, and repeats that jitter may have parted.
_SAME, _REPEAT = 1e-4, 0.25


class Order(NamedTuple):
    """An axis as a geometry takes it, and for each of the file's entries its place there."""

    positions: Any
    places: Array

    def apply(self, data: Array, axis: int) -> Array:
        """Reorder an axis, and average repeats. One of length 1 stands for all, and is kept."""
        counts = np.bincount(self.places)
        if data.shape[axis] != self.places.size:
            return data
        if counts.max() == 1:
            return data.take(np.argsort(self.places), axis)
        entries = np.arange(self.places.size)
        sums = scipy.sparse.csr_array((np.ones(entries.size), (self.places, entries)))
        known = ~np.isnan(data)
        totals, counts = along(axis, sums, np.where(known, data, 0)), along(axis, sums, known)
        return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan)


def in_radians(angles: Array, unit: str) -> Array:
    """Return angles from a file. Without a unit, over two turns in radians must be degrees."""
    is_wide = "rad" not in unit.lower() and np.ptp(angles) > 4 * np.pi
    degrees = re.search("deg|°", unit, re.I) or is_wide
    return np.deg2rad(angles.astype(float)) if degrees else angles


def order_of(name: str, given: Any, count: int, period: float | None) -> Order:
    """Return the order for a count, for (first, last), or for every position."""
    if given is None:
        return Order(count, np.arange(count))
    if isinstance(given, numbers.Number):
        found = validate.integer(name, given)
    else:
        given = as_real(name, getattr(given, "coord_vectors", given)).ravel()
        if given.size == 2:
            given = np.linspace(given[0], given[1], count)
        found = given.size
    if found != count:
        raise ValueError(
            f"{arg(name)} gives {found} positions, but the file has {count}. Check {arg('rows')}: "
            "the array may be transposed."
        )
    if not np.ndim(given):
        return Order(given, np.arange(count))
    steps = np.diff(require_finite(name, given))
    if (np.all(steps > 0) or np.all(steps < 0)) and np.ptp(given) <= (period or np.inf) * 1.0001:
        return Order(np.sort(given), np.argsort(np.argsort(given)))
    if period is not None and np.ptp(given) > 5 * period:
        raise ValueError(
            f"{arg(name)} must be in radians; got {given.min():g} to {given.max():g}."
            + if_degrees(name)
        )
    return _merged(given, period)


def _merged(given: Array, period: float | None) -> Order:
    if period is not None:
        folded = np.sort(given % period)
        gaps = np.diff(folded, prepend=folded[-1] - period)
        step = _usual(gaps)
        # An arc starts after its gap, and a whole circle at 0, but for jitter.
        start = folded[np.argmax(gaps)] if gaps.max() > 2 * step else 0.0
        given = (given - start + _REPEAT * step) % period + start - _REPEAT * step
    order = np.argsort(given, kind="stable")
    gaps = np.diff(given[order])
    step = _usual(gaps) if gaps.size else 0
    # Near neighbours are repeats only if what is left is evenly spaced.
    apart = gaps > _REPEAT * step
    if not apart.any() or np.ptp(gaps[apart]) > 0.75 * step:
        apart = gaps > _SAME * step
    places = np.empty(given.size, int)
    places[order] = np.append(0, np.cumsum(apart))
    return Order(np.bincount(places, given) / np.bincount(places), places)


def _usual(gaps: Array) -> float:
    """Return the step, which neither repeats nor one wide gap affect."""
    gaps = np.sort(gaps)[: max(gaps.size - 1, 1)]
    return float(gaps @ gaps / (gaps.sum() or 1))
