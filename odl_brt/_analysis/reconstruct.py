"""One call for every method."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import odl

from .._core import checks
from .._core.arrays import Element
from .._core.memory import require_memory
from .._solvers.common import Result
from .._solvers.direct import fbp, mellin, tikhonov, tsvd
from .._solvers.iterative import cgls, landweber
from .._solvers.tv import tv

SOLVERS: dict[str, Callable[..., Result]] = {
    "tsvd": tsvd,
    "tikhonov": tikhonov,
    "mellin": mellin,
    "fbp": fbp,
    "landweber": landweber,
    "cgls": cgls,
    "tv": tv,
}
PARAMETER_NAMES = dict.fromkeys(SOLVERS, "alpha") | {
    "tsvd": "rank",
    "fbp": "cutoff",
    "landweber": "niter",
    "cgls": "niter",
}


def reconstruct(op: odl.Operator, data: Any, method: str = "tikhonov", **options: Any) -> Element:
    """Return the image, with every parameter that is not given chosen from the data.

    Parameters
    ----------
    op : BrokenRayTransform
        The iterative methods also take other linear operators on an image space.
    data : element or array
    method : str
        ===========  =========================================================================
        "tikhonov"   `alpha`, `noise`, `support`, `cache_dir`, `memory_limit`
        "tsvd"       `rank` (the paper's half rank unless "auto"), `scheme`, `noise`,
                     `cache_dir`, `memory_limit`
        "mellin"     `alpha`, `noise`, `memory_limit`
        "fbp"        `cutoff`, `noise`
        "landweber"  `niter`, `noise`, `weights`
        "cgls"       `niter`, `noise`, `weights`
        "tv"         `alpha`, `noise`, `weights`, `nonnegative`, `support`, `niter`, `tol`
        ===========  =========================================================================
    **options
        Those listed for the method, and `callback`. Any other is an error.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(64), brt.DiscGeometry(0.5, 64, 64))
    >>> phantom = brt.phantoms.paper_disc()
    >>> image = reconstruct(op, phantom.transform(op.geometry))
    >>> brt.relative_error(image, phantom.sample(op.domain)) < 0.1
    True
    """
    return solve(op, data, method, options)[0]


def solve(
    op: odl.Operator, data: Any, method: str, options: Mapping[str, Any]
) -> tuple[Element, Result]:
    """Return the image, and the solver's record."""
    check_options(method, options)
    if not isinstance(op, odl.Operator):
        raise TypeError(f"`op` must be a BrokenRayTransform; got {type(op).__name__}.")
    shape = getattr(op.domain, "shape", ())
    require_memory(f"An image of shape {shape}", 32 * math.prod(shape), "Use fewer pixels.")
    image = op.domain.zero()
    return image, SOLVERS[method](op, image, data, **options)


def options_of(method: str) -> list[str]:
    """Return the names of a method's options."""
    solver = SOLVERS[checks.choice("method", method, SOLVERS)]
    return list(inspect.signature(solver).parameters)[3:]


def check_options(method: str, options: Mapping[str, Any]) -> None:
    """Refuse an unknown method or option."""
    known = options_of(method)
    for name in options:
        if name not in known:
            others = [repr(other) for other in SOLVERS if name in options_of(other)]
            hint = f" `{name}` belongs to {', '.join(others)}." if others else ""
            raise TypeError(
                f"method={method!r} has no option `{name}`; it takes {', '.join(known)}.{hint}"
            )


def describe_parameter(method: str, parameter: Any) -> str:
    """Return the parameter with its name, as in ``alpha=1.2e-05``."""
    if getattr(parameter, "ndim", 0):
        return f"rank={parameter.min()}..{parameter.max()}"
    shown = parameter if isinstance(parameter, int) else f"{parameter:.3g}"
    return f"{PARAMETER_NAMES[method]}={shown}"
