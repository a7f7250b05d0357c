"""Several methods on the same data."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import odl

from .._core import validate
from .._core.arrays import (
    Array,
    Element,
    Values,
    array_of,
    as_values,
    checked_weights,
    dtype_of,
    is_element,
    norm,
    require_finite,
)
from .._core.jit import seconds_compiling
from .._core.messages import arg
from .._direct import classical_method
from .._geometry.base import Geometry, layout_in
from .._methods.table import check_options
from .._operators.emission import EmissionTransform
from .._operators.transform import BrokenRayTransform, require_transform
from .._scan.measurements import Measurements, Result
from ..phantoms import Phantom
from .compare_results import Comparison, Entry
from .diagnose import warn_of_findings
from .estimate import REPEATS, Simulation, repeating, require_estimable
from .metrics import standard_regions
from .solve import Solver, combined_weights, interpolated, solve, takes, warn_if_cut_short

_DEFAULT_METHODS: tuple[Solver, ...] = "tsvd", "landweber", "tv"


def compare(
    op: BrokenRayTransform | EmissionTransform,
    data: Values,
    truth: Values | Phantom | None = None,
    methods: Sequence[Solver | Values]
    | Mapping[str, Solver | Mapping[str, Any] | Values] = _DEFAULT_METHODS,
    *,
    check: bool = True,
    estimate: bool = False,
) -> Comparison:
    """Reconstruct with several methods, and measure each.

    Parameters
    ----------
    op : BrokenRayTransform or EmissionTransform
    data : element or array
    truth : element, array or Phantom, optional
        Without it there are residuals but no errors.
    methods : sequence, or mapping from labels
        Each is a method's name; a dict of options for `reconstruct`, whose method is the label
        unless it names a "method"; a solver with ODL's signature ``(op, x, rhs)``; an operator from
        data to images; or a finished image. A solver that takes a `callback` gets a history. In a
        slab, the default has "local" in place of "tsvd".
    check : bool
        As for `reconstruct`. The checks run once, and all methods leave out the same rays.
    estimate : bool
        Whether to estimate each method's error without the truth, as `estimate_error` does.

    Examples
    --------
    >>> from functools import partial
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(48), brt.DiscGeometry(0.6, 48, 48))
    >>> phantom = brt.phantoms.paper_disc()
    >>> methods = {"tv": {}, "ODL's": partial(odl.solvers.landweber, niter=20)}
    >>> results = compare(op, phantom.transform(op.geometry), phantom, methods)
    >>> results["tv"].inner_error < results["ODL's"].inner_error
    True
    """
    if not isinstance(op, EmissionTransform):
        require_transform(op)
    if methods is _DEFAULT_METHODS:
        methods = default_methods(op.geometry)
    plans = _plans(op, methods)
    if validate.flag("estimate", estimate):
        require_estimable(op)
    values = as_values("data", data, op.range)
    if isinstance(truth, Phantom):
        truth = truth.sample(op.domain)
    if truth is not None:
        truth = op.domain.element(as_values("truth", truth, op.domain).copy())
        require_finite("truth", array_of(truth))
    weights = [plan[1].get("weights") for plan in plans.values()]
    used = None
    if all(w is not None for w in weights):
        used = np.max([checked_weights(w, values.shape) for w in weights], axis=0)
    scan = warn_of_findings(op, values, used, alone=True) if validate.flag("check", check) else None
    bad = None if scan is None else scan.bad_rays
    op(op.domain.zero())  # the projector's own set-up serves all methods, so none is charged for it
    runs = {label: _run(op, values, bad, truth, *plan) for label, plan in plans.items()}
    # Only one method's entries share a model, whose own residual they can fairly be judged by.
    one_model = (
        len(runs) > 1
        and len({id(plan[0]) if callable(plan[0]) else _name(plan[0]) for plan in plans.values()})
        == 1
    )
    entries, simulation = {}, None
    for label, (entry, result, repeat) in runs.items():
        if one_model and result is not None and not math.isnan(result.residual):
            entry = replace(entry, residual=result.residual)
        if estimate and repeat is not None:
            simulation = simulation or Simulation(
                Measurements(op, values, combined_weights(bad, used, None)), REPEATS, 0
            )
            entry = replace(entry, estimated_error=simulation.estimate(entry.image, repeat).error)
        entries[label] = entry
    return Comparison(entries, layout_in(op), truth, estimate)


def default_methods(geometry: object) -> list[Any]:
    """Return the geometry's classical method, and two iterative ones."""
    return [
        classical_method(geometry) if isinstance(geometry, Geometry) else "tikhonov",
        "landweber",
        "tv",
    ]


