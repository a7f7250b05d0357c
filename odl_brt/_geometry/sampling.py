"""Rays that lie on a grid of sources and vertices, so that each has neighbours."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from .._core.arrays import Array, frozen, to_slices
from .region import Region

# Sources go all round if the gap that they leave is at most this many of their steps.
_CLOSING_STEPS = 1.5


@dataclass(frozen=True, eq=False)
class Sampling(Region):
    """Each detector takes a line of readings for each source, with one reading for each vertex."""

    angles: Array  # of the detectors; without an axis if the data have no detector axis
    sources: Array
    vertices: Array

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
    def spacing(self) -> float:
        count = self.vertices.size
        return float(np.ptp(self.vertices) / (count - 1)) if count > 1 else self.scale

    def pixels(self) -> tuple[int, int]:
        return max(self.sources.size, 2), max(self.vertices.size, 2)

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
        if self.period is None:
            return False
        steps = max(self.sources.size - 1, 1)
        return bool(np.ptp(self.sources) * (1 + _CLOSING_STEPS / steps) >= self.period)

    @property
    def widest_turn(self) -> float:
        """The largest angle between the beam's line and a second leg that is integrated along."""
        return np.pi / 2

    def central_hole(self) -> float:
        """Return the radius of a hole that the rays leave round the centre."""
        return 0.0

    def averaged(self, over_sources: Array, over_vertices: Array) -> Self:
        """Return one ray for each group, given the matrices that take the groups' means."""
        sources, vertices = over_sources @ self.phases, over_vertices @ self.vertices
        return replace(self, sources=sources, vertices=vertices)

    def stack(self, values: Array) -> Array:
        """View data as ``[detector, source, vertex, slice]``. Imaginary parts count as slices."""
        return to_slices(values, 0).reshape(*self.full_shape, -1)
