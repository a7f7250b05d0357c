"""One call for every method."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import odl

from .._core import checks
from .._core.arrays import Array, Element, as_values, checked_weights
from .._core.memory import require_memory
from .._geometry.base import layout_of
from .._operators.base import slices_of, weight_slices
from .._operators.transform import BrokenRayTransform
from .._solvers.common import Result, wants_residual
from .._solvers.direct import fbp, local, mellin, tsvd
from .._solvers.gaps import fill_gaps
from .._solvers.iterative import cgls, landweber
from .._solvers.tikhonov import tikhonov
from .._solvers.tv import tv
from .diagnosis import heed
from .screening import screen

# Each method's solver, and the name of the parameter that regularises it.
METHODS: dict[str, tuple[Callable[..., Result], str]] = {
    "tsvd": (tsvd, "rank"),
    "tikhonov": (tikhonov, "alpha"),
    "mellin": (mellin, "alpha"),
    "fbp": (fbp, "cutoff"),
    "local": (local, "smoothing"),
    "landweber": (landweber, "niter"),
    "cgls": (cgls, "niter"),
    "tv": (tv, "alpha"),
}


def reconstruct(
    op: odl.Operator,
    data: Any,
    method: str | Callable[..., Any] = "tikhonov",
    *,
    check: bool = True,
    **options: Any,
) -> Element:
    """Return the image, with every parameter that is not given chosen from the data.

    Parameters
    ----------
    op : BrokenRayTransform
        The iterative methods also take other linear operators on an image space.
    data : element or array
    method : str or callable
        A name from the table below, or a solver with ODL's signature ``(op, x, rhs)``, which starts
        from zero or from `x0`.
    check : bool
        Whether to run the checks of `diagnose` first. Each finding is then a `DataWarning`, and
        gross outliers and NaN are left out. Data are never reordered.
    **options
        Those listed for the method, and `noise`, `weights` and `callback`. Any other is an error.

    Notes
    -----
    ===========  ================================================================
    Method       Options
    ===========  ================================================================
    "tikhonov"   `alpha`, `support`, `cache_dir`, `memory_limit`
    "tsvd"       `rank`, `scheme`, `cache_dir`, `memory_limit`
    "mellin"     `alpha`, `memory_limit`
    "fbp"        `cutoff`
    "local"      `smoothing`
    "landweber"  `niter`, `x0`, `nonnegative`, `support`
    "cgls"       `niter`, `x0`
    "tv"         `alpha`, `niter`, `x0`, `nonnegative`, `support`, `tol`,
                 `oversample`
    ===========  ================================================================

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(64), brt.DiscGeometry(0.5, 64, 64))
    >>> phantom = brt.phantoms.paper_disc()
    >>> image = reconstruct(op, phantom.transform(op.geometry))
    >>> brt.relative_error(image, phantom.sample(op.domain)) < 0.1
    True
    """
    check_options(method, options)
    _require_room(op)
    bad = bad_rays(op, data, options.get("weights")) if checks.flag("check", check) else None
    token = wants_residual.set(callable(method))
    try:
        return solve(op, data, method, options, bad)[0]
    finally:
        wants_residual.reset(token)


def bad_rays(op: Any, data: Any, weights: Any) -> Array | None:
    """Run the checks, warn of their findings, and return the rays to leave out, if any."""
    if not isinstance(op, BrokenRayTransform):
        return None
    return heed(op, screen(op, as_values("data", data, op.range), weights))


def solve(
    op: odl.Operator, data: Any, method: Any, options: Mapping[str, Any], bad: Array | None = None
) -> tuple[Element, Any]:
    """Return the image, and the solver's record, if it gives one."""
    check_options(method, options)
    _require_room(op)
    image, options = op.domain.zero(), dict(options)
    solver = method if callable(method) else METHODS[method][0]
    if bad is not None and takes(solver, "weights"):
        options["weights"], bad = without(bad, options.get("weights"), solver), None
    if callable(method):
        data = op.range.element(bridged(op, data, bad))
        if "x0" in options and not takes(solver, "x0"):
            np.copyto(image.asarray(), as_values("x0", options.pop("x0"), op.domain))
    return image, solver(op, image, data, **options)


def without(bad: Array | None, weights: Any, solver: Any) -> Any:
    """Return the weights that were given, or that a partial solver holds, less the bad rays."""
    weights = getattr(solver, "keywords", {}).get("weights") if weights is None else weights
    return weights if bad is None else checked_weights(weights, bad.shape) * ~bad


def bridged(op: Any, data: Any, bad: Array | None) -> Array:
    """Return a copy of the data with the bad rays interpolated, for what takes no weights."""
    values = as_values("data", data, op.range).copy()
    if bad is not None:
        stack = slices_of(op, values)
        stack[...] = fill_gaps(layout_of(op.geometry), stack, weight_slices(op, bad))[0]
    return values


def takes(solver: Callable[..., Any], option: str) -> bool:
    """Tell whether a solver names this option."""
    try:
        return option in inspect.signature(solver).parameters
    except (TypeError, ValueError):
        return False


def options_of(method: str) -> list[str]:
    """Return the names of a method's options."""
    solver, _ = METHODS[checks.choice("method", method, METHODS)]
    return list(inspect.signature(solver).parameters)[3:]


def check_options(method: Any, options: Mapping[str, Any]) -> None:
    """Refuse an unknown method or option."""
    if isinstance(method, odl.Operator):
        raise TypeError(
            "`method` must be a name or a solver; got an operator. Call it on the data."
        )
    if callable(method):
        return
    known = options_of(method)
    for name in options:
        if name not in known:
            others = [repr(other) for other in METHODS if name in options_of(other)]
            hint = f" `{name}` belongs to {', '.join(others)}." if others else ""
            raise TypeError(
                f"method={method!r} has no option `{name}`; it takes {', '.join(known)}.{hint}"
            )


def describe_parameter(method: str, parameter: Any) -> str:
    """Return the parameter with its name, as in ``alpha=1.2e-05``."""
    if parameter is None:
        return "-"
    if getattr(parameter, "ndim", 0):
        return f"rank={parameter.min()}..{parameter.max()}"
    shown = parameter if isinstance(parameter, int) else f"{parameter:.3g}"
    return f"{METHODS[method][1]}={shown}" if method in METHODS else str(shown)


def _require_room(op: Any) -> None:
    if not isinstance(op, odl.Operator):
        raise TypeError(f"`op` must be a BrokenRayTransform; got {type(op).__name__}.")
    shape = getattr(op.domain, "shape", ())
    require_memory(f"An image of shape {shape}", 32 * math.prod(shape), "Use fewer pixels.")
