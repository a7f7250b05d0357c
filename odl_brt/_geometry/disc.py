"""The rays of an acquisition, as numbers."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, as_real, frozen, require_finite
from .._core.memory import require_memory

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Positions that went through float32 or a six-digit text file still count as on the limit.
_ROUNDING = 1e-5


class DiscGeometry:
    """Broken rays in a disc.

    With e(a) = (cos a, sin a), light enters at R e(beta), runs along the diameter to the vertex
    t e(beta), and leaves along -e(beta + theta). Positive theta is a left turn. A geometry is
    immutable, hashable and picklable.

    Parameters
    ----------
    scatter_angle : float or sequence of float
        theta in radians, with 0 < |theta| < pi. A sequence gives one detector for each angle, and
        the data a leading detector axis.
    sources : int or sequence of float
        A count (equispaced from 0, with 2 pi left out), or increasing angles beta in radians.
    vertices : int or sequence of float
        A count (the cell centres of [0, R]), or increasing positions t in [-R, R].
    radius : float
        R, in the image's unit of length.

    Examples
    --------
    >>> geometry = DiscGeometry([np.pi / 6, -np.pi / 4], sources=90, vertices=4)
    >>> geometry.shape
    (2, 90, 4)
    >>> geometry.vertex_positions.tolist()
    [0.125, 0.375, 0.625, 0.875]
    """

    __slots__ = ("__weakref__", "_angles", "_radius", "_sources", "_vertices")

    def __init__(
        self,
        scatter_angle: ArrayLike,
        sources: ArrayLike = 150,
        vertices: ArrayLike = 150,
        *,
        radius: float = 1.0,
    ) -> None:
        self._radius = checks.positive("radius", radius)
        self._angles = frozen(_scatter_angles(scatter_angle))
        self._sources = frozen(_source_angles(sources))
        self._vertices = frozen(_vertex_positions(vertices, self._radius))

    @property
    def radius(self) -> float:
        """The radius R of the disc."""
        return self._radius

    @property
    def scatter_angles(self) -> Array:
        """The angle theta of each detector; one-dimensional even for a single detector."""
        return self._angles.reshape(-1)

    @property
    def source_angles(self) -> Array:
        """The angle beta of each source."""
        return self._sources.view()

    @property
    def vertex_positions(self) -> Array:
        """The signed distance t of each vertex from the centre, towards its source."""
        return self._vertices.view()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one slice's data: ``([detector,] source, vertex)``."""
        return (*self._angles.shape, self._sources.size, self._vertices.size)

    @property
    def stable_radius(self) -> float:
        """The radius inside which inversion is stable.

        It is R sin|theta| for the widest detector, and R if one lies at 90 degrees or beyond.
        """
        return float(detector_radii(self).max())

    def plot(self, *, source: int = 0, ax: Axes | None = None) -> Axes:
        """Draw the disc, the sources, the stable circle and some rays of one source.

        Parameters
        ----------
        source : int
            The index of the source whose rays are drawn.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        """
        from .._analysis.plots import draw_geometry

        return draw_geometry(self, checks.integer("source", source, 0, self._sources.size - 1), ax)

    def _with_sources(self, sources: Array) -> DiscGeometry:
        return DiscGeometry(self._angles, sources, self._vertices, radius=self._radius)

    def __getstate__(self) -> tuple[Any, ...]:
        return self._angles.tolist(), self._sources.tolist(), self._vertices.tolist(), self._radius

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        DiscGeometry.__init__(self, *state[:3], radius=state[3])

    def _key(self) -> tuple[Any, ...]:
        arrays = (self._angles, self._sources, self._vertices)
        return (self.shape, self._radius, *(array.tobytes() for array in arrays))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DiscGeometry) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        sources, vertices = self._sources, self._vertices
        return (
            f"DiscGeometry(scatter_angle={self._angles.round(6).tolist()}, "
            f"sources={_describe(sources, _source_angles(sources.size))}, "
            f"vertices={_describe(vertices, _vertex_positions(vertices.size, self._radius))}, "
            f"radius={self._radius})"
        )


def require_geometry(geometry: object) -> DiscGeometry:
    """Return `geometry` if it is one."""
    if not isinstance(geometry, DiscGeometry):
        raise TypeError(
            f"`geometry` must be a DiscGeometry, such as `op.geometry`; got {geometry!r:.60}."
        )
    return geometry


