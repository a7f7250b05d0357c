"""Stand-ins for the unknown object, and simulated scans of them.

A stand-in is the image of total variation or of Tikhonov's method, on fine pixels. It is turned and
moved before each scan, so that the rays must now see what they missed the first time. This follows
the equivariant bootstrap of Tachella and Pereyra (AISTATS 2024). Each stand-in flatters the method
that made it, so the two methods are ranked by their errors on both.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import scipy.ndimage

from .._core.arrays import Array, array_of, norm
from .._core.messages import collecting
from .._geometry.grids import PixelGrid
from .._methods.problem import Problem
from .._methods.tikhonov.solver import tikhonov
from .._methods.tv.alpha import choose_tv_alpha, iterate_tv
from .._methods.tv.primal_dual import Minimiser
from .._operators.instrument import FinerPixels
from .._scan.noise import Noise

Prior: TypeAlias = Literal["tv", "tikhonov"]
_TOLERANCE = 4e-3
# Turns are spread over this range of radians. Small ones show where the errors lie, and large ones
# bring into view what was hidden. The shift is this share of the object's radius.
_LEAST_TURN, _MOST_TURN, _SHIFT = 0.2, 2.6, 0.1
# The fit absorbs some of the noise, so its residual is too small by about this factor.
_ABSORBED = 1.15
# An image that changes on less than this share of its region is made of edges and flat parts. That
# is the very object for which total variation is meant, so no simulation is needed to rank it.
_PLAINLY_SHARP = 0.15
# Errors within this factor are a tie. That goes to total variation, which wins more often.
_TIE = 1.05
# A method that leads by less than this factor must hold its lead in a further round.
_CLEAR, _MOST_ROUNDS = 1.25, 2
# A pixel that is fuller than this holds the object's own value.
_NEARLY_FULL = 0.95
# The most pixels that a simulation can afford, by what finer ones cost.
_MOST_PIXELS = {FinerPixels.IMPOSSIBLE: 0, FinerPixels.COSTLY: 2**17, FinerPixels.CHEAP: 2**23}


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


class StandIns:
    """Images as ``[x, y, slice]`` on `grid`, which are zero outside `allowed`."""

    def __init__(self, problem: Problem, signed: bool, allowed: Array | None) -> None:
        self.problem, self._signed, self.allowed = problem, signed, allowed
        solver = self._minimiser(problem)
        self._tv_alpha = choose_tv_alpha(problem, solver, None)
        iterate_tv(solver, self._tv_alpha, None, _TOLERANCE)
        self.grid, self._sharp, self.misfit = solver.grid, solver.fine_image, solver.residual
        scan, left = problem.scan, solver.misfit
        self._rows = np.where(scan.weight_stack > 0, np.sqrt(scan.weight_stack), np.nan)
        self._noise = Noise.left_by_fit(
            scan.stack + left,
            _ABSORBED * self._rows * left,
            on_a_grid=problem.instrument.sampling is not None,
        )

    def image(self, prior: Prior) -> Array:
        """Return the stand-in that this method makes."""
        if prior == "tv":
            return self._sharp
        smooth = self._smooth[0]
        return smooth if self._signed else np.maximum(smooth, 0)

    def better_prior(self) -> Prior:
        """Return the method that errs less on simulated scans of both stand-ins."""
        problem = self.problem
        # Only total variation can keep the image to the outline of a sample.
        if problem.instrument.outline is not None or not self._sharp.any():
            return "tv"
        inside = problem.region.distance(self.grid.points()) < -max(problem.grid.sides)
        if _changing_share(self._sharp, inside) < _PLAINLY_SHARP:
            return "tv"
        ratios = []  # of TV's error to Tikhonov's
        rounds = (self._simulated(prior, _MOST_ROUNDS, 0, None) for prior in get_args(Prior))
        for pair in zip(*rounds, strict=True):
            for _, truth, scan in pair:
                sharp = norm((self._solved("tv", scan) - truth)[inside])
                smooth = norm((self._solved("tikhonov", scan) - truth)[inside])
                ratios.append(sharp / (smooth or np.inf))
            lead = math.prod(ratios) ** (1 / len(ratios)) / _TIE
            if not 1 / _CLEAR < lead < _CLEAR:
                break
        return "tikhonov" if lead > 1 else "tv"

    def trials(
        self, prior: Prior, count: int, seed: int, noise: float | None = None
    ) -> Iterator[Trial]:
        """Yield trials, which begin alike for any count. Their noise is the scan's, or `noise`."""
        for motion, truth, scan in self._simulated(prior, count, seed, noise):
            yield motion, truth, self._solved(prior, scan)

    def _simulated(
        self, prior: Prior, count: int, seed: int, noise: float | None
    ) -> Iterator[tuple[Motion, Array, Problem]]:
        """Yield motions, each with the moved stand-in and a scan of it."""
        rng, problem, stand_in = np.random.default_rng(seed), self.problem, self.image(prior)
        grid, region = self.grid.refined(self._refinement(stand_in.size)), problem.region
        # An object that fills the region still does when it has moved.
        is_whole = region.distance(self.grid.points())[..., None] < -max(self.grid.sides)
        outline = problem.instrument.outline
        if outline is None:
            continued = extended(stand_in, is_whole[..., 0])
        else:  # so does one that fills its outline
            is_whole = is_whole & (outline.fill(self.grid) > _NEARLY_FULL)
            planes = zip(np.moveaxis(stand_in, -1, 0), np.moveaxis(is_whole, -1, 0), strict=True)
            continued = np.stack([extended(*plane) for plane in planes], axis=-1)
        kept = region.distance(grid.points())[..., None] < 0
        if self.allowed is not None:
            kept = kept * problem.grid.resample(self.allowed[..., None] * 1.0, grid)
        for index in range(count):
            share = (0.8 + 0.618 * index) % 1  # the golden ratio spreads any count evenly
            turn = _LEAST_TURN + (_MOST_TURN - _LEAST_TURN) * share**2
            motion = self._motion(stand_in, turn * (-1) ** index, rng)
            image = self.grid.sample(continued, motion.undo(grid.points())) * kept
            if outline is not None:
                # A shift moves the edge across itself by 1 / sqrt(2) of its length, on average.
                shift = math.sqrt(2) * outline.doubt * np.exp(2j * np.pi * rng.random())
                image *= outline.fill(grid, shift)
            yield motion, grid.resample(image, self.grid), self._scanned(image, grid, rng, noise)

    def _refinement(self, pixels: int) -> int:
        """Return how many times finer than these pixels one can afford to work."""
        most = _MOST_PIXELS[self.problem.instrument.finer_pixels]
        return 2 if 4 * pixels <= most else 1

    def _minimiser(self, problem: Problem) -> Minimiser:
        oversample = self._refinement(problem.space.size)
        return Minimiser(problem, oversample, self.allowed, not self._signed)

    @cached_property
    def _smooth(self) -> tuple[Array, float]:
        return self._tikhonov(self.problem, None)

    def _tikhonov(self, problem: Problem, alpha: float | None) -> tuple[Array, float]:
        """Return Tikhonov's image on the fine pixels, and its alpha."""
        x, support = problem.space.zero(), None
        if self.allowed is not None:
            radius = np.abs(problem.grid.points()[self.allowed]).max()
            support = float(radius) if radius < problem.region.scale else None
        options = {"alpha": alpha, "support": support, "weights": problem.scan.weights}
        with collecting():  # what it says of these data, the user's own fit says too
            result = tikhonov(problem.op, x, problem.values, **options)  # type: ignore[arg-type]
        planes = np.nan_to_num(array_of(x)).reshape(*problem.grid.shape, -1)
        planes = extended(planes, problem.region.distance(problem.grid.points()) < 0)
        fine = problem.grid.sample(planes, self.grid.points())
        # Interpolation blurs, so each pixel is given its mean back.
        fine += problem.grid.resample(planes - self.grid.resample(fine, problem.grid), self.grid)
        return fine, float(result.parameter)

    def _solved(self, prior: Prior, problem: Problem) -> Array:
        """Return a method's image of a simulated scan, with the alpha of the real one."""
        if prior == "tikhonov":
            return self._tikhonov(problem, self._smooth[1])[0]
        solver = self._minimiser(problem)
        iterate_tv(solver, self._tv_alpha, None, _TOLERANCE)
        return solver.fine_image

    def _scanned(
        self, image: Array, grid: PixelGrid, rng: np.random.Generator, noise: float | None
    ) -> Problem:
        project = self.problem.maps_on(grid)[0]
        data = project(image.astype("f4")).reshape(self._rows.shape).astype(float)
        errors = np.nan_to_num(self._noise.draw(data, rng) / self._rows)
        if noise is not None:
            errors *= noise * norm(data) / (norm(errors) or 1)
        return self.problem.with_data(data + errors)

    def _motion(self, image: Array, angle: float, rng: np.random.Generator) -> Motion:
        """Return the shift that best keeps the object's share in the stable region as it is."""
        points, mass = self.grid.points(), np.sum(image**2, axis=-1)
        mass = mass / (mass.sum() or 1)
        centre = complex(np.sum(mass * points))
        radius = np.sqrt(2 * np.sum(mass * np.abs(points - centre) ** 2))
        shifts = _SHIFT * radius * np.exp(2j * np.pi * (rng.random() + np.arange(6) / 6))
        motions = [Motion(centre, np.exp(1j * angle), shift) for shift in shifts]
        region = self.problem.region
        stable = np.sum(mass * region.is_stable(points))
        changes = [abs(np.sum(mass * region.is_stable(move(points))) - stable) for move in motions]
        return motions[np.argmin(np.round(changes, 3))]


def extended(image: Array, inside: Array) -> Array:
    """Return an image that goes on beyond these pixels with the nearest one's value."""
    nearest = scipy.ndimage.distance_transform_edt(
        ~inside, return_distances=False, return_indices=True
    )
    return image[*nearest]


def _changing_share(image: Array, inside: Array) -> float:
    """Return the share of the pixels over which an image's changes are spread."""
    if min(image.shape[:2]) < 2 or not inside.any():
        return 0.0
    slopes = np.hypot(*np.gradient(image / np.abs(image).max(), axis=(0, 1)))[inside]
    # A flat image has nothing to tell the methods apart by.
    return float(np.mean(slopes) ** 2 / (np.mean(slopes**2) or np.inf))
