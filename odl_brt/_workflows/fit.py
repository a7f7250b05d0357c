"""The second step: one of our methods, or a user's solver, makes an image of a prepared scan."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .._core.arrays import Array, Element, array_of, as_values, checked_weights
from .._core.messages import collecting
from .._methods import METHODS, MethodName
from .._methods.solver import Result
from .._operators.instrument import instrument_of
from .._scan.measurements import Measurements, interpolated
from .prepare import Prepared, without
from .zoom import zoom_for

Solver: TypeAlias = MethodName | Callable[..., object]


@dataclass(frozen=True, eq=False)
class Fit:
    """An image, and how it was made."""

    scan: Prepared
    method: Any
    options: Mapping[str, Any]
    image: Element
    result: Result | None  # the solver's own record, if it gives one

    @cached_property
    def measurements(self) -> Measurements:
        """The data and the weights that the image was fitted to."""
        return Measurements(*posed(self.scan, self.method, self.options))

    @property
    def residual(self) -> float:
        """The solver's own residual. The quickest methods leave it to be worked out here."""
        if self.result is None or math.isnan(self.result.residual):
            return self.measurements.residual(array_of(self.image))
        return self.result.residual

    def repeat(self, data: Array) -> Array:
        """Return the image of other data, by the same method with the same parameter."""
        options = {name: value for name, value in self.options.items() if name != "callback"}
        if self.result is not None and not callable(self.method):
            options |= {"noise": None, METHODS[self.method].parameter: self.result.parameter}
        scan = replace(self.scan, values=as_values("data", data, self.scan.op.range))
        with collecting():  # these data are not the user's, and nor are their warnings
            return array_of(fit(scan, self.method, options).image)


def fit(scan: Prepared, method: Any, options: Mapping[str, Any]) -> Fit:
    """Run a method, whose options `check_options` has passed."""
    op, values, weights = posed(scan, method, options)
    solver, given = method if callable(method) else METHODS[method].solver, dict(options)
    if weights is not None and takes(solver, "weights"):
        given["weights"] = weights
    elif weights is not None:
        values = interpolated(op, values, checked_weights(weights, values.shape))[0]
    zoom = None
    if not callable(method) and METHODS[method].weighs_rays:
        zoom = zoom_for(op, values, weights, given.get("support"))
    if zoom is not None:
        op, given = zoom.op, zoom.options(given)
    image = op.domain.zero()
    if callable(method):
        values = op.range.element(values.copy())
        if "x0" in given and not takes(solver, "x0"):
            np.copyto(array_of(image), as_values("x0", given.pop("x0"), op.domain))
    result = solver(op, image, values, **given)
    image = image if zoom is None else zoom.crop(image)
    return Fit(scan, method, options, image, result if isinstance(result, Result) else None)


def posed(scan: Prepared, method: Any, options: Mapping[str, Any]) -> tuple[Any, Array, Any]:
    """Return the operator, data and weights of a fit. A method may bring weights of its own."""
    own = options.get("weights")
    own = getattr(method, "keywords", {}).get("weights") if own is None else own
    weights = scan.weights if own is None else without(scan.bad, own)
    return instrument_of(scan.op).restricted(scan.values, weights)


def takes(solver: Callable[..., Any], option: str) -> bool:
    """Tell whether a solver names this option."""
    try:
        return option in inspect.signature(solver).parameters
    except (TypeError, ValueError):
        return False
