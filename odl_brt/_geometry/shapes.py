"""The shapes that phantoms are made of. Points and directions are complex numbers x + iy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array


@dataclass(frozen=True)
class Shape(ABC):
    """A unit shape, stretched, turned and moved."""

    value: float
    half_x: float
    half_y: float
    centre: complex
    angle: float

    def values(self, points: Array) -> Array:
        """Return the values at `points`."""
        return self.value * self._profile(self._unit(points - self.centre))

    def means(self, points: Array, offsets: Array) -> Array:
        """Return the mean of the values at ``point + offsets``, for each point."""
        points, offsets = self._unit(points - self.centre), self._unit(offsets)
        means = self._profile(points).astype(float)
        varying = self._varies_near(points, np.abs(offsets).max())
        near = points[varying]
        means[varying] = sum(self._profile(near + offset) for offset in offsets) / offsets.size
        return self.value * means

    def integrals(self, starts: Array, directions: Array, span: tuple[Array, Array]) -> Array:
        """Return the integrals over a span of distance along directions of modulus 1."""
        starts, directions = self._unit(starts - self.centre), self._unit(directions)
        enter, leave = (np.clip(end, *span) for end in self._crossings(starts, directions))
        return self.value * self._integrate(starts, directions, enter, np.maximum(enter, leave))

    def _unit(self, vectors: Array) -> Array:
        turned = vectors * np.exp(-1j * self.angle)
        return turned.real / self.half_x + 1j * (turned.imag / self.half_y)

    def _profile(self, points: Array) -> Array:
        return self._gauge(points) <= 1

    def _varies_near(self, points: Array, distance: float) -> Array:
        return np.abs(self._gauge(points) - 1) <= distance

    def _integrate(self, starts: Array, directions: Array, enter: Array, leave: Array) -> Array:
        return leave - enter

    @abstractmethod
    def _gauge(self, points: Array) -> Array:
        """Return the norm whose unit ball is the unit shape."""

    @abstractmethod
    def _crossings(self, starts: Array, directions: Array) -> tuple[Array, Array]:
        """Return where lines enter and leave the unit shape; a miss gives an empty interval."""


class Ellipse(Shape):
    def _gauge(self, points: Array) -> Array:
        return np.abs(points)

    def _crossings(self, starts: Array, directions: Array) -> tuple[Array, Array]:
        along = starts / directions
        half_chord = np.sqrt(np.maximum(np.abs(directions) ** -2 - along.imag**2, 0))
        return -along.real - half_chord, -along.real + half_chord


class Bump(Ellipse):
    def _profile(self, points: Array) -> Array:
        return np.maximum(1 - np.abs(points) ** 2, 0) ** 4

    def _varies_near(self, points: Array, distance: float) -> Array:
        return self._gauge(points) <= 1 + distance

    def _integrate(self, starts: Array, directions: Array, enter: Array, leave: Array) -> Array:
        # Along a line the profile is a polynomial of degree 8, for which five nodes are exact.
        middle, half = (enter + leave) / 2, (leave - enter) / 2
        total = np.zeros(half.shape)
        for node, weight in zip(*np.polynomial.legendre.leggauss(5), strict=True):
            total += weight * self._profile(starts + (middle + node * half) * directions)
        return half * total


class Rectangle(Shape):
    def _gauge(self, points: Array) -> Array:
        return np.maximum(np.abs(points.real), np.abs(points.imag))

    def _crossings(self, starts: Array, directions: Array) -> tuple[Array, Array]:
        enters, leaves = [], []
        for start, step in ((starts.real, directions.real), (starts.imag, directions.imag)):
            step = np.where(np.abs(step) < 1e-100, 1e-100, step)
            enters.append((-np.sign(step) - start) / step)
            leaves.append((np.sign(step) - start) / step)
        return np.maximum(*enters), np.minimum(*leaves)
