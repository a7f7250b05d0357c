"""The angles and positions along one axis: checking them, and interpolating between them."""

import numbers
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import Array, as_real, finite_real
from .._core.memory import require_memory
from .._core.messages import arg, spelt

# Positions that went through float32 or a six-digit text file still count as on the limit.
ROUNDING = 1e-5


def scatter_angles(value: ArrayLike) -> Array:
    """Return one angle, or a sequence of them."""
    angles = as_real("scatter_angle", value)
    if angles.ndim > 1 or angles.size == 0:
        raise ValueError(f"{arg('scatter_angle')} must be an angle or a sequence; got {value!r}.")
    size = np.abs(angles)
    if not np.all((size > 0) & (size < np.pi)):
        remedy = ""
        if np.pi < size.max() < np.inf:
            remedy = if_degrees(np.asarray(value).tolist())
        raise ValueError(
            f"{arg('scatter_angle')} must be in radians, with 0 < |angle| < pi; got "
            f"{value!s}.{remedy}"
        )
    return angles


def if_degrees(value: object) -> str:
    """Return the remedy for angles that are too large. On the command line, they carry a unit."""
    return spelt(f" If that is degrees, pass `np.deg2rad({value})`.", "")


def cell_centres(count: int, low: float, high: float) -> Array:
    """Return the centres of `count` equal cells."""
    return low + (np.arange(count) + 0.5) * ((high - low) / count)


def neighbours(points: Array, nodes: Array) -> tuple[Array, Array]:
    """Return the node below each point, and how far the point lies towards the next one."""
    place = np.interp(points, nodes, np.arange(nodes.size))
    below = np.minimum(place.astype(int), nodes.size - 2)
    return below, place - below


def interpolation_matrix(points: Array, nodes: Array) -> scipy.sparse.csr_array:
    """Return linear interpolation from `nodes` to `points`, flat beyond the ends."""
    below, rise = neighbours(points, nodes)
    entries = np.stack([1 - rise, rise], 1).ravel(), np.stack([below, below + 1], 1).ravel()
    starts = np.arange(0, 2 * points.size + 1, 2)
    return scipy.sparse.csr_array((*entries, starts), shape=(points.size, nodes.size))


def positions(
    name: str, value: ArrayLike, low: float, limit: float, region: str, size: str
) -> Array:
    """Return the cell centres of [low, limit] for a count, or else positions within the limit."""
    if isinstance(value, numbers.Number):
        return cell_centres(checked_count(name, value), low, limit)
    values = increasing(name, value)
    if np.abs(values).max() > limit * (1 + ROUNDING):
        raise ValueError(
            f"{arg(name)} must not lie outside the {region}, [-{limit:g}, {limit:g}]; got "
            f"{values[0]:g} to {values[-1]:g}. Give {arg(size)} in the same unit."
        )
    return increasing(name, values.clip(-limit, limit))


def checked_count(name: str, value: object) -> int:
    """Return a number of sources or vertices."""
    count = validate.integer(name, value)
    require_memory(f"{arg(name, count)}", 24 * count, "Use fewer.")
    return count


def increasing(name: str, value: Any) -> Array:
    """Return strictly increasing numbers, from a sequence or the nodes of an ODL partition."""
    if hasattr(value, "coord_vectors"):
        value = value.coord_vectors[0] if value.ndim == 1 else np.zeros(value.shape)
    values = finite_real(name, value)
    if values.ndim != 1 or values.size == 0:
        raise ValueError(
            f"{arg(name)} must be a count, or a non-empty 1-D sequence or partition; got shape "
            f"{values.shape}."
        )
    (falls,) = np.nonzero(np.diff(values) <= 0)
    if falls.size:
        at = falls[0] + 1
        raise ValueError(
            f"{arg(name)} must be sorted and strictly increasing; got {values[at]:g} at index "
            f"{at}, after {values[at - 1]:g}. Sort them, and the data with them."
        )
    return values
