"""The axes of a scan and the region that it sees, for any operator. Points are complex, x + iy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from .._core.arrays import Array, frozen, to_slices


@dataclass(frozen=True, eq=False)
class Rays(ABC):
    """Each detector takes a line of readings for each source, with one reading for each vertex."""

    angles: Array  # of the detectors; without an axis if the data have no detector axis
    sources: Array
    vertices: Array

    name: ClassVar[str]  # of the region
    words: ClassVar[tuple[str, str]] = "source", "vertex"  # what users call the two axes
    plurals: ClassVar[tuple[str, str]] = "sources", "vertices"
    period: ClassVar[float | None] = None  # of `sources`, if they go round
    enough_turn: ClassVar[float] = 2 * np.pi  # to see every edge
    # Whether what all sources read alike says anything about the geometry.
    symmetric_part_tells: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in ("angles", "sources", "vertices"):
            # Adding 0.0 turns -0.0 into 0.0, so that equal geometries hash alike.
            object.__setattr__(self, name, frozen(np.asarray(np.add(getattr(self, name), 0.0))))

    @property
    @abstractmethod
    def half_sides(self) -> tuple[float, float]:
        """Half the sides of the box round the region."""

    @property
    def centre(self) -> complex:
        """The middle of that box."""
        return 0j

    def distance(self, points: Array) -> Array:
        """Return how far points lie outside the region; negative inside."""
        (x, y), offsets = self.half_sides, points - self.centre
        return np.maximum(np.abs(offsets.real) - x, np.abs(offsets.imag) - y)

    def is_stable(self, points: Array) -> Array:
        """Tell which points are seen well enough for a stable inversion."""
        return (self.distance(points) < 0) & (self.unseen_share(points) == 0)

    def unseen_share(self, points: Array) -> Array:
        """Return the share of all directions of an edge that no ray sees, within the region."""
        return np.zeros(points.shape)

    def why_unseen(self) -> tuple[str, str]:
        """Return what to say of an object that leaves the stable region, and the remedy."""
        return "The object reaches beyond the scanned range.", "Scan all of it."

    def central_hole(self) -> float:
        """Return the radius of a hole that the rays leave round the centre."""
        return 0.0

    @property
    def widest_turn(self) -> float:
        """The largest angle between the beam's line and a second leg that is integrated along."""
        return np.pi / 2

    def is_scored(self, points: Array, pixel: float) -> Array:
        """Tell which points count in the whole error."""
        return self.distance(points) < 0

    def outlines(self) -> dict[str, Any]:
        """Return patches for the "region", and for any line that bounds its stable part."""
        return {}

    def pixels(self) -> tuple[int, int]:
        """Return an image shape that suits this sampling."""
        return max(self.sources.size, 2), max(self.vertices.size, 2)

    def averaged(self, over_sources: Array, over_vertices: Array) -> Self:
        """Return one ray for each group, given the matrices that take the groups' means."""
        sources, vertices = over_sources @ self.phases, over_vertices @ self.vertices
        return replace(self, sources=sources, vertices=vertices)

    @property
    def phases(self) -> Array:
        """The sources, brought into one turn if they go round more than once."""
        if self.period is None or np.ptp(self.sources) <= self.period * (1 + 1e-9):
            return self.sources
        return self.sources % self.period

    @property
    def parallel_beams(self) -> bool:
        """Whether all sources shine the same way, as in the slab."""
        return self.period is None

    @property
    def is_closed(self) -> bool:
        """Whether the sources go all round, so that the last is next to the first."""
        span, count = np.ptp(self.sources), self.sources.size
        return self.period is not None and bool(span * (1 + 1.5 / max(count - 1, 1)) >= self.period)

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

    def stack(self, values: Array) -> Array:
        """View data as ``[detector, source, vertex, slice]``. Imaginary parts count as slices."""
        return to_slices(values, 0).reshape(*self.full_shape, -1)


@dataclass(frozen=True, eq=False)
class BoxRays(Rays):
    """Rays whose region is the rectangle of an image space, between two corners."""

    low: complex
    high: complex

    name = "space"

    @property
    def half_sides(self) -> tuple[float, float]:
        return (self.high - self.low).real / 2, (self.high - self.low).imag / 2

    @property
    def centre(self) -> complex:
        return (self.low + self.high) / 2


@dataclass(frozen=True, eq=False)
class Views(BoxRays):
    """Parallel beams on a turning stage. Its `sources` are the views, and `vertices` the beams."""

    pivot: complex  # where the axis of rotation is
    heading: complex  # the beams' direction at the angle 0
    sense: float  # 1 if a growing angle turns them anticlockwise, and else -1
    # The beam at s on the detector passes the pivot at ``stretch * s + offset``, on its right.
    stretch: float
    offset: float
    shifts: Array  # added to s, for each view

    words, plurals = ("view", "beam"), ("views", "beams")
    period, enough_turn = 2 * np.pi, np.pi

    def averaged(self, over_sources: Array, over_vertices: Array) -> Self:
        rays = super().averaged(over_sources, over_vertices)
        return replace(rays, shifts=over_sources @ self.shifts)

    def pixels(self) -> tuple[int, int]:
        counts = np.round(np.divide(self.half_sides, self.spacing * abs(self.stretch) / 2))
        x, y = np.clip(counts, 2, 2 * self.vertices.size).astype(int).tolist()
        return x, y

    def unseen_share(self, points: Array) -> Array:
        reach = np.abs(self.stretch * self.vertices + self.offset).max() + self.spacing
        return 2 / np.pi * np.arccos(reach / np.maximum(np.abs(points - self.pivot), reach))

    def why_unseen(self) -> tuple[str, str]:
        return "The sample is wider than the scan.", "Let the beams cover all of it in every view."

    def directions(self) -> Array:
        """Return the beams' direction in each view."""
        return self.heading * np.exp(1j * self.sense * self.sources)

    def points(self) -> Array:
        """Return a point on each beam, as ``[view, beam]``."""
        across = self.stretch * (self.vertices + self.shifts[:, None]) + self.offset
        return self.pivot - 1j * self.directions()[:, None] * across
