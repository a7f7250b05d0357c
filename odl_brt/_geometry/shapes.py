"""The shapes that phantoms are made of. Points and directions are complex numbers x + iy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.special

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

    def weighted_integrals(
        self, starts: Array, directions: Array, span: tuple[Array, Array], decay: Array, moment: int
    ) -> Array:
        """Do the same, with the factor ``r ** moment * exp(-decay * r)`` at the distance r."""
        starts, directions = self._unit(starts - self.centre), self._unit(directions)
        enter, leave = (np.clip(end, *span) for end in self._crossings(starts, directions))
        hits = enter < leave
        enter, lengths = enter[hits], (leave - enter)[hits]
        decay = np.broadcast_to(decay, hits.shape)[hits]
        # Along the chord, the profile is a polynomial in t = (r - enter) / length, and so is r.
        first, step = starts[hits] + enter * directions[hits], lengths * directions[hits]
        factors = self._polynomial(first, step)
        for _ in range(moment):
            factors = _product(factors, [enter, lengths])
        integrals = _power_integrals(decay * lengths, len(factors))
        found = np.zeros(hits.shape)
        terms = sum(factor * integral for factor, integral in zip(factors, integrals, strict=True))
        found[hits] = self.value * lengths * np.exp(-decay * enter) * terms
        return found

    def _polynomial(self, first: Array, step: Array) -> list[Array]:
        """Return the profile at ``first + t * step``, as factors on the powers of t."""
        return [np.ones(first.shape)]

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

    def _polynomial(self, first: Array, step: Array) -> list[Array]:
        base = [1 - np.abs(first) ** 2, -2 * (first * step.conj()).real, -(np.abs(step) ** 2)]
        square = _product(base, base)
        return _product(square, square)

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


def _product(first: list[Array], second: list[Array]) -> list[Array]:
    """Multiply two polynomials, given by their factors from the lowest power on."""
    found = [np.zeros(first[0].shape) for _ in range(len(first) + len(second) - 1)]
    for (i, one), (j, other) in product(enumerate(first), enumerate(second)):
        found[i + j] += one * other
    return found


def _power_integrals(rates: Array, count: int) -> list[Array]:
    """Return the integrals of ``t ** k * exp(-rate * t)`` from 0 to 1, for the first powers k."""
    if not rates.any():
        return [np.array(1 / (k + 1)) for k in range(count)]
    return [scipy.special.hyp1f1(k + 1, k + 2, -rates) / (k + 1) for k in range(count)]
