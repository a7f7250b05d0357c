"""ODL's Landweber and CGLS iterations, with a rule for when to stop."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import odl

from .._core import checks
from .._core.arrays import Element
from .._core.progress import progress_bar
from .common import Callback, Result, check_call, checked_noise
from .problem import Problem, require_linear


class _Stopping(NamedTuple):
    """An iteration ends at the noise level, or once it stalls on what pixels cannot represent."""

    most: int
    check_every: int
    least_gain: float  # the share by which the residual must fall over `_STALL_CHECKS` checks


_STALL_CHECKS = 3
_LANDWEBER, _CGLS = _Stopping(1000, 5, 0.015), _Stopping(100, 1, 0.08)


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
    callback: Callback = None,
) -> Result:
    """Fill `x` by Landweber's iteration from zero, until the residual is down to the noise."""

    def iterate(problem: Problem, image: Element, count: int, watch: Callback) -> None:
        # The problem has norm 1, and any step below 2 converges.
        odl.solvers.landweber(problem, image, problem.data, count, omega=1.9, callback=watch)

    return _solve("Landweber", iterate, _LANDWEBER, op, x, rhs, niter, noise, weights, callback)


def cgls(
    op: odl.Operator,
    x: Element,
    rhs: Any,
    *,
    niter: int | None = None,
    noise: float | None = None,
    weights: Any = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` by conjugate gradients from zero, until the residual is down to the noise."""

    def iterate(problem: Problem, image: Element, count: int, watch: Callback) -> None:
        odl.solvers.conjugate_gradient_normal(problem, image, problem.data, count, callback=watch)

    return _solve("CGLS", iterate, _CGLS, op, x, rhs, niter, noise, weights, callback)


def _solve(
    name: str,
    iterate: Callable[[Problem, Element, int, Callback], None],
    stop: _Stopping,
    op: odl.Operator,
    x: Element,
    rhs: Any,
    niter: int | None,
    noise: float | None,
    weights: Any,
    callback: Callback,
) -> Result:
    require_linear(op)
    check_call(op, x, callback)
    noise = checked_noise(noise, niter=niter)
    count = stop.most if niter is None else checks.integer("niter", niter)
    problem = Problem(op, rhs, weights)
    target = problem.noise_level(noise)
    image, done, residuals = problem.domain.zero(), 0, [math.inf] * _STALL_CHECKS

    def watch(image: Element) -> None:
        nonlocal done
        done += 1
        bar.update()
        if callback is not None:
            problem.export(image, x)
            callback(x)
        if niter is None and done % stop.check_every == 0:
            residuals.append(now := problem.residual(image))
            if now <= target or now > residuals[-1 - _STALL_CHECKS] * (1 - stop.least_gain):
                raise _Converged

    with progress_bar(name, count, "iteration") as bar, suppress(_Converged):
        iterate(problem, image, count, watch)
    problem.export(image, x)
    return Result(done, problem.residual(image), done)
