"""Running one of our methods, or a user's solver, on data that may have bad rays."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import odl

from .._core.arrays import Array, Element, array_of, as_values, checked_weights
from .._core.memory import require_memory
from .._core.messages import arg, warn
from .._methods import METHODS, MethodName
from .._methods.table import check_options
from .._operators.base import weight_slices
from .._scan.measurements import Measurements, Result, interpolate_rays
from .zoom import zoom_for

Solver: TypeAlias = MethodName | Callable[..., object]


def solve(
    op: odl.Operator,
    data: Any,
    method: Any,
    options: Mapping[str, Any],
    bad: Array | None = None,
    *,
    with_residual: bool = False,
) -> tuple[Element, Result | None]:
    """Return the image, and the solver's record, if it gives one.

    For the quickest methods a residual costs more than the image, so they leave it at NaN, and it
    is worked out only `with_residual`.
    """
    check_options(method, options)
    require_room(op)
    image, options = op.domain.zero(), dict(options)
    solver = method if callable(method) else METHODS[method].solver
    if bad is not None and takes(solver, "weights"):
        options["weights"], bad = combined_weights(bad, options.get("weights"), solver), None
    if callable(method):
        data = op.range.element(interpolated(op, data, bad))
        if "x0" in options and not takes(solver, "x0"):
            np.copyto(array_of(image), as_values("x0", options.pop("x0"), op.domain))
    elif METHODS[method].weighs_rays and (zoom := zoom_for(op, data, options)):
        image, result = solve(
            zoom.op, data, method, zoom.options(options), with_residual=with_residual
        )
        return zoom.crop(image), result
    result = solver(op, image, data, **options)
    if not isinstance(result, Result):
        return image, None
    if with_residual and math.isnan(result.residual):
        residual = Measurements(op, data, options.get("weights")).residual(array_of(image))
        result = replace(result, residual=residual)
    return image, result


def warn_if_cut_short(method: Any, options: Mapping[str, Any], result: Result | None) -> None:
    """Warn if one of our methods stopped at a cap that the user did not set."""
    if callable(method) or result is None or result.converged or options.get("niter") is not None:
        return
    remedy = f"Raise {arg('alpha')}, which also speeds it up."
    if "niter" in METHODS[method].options:
        remedy = f"Give {arg('niter')} above {result.iterations} to go on."
    warn(
        f"{arg('method', method)} reached its limit of iterations before it had converged, so the "
        f"image is unfinished. {remedy}",
        "not_converged",
    )


def combined_weights(bad: Array | None, weights: Any, solver: Any) -> Any:
    """Return the weights that were given, or that a partial solver holds, less the bad rays."""
    weights = getattr(solver, "keywords", {}).get("weights") if weights is None else weights
    return weights if bad is None else checked_weights(weights, bad.shape) * ~bad


def interpolated(op: Any, data: Any, bad: Array | None) -> Array:
    """Return a copy of the data with the bad rays interpolated, for what takes no weights."""
    values = as_values("data", data, op.range).copy()
    return values if bad is None else interpolate_rays(op, values, weight_slices(op, bad))[0]


def takes(solver: Callable[..., Any], option: str) -> bool:
    """Tell whether a solver names this option."""
    try:
        return option in inspect.signature(solver).parameters
    except (TypeError, ValueError):
        return False


def require_room(op: Any) -> None:
    """Refuse an image that cannot fit in memory, before any work."""
    if not isinstance(op, odl.Operator):
        raise TypeError(f"`op` must be a BrokenRayTransform; got {type(op).__name__}.")
    shape = getattr(op.domain, "shape", ())
    require_memory(f"An image of shape {shape}", 32 * math.prod(shape), "Use fewer pixels.")
