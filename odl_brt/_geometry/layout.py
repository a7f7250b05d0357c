"""The questions that every geometry answers. Points and directions are complex numbers x + iy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from .._core.arrays import Array, frozen

if TYPE_CHECKING:
    from matplotlib.patches import Patch


class Grazing(NamedTuple):
    """The rays that pass nearest to the edge of the stable region."""

    detector: int
    outer: int  # the vertex whose second legs come nearest
    inner: int  # its neighbour
    steps_left: float  # from `outer` to the edge, in steps between the two


@dataclass(frozen=True, eq=False)
class Layout(ABC):
    """Straight beams, vertices along each, and one outgoing direction for each beam and detector.

    This is the private side of a geometry. Walked backwards from the vertex, the first leg is like
    any second leg, so every leg starts at its vertex. Leg 0 is the first leg, and leg j + 1 goes to
    detector j. A subclass adds its sizes as float fields, which are stored under their names.
    """

    angles: Array  # without an axis if the data have no detector axis
    sources: Array
    vertices: Array

    name: ClassVar[str]
    parallel_beams: ClassVar[bool]
    # The period of `sources`, if they go round.
    period: ClassVar[float | None] = None
    # The faults of alignment that this geometry can have, and those that merely move the image.
    faults: ClassVar[tuple[str, ...]] = ("angles", "shift")
    invisible_faults: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name in ("angles", "sources", "vertices"):
            # Adding 0.0 turns -0.0 into 0.0, so that equal geometries hash alike.
            object.__setattr__(self, name, frozen(np.asarray(np.add(getattr(self, name), 0.0))))

    @abstractmethod
    def origins(self) -> Array:
        """Return the point of each beam at which the vertex coordinate is 0."""

    @abstractmethod
    def axes(self) -> Array:
        """Return the direction in which the vertex coordinate of each beam grows."""

    @abstractmethod
    def directions(self) -> Array:
        """Return the legs' directions, as ``[leg, source]``."""

    @abstractmethod
    def reaches(self) -> Array:
        """Return where legs enter and leave the region, as ``[end, leg, source or 1, vertex]``.

        Both are distances from the vertex. They may ignore the walls of `half_sides`.
        """

    @property
    @abstractmethod
    def half_sides(self) -> tuple[float, float]:
        """Half the sides of the centred box round the region."""

    @property
    @abstractmethod
    def walls(self) -> tuple[float, float]:
        """`half_sides`, if legs are cut off there, and otherwise infinity."""

    @abstractmethod
    def distance(self, points: Array) -> Array:
        """Return how far points lie outside the region; negative inside."""

    @abstractmethod
    def is_stable(self, points: Array) -> Array:
        """Tell which points are seen well enough for a stable inversion."""

    @abstractmethod
    def outlines(self) -> dict[str, Patch]:
        """Return the "region", and any line that bounds its stable part, under its label."""

    @abstractmethod
    def defaults(self) -> tuple[Array, Array]:
        """Return the sources and vertices that mere counts would give."""

    @abstractmethod
    def space_call(self) -> str:
        """Return the call that makes a fitting space, for messages."""

    def unseen_share(self, points: Array) -> Array:
        """Return the share of all directions of an edge that no ray sees at these points."""
        return 1.0 - self.is_stable(points)

    def is_scored(self, points: Array, pixel: float) -> Array:
        """Tell which points count in the whole error."""
        return self.distance(points) < 0

    def grazing(self) -> Grazing | None:
        """Return the rays that read zero for a stably seen object, if there are any."""
        return None

    def central_hole(self) -> float:
        """Return the radius of a hole that the second legs leave round the centre."""
        return 0.0

    @property
    def is_closed(self) -> bool:
        """Whether the sources go all round, so that the last is next to the first."""
        span, count = np.ptp(self.sources), self.sources.size
        return self.period is not None and bool(span * (1 + 1.5 / max(count - 1, 1)) >= self.period)

    @property
    def is_redundant(self) -> bool:
        """Whether the rays see the object twice over, so that they can contradict each other."""
        return np.unique(self.angles).size > 1

    @property
    def offset(self) -> float:
        """How far the beams miss their axis of rotation."""
        return 0.0

    def adjusted(self, turns: Array, shift: float, offset: float) -> Self:
        """Return this layout with the detectors turned, and the vertices and beams moved."""
        angles = self.angles + turns.reshape(self.angles.shape)
        return replace(self, angles=angles, vertices=self.vertices + shift)

    @property
    def detectors(self) -> int:
        return self.angles.size

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one slice's data."""
        return (*self.angles.shape, self.sources.size, self.vertices.size)

    @property
    def full_shape(self) -> tuple[int, int, int]:
        """The same, with a detector axis in any case."""
        return self.detectors, self.sources.size, self.vertices.size

    @property
    def scale(self) -> float:
        """The length by which data are divided to lose their unit: a disc's radius."""
        return float(np.sqrt(np.prod(self.half_sides)))

    @property
    def spacing(self) -> float:
        """The mean step between vertices."""
        count = self.vertices.size
        return float(np.ptp(self.vertices) / (count - 1)) if count > 1 else self.scale

    @property
    def sizes(self) -> dict[str, float]:
        """The fields that a subclass adds."""
        return {field.name: getattr(self, field.name) for field in fields(self)[3:]}

    def pixels(self) -> tuple[int, int]:
        """Return an image shape that suits this sampling."""
        return max(self.sources.size, 2), max(self.vertices.size, 2)

    def points(self) -> Array:
        """Return the vertices, as ``[source, vertex]``."""
        return self.origins()[:, None] + self.axes()[:, None] * self.vertices

    def spans(self, leg: int) -> tuple[Array, Array]:
        """Return where a leg enters and leaves the region, walls included, for each vertex."""
        near, far = self.reaches()[:, leg]
        if np.isfinite(self.walls).all():
            points, directions = self.points(), self.directions()[leg][:, None]
            for wall, part in zip(self.walls, (np.real, np.imag), strict=True):
                step = np.where(np.abs(part(directions)) < 1e-12, 1e-100, part(directions))
                ahead = np.sign(step) * wall * (1 + 1e-12)
                near = np.maximum(near, (-ahead - part(points)) / step)
                far = np.minimum(far, (ahead - part(points)) / step)
        near, far = (np.broadcast_to(end * (near < far), self.shape[-2:]) for end in (near, far))
        return near, far

    def lengths(self) -> Array:
        """Return each ray's length inside the region, as ``[detector, source, vertex]``."""
        legs = np.array([far - near for near, far in map(self.spans, range(1 + self.detectors))])
        return legs[0] + legs[1:]

    def key(self) -> tuple[Any, ...]:
        """Return something hashable that tells layouts apart."""
        arrays = (self.angles, self.sources, self.vertices)
        return (self.shape, self.name, *self.sizes.values(), *(a.tobytes() for a in arrays))
