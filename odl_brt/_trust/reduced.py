"""The one reduced model of a scan: fewer rays, and the operator on pixels that suit them.

The misfit, the expected error and calibration all rest on fits of total variation to this copy.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from .._core.arrays import Array, norm
from .._geometry.grids import PixelGrid
from .._methods.problem import Problem
from .._methods.tv.primal_dual import Minimiser
from .._operators.instrument import Instrument, instrument_of
from .._scan.empty_rays import ends_at_stable_radius, proven_support
from .._scan.gaps import WIDE_GAP
from .._scan.measurements import Measurements, fine_detail
from .._scan.noise import local_variance, noise_at_most

# The most vertices of a reduced scan: for a first look, and to confirm a doubt.
QUICK, CLOSE = 48, 96
# Alpha times the pixels across, for a fit that is quick and still leaves nothing but noise.
STRENGTH = 3e-3
# A penalty this weak holds nothing back from the fit.
WEAK = STRENGTH / 10
# A firm penalty grows with the noise from this level on, up to so many times the usual strength.
_FAINT_NOISE, _FIRMEST = 0.003, 30.0
# No fit takes more rounds than this. With fewer sources or vertices, some image fits anything.
MOST_ROUNDS, LEAST_SAMPLES = 10, 16
# One misfit is better than another, or far better, if it is lower by these factors.
BETTER, FAR_BETTER = 1.2, 2.0
# A misfit of more than this many times the noise calls for an explanation. Mistakes that hardly
# show are tried from the first number on, which half of all sound scans pass.
SUSPECT, EXCESSIVE = 1.0, 1.5
# After `smoothed`, this many rays share their noise.
SHARED = 4 * np.pi
# The model itself errs by this share of the data.
_MODEL_ERROR = 0.002
# A scan with very few samples is modelled on this many pixels, if the user's image has as many.
_LEAST_PIXELS = 24
# A small object gets pixels of its own, on a square this much wider than it is.
_MARGIN = 1.5
# Pixels this many times finer resolve a wall that is thinner than the step between two vertices.
_FINER = 4


class Reading(NamedTuple):
    """Data as some instrument is taken to have measured them, with their weights.

    Both are ``[detector, source, vertex]`` for one slice, or are shaped like the operator's range.
    """

    instrument: Instrument
    values: Array
    weights: Array

    def fitted(self, like: "QuickFit") -> "QuickFit":
        """Fit the reduced scan for as long as another fit took, unless it is plainly worse."""
        most = FAR_BETTER * like.misfits[0]
        return QuickFit(self.problem(), like.signed, None, like.rounds, exactly=True, most=most)

    def problem(self, vertices: float = QUICK, sources: float | None = None) -> Problem:
        """Return the scan with at most so many vertices, and a matching number of sources."""
        instrument, rays = self.instrument, self.instrument.rays
        if not instrument.is_known:
            return _rough(Measurements(instrument.op, self.values, self.weights))
        values, weights = (rays.stack(part) for part in (self.values, self.weights))
        if instrument.compares_detectors:  # what they share cancels only over the same vertices
            silent = ~weights.any(axis=(1, 2), keepdims=True)
            weights = weights * np.all((weights > 0) | silent, axis=0)
        sources = sources or (1 if rays.parallel_beams else 1.5) * vertices
        small, values, weights = _binned(rays, values, weights, (sources, vertices))
        grid = PixelGrid.covering(small)
        # Too few vertices would hide their own fault, on pixels that are as coarse as they are.
        wanted = min(_LEAST_PIXELS, max(instrument.op.domain.shape[:2]))
        grid = grid.refined(
            math.ceil(wanted / max(grid.shape)) if max(grid.shape) < LEAST_SAMPLES else 1
        )
        if instrument.legs is not None and values.shape[-1] == 1:
            support = proven_support(small, values[..., 0], weights[..., 0] > 0, grid)
            if support is None and ends_at_stable_radius(small, values)[0]:
                support = small.is_stable(grid.points())
            grid = _cropped(grid, support)
        space = grid.space(instrument.op.domain if values.shape[-1] > 1 else None)
        values, weights = (a.reshape(small.shape + space.shape[2:]) for a in (values, weights))
        op = instrument.copy(space, small, weights)
        return _rough(Measurements(*instrument_of(op).restricted(values, weights)))


def _rough(scan: Measurements) -> Problem:
    """Return the problem of a scan, scaled by two steps of the power method only."""
    grid, weights = PixelGrid.of(scan.op.domain), scan.weight_stack.astype("f4")
    project, backproject = scan.instrument.maps_on(grid)
    image = backproject(weights * (scan.stack / (np.abs(scan.stack).max() or 1)).astype("f4"))
    for _ in range(2):
        unit = image / (np.abs(image).max() or 1)
        image = backproject(weights * project(unit).reshape(weights.shape))
    return Problem(scan, math.sqrt(norm(image) / (norm(unit) or 1)) or None)


class QuickFit:
    """A fit that has not converged, but whose residual has. It may go on from a `start`.

    It takes at least `rounds` rounds of iterations. With `exactly` that many it is a smooth
    function of the data. It is given up if its misfit is ever above `most`.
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
        instrument, rays = problem.instrument, problem.rays
        # The ramp filter hastens a complete scan, but fights against a wide gap.
        filtered = not rays.parallel_beams and np.mean(problem.weights == 0) < WIDE_GAP
        oversample = 1 + instrument.finer_pixels_are_cheap
        allowed = instrument.support if allowed is None else allowed
        solver = Minimiser(problem, oversample, allowed, not signed, ramp=filtered)
        self.problem, self.grid, self.signed = problem, solver.grid, signed
        if start is not None:
            solver.start_from(start.grid.resample(start.image, self.grid) / problem.unit)
            solver.fit_level()
        # Differences between detectors are slow to show the level of the image.
        is_slow = instrument.compares_detectors or not (filtered or rays.parallel_beams)
        self.misfits: list[float] = []  # the norm of the smoothed residual over that of the data
        while len(self.misfits) < max(rounds, 4 * is_slow) or not (exactly or self._has_settled()):
            solver.run(strength / (2 * max(problem.grid.shape)), (1 + filtered) * solver.stride)
            self.residual = solver.misfit
            self.misfits.append(self._share(self.residual))
            self.misfit, self.rounds = self.misfits[-1], len(self.misfits)
            if self.misfit > most:
                break
        self.image: Array = solver.fine_image

    def _has_settled(self) -> bool:
        is_level = abs(self.misfits[-2] - self.misfit) < 0.1 * self.misfit
        return is_level or self.rounds >= MOST_ROUNDS or self.excess <= EXCESSIVE

    @cached_property
    def closer(self) -> "QuickFit":
        """A longer fit with a far weaker penalty. What it leaves is not the penalty's own doing."""
        return QuickFit(self.problem, self.signed, None, 2 * self.rounds, strength=WEAK)

    @cached_property
    def finer(self) -> "QuickFit":
        """The closer fit on far finer pixels. What it leaves is not the pixels' doing either."""
        scan, space = self.problem.scan, self.problem.grid.refined(_FINER).space()
        op = scan.instrument.copy(space, None, scan.weight_stack.reshape(scan.rays.shape))
        problem = _rough(Measurements(op, scan.values, scan.weights))
        return QuickFit(problem, self.signed, None, 2 * self.rounds, strength=WEAK)

    @cached_property
    def unbounded(self) -> "QuickFit":
        """A longer fit with negative values allowed."""
        return QuickFit(self.problem, True, rounds=2 * self.rounds)

    @property
    def rays(self) -> Array:
        """The image's rays, as a stack."""
        return self.residual + self.problem.scan.stack

    def _share(self, stack: Array) -> float:
        rows = np.sqrt(self.problem.scan.weight_stack)
        return norm(smoothed(rows * stack)) / (norm(rows * self.problem.scan.stack) or 1)

    @cached_property
    def noise_bound(self) -> float:
        """The most noise that the residual may hold, even if neighbours share it."""
        scan = self.problem.scan
        rows = np.sqrt(scan.weight_stack)
        left = np.where(rows > 0, rows * self.residual, np.nan)
        return noise_at_most(scan.stack, left, scan.rays.vertices) / (norm(rows * scan.stack) or 1)

    @cached_property
    def blur(self) -> float:
        """The most misfit that the size of the pixels could leave."""
        detail = fine_detail(self.image).astype("f4")
        return self._share(self.problem.maps_on(self.grid)[0](detail).reshape(self.residual.shape))

    @property
    def doubt(self) -> float:
        """The most misfit that shared noise could leave, or the size of the pixels."""
        return max(self.noise_bound, self.blur, 2 * _MODEL_ERROR)

    @property
    def excess(self) -> float:
        """The misfit over what independent noise and the model's own error would leave."""
        scan = self.problem.scan
        left, data = (np.sqrt(scan.weight_stack) * stack for stack in (self.residual, scan.stack))
        rough = math.sqrt(1 - 3 / SHARED)  # the share of the noise that smoothing takes away
        # Edges inflate the roughness of the data, and a fault that of the residual.
        noise = min(scan.noise_level(), norm(left - smoothed(left)) / (rough * norm(data) or 1))
        return self.misfit / max(math.hypot(noise / SHARED**0.5, _MODEL_ERROR), self._aliasing)

    @cached_property
    def _aliasing(self) -> float:
        """An edge along parallel beams may lie anywhere between two, so a whole beam errs."""
        scan = self.problem.scan
        if not scan.rays.parallel_beams:
            return 0.0
        lines = scipy.ndimage.gaussian_filter1d(np.where(scan.missing, np.nan, scan.stack), 2, 2)
        # Such errors are half the roughness across the beams, and the fit takes up most of them.
        roughness = math.sqrt(np.nansum(local_variance(lines, scan.rays.sources, 1)))
        return roughness / 8 / (norm(scan.stack) or 1)

    def gain_from(self, rival: "QuickFit") -> float:
        """Return by what factor a rival's misfit is lower, as far as the model can tell."""
        return math.hypot(self.misfit, _MODEL_ERROR) / math.hypot(rival.misfit, _MODEL_ERROR)


