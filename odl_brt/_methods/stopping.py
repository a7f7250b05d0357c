"""Running one of ODL's iterations until more steps would only fit the noise."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._core import validate
from .._core.arrays import Array, Element, Values, array_of, norm
from .._core.progress import progress_bar
from .._scan.measurements import fine_detail
from .problem import Problem, ScaledOperator
from .solver import Callback, Result, checked_noise

# The residual is compared with that of this many checks before.
_STALL_CHECKS = 3
# A change is ringing, where the pixels' model is wrong, if a blur of this many takes this share.
_BLUR, _RINGING = 0.6, 0.38


class Stopping(NamedTuple):
    """An iteration ends at the noise level, or once it stalls on what pixels cannot represent."""

    name: str
    most: int
    check_every: int
    least_gain: float  # the share by which the residual must fall over `_STALL_CHECKS` checks
    ringing: bool  # whether to stop once the steps only add ringing, too


class _Converged(Exception):
    """Raised from a callback, which is the only way to leave one of ODL's solvers early."""


def iterate_until_noise(
    iterate: Callable[..., None],
    rule: Stopping,
    problem: Problem,
    x: Element,
    niter: int | None,
    noise: float | None,
    x0: Values | None,
    callback: Callback,
) -> Result:
    """Fill `x` by a solver ``iterate(op, x, rhs, count, callback=...)``."""
    level = problem.scan.noise_level(checked_noise(noise, niter=niter))
    count = rule.most if niter is None else validate.integer("niter", niter)
    scaled, start = ScaledOperator(problem), problem.start(x0)
    image = scaled.domain.zero() if start is None else scaled.domain.element(start)
    residuals, before = [math.inf] * _STALL_CHECKS, array_of(image).copy()
    # A fixed count is checked only near its end, since each check costs a projection.
    first_check = 0 if niter is None else count - (_STALL_CHECKS + 1) * rule.check_every
    done, converged = 0, False

    def is_finished(image: Array) -> bool:
        now = problem.residual(image)
        residuals.append(now)
        if now <= level or now > residuals[-1 - _STALL_CHECKS] * (1 - rule.least_gain):
            return True
        change, before[...] = image - before, image
        # Hanke and Raus: Landweber's error goes as the residual times the root of the count.
        slow = now**2 * done > residuals[-2] ** 2 * max(done - rule.check_every, 1)
        if not (rule.ringing and slow):
            return False
        return norm(fine_detail(change, _BLUR)) > _RINGING * norm(change)

    def watch(image: Element) -> None:
        nonlocal done, converged
        done, values = done + 1, array_of(image)
        bar.update()
        if callback is not None:
            np.copyto(array_of(x), problem.exported(values))
            callback(x)
        if done > first_check and done % rule.check_every == 0:
            converged = converged or is_finished(values)
        if converged and niter is None:
            raise _Converged

    with progress_bar(rule.name, niter, "iteration") as bar, suppress(_Converged):
        iterate(scaled, image, scaled.range.element(problem.data), count, callback=watch)
    np.copyto(array_of(x), problem.exported(array_of(image)))
    problem.scan.mark_empty_slices(x)
    residual = problem.residual(array_of(image))
    # ODL's solvers return early by themselves once nothing is left to fit.
    return Result(done, residual, done, converged or done < count or residual <= level)