def _plans(op: Any, methods: Any) -> dict[str, tuple[Any, dict[str, Any]]]:
    """Return, for each label, a name, solver, operator or image, and its options."""
    if not isinstance(methods, Mapping):
        items = [methods] if isinstance(methods, str) or callable(methods) else list(methods)
        names = [_name(item) for item in items]
        methods = {
            name if isinstance(item, str) or names.count(name) == 1 else f"{name} {at}": item
            for at, (name, item) in enumerate(zip(names, items, strict=True))
        }
    if not methods:
        raise ValueError(f'{arg("methods")} is empty. Name at least one, such as ["tsvd", "tv"].')
    plans = {}
    for label, given in methods.items():
        options = dict(given) if isinstance(given, Mapping | tuple) else {"method": given}
        method = options.pop("method", label)
        if isinstance(method, odl.Operator):
            shapes = getattr(method.domain, "shape", None), getattr(method.range, "shape", None)
            if shapes != (op.range.shape, op.domain.shape):
                raise ValueError(
                    f"`methods[{label!r}]` must map data of shape {op.range.shape} to images of "
                    f"shape {op.domain.shape}; it maps {shapes[0]} to {shapes[1]}."
                )
        elif isinstance(method, np.ndarray | list) or is_element(method):
            method = as_values(f"methods[{label!r}]", method, op.domain).copy()
        elif isinstance(method, str) or callable(method):
            check_options(method, options)
        else:
            raise TypeError(
                f"`methods[{label!r}]` must be a dict of options, a solver, an operator or an "
                f"image; got {given!r:.60}."
            )
        plans[str(label)] = method, options
    return plans


def _clock() -> float:
    """Return the time on a clock that stands still while kernels are compiled."""
    return time.perf_counter() - seconds_compiling()


def _name(method: Any) -> str:
    if isinstance(method, partial):
        return _name(method.func)
    if isinstance(method, odl.Operator):
        return "operator"
    if callable(method):
        return getattr(method, "__name__", type(method).__name__)
    return method if isinstance(method, str) else "image"


def _run(
    op: Any,
    values: Array,
    bad: Array | None,
    truth: Element,
    method: Any,
    options: dict,
) -> tuple[Entry, Result | None, Callable[[Array], Array] | None]:
    """Return the entry, the solver's record, and the same method as a function of other data."""
    inner, whole = standard_regions(op.domain, layout_in(op))
    scan = Measurements(op, values, combined_weights(bad, options.get("weights"), method))
    errors: list[float] = []
    residuals: list[float] = []
    watching = 0.0
    theirs: Callable | None = options.get(
        "callback", getattr(method, "keywords", {}).get("callback")
    )

    def error(image: Element, mask: Array) -> float | None:
        expected = None if truth is None else array_of(truth)[mask]
        if expected is None or not np.any(expected):
            return None
        known = np.broadcast_to(scan.has_data(image.shape), image.shape)[mask]
        return norm((array_of(image)[mask] - expected)[known]) / (norm(expected[known]) or math.nan)

    def watch(image: Element) -> None:
        nonlocal watching
        start = _clock()
        if (value := error(image, inner)) is not None:
            errors.append(value)
        residuals.append(scan.residual(array_of(image)))
        if theirs is not None:
            theirs(image)
        watching += _clock() - start

    def apply(data: Array) -> Array:
        given = method.domain.element(interpolated(op, data, bad).astype(dtype_of(method.domain)))
        return as_values("image", method(given), op.domain)

    repeat: Callable[[Array], Array] | None = None
    start, result = _clock(), None
    if isinstance(method, np.ndarray):
        image = op.domain.element(method)
    elif isinstance(method, odl.Operator):
        image, repeat = op.domain.element(apply(values)), apply
    else:
        watched = isinstance(method, str) or takes(method, "callback")
        image, result = solve(
            op, values, method, options | {"callback": watch} if watched else options, bad
        )
        repeat = repeating(op, method, options, bad, result)
    seconds = _clock() - start - watching
    warn_if_cut_short(method, options, result)
    parameter = (len(residuals) or None) if result is None else result.parameter
    if not residuals:
        watch(image)
    scores = error(image, inner), error(image, whole), scan.residual(array_of(image)), seconds
    entry = Entry(_name(method), image, *scores, parameter, tuple(errors), tuple(residuals))
    return entry, result, repeat
