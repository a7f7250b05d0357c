"""The grid on which the positions of a long table lie, though a motor's encoder may jitter."""

import math
from itertools import product

import numpy as np

from .._core.arrays import Array
from ._positions import Order

# Jitter is far less than a step: the gaps between positions are this many times as wide as any.
_FAR_WIDER = 5.0
# A logged position stands for the roundest number within this many standard errors of its mean.
_STANDARD_ERRORS = 4.0


def on_a_grid(columns: list[Array]) -> tuple[Order, ...]:
    """Return each column's positions, and the place of each row among them."""
    options = list(product(*map(readings_of, columns)))
    return options[0] if len(options) == 1 else max(options, key=_fit)


def readings_of(column: Array) -> list[Order]:
    """Return a column's exact positions, and those without jitter if it seems to have some."""
    values, places = np.unique(column, return_inverse=True)
    exact, gaps = Order(values, places), np.diff(values)
    if gaps.size < 2 or not np.isfinite(gaps).all():
        return [exact]
    # Jitter and steps are the two sides of the last wide break in the sizes of the gaps.
    sizes = np.sort(gaps)
    for at in np.flatnonzero(sizes[1:] > _FAR_WIDER * sizes[:-1])[::-1][:3]:
        starts = np.flatnonzero(np.append(True, gaps > sizes[at]))
        widths = np.maximum.reduceat(values, starts) - values[starts]
        if _FAR_WIDER * widths.max() < sizes[at + 1]:
            groups = (np.searchsorted(starts, np.arange(values.size), "right") - 1)[places]
            return [exact, Order(_round_means(column, groups), groups)]
    return [exact]


def _round_means(column: Array, groups: Array) -> Array:
    """Return each group's position, so that one at the rim does not pass it by its jitter."""
    counts = np.bincount(groups)
    means = np.bincount(groups, column) / counts
    near = _STANDARD_ERRORS * np.std(column - means[groups]) / np.sqrt(counts)
    found, finest = means, math.ceil(-math.log10(near.min()))
    for digits in range(finest, finest - 8, -1):
        found = np.where(np.abs(means.round(digits) - means) <= near, means.round(digits), found)
    return found


def _fit(axes: tuple[Order, ...]) -> float:
    """Return a score that is high if a grid has few holes, and merges few readings."""
    places = np.zeros(axes[0].places.size)  # floats, since exact positions may span a huge grid
    for axis in axes:
        places = places * axis.positions.size + axis.places
    return np.unique(places).size ** 2 / math.prod(axis.positions.size for axis in axes)
