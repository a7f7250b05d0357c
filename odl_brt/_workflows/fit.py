"""The second step: one of our methods, or a user's solver, makes an image of a prepared scan."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.ndimage

from .._core.arrays import Array, Element, array_of, as_values, checked_weights
from .._core.messages import arg
from .._methods import METHODS, MethodName
from .._methods.solver import Result
from .._operators.instrument import instrument_of
from .._scan.findings import Finding
from .._scan.measurements import Measurements, interpolated
from .choose import choose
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
    choice: str = ""  # what was chosen from the data, in words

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


def fit(scan: Prepared, method: Any, options: Mapping[str, Any]) -> Fit:
    """Run a method, whose options `check_options` has passed."""
    method, options, summary = choose(scan, method, options)
    try:
        return replace(_solve(scan, method, options), choice=summary)
    except ValueError:
        # A formula for one geometry may need centred beams, or vertices at their ideal places.
        if scan.uncorrected is None or callable(method) or METHODS[method].geometry is None:
            raise
    fitted = _solve(scan.uncorrected, method, options)
    seen = (
        f"{arg('method', method)} cannot model the corrected instrument, so its image is blurred."
    )
    Finding("uncorrected", seen, f"Use {arg('method', 'auto')}.").warn()
    return fitted


def _solve(scan: Prepared, method: Any, options: Mapping[str, Any]) -> Fit:
    op, values, weights = posed(scan, method, options)
    if _weighs_by_noise(scan, method, options, weights):
        return Fit(scan, method, options, *_beside_bright_grains(scan, method, options, weights))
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


def _weighs_by_noise(scan: Prepared, method: Any, options: Mapping[str, Any], weights: Any) -> bool:
    """Tell whether to do so. A user's own weights, or own parameter, keep their plain meaning."""
    if callable(method) or not METHODS[method].weighs_rays or scan.noise_weights is None:
        return False
    is_chosen = options.get(METHODS[method].parameter) is None
    return is_chosen and Measurements(scan.op, scan.values, weights).is_mask


def _beside_bright_grains(
    scan: Prepared, method: str, options: Mapping[str, Any], mask: Any
) -> tuple[Element, Result | None]:
    """Fit with the noise's weights, so that a grain's rays do not spoil its faint host."""
    assert scan.noise_weights is not None
    op, plain, given = scan.op, replace(scan, outcomes={}), dict(options)
    given["weights"] = scan.noise_weights * checked_weights(mask, scan.values.shape)
    bright = op.domain.zero()
    if METHODS[method].penalty != "variation":
        # A quadratic penalty that suits the host would flatten the grain. So the grain comes from a
        # plain fit, and the weighted fit makes up the rest. The grain's edges would pass for noise,
        # and stop the plain fit too early.
        first = array_of(_solve(plain, method, {**options, "callback": None, "noise": 0.0}).image)
        top = np.nanmax(first, axis=(0, 1), initial=0)
        near = scipy.ndimage.maximum_filter(first > 0.2 * top, 3, axes=(0, 1))
        array_of(bright)[...] = np.fmax(first - 0.1 * top, 0) * near
        plain = replace(plain, values=scan.values - array_of(op(bright)))
        given["weights"] **= 2
        given.pop("x0", None)
        if callable(callback := options.get("callback")):
            given["callback"] = lambda rest: callback(rest + bright)
    found = _solve(plain, method, given)
    return found.image + bright, found.result and replace(found.result, residual=math.nan)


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
