"""ODL's Landweber and CGLS iterations, with a rule for when to stop."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import odl
import scipy.ndimage

from .._core import checks
from .._core.arrays import Array, Element, norm
from .._core.progress import progress_bar
from .._geometry.grids import region_mask
from .._operators.base import require_linear
from .common import Callback, Result, Scan, check_call, checked_noise
from .problem import Problem, ScaledOperator, warn_of_contradictions


class _Stopping(NamedTuple):
    """An iteration ends at the noise level, or once it stalls on what pixels cannot represent."""

    name: str
    most: int
    check_every: int
    least_gain: float  # the share by which the residual must fall over `_STALL_CHECKS` checks


_STALL_CHECKS = 3
_LANDWEBER, _CGLS = _Stopping("Landweber", 1000, 5, 0.015), _Stopping("CGLS", 100, 1, 0.08)
# A change is ringing if a blur of this many pixels takes away this share of it.
_BLUR, _RINGING = 0.6, 0.38


class _Converged(Exception):
    """Raised from a callback, which is the only way to leave one of ODL's solvers early."""


def landweber(
    op: odl.Operator,
    x: Element,
    rhs: Any,
    *,
    niter: int | None = None,
    noise: float | None = None,
    weights: Any = None,
    nonnegative: bool = False,
    support: Any = None,
    x0: Any = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` by Landweber's iteration from `x0` or zero, until the residual is noise."""
    problem = _problem(op, x, rhs, weights, callback)
    if checks.flag("nonnegative", nonnegative) and op.domain.is_complex:
        raise TypeError(f"`nonnegative` needs a real space; got {op.domain.dtype}. Leave it out.")
    allowed = None if support is None else region_mask("support", support, x.shape, x.space)
    warn_of_contradictions(problem, nonnegative, allowed)

    def constrain(image: Element) -> None:
        values = image.asarray()
        if nonnegative:
            np.maximum(values, 0, out=values)
        if allowed is not None:
            values *= allowed

    def iterate(*call: Any, callback: Callback) -> None:
        # The problem has norm 1, and any step below 2 converges.
        odl.solvers.landweber(*call, omega=1.9, projection=constrain, callback=callback)

    return _solve(iterate, _LANDWEBER, problem, x, niter, noise, x0, callback)


def cgls(
    op: odl.Operator,
    x: Element,
    rhs: Any,
    *,
    niter: int | None = None,
    noise: float | None = None,
    weights: Any = None,
    x0: Any = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` by conjugate gradients from `x0` or zero, until the residual is noise."""
    problem = _problem(op, x, rhs, weights, callback)
    return _solve(
        odl.solvers.conjugate_gradient_normal, _CGLS, problem, x, niter, noise, x0, callback
    )


def _problem(op: odl.Operator, x: Element, rhs: Any, weights: Any, callback: Callback) -> Problem:
    require_linear(op)
    check_call(op, x, callback)
    return Problem(Scan(op, rhs, weights))


def _solve(
    iterate: Callable[..., None],
    stop: _Stopping,
    problem: Problem,
    x: Element,
    niter: int | None,
    noise: float | None,
    x0: Any,
    callback: Callback,
) -> Result:
    target = problem.noise_level(checked_noise(noise, niter=niter))
    count = stop.most if niter is None else checks.integer("niter", niter)
    scaled, start = ScaledOperator(problem), problem.start(x0)
    image = scaled.domain.zero() if start is None else scaled.domain.element(start)
    done, residuals, before = 0, [math.inf] * _STALL_CHECKS, image.asarray().copy()

    def watch(image: Element) -> None:
        nonlocal done
        done, values = done + 1, image.asarray()
        bar.update()
        if callback is not None:
            problem.export(values, x)
            callback(x)
        if niter is None and done % stop.check_every == 0:
            residuals.append(now := problem.residual(values))
            if now <= target or now > residuals[-1 - _STALL_CHECKS] * (1 - stop.least_gain):
                raise _Converged
            # Hanke and Raus: Landweber's error goes as the residual times the root of the count.
            slow = now**2 * done > residuals[-2] ** 2 * max(done - stop.check_every, 1)
            if stop is _LANDWEBER and slow and _is_ringing(values - before):
                raise _Converged
            before[...] = values

    with progress_bar(stop.name, count, "iteration") as bar, suppress(_Converged):
        iterate(scaled, image, scaled.range.element(problem.data), count, callback=watch)
    problem.export(image.asarray(), x)
    return Result(done, problem.residual(image.asarray()), done)


def _is_ringing(change: Array) -> bool:
    """Tell whether a change is mostly at the scale of the pixels, where their model is wrong."""
    blurred = scipy.ndimage.gaussian_filter(change, _BLUR, axes=(0, 1))
    return norm(change - blurred) > _RINGING * norm(change)
