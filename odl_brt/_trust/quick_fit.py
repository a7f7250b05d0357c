"""A quick fit of total variation, on which the misfit, the sign and calibration all rest."""

import math
from functools import cached_property

import numpy as np
import scipy.ndimage

from .._core.arrays import Array, norm
from .._geometry.grids import PixelGrid
from .._methods.problem import Problem
from .._methods.tv.primal_dual import Minimiser
from .._operators.instrument import FinerPixels, Instrument
from .._scan.measurements import Measurements, fine_detail
from .._scan.noise import local_variance, noise_at_most

# Alpha times the pixels across, for a fit that is quick and still leaves nothing but noise.
STRENGTH = 3e-3
# A penalty this weak holds nothing back from the fit.
WEAK_STRENGTH = STRENGTH / 10
# A firm penalty grows with the noise from this level on, up to so many times the usual strength.
_FAINT_NOISE, _FIRMEST = 0.003, 30.0
# A fit takes at most this many rounds, and at least this many if it has no ramp filter to hasten it
# or must find the image's level from differences.
_MOST_ROUNDS, _LEAST_ROUNDS_IF_SLOW = 10, 4
# A fit has settled once a round changes its misfit by less than this share.
_SETTLED = 0.1
# The ramp filter hastens a complete scan, but fights against gaps from this share of the rays on.
_TOO_MANY_GAPS = 0.1
# A misfit of more than this many times the noise calls for an explanation.
EXCESSIVE = 1.5
# From this many times on, it is worth trying mistakes that hardly show. Half of all sound scans
# get that far.
SUSPECT = 1.0
# After `smoothed`, this many rays share their noise.
SHARED = 4 * np.pi
# The model itself errs by this share of the data, and surely by less than the second.
_MODEL_ERROR, _MOST_MODEL_ERROR = 0.002, 0.004
# Pixels this many times finer resolve a wall that is thinner than the step between two vertices.
_FINER = 4
# An edge along parallel beams errs by half the roughness across them, and the fit takes up all but
# a quarter of that.
_ALIASED_SHARE = 1 / 8


