"""A stand-in for the unknown object, and simulated scans of it.

The stand-in is a total-variation image on fine pixels. It is turned and moved before each scan, so
that the rays must now see what they missed the first time. This follows the equivariant bootstrap
of Tachella and Pereyra (AISTATS 2024).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from .._core.arrays import Array, norm
from .._methods.problem import Problem
from .._methods.tv.alpha import MOST_FINE_PIXELS, choose_tv_alpha, iterate_tv
from .._methods.tv.primal_dual import Minimiser
from .._scan.noise import Noise

_TOLERANCE = 4e-3
# Turns are spread over this range of radians. Small ones show where the errors lie, and large ones
# bring into view what was hidden. The shift is this share of the object's radius.
_LEAST_TURN, _MOST_TURN, _SHIFT = 0.2, 2.6, 0.1
# The fit absorbs some of the noise, so its residual is too small by about this factor.
_ABSORBED = 1.15


class Motion(NamedTuple):
    """A turn about a centre and a shift, with points as complex numbers."""

    centre: complex
    turn: complex
    shift: complex

    def __call__(self, points: Array) -> Array:
        return self.centre + self.shift + self.turn * (points - self.centre)

    def undo(self, points: Array) -> Array:
        """Return where points came from."""
        return self.centre + (points - self.centre - self.shift) / self.turn


# A motion, the moved stand-in, and the image of a simulated scan of it, as ``[x, y, slice]``.
Trial = tuple[Motion, Array, Array]


class StandIn:
    """An image as ``[x, y, slice]`` on `grid`, which is zero outside `allowed`."""

    def __init__(self, problem: Problem, signed: bool, allowed: Array | None) -> None:
        self.problem, scan = problem, problem.scan
        self._options = self._refinement(problem.space.size), allowed, not signed
        solver = Minimiser(problem, *self._options)
        self._alpha = choose_tv_alpha(problem, solver, None)
        iterate_tv(solver, self._alpha, None, _TOLERANCE)
        self.grid, self.image, self.misfit = solver.grid, solver.fine_image, solver.residual
        self._rows = np.where(scan.weight_stack > 0, np.sqrt(scan.weight_stack), np.nan)
        left = solver.misfit
        self._noise = Noise.left_by_fit(scan.stack + left, _ABSORBED * self._rows * left)

    def _refinement(self, pixels: int) -> int:
        """Return how many times finer than these pixels one can afford to work."""
        cheap = self.problem.instrument.finer_pixels_are_cheap
        return 1 + (4 * pixels <= MOST_FINE_PIXELS / (1 if cheap else 64))

    def trials(self, count: int, seed: Any, noise: float | None = None) -> Iterator[Trial]:
        """Yield trials, which begin alike for any count. Their noise is the scan's, or `noise`."""
        rng, problem, (_, allowed, _) = np.random.default_rng(seed), self.problem, self._options
        grid, rays = self.grid.refined(self._refinement(self.image.size)), problem.rays
        # An object that fills the region still does when it has moved.
        rim = rays.distance(self.grid.points()) >= -max(self.grid.sides)
        nearest = scipy.ndimage.distance_transform_edt(rim, None, False, return_indices=True)
        extended, kept = self.image[*nearest], rays.distance(grid.points())[..., None] < 0
        if allowed is not None:
            kept = kept * problem.grid.resample(allowed[..., None] * 1.0, grid)
        project = problem.instrument.maps_on(grid)[0]
        for index in range(count):
            share = (0.8 + 0.618 * index) % 1  # the golden ratio spreads any count evenly
            turn = _LEAST_TURN + (_MOST_TURN - _LEAST_TURN) * share**2
            motion = self._motion(turn * (-1) ** index, rng)
            image = self.grid.sample(extended, motion.undo(grid.points())) * kept
            data = project(image.astype("f4")).reshape(self._rows.shape).astype(float)
            errors = np.nan_to_num(self._noise.draw(data, rng) / self._rows)
            if noise is not None:
                errors *= noise * norm(data) / (norm(errors) or 1)
            solver = Minimiser(problem.with_data(data + errors), *self._options)
            iterate_tv(solver, self._alpha, None, _TOLERANCE)
            yield motion, grid.resample(image, self.grid), solver.fine_image

    def _motion(self, angle: float, rng: np.random.Generator) -> Motion:
        """Return the shift that best keeps the object's share in the stable region as it is."""
        points, mass = self.grid.points(), np.sum(self.image**2, axis=-1)
        mass = mass / (mass.sum() or 1)
        centre = complex(np.sum(mass * points))
        radius = np.sqrt(2 * np.sum(mass * np.abs(points - centre) ** 2))
        shifts = _SHIFT * radius * np.exp(2j * np.pi * (rng.random() + np.arange(6) / 6))
        motions = [Motion(centre, np.exp(1j * angle), shift) for shift in shifts]
        layout = self.problem.rays
        stable = np.sum(mass * layout.is_stable(points))
        changes = [abs(np.sum(mass * layout.is_stable(move(points))) - stable) for move in motions]
        return motions[np.argmin(np.round(changes, 3))]