def firm_strength(noise: float) -> float:
    """Return the strength of a penalty that keeps the image from following this relative noise."""
    return STRENGTH * float(np.clip(noise / _FAINT_NOISE, 1, _FIRMEST))


def smoothed(stack: Array) -> Array:
    """Average over about a dozen rays. That lowers the noise, and keeps what a fault leaves."""
    return scipy.ndimage.gaussian_filter(stack, 1, axes=(1, 2))


def _binned(rays: Any, values: Array, weights: Array, most: tuple[float, float]) -> tuple:
    """Average neighbouring rays, which is much like blurring the object, and lowers the noise."""
    matrices = list(map(_averaging, (rays.phases, rays.vertices), most))
    used = weights > 0
    share, sums, variance = (
        np.moveaxis(matrices[0] @ np.moveaxis(part, -1, 0) @ matrices[1].T, 0, -1)
        for part in (used * 1.0, np.where(used, values, 0), used / np.where(used, weights, 1))
    )
    # The mean of a bin that is half empty would belong to another place.
    kept = share > min(0.7, share.max() - 1e-9)
    weights = np.divide(share**2, variance, out=np.zeros(share.shape), where=kept)
    values = sums / np.where(kept, share, np.inf)
    return rays.averaged(*matrices), values, np.round(weights / weights.max(), 9)


def _averaging(places: Array, most: float) -> Array:
    """Return the matrix that takes the mean of the samples in each of some equal intervals."""
    groups = np.argsort(np.argsort(places, kind="stable"))
    if places.size > most:
        count = math.ceil(places.size / math.ceil(places.size / most))
        step = np.ptp(places) / (places.size - 1) or 1
        groups = ((places - places.min()) / step + 0.5) * count // places.size
    members = np.unique(groups)[:, None] == groups
    return members / members.sum(axis=1, keepdims=True)


def _cropped(grid: PixelGrid, support: Array | None) -> PixelGrid:
    """Return as many pixels on a square round the support, if that is much smaller."""
    if support is None or not support.any():
        return grid
    points = grid.points()[support]
    x, y = ((part.min() + part.max()) / 2 for part in (points.real, points.imag))
    half = _MARGIN * np.abs(points - complex(x, y)).max() + max(grid.sides)
    if 2.5 * half > min(np.multiply(grid.sides, grid.shape)):
        return grid
    count = min(grid.shape)
    return PixelGrid((count, count), (x - half, y - half), (2 * half / count,) * 2)
