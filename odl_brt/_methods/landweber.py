"""ODL's Landweber iteration, with a longer step and a rule for when to stop."""

from typing import Any

import numpy as np
import odl

from .._core import validate
from .._core.arrays import Element, Values, array_of
from .._geometry.grids import region_mask
from .problem import Problem, warn_of_contradictions
from .solver import Callback, Result, checked_scan
from .stopping import Stopping, iterate_until_noise

_STOPPING = Stopping("Landweber", most=3000, check_every=5, least_gain=0.015, ringing=True)
# The problem has norm 1, and any step below 2 converges. ODL's default would be 1.
_STEP = 1.9


def landweber(
    op: odl.Operator,
    x: Element,
    rhs: Values,
    *,
    niter: int | None = None,
    noise: float | None = None,
    weights: Values | None = None,
    nonnegative: bool = False,
    support: float | Values | None = None,
    x0: Values | None = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` by Landweber's iteration from `x0` or zero, until the residual is noise."""
    problem = Problem(checked_scan(op, x, rhs, weights, callback))
    if validate.flag("nonnegative", nonnegative) and op.domain.is_complex:
        raise TypeError(f"`nonnegative` needs a real space; got {op.domain.dtype}. Leave it out.")
    allowed = None if support is None else region_mask("support", support, x.shape, x.space)
    warn_of_contradictions(problem, nonnegative, allowed)

    def constrain(image: Element) -> None:
        values = array_of(image)
        if nonnegative:
            np.maximum(values, 0, out=values)
        if allowed is not None:
            values *= allowed

    def iterate(*call: Any, callback: Callback) -> None:
        odl.solvers.landweber(*call, omega=_STEP, projection=constrain, callback=callback)

    return iterate_until_noise(iterate, _STOPPING, problem, x, niter, noise, x0, callback)