class QuickFit:
    """A fit that has not converged, but whose residual has. It may go on from a `start`.

    It takes at least `rounds` rounds of iterations. With `exactly` that many it is a smooth
    function of the data. It is given up if its misfit is ever above `most`.

    The *misfit* is the norm of the residual, with most of the noise taken out, over that of the
    data.
    """

    def __init__(
        self,
        problem: Problem,
        signed: bool,
        allowed: Array | None = None,
        rounds: int = 2,
        *,
        exactly: bool = False,
        strength: float = STRENGTH,
        most: float = np.inf,
        start: "QuickFit | None" = None,
    ) -> None:
        instrument, sampling = problem.instrument, problem.instrument.sampling
        beams_turn = sampling is not None and not sampling.parallel_beams
        has_wide_gaps = np.mean(problem.weights == 0) >= _TOO_MANY_GAPS
        is_filtered = beams_turn and not has_wide_gaps
        oversample = 2 if instrument.finer_pixels == FinerPixels.CHEAP else 1
        solver = Minimiser(problem, oversample, allowed, not signed, ramp=is_filtered)
        self.problem, self.grid, self.signed = problem, solver.grid, signed
        if start is not None:
            solver.start_from(start.grid.resample(start.image, self.grid) / problem.unit)
            solver.fit_level()
        if instrument.cancellation is not None or (beams_turn and has_wide_gaps):
            rounds = max(rounds, _LEAST_ROUNDS_IF_SLOW)
        alpha = strength / (2 * max(problem.grid.shape))
        iterations = 2 * solver.stride if is_filtered else solver.stride
        self.misfits: list[float] = []  # after each round
        while len(self.misfits) < rounds or not (exactly or self._has_settled()):
            solver.run(alpha, iterations)
            self.residual = solver.misfit
            self.misfits.append(self._misfit_of(self.residual))
            if self.misfit > most:
                break
        self.image: Array = solver.fine_image

    def _has_settled(self) -> bool:
        is_level = abs(self.misfits[-2] - self.misfit) < _SETTLED * self.misfit
        return is_level or self.rounds >= _MOST_ROUNDS or self.excess <= EXCESSIVE

    @property
    def instrument(self) -> Instrument:
        """The instrument of the problem."""
        return self.problem.instrument

    @property
    def misfit(self) -> float:
        """The misfit after the last round."""
        return self.misfits[-1]

    @property
    def rounds(self) -> int:
        """The number of rounds that it took."""
        return len(self.misfits)

    @property
    def rays(self) -> Array:
        """The image's rays, as a stack."""
        return self.residual + self.problem.scan.stack

    def projected(self, image: Array) -> Array:
        """Return the rays of another image on the same pixels, as a stack."""
        project = self.problem.maps_on(self.grid)[0]
        return project(image.astype("f4")).reshape(self.residual.shape)

    @cached_property
    def closer(self) -> "QuickFit":
        """A longer fit with a far weaker penalty. What it leaves is not the penalty's own doing."""
        return QuickFit(self.problem, self.signed, None, 2 * self.rounds, strength=WEAK_STRENGTH)

    @cached_property
    def finer(self) -> "QuickFit":
        """The closer fit on far finer pixels. What it leaves is not the pixels' doing either."""
        scan, space = self.problem.scan, self.problem.grid.refined(_FINER).space()
        op = self.instrument.on(space, None, self.problem.weights).op
        problem = rough_problem(Measurements(op, scan.values, scan.weights))
        return QuickFit(problem, self.signed, None, 2 * self.rounds, strength=WEAK_STRENGTH)

    @cached_property
    def unbounded(self) -> "QuickFit":
        """A longer fit with negative values allowed."""
        return QuickFit(self.problem, True, rounds=2 * self.rounds)

    @cached_property
    def _rows(self) -> Array:
        return np.sqrt(self.problem.scan.weight_stack)

    @cached_property
    def _size(self) -> float:
        return norm(self._rows * self.problem.scan.stack) or 1

    def _misfit_of(self, residual: Array) -> float:
        if self.instrument.sampling is not None:
            return norm(smoothed(self._rows * residual)) / self._size
        # Without neighbours to average over, as much of the noise's power is subtracted instead.
        power = (norm(self._rows * residual) / self._size) ** 2
        noise_power = min(self.problem.scan.noise_level() ** 2, power)
        return math.sqrt(power - noise_power * (1 - 1 / SHARED))

    @cached_property
    def noise_bound(self) -> float:
        """The most noise that the residual may hold, even if neighbours share it."""
        scan, sampling = self.problem.scan, self.instrument.sampling
        if sampling is None:
            return scan.noise_level()
        left = np.where(self._rows > 0, self._rows * self.residual, np.nan)
        return noise_at_most(scan.stack, left, sampling.vertices) / self._size

    @cached_property
    def blur(self) -> float:
        """The most misfit that the size of the pixels could leave."""
        return self._misfit_of(self.projected(fine_detail(self.image)))

    @property
    def doubt(self) -> float:
        """The most misfit that shared noise could leave, or the size of the pixels."""
        return max(self.noise_bound, self.blur, _MOST_MODEL_ERROR)

    @property
    def excess(self) -> float:
        """The misfit over what independent noise and the model's own error would leave."""
        noise = self.problem.scan.noise_level()
        if self.instrument.sampling is not None:
            # Edges inflate the roughness of the data, and a fault that of the residual.
            left = self._rows * self.residual
            rough_share = math.sqrt(1 - 3 / SHARED)  # of the noise, which smoothing takes away
            noise = min(noise, norm(left - smoothed(left)) / (rough_share * self._size))
        expected = math.hypot(noise / math.sqrt(SHARED), _MODEL_ERROR)
        return self.misfit / max(expected, self._aliasing)

    @cached_property
    def _aliasing(self) -> float:
        """An edge along parallel beams may lie anywhere between two, so a whole beam errs."""
        scan, sampling = self.problem.scan, self.instrument.sampling
        if sampling is None or not sampling.parallel_beams:
            return 0.0
        known = np.where(scan.missing, np.nan, scan.stack)
        lines = scipy.ndimage.gaussian_filter1d(known, sigma=2, axis=2)
        roughness = math.sqrt(np.nansum(local_variance(lines, sampling.sources, 1)))
        return _ALIASED_SHARE * roughness / (norm(scan.stack) or 1)

    def gain_from(self, rival: "QuickFit") -> float:
        """Return by what factor a rival's misfit is lower, as far as the model can tell."""
        return math.hypot(self.misfit, _MODEL_ERROR) / math.hypot(rival.misfit, _MODEL_ERROR)


def rough_problem(scan: Measurements) -> Problem:
    """Return the problem of a scan, scaled by two steps of the power method only."""
    grid, weights = PixelGrid.of(scan.op.domain), scan.weight_stack.astype("f4")
    project, backproject = scan.instrument.maps_on(grid)
    image = backproject(weights * (scan.stack / (np.abs(scan.stack).max() or 1)).astype("f4"))
    for _ in range(2):
        unit = image / (np.abs(image).max() or 1)
        image = backproject(weights * project(unit).reshape(weights.shape))
    size = math.sqrt(norm(image) / (norm(unit) or 1))
    return Problem(scan, size or None)


def firm_strength(noise: float) -> float:
    """Return the strength of a penalty that keeps the image from following this relative noise."""
    return STRENGTH * float(np.clip(noise / _FAINT_NOISE, 1, _FIRMEST))


def smoothed(stack: Array) -> Array:
    """Average over about a dozen rays. That lowers the noise, and keeps what a fault leaves."""
    return scipy.ndimage.gaussian_filter(stack, 1, axes=(1, 2))
