"""Total variation, on ODL's PDHG."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import odl

from .._analysis.metrics import region_mask
from .._core import checks
from .._core.arrays import Array, Element, norm
from .._core.compat import functionals
from .._core.progress import progress_bar
from .._direct.support import warn_if_outside
from .._geometry.spaces import PixelGrid
from .common import Callback, Result, check_call, checked_noise
from .problem import Problem, require_linear
from .tv_choice import choose_alpha, pilot_alpha

_WARM_START_ITERATIONS = 15
_PILOT_ITERATIONS = 100
_CHECK_EVERY = 25
_MAX_ITERATIONS, _MAX_PER_PIXEL_ACROSS = 600, 4


def tv(
    op: odl.Operator,
    x: Element,
    rhs: Any,
    *,
    alpha: float | None = None,
    noise: float | None = None,
    weights: Any = None,
    nonnegative: bool = True,
    support: Any = None,
    niter: int | None = None,
    tol: float = 2e-3,
    callback: Callback = None,
) -> Result:
    """Fill `x` with the image of least total variation that fits `rhs`.

    The image u minimises ``|A u - b|^2 / 2 + alpha n |grad u|_1``. Here A is `op` with its rays
    weighted and scaled to norm 1, b is `rhs` scaled to one unit of power for each pixel, n is the
    number of pixels across, and the gradient is taken per pixel. So `alpha` has no unit.

    Parameters
    ----------
    op : odl.Operator
        A `BrokenRayTransform`, or any linear operator from a real 2-D or 3-D space to one array.
    x : element of `op.domain`
        Receives the image. Its contents on entry are not used.
    rhs : element or array
    alpha : float, optional
        The weight of the penalty, near 1e-4 as a rule. By default it is chosen from the data.
    noise : float, optional
        The relative noise level, 0.05 for 5%, from which to choose `alpha`. By default it is
        estimated.
    weights : array, optional
        A factor on each ray's squared misfit. A ray of weight zero is left out, and may be NaN.
    nonnegative : bool
        Whether the image is held at zero or above.
    support : float or boolean array, optional
        A radius or a mask, outside which the image is held at zero.
    niter : int, optional
        Run exactly this many iterations. By default they stop by `tol`, or else at 600 or at four
        for each pixel across, whichever is more.
    tol : float
        Stop once 25 iterations change the image by less than this share of its norm.
    callback : callable, optional
        Called with `x` after each iteration.

    Returns
    -------
    record
        `parameter` (alpha), the relative `residual`, and `iterations`.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(32), brt.DiscGeometry(0.8, 32, 32))
    >>> x = op.domain.zero()
    >>> result = tv(op, x, brt.phantoms.disc(2.0, 0.5).transform(op.geometry))
    >>> round(float(x[16, 16]), 1)
    2.0
    """
    require_linear(op)
    check_call(op, x, callback)
    if op.domain.is_complex:
        raise TypeError(
            f"`op` must act on a real space for TV; got {op.domain.dtype}. Reconstruct the real "
            "and imaginary parts separately, with `nonnegative=False`."
        )
    noise = checked_noise(noise, alpha=alpha)
    alpha = None if alpha is None else checks.positive("alpha", alpha)
    most = max(_MAX_ITERATIONS, _MAX_PER_PIXEL_ACROSS * max(x.shape[:2]))
    most = most if niter is None else checks.integer("niter", niter)
    tol = checks.positive("tol", tol)
    allowed = None if support is None else region_mask("support", support, x.shape, x.space)
    problem = Problem(op, rhs, weights)
    _warn_of_contradictions(problem, x, nonnegative, allowed)

    def watch(image: Element) -> None:
        bar.update()
        if callback is not None:
            problem.export(image, x)
            callback(x)

    solver = _Minimiser(problem, _in_view(problem, x), allowed, nonnegative)
    with progress_bar("Total variation", most, "iteration") as bar:
        done = 0
        if alpha is None:
            # The pilot's iterations count towards the result, unless the user has set their number.
            done = _PILOT_ITERATIONS if niter is None else 0
            level = problem.noise_level(noise)
            solver.run(pilot_alpha(problem, level), _PILOT_ITERATIONS, watch if done else None)
            edges, residual = solver.edges().reshape(x.shape), problem.residual(solver.image)
            alpha = choose_alpha(problem, x.space, edges, residual, level, noise)
        while done < most:
            count = min(_CHECK_EVERY, most - done)
            change = solver.run(alpha, count, watch)
            done += count
            if niter is None and change <= tol:
                break
    problem.export(solver.image, x)
    return Result(alpha, problem.residual(solver.image), done)


class _Minimiser:
    """ODL's PDHG on the scaled problem. It can be resumed, with another alpha if need be."""

    def __init__(
        self, problem: Problem, in_view: Array, allowed: Array | None, nonnegative: bool
    ) -> None:
        self._problem, space = problem, problem.domain
        gradient = odl.Gradient(space, pad_mode="symmetric")
        self._scale = 1 / (2 * math.sqrt(np.sum(space.cell_sides**-2.0)))  # to norm 1
        # Pixels that no ray can meet must not pull on their neighbours at the rim.
        in_view = in_view.reshape(space.shape)
        links = [self._scale * (in_view & np.roll(in_view, -1, axis)) for axis in range(space.ndim)]
        self._gradient = odl.MultiplyOperator(gradient.range.element(links)) * gradient
        self._stacked = odl.BroadcastOperator(problem, self._gradient)
        # An integral transform is large on smooth images, and the gradient on rough ones, so their
        # norms hardly add. Nothing of the kind is known about other operators.
        self._squared_norm = 2.0 if problem.geometry is None else 1.2

        upper = None
        lower = 0.0 if nonnegative else None
        if allowed is not None:
            bound = np.where(allowed, np.inf, 0).reshape(space.shape)
            upper, lower = space.element(bound), lower if nonnegative else space.element(-bound)
        self._bounds = functionals.IndicatorBox(space, lower, upper)

        self.image = _warm_start(problem, in_view if allowed is None else allowed)
        self._relaxed, self._dual = self.image.copy(), self._stacked.range.zero()

    def run(self, alpha: float, count: int, callback: Callable[[Element], None] | None) -> float:
        """Iterate, and return the relative change in the image."""
        problem, before = self._problem, self.image.asarray().copy()
        strength = alpha * problem.pixels_across
        penalty = functionals.SeparableSum(
            0.5 * functionals.L2NormSquared(problem.range).translated(problem.data),
            strength / self._scale * functionals.GroupL1Norm(self._gradient.range),
        )
        # The dual variables shrink with the penalty, so the primal step grows to balance them.
        tau = min(max(1.5 / math.sqrt(strength), 5.0), 200.0)
        state = {"x_relax": self._relaxed, "y": self._dual, "callback": callback}
        steps = {"tau": tau, "sigma": 1 / (self._squared_norm * tau)}
        odl.solvers.pdhg(self.image, self._bounds, penalty, self._stacked, count, **steps, **state)
        return norm(self.image.asarray() - before) / (norm(before) or 1)

    def edges(self) -> Array:
        """Return the size of the image's gradient at each pixel."""
        parts = [part.asarray() for part in self._gradient(self.image)]
        return np.sqrt(np.sum(np.square(parts), axis=0)) / self._scale