def detector_radii(geometry: DiscGeometry) -> Array:
    """Return the stable radius of each detector on its own."""
    return geometry.radius * np.sin(np.minimum(np.abs(geometry.scatter_angles), np.pi / 2))


def leg_angles(geometry: DiscGeometry) -> Array:
    """Return pi, then the scatter angles.

    Walked backwards from the vertex, the first leg is a second leg with theta = pi. So every leg
    starts at its vertex and runs along -e(beta + angle), and one piece of code serves them all.
    """
    return np.concatenate([[np.pi], geometry.scatter_angles])


def leg_lengths(geometry: DiscGeometry) -> Array:
    """Return the lengths from vertex to circle, as ``[leg, vertex]``."""
    angles, t = leg_angles(geometry)[:, None], geometry.vertex_positions
    half_chord = np.sqrt(np.maximum(geometry.radius**2 - (t * np.sin(angles)) ** 2, 0))
    return np.maximum(t * np.cos(angles) + half_chord, 0)


def vertex_points(geometry: DiscGeometry) -> Array:
    """Return the vertices as complex numbers x + iy, as ``[source, vertex]``."""
    return np.exp(1j * geometry.source_angles)[:, None] * geometry.vertex_positions


def leg_directions(geometry: DiscGeometry) -> Array:
    """Return the legs' directions as complex numbers of modulus 1, as ``[leg, source]``."""
    return -np.exp(1j * (geometry.source_angles + leg_angles(geometry)[:, None]))


def _scatter_angles(value: ArrayLike) -> Array:
    angles = as_real("scatter_angle", value)
    if angles.ndim > 1 or angles.size == 0:
        raise ValueError(f"`scatter_angle` must be one angle or a sequence of them; got {value!r}.")
    size = np.abs(angles)
    if not np.all((size > 0) & (size < np.pi)):
        remedy = ""
        if np.pi < size.max() < np.inf:
            remedy = f" If that is degrees, pass `np.deg2rad({np.asarray(value).tolist()})`."
        raise ValueError(
            f"`scatter_angle` must be in radians, with 0 < |angle| < pi; got {value!s}.{remedy}"
        )
    return angles


def _source_angles(value: ArrayLike) -> Array:
    if isinstance(value, numbers.Number):
        return np.linspace(0, 2 * np.pi, _count("sources", value), endpoint=False)
    angles = _increasing("sources", value)
    if np.ptp(angles) > 2 * np.pi * (1 + 10 * _ROUNDING):
        raise ValueError(
            f"`sources` must be in radians and span at most 2 pi; got {angles[0]:g} to "
            f"{angles[-1]:g}. If that is degrees, pass `np.deg2rad(sources)`."
        )
    return angles


def _vertex_positions(value: ArrayLike, radius: float) -> Array:
    if isinstance(value, numbers.Number):
        count = _count("vertices", value)
        return (np.arange(count) + 0.5) * (radius / count)
    positions = _increasing("vertices", value)
    if np.abs(positions).max() > radius * (1 + _ROUNDING):
        raise ValueError(
            f"`vertices` must not lie outside the disc, [-{radius:g}, {radius:g}]; got "
            f"{positions[0]:g} to {positions[-1]:g}. Give `radius` in the same unit."
        )
    return _increasing("vertices", positions.clip(-radius, radius))


def _count(name: str, value: object) -> int:
    count = checks.integer(name, value)
    require_memory(f"`{name}={count}`", 24 * count, "Use fewer.")
    return count


def _increasing(name: str, value: ArrayLike) -> Array:
    values = as_real(name, value) + 0.0  # turns -0.0 into 0.0, so that equal geometries hash alike
    if values.ndim != 1 or values.size == 0:
        raise ValueError(
            f"`{name}` must be a count or a non-empty 1-D sequence; got shape {values.shape}."
        )
    require_finite(name, values)
    (falls,) = np.nonzero(np.diff(values) <= 0)
    if falls.size:
        at = falls[0] + 1
        raise ValueError(
            f"`{name}` must be sorted and strictly increasing; got {values[at]:g} at index {at}, "
            f"after {values[at - 1]:g}. Sort them, and the data with them."
        )
    return values


def _describe(values: Array, default: Array) -> str:
    if np.array_equal(values, default):
        return str(values.size)
    return f"<{values.size} from {values[0]:.6g} to {values[-1]:.6g}>"
