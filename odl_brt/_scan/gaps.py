"""Filling in missing rays from their neighbours."""

import numpy as np

from .._core.arrays import Array
from .._geometry.sampling import Sampling

# Interpolation is trusted across gaps in which no ray is further than this from a measured one.
THIN_GAP = 2


def fill_gaps(layout: Sampling, stack: Array, missing: Array) -> tuple[Array, float]:
    """Return data without gaps, and how many steps the loneliest ray lay from a measured one.

    Both arrays end in ``[source, vertex, slice]``. Each ray is interpolated along both axes, and
    the shorter gap counts for more.
    """
    if not missing.any():
        return stack, 0
    filled, gaps = np.where(missing, 0, stack), np.array(np.broadcast_to(missing, stack.shape))
    widest, empty = 0.0, gaps.reshape(-1, gaps.shape[-1]).all(axis=0)
    if empty.any() and not empty.all():  # such a slice has no gaps to speak of, only neighbours
        known, widest = fill_gaps(layout, stack[..., ~empty], gaps[..., ~empty])
        nearest = np.abs(np.arange(empty.size)[:, None] - np.flatnonzero(~empty)).argmin(axis=1)
        return known[..., nearest], widest
    for _ in range(2):  # a ray whose two lines are both empty has neighbours in the second pass
        places = np.nonzero(gaps)
        by_source = _bridge(filled, gaps, places, -3, layout.is_closed)
        by_vertex = _bridge(filled, gaps, places, -2, False)
        values, weights, distances = np.stack([by_source, by_vertex], axis=1)
        total = weights.sum(axis=0)
        filled[places] = np.sum(weights * values, axis=0) / np.where(total > 0, total, 1)
        gaps[places] = total == 0
        widest += distances.min(axis=0)[total > 0].max(initial=0)
        if not gaps.any():
            return filled, widest
    return filled, np.inf


def _bridge(data: Array, gaps: Array, places: tuple, axis: int, closed: bool) -> Array:
    """Return the value interpolated along an axis, its weight, and the nearest ray's distance."""
    lines, count = np.moveaxis(data, axis, -1), data.shape[axis]
    others = list(places)
    at = others.pop(axis)
    starts = count * np.ravel_multi_index(tuple(others), lines.shape[:-1])
    # Measured rays as flat indices, between two that belong to no line.
    known = np.concatenate([[-1], np.flatnonzero(~np.moveaxis(gaps, axis, -1)), [data.size]])
    after = np.searchsorted(known, starts + at)
    low, high = known[after - 1] - starts, known[after] - starts
    first = known[np.searchsorted(known, starts)] - starts
    last = known[np.searchsorted(known, starts + count) - 1] - starts
    if closed:
        low = np.where(low < 0, last - count, low)
        high = np.where(high >= count, first + count, high)
    else:
        low, high = np.where(low < 0, first, low), np.where(high >= count, last, high)
    below, above = lines[(*others, low % count)], lines[(*others, high % count)]
    nearest = np.maximum(np.minimum(np.abs(at - low), np.abs(high - at)), 1)
    # Linear interpolation errs by the product of the two distances; holding an end value, by more.
    error = np.where(high > low, (at - low) * (high - at), 4 * nearest**2)
    value = below + (above - below) * (at - low) / np.maximum(high - low, 1)
    empty = first >= count
    return np.array(
        [value, np.where(empty, 0, np.maximum(error, 1.0) ** -2), np.where(empty, np.inf, nearest)]
    )
