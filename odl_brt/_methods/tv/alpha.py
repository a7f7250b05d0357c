"""Choosing the weight of total variation, and iterating until the image settles."""

import math
from collections.abc import Callable

import numpy as np

from ..._core.arrays import Array, norm
from ..._operators.instrument import FinerPixels
from ..holdout import Holdout
from ..problem import Problem
from .primal_dual import Minimiser, State

# The search starts where alpha times the pixels across has this value, which flattens all detail.
# Each step divides alpha by the second number.
_TOP, _RUNG = 0.1, 2.5
# Heavy noise collects in details that the rays barely see, so held-out rays do not show it. Alpha
# times the pixels across is therefore at least this share of the noise's variance. This matters
# only above some 20% of noise.
_PER_VARIANCE = 1 / 3
_MOST_STRIDES, _MOST_STRIDES_A_RUNG, _SWING = 100, 8, 0.005
# Without a finer grid, the error of the pixels themselves can be predicted, but fitting it rings.
# Where it makes up all of the misfit, the prediction may therefore be worse by this much more.
_FOR_PIXEL_ERROR = 0.3
# A sharp edge misses its pixels by this much more than a blur of them shows.
_EDGES_ERR_MORE = 1.4
# Data that are this much smoother than the misfit are limited by the pixels alone.
_PIXEL_LIMITED = 5.0
# Above this many fine pixels, or this many to a vertex's spacing, a finer grid does not pay.
MOST_FINE_PIXELS, MOST_PIXELS_PER_VERTEX = 2**23, 3.0
# The rays of narrow detectors crowd into a stable region of under this share of the image, and
# resolve far more than its pixels do. That limits the image if the region has only so many.
_CROWDED, _FEW_PIXELS = 1 / 8, 64**2


def iterate_tv(
    solver: Minimiser, alpha: float, niter: int | None, tol: float, watch: Callable | None = None
) -> bool:
    """Run for `niter` iterations, or until the image settles. Return whether it has settled."""
    count = min(solver.stride, niter or solver.stride)
    if niter is not None and niter > count:
        solver.run(alpha, niter - count, watch)
    for _ in range(_MOST_STRIDES if niter is None else 1):
        before = solver.image
        solver.run(alpha, count, watch)
        if norm(solver.image - before) <= tol * count / solver.stride * norm(before):
            return True
    return False


def default_oversample(problem: Problem) -> int:
    """Return how many times finer than the image to solve."""
    region, grid, size = problem.region, problem.grid, problem.space.size
    if problem.instrument.finer_pixels < FinerPixels.CHEAP or 4 * size > MOST_FINE_PIXELS:
        return 1
    pixels_per_vertex = region.spacing / min(grid.sides)
    if 2 * pixels_per_vertex < MOST_PIXELS_PER_VERTEX and 16 * size <= MOST_FINE_PIXELS:
        is_stable = region.is_stable(grid.points())
        if 0 < is_stable.sum() < min(_CROWDED * is_stable.size, _FEW_PIXELS):
            return 4
    return 2 if pixels_per_vertex < MOST_PIXELS_PER_VERTEX else 1


def choose_tv_alpha(
    problem: Problem, solver: Minimiser, noise: float | None, watch: Callable | None = None
) -> float:
    """Return alpha, and leave `solver` near its image. The plain pixels serve where they can."""
    holdout, trial = Holdout(problem, noise), solver.on_plain_pixels()
    images: dict[float, State] = {}
    rows, least = np.sqrt(holdout.weights), np.inf

    def misfit_at(alpha: float) -> Array:
        nonlocal least
        # A lower alpha must fit better. Until it does, the iteration is still on its way.
        for _ in range(_MOST_STRIDES_A_RUNG):
            misfit = trial.run(alpha, trial.stride, watch)
            size = norm(rows * misfit)
            if size < (1 + _SWING) * least:
                break
        least = size
        images[alpha] = trial.state()
        if len(images) > 4:
            del images[max(images)]
        return misfit

    def margin(misfit: float) -> float:
        share = _EDGES_ERR_MORE * problem.scan.pixel_error(trial.image * problem.unit) / misfit
        return _FOR_PIXEL_ERROR * min(share, 1) ** 4

    trial.weigh(holdout.weights)
    coarse = trial is solver and problem.instrument.finer_pixels == FinerPixels.CHEAP
    top = _TOP / max(problem.grid.shape)
    alpha, misfit = holdout.choose(misfit_at, top, _RUNG, margin if coarse else None)
    alpha = max(alpha, _PER_VARIANCE * max(misfit, noise or 0) ** 2 / max(problem.grid.shape))
    if images:
        solver.resume(images[min(images, key=lambda tried: abs(math.log(tried / alpha)))])
    if trial is not solver and misfit > _PIXEL_LIMITED * problem.scan.noise_level(noise):
        trial, least = solver, np.inf
        trial.weigh(holdout.weights)
        alpha, misfit = holdout.choose(misfit_at, alpha * _RUNG, _RUNG)
    solver.weigh(problem.weights)
    return alpha