def _warm_start(problem: Problem, region: Array) -> Element:
    """Return the best constant, refined by CGLS. PDHG is slow to fill in what no ray sees well."""
    image = problem.domain.element(region.reshape(problem.domain.shape).astype(float))
    response = problem(image).asarray()
    image *= float(np.sum(response * problem.data.asarray()) / (norm(response) ** 2 or 1))
    odl.solvers.conjugate_gradient_normal(problem, image, problem.data, _WARM_START_ITERATIONS)
    return image


def _in_view(problem: Problem, x: Element) -> Array:
    """Tell which pixels lie in the disc, or near enough for a ray to interpolate them."""
    if problem.geometry is None:
        return np.ones(x.shape, bool)
    grid = PixelGrid.of(x.space)
    near = grid.radii() < problem.geometry.radius + 1.5 * max(grid.sides)
    return region_mask("op.domain", near, x.shape, None) if near.any() else np.ones(x.shape, bool)


def _warn_of_contradictions(
    problem: Problem, x: Element, nonnegative: bool, allowed: Array | None
) -> None:
    integrals = problem.line_integrals
    if integrals is None or problem.geometry is None:
        return
    below = norm(np.minimum(integrals, 0)) / (norm(integrals) or 1)
    if nonnegative and below > 0.1 + problem.noise_level(None):
        checks.warn(
            f"Negative values make up {below:.0%} of `rhs`, which a non-negative image cannot "
            "give. Check the data's sign, or pass `nonnegative=False`."
        )
    if allowed is not None:
        grid = PixelGrid.of(x.space)
        reach = grid.radii()[allowed.reshape(*grid.shape, -1).any(axis=2)].max() + max(grid.sides)
        remedy = "Widen `support`, or leave it out."
        warn_if_outside(integrals, problem.geometry, reach, remedy)
