"""The second step: one of our methods, or a user's solver, makes an image of a prepared scan."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.ndimage

from .._core.arrays import (
    Array,
    Element,
    Operator,
    Values,
    array_of,
    as_values,
    checked_weights,
    element_of,
)
from .._core.messages import arg
from .._methods.solver import Result
from .._operators.combined import Joined, instrument_of, joined_values
from .._operators.instrument import restricted
from .._scan.findings import Finding
from .._scan.measurements import Measurements, interpolated
from .choose import Choice
from .prepare import Prepared, without
from .zoom import Zoom, reaches_beyond

# A bright grain lies where a plain fit is above the first share of its top. What it has below the
# second share is left to the host.
_GRAIN, _HOST = 0.2, 0.1


@dataclass(frozen=True, eq=False)
class Fit:
    """An image, and how it was made."""

    scan: Prepared
    choice: Choice
    image: Element
    result: Result | None  # the solver's own record, if it gives one
    # The solver's image, if `image` was raised where no light gets through.
    as_solved: Element | None = None
    # The fit of the whole region, if the image is only a part of that.
    whole: Fit | None = None

    @cached_property
    def measurements(self) -> Measurements:
        """The data and the weights that the image was fitted to."""
        return Measurements(*posed(self.scan, self.choice))

    @property
    def solved(self) -> Array:
        """The values that the solver gave."""
        return array_of(self.image if self.as_solved is None else self.as_solved)

    @property
    def residual(self) -> float:
        """The solver's own residual. The quickest methods leave it to be worked out here."""
        if self.result is None or math.isnan(self.result.residual):
            return self.measurements.residual(self.solved)
        return self.result.residual


def fit(scan: Prepared, choice: Choice) -> Fit:
    """Run the method that `choose` has settled."""
    try:
        return _zoomed_if_needed(scan, choice)
    except ValueError:
        # A formula for one geometry may need centred beams, or vertices at their ideal places.
        if scan.uncorrected is None or choice.ours is None or choice.ours.geometry is None:
            raise
    fitted = _zoomed_if_needed(scan.uncorrected, choice)
    method = arg("method", choice.method)
    seen = f"{method} cannot model the corrected instrument, so its image is blurred."
    Finding("uncorrected", seen, f"Use {arg('method', 'auto')}.").warn()
    return fitted


def _zoomed_if_needed(scan: Prepared, choice: Choice) -> Fit:
    """Fit all of the region if the object reaches beyond the space, and crop the image."""
    instrument, ours = instrument_of(scan.op), choice.ours
    # An unknown that was cancelled is found again from all of the image, whatever the method.
    can_zoom = ours is not None and (ours.weighs_rays or instrument.cancellation is not None)
    if not can_zoom or not reaches_beyond(*posed(scan, choice), choice.options.get("support")):
        return _completed(scan, choice)
    wide = Zoom(instrument)
    whole = _completed(scan.on(wide.op), choice._replace(options=wide.options(choice.options)))
    as_solved = None if whole.as_solved is None else wide.crop(whole.as_solved)
    return Fit(scan, choice, wide.crop(whole.image), whole.result, as_solved, whole)


def _completed(scan: Prepared, choice: Choice) -> Fit:
    """Solve, with what counts add to that: a sample's outline, and a bound on its opaque parts."""
    if scan.counts is not None:
        scan = scan.counts.posed(scan, choice.method, choice.options)
    solve = _beside_bright_grains if _weighs_by_noise(scan, choice) else _solved
    image, result = solve(scan, choice)
    raised = None if scan.counts is None else scan.counts.with_opaque_parts(array_of(image))
    if raised is None:
        return Fit(scan, choice, image, result)
    return Fit(scan, choice, element_of(image.space, raised), result, as_solved=image)


def _solved(scan: Prepared, choice: Choice) -> tuple[Element, Result | None]:
    op, values, weights = posed(scan, choice)
    solver = choice.method if callable(choice.method) else choice.ours.solver  # type: ignore[union-attr]
    given, image = dict(choice.options), op.domain.zero()
    if weights is not None and takes(solver, "weights"):
        given["weights"] = weights
    elif weights is not None:
        values = interpolated(op, values, checked_weights(weights, values.shape))[0]
    if choice.ours is not None:
        result = solver(op, image, values, **given)
    else:
        if "x0" in given and not takes(solver, "x0"):
            np.copyto(array_of(image), as_values("x0", given.pop("x0"), op.domain))
        if isinstance(op, Joined):  # a user's solver gets the user's own operator
            if weights is not None and "weights" in given:
                given["weights"] = op.element(checked_weights(weights, values.shape))
            result = solver(op.whole, image, op.element(values), **given)
        else:
            result = solver(op, image, op.range.element(values.copy()), **given)
    return image, result if isinstance(result, Result) else None


def _weighs_by_noise(scan: Prepared, choice: Choice) -> bool:
    """Tell whether to do so. A user's own weights, or own parameter, keep their plain meaning."""
    if choice.ours is None or not choice.ours.weighs_rays or scan.noise_weights is None:
        return False
    is_chosen = choice.options.get(choice.ours.parameter) is None
    return is_chosen and Measurements(*posed(scan, choice)).is_mask


def _beside_bright_grains(scan: Prepared, choice: Choice) -> tuple[Element, Result | None]:
    """Fit with the noise's weights, so that a grain's rays do not spoil its faint host."""
    assert scan.noise_weights is not None
    assert choice.ours is not None
    op, _, mask = posed(scan, choice)
    given, bright = dict(choice.options), op.domain.zero()
    given["weights"] = scan.noise_weights * checked_weights(mask, scan.values.shape)
    if choice.ours.penalty != "variation":
        # A quadratic penalty that suits the host would flatten the grain. So the grain comes from a
        # plain fit, and the weighted fit makes up the rest. The grain's edges would pass for noise,
        # and stop the plain fit too early.
        plain = choice._replace(options={**choice.options, "callback": None, "noise": 0.0})
        first = array_of(_solved(scan, plain)[0])
        top = np.nanmax(first, axis=(0, 1), initial=0)
        near = scipy.ndimage.maximum_filter(first > _GRAIN * top, 3, axes=(0, 1))
        array_of(bright)[...] = np.fmax(first - _HOST * top, 0) * near
        scan = replace(scan, values=scan.values - array_of(op(bright)))
        given["weights"] **= 2
        given.pop("x0", None)
        callback = given.get("callback")
        if callable(callback):
            given["callback"] = lambda rest: callback(rest + bright)
    image, result = _solved(scan, choice._replace(options=given))
    return image + bright, result and replace(result, residual=math.nan)


def posed(scan: Prepared, choice: Choice) -> tuple[Operator, Array, Values | None]:
    """Return the operator, data and weights of a fit. A method may bring weights of its own."""
    own = choice.options.get("weights")
    if own is None:
        own = getattr(choice.method, "keywords", {}).get("weights")
    own = joined_values(scan.op, "weights", own)
    weights = scan.weights if own is None else without(scan.bad, own)
    return restricted(instrument_of(scan.op), scan.values, weights)


def takes(solver: Callable[..., object], option: str) -> bool:
    """Tell whether a solver names this option."""
    try:
        return option in inspect.signature(solver).parameters
    except (TypeError, ValueError):
        return False
