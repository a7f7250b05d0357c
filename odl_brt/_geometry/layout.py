"""The questions that a broken-ray geometry answers. Points and directions are complex, x + iy."""

from abc import abstractmethod
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from .._core.arrays import Array
from .legs import Legs
from .sampling import Sampling
from .widths import Widths, along_beam


@dataclass(frozen=True, eq=False)
class Layout(Sampling):
    """Straight beams, vertices along each, and one outgoing direction for each beam and detector.

    This is the private side of a geometry. Walked backwards from the vertex, the first leg is like
    any second leg, so every leg starts at its vertex. Leg 0 is the first leg, and leg j + 1 goes to
    detector j. A subclass adds its sizes as float fields, which are stored under their names.
    """

    widths: Widths = field(default=Widths(), kw_only=True)

    has_walls: ClassVar[bool] = False  # whether legs are cut off at `half_sides`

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

    def grazing(self) -> tuple[int, float] | None:
        """Return the detector whose last vertex reads zero for a stably seen object, if any does.

        With it comes the distance from that vertex to the rim, in steps between vertices.
        """
        return None

    @property
    def widest_turn(self) -> float:
        return float(np.minimum(np.abs(self.angles), np.pi - np.abs(self.angles)).max())

    @property
    def is_redundant(self) -> bool:
        """Whether the rays see the object twice over, so that they can contradict each other."""
        return np.unique(self.angles).size > 1

    @property
    def sizes(self) -> dict[str, float]:
        """The fields that a subclass adds."""
        return {name: getattr(self, name) for name in self.size_names()}

    @classmethod
    def size_names(cls) -> list[str]:
        """Return their names."""
        return [item.name for item in fields(cls)[len(fields(Layout)) :]]

    def scatter_angles(self) -> Array:
        """Return the angle of each ray, to broadcast over ``[detector, source, vertex]``."""
        return self.angles.reshape(-1, 1, 1)

    def to_sources(self) -> Array:
        """Return the direction from each vertex to its source, likewise."""
        return self.directions()[0][None, :, None]

    @property
    def sense(self) -> float:
        """1 if the vertex coordinate grows towards the source, and else -1."""
        return float(np.sign((self.axes()[0] / self.directions()[0, 0]).real))

    def moved_across(self, distance: float, margin: float = 0.0) -> Self:
        """Return thin rays with the beams moved to their right, in a region with a margin."""
        raise NotImplementedError(f"A {self.name} has no rays of finite width.")

    def thin(self, beam: float, detector: float) -> list[Self]:
        """Return each detector's thin rays, after its two legs have moved across by so much."""
        moved, angles = self.moved_across(beam), self.angles.ravel()
        shifts = self.sense * along_beam(angles, beam, detector)
        return [
            replace(moved, angles=angle, vertices=self.vertices + shift)
            for angle, shift in zip(angles, shifts, strict=True)
        ]

    def points(self) -> Array:
        """Return the vertices, as ``[source, vertex]``."""
        return self.origins()[:, None] + self.axes()[:, None] * self.vertices

    def same_vertices(self, points: Array, other: Self) -> Array:
        """Return where the vertices at these points lie in a layout that was moved a little."""
        return points + self.axes()[0] * np.mean(other.vertices - self.vertices)

    def spans(self, leg: int) -> tuple[Array, Array]:
        """Return where a leg enters and leaves the region, walls included, for each vertex."""
        near, far = self.reaches()[:, leg]
        if self.has_walls:
            points, directions = self.points(), self.directions()[leg][:, None]
            for wall, part in zip(self.half_sides, (np.real, np.imag), strict=True):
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

    def legs(self) -> Legs:
        """Return the same rays as a list. Each leg ends where it leaves the region."""
        vertices, directions = self.points(), self.directions()[..., None]
        least = 1e-9 * self.scale  # so that a leg from the rim still has a direction
        lengths = (np.maximum(self.spans(leg)[1], least) for leg in range(len(directions)))
        tips = [vertices + way * length for way, length in zip(directions, lengths, strict=True)]
        starts, ends = np.empty((2, *self.full_shape, 2), complex)
        starts[...], ends[..., 0], ends[..., 1] = vertices[..., None], tips[0], tips[1:]
        shape = *self.shape, 2
        plain = np.array(1.0), np.array(0.0)
        return Legs(
            starts.reshape(shape), ends.reshape(shape), *plain, is_broken=True, widths=self.widths
        )

    def key(self) -> tuple[Any, ...]:
        """Return something hashable that tells layouts apart."""
        arrays = (self.angles, self.sources, self.vertices)
        return (
            self.shape,
            self.name,
            *self.sizes.values(),
            *self.widths,
            *(a.tobytes() for a in arrays),
        )
