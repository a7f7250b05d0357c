"""Parallel beams on a turning stage. Points and directions are complex numbers, x + iy."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .._core.arrays import Array
from .sampling import Sampling


@dataclass(frozen=True, eq=False)
class Views(Sampling):
    """Its `sources` are the views, and its `vertices` the beams. The region is the space's."""

    low: complex  # the lowest and the highest corner of the space
    high: complex
    pivot: complex  # where the axis of rotation is
    heading: complex  # the beams' direction at the angle 0
    sense: float  # 1 if a growing angle turns them anticlockwise, and else -1
    # The beam at s on the detector passes the pivot at ``stretch * s + offset``, on its right.
    stretch: float
    offset: float
    shifts: Array  # added to s, for each view
    # Added to those in a volume, as [view or 1, slice or 1].
    slice_shifts: Array = field(default_factory=lambda: np.zeros((1, 1)))

    words, plurals = ("view", "beam"), ("views", "beams")
    period, enough_turn = 2 * np.pi, np.pi

    @property
    def half_sides(self) -> tuple[float, float]:
        return (self.high - self.low).real / 2, (self.high - self.low).imag / 2

    @property
    def centre(self) -> complex:
        return (self.low + self.high) / 2

    def averaged(self, over_sources: Array, over_vertices: Array) -> Self:
        views = super().averaged(over_sources, over_vertices)
        by_slice = self.slice_shifts
        if len(by_slice) > 1:
            by_slice = over_sources @ by_slice
        return replace(views, shifts=over_sources @ self.shifts, slice_shifts=by_slice)

    def picked(self, picks: slice) -> Self:
        """Return some of the views."""
        by_slice = self.slice_shifts[picks] if len(self.slice_shifts) > 1 else self.slice_shifts
        sources, shifts = self.sources[picks], self.shifts[picks]
        return replace(self, sources=sources, shifts=shifts, slice_shifts=by_slice)

    def of_slice(self, index: int) -> Self:
        """Return the views of one slice of a volume."""
        own = self.slice_shifts[:, index if self.slice_shifts.shape[1] > 1 else 0]
        return replace(self, shifts=self.shifts + own, slice_shifts=np.zeros((1, 1)))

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
        """Return a point on each beam, as ``[slice or 1, view, beam]``."""
        shifts = self.shifts + self.slice_shifts.T
        across = self.stretch * (self.vertices + shifts[..., None]) + self.offset
        return self.pivot - 1j * self.directions()[:, None] * across
