"""A stand-in for the unknown object, and simulated scans of it.

The stand-in is a total-variation image on fine pixels. It is turned and moved before each scan, so
that the rays must now see what they missed the first time. This follows the equivariant bootstrap
of Tachella and Pereyra (AISTATS 2024).
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from .._core.arrays import Array, norm
from .._geometry.grids import PixelGrid
from .._methods.problem import Problem
from .._methods.tikhonov.on_pixels import smooth_prediction, solve_on_pixels
from .._methods.tv.alpha import choose_tv_alpha, iterate_tv
from .._methods.tv.primal_dual import Minimiser
from .._operators.base import slices_of
from .._scan.measurements import Measurements
from .._scan.noise import NoiseCurve, is_signed, local_variance

_TOLERANCE = 4e-3
# Turns are spread over this range of radians. Small ones show where the errors lie, and large ones
# bring into view what was hidden. The shift is this share of the object's radius.
_LEAST_TURN, _MOST_TURN, _SHIFT = 0.2, 2.6, 0.1
# A fit is better than another if its misfit is lower by this factor.
SAME_FIT = 1.1
# TV turns slopes into steps. A smooth image takes its place if it predicts held-out rays this much
# better. That is not tried above this many pixels, where the steps are small and it would be slow.
_BETTER_IF_SMOOTH, _MOST_SMOOTH_PIXELS = 0.95, 128**2
# A fit absorbs some of the noise, so its misfit may be too small by this factor.
_ABSORBED = 1.3
# Above this many fine pixels across, data are simulated without refining them further.
_MOST_REFINED = 512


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


class Trial(NamedTuple):
    """The moved stand-in as ``[x, y, slice]`` on fine pixels, and a noisy scan of it."""

    motion: Motion
    grid: PixelGrid
    image: Array
    data: Array


class StandIn:
    """An image of `scan` as ``[x, y, slice]`` on `grid`, which is zero outside `allowed`.

    `misfit` is its relative residual, and `unsigned_misfit` that of the best non-negative image.
    """

    def __init__(
        self,
        scan: Measurements,
        allowed: Array | None = None,
        oversample: int = 2,
        *,
        may_be_signed: bool = True,
    ) -> None:
        self.problem = problem = Problem(scan)
        self._oversample, self._allowed = oversample, allowed
        self.grid = problem.grid.refined(oversample)
        self._depth = -problem.rays.distance(self.grid.points())
        self.is_signed = may_be_signed and scan.is_signed
        solver = Minimiser(problem, oversample, allowed, not self.is_signed)
        self._alpha, self._prediction = choose_tv_alpha(problem, solver, None)
        self._is_smooth = False
        iterate_tv(solver, self._alpha, None, _TOLERANCE)
        self.image, self._residuals, self.misfit = self._read(solver)
        self.unsigned_misfit = 1.0 if self.is_signed else self.misfit
        if may_be_signed:
            self._try_negative(solver)

    def try_smooth(self) -> bool:
        """Switch to Tikhonov's image if that predicts the rays better, as it does without edges."""
        if self._allowed is not None or self.problem.space.size > _MOST_SMOOTH_PIXELS:
            return False
        choice = smooth_prediction(self.problem)
        if choice is not None and choice.misfit < _BETTER_IF_SMOOTH * self._prediction:
            self._alpha, self._is_smooth = choice.alpha, True
            self.image = self.refit(self.problem.values)
        return self._is_smooth

    def _try_negative(self, solver: Minimiser) -> None:
        solver.allow_negative()
        iterate_tv(solver, self._alpha, min(2 * solver.stride, 40), _TOLERANCE)
        image, residuals, misfit = self._read(solver)
        pixels = self.grid.resample(image, self.problem.grid)
        if is_signed(pixels, 0, (0, 1)) and SAME_FIT * misfit < self.misfit:
            self.image, self._residuals, self.misfit = image, residuals, misfit
            self.is_signed = True

    def _read(self, solver: Minimiser) -> tuple[Array, Array, float]:
        problem, inside = self.problem, self._depth > -max(self.grid.sides) / 2
        residuals = solver.misfit.astype(float) * (problem.size * problem.unit)
        return solver.fine_image * inside[..., None], residuals, solver.residual

    def trials(self, count: int, seed: Any, noise: float | None = None) -> Iterator[Trial]:
        """Yield scans of the stand-in. Their relative noise is the scan's own, or `noise`."""
        rng, problem = np.random.default_rng(seed), self.problem
        grid = self.grid.refined(1 + (max(self.grid.shape) <= _MOST_REFINED))
        # An object that fills the region still does when it has moved.
        rim = self._depth <= max(self.grid.sides)
        nearest = scipy.ndimage.distance_transform_edt(
            rim, return_distances=False, return_indices=True
        )
        extended, kept = self.image[*nearest], problem.rays.distance(grid.points())[..., None] < 0
        if self._allowed is not None:
            kept = kept * problem.grid.resample(
                self._allowed.reshape(*problem.grid.shape, -1) * 1.0, grid
            )
        project = problem.instrument.maps_on(grid)[0]
        for index in range(count):
            turn = _LEAST_TURN + (_MOST_TURN - _LEAST_TURN) * ((index + rng.random()) / count) ** 2
            motion = self._motion(turn * (-1) ** index, rng)
            image = self.grid.sample(extended, motion.undo(grid.points())) * kept
            rays = project(image.astype("f4")).reshape(problem.values.shape).astype(float)
            errors = self._deviations(rays) * rng.standard_normal(rays.shape)
            if noise is not None:
                errors *= noise * norm(rays) / (norm(errors) or 1)
            yield Trial(motion, grid, image, rays + errors)

    def refit(self, data: Array) -> Array:
        """Return the image of other data on `grid`, found as the stand-in was."""
        if self._is_smooth:
            scan = Measurements(self.problem.op, data, self.problem.scan.weights)
            image = solve_on_pixels(scan, self._alpha, None, None, None)[0]
            return self.problem.grid.sample(slices_of(scan.op, image), self.grid.points())
        solver = Minimiser(
            self.problem.with_data(data), self._oversample, self._allowed, not self.is_signed
        )
        iterate_tv(solver, self._alpha, None, _TOLERANCE)
        return solver.fine_image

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

    def _deviations(self, rays: Array) -> Array:
        """Return the noise's deviation for each ray, if the rays had these values."""
        weights = self.problem.weights
        pairs = zip(self.problem.rays.stack(rays), self._noise, strict=True)
        spread = np.reshape([curve(levels) for levels, curve in pairs], weights.shape)
        return spread / np.sqrt(np.where(weights > 0, weights, np.inf))

    @cached_property
    def _noise(self) -> list[NoiseCurve]:
        """Each detector's noise, for rays of weight 1.

        Edges inflate the estimate from neighbouring rays, and a poor fit inflates that from the
        residual, so the lesser is believed.
        """
        problem, curves = self.problem, []
        parts = problem.values, problem.weights, self._residuals.reshape(problem.values.shape)
        for values, weights, left in zip(*map(problem.rays.stack, parts), strict=True):
            values = np.where(weights > 0, values, np.nan)
            rough = weights * local_variance(values, problem.rays.vertices, 1)
            fitted = NoiseCurve.of(values + left, weights * (_ABSORBED * left) ** 2)
            local = NoiseCurve.of(values + left, rough)(fitted.levels)
            least = np.minimum(fitted.deviations, local if np.isfinite(rough).any() else np.inf)
            curves.append(NoiseCurve(fitted.levels, least))
        return curves
