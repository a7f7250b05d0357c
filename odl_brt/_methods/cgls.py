"""ODL's conjugate gradients for least squares, with a rule for when to stop."""

import odl

from .._core.arrays import Element, Values
from .problem import Problem
from .solver import Callback, Result, checked_scan
from .stopping import Stopping, iterate_until_noise

_STOPPING = Stopping("CGLS", most=300, check_every=1, least_gain=0.08, ringing=False)


def cgls(
    op: odl.Operator,
    x: Element,
    rhs: Values,
    *,
    niter: int | None = None,
    noise: float | None = None,
    weights: Values | None = None,
    x0: Values | None = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` by conjugate gradients from `x0` or zero, until the residual is noise."""
    problem = Problem(checked_scan(op, x, rhs, weights, callback))
    return iterate_until_noise(
        odl.solvers.conjugate_gradient_normal, _STOPPING, problem, x, niter, noise, x0, callback
    )
