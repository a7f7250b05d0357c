"""Several methods on the same data."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import odl

from .._core import arrays, validate
from .._core.arrays import (
    Array,
    Element,
    Operator,
    Values,
    array_of,
    as_values,
    checked_weights,
    norm,
)
from .._core.jit import seconds_compiling
from .._core.messages import arg, collecting, warn
from .._direct import classical_method
from .._methods.table import check_options
from .._operators.base import require_linear, require_real
from .._operators.combined import instrument_of, joined, joined_values
from .._scan.measurements import Measurements
from ..phantoms import Phantom
from .choose import Choice, Solver, choose
from .compare_results import Comparison, Entry
from .estimate import REPEATS
from .fit import Fit, fit, posed, takes
from .judge import judge
from .metrics import Metrics, checked_metrics, standard_regions
from .prepare import Options, Prepared, mended, prepare

Methods: TypeAlias = Sequence[Solver | Values] | Mapping[str, Solver | Mapping[str, Any] | Values]


def compare(
    op: Operator,
    data: Values,
    truth: Values | Phantom | None = None,
    methods: Methods | None = None,
    *,
    check: bool = True,
    estimate: bool = False,
    metrics: Metrics | None = None,
) -> Comparison:
    """Reconstruct with several methods, and measure each.

    Parameters
    ----------
    op, data
        As for `reconstruct`.
    truth : element, array or Phantom, optional
        Without it there are residuals but no errors.
    methods : sequence, or mapping from labels, optional
        Each is a method's name, or "auto"; a dict of options for `reconstruct`, whose method is the
        label unless it names a "method"; a solver with ODL's signature ``(op, x, rhs)``; an
        operator from data to images; or a finished image. A solver that takes a `callback` gets a
        history. The default is "landweber", "tv", and one of "tsvd" in a disc, "local" in a slab
        and "tikhonov" elsewhere.
    check : bool
        As for `reconstruct`. The checks run once, so all methods leave out the same rays and get
        the same correction. Each image is judged, and what is wrong with it is in `Entry.findings`
        and under the table.
    estimate : bool
        Whether to estimate each method's error without the truth, as `estimate_error` does.
    metrics : mapping from names to functions, optional
        Each gets two elements, ``(image, truth)``, as those of `odl.contrib.fom` do. Its name is a
        column of the table, and a key of `Entry.metrics` and of `Comparison.rows`.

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
    one = joined(op)
    require_linear(one)
    comparer = Comparer(
        op, truth, default_methods(one) if methods is None else methods, estimate, metrics
    )
    # The checks look at every ray that some method uses.
    weights = [plan.options.get("weights") for plan in comparer.plans.values()]
    used = None
    if all(own is not None for own in weights):
        weights = [joined_values(one, "weights", own) for own in weights]
        used = np.max([checked_weights(own, one.range.shape) for own in weights], axis=0)
    return comparer.run(mended(prepare(one, data, used, validate.flag("check", check))))


def default_methods(op: Operator) -> list[Solver]:
    """Return the scan's classical method, and two iterative ones, if they can apply."""
    names: list[Any] = [classical_method(instrument_of(op)), "landweber", "tv"]
    if op.domain.is_complex:
        names.remove("tv")
        warn('"tv" was left out of the comparison, since it needs a real space.', "left_out")
    return names


class Comparer:
    """The checked arguments of a comparison, which is then run on a prepared scan."""

    def __init__(
        self,
        op: Operator,
        truth: Values | Phantom | None,
        methods: Methods,
        estimate: bool,
        metrics: Metrics | None,
    ) -> None:
        self.plans, self._estimate = _plans(op, methods), validate.flag("estimate", estimate)
        if estimate:
            require_real(op, "an estimate")
        if isinstance(truth, Phantom):
            truth = truth.sample(op.domain)
        self._truth: Element | None = None
        if truth is not None:
            values = arrays.require_finite("truth", as_values("truth", truth, op.domain))
            self._truth = arrays.element_of(op.domain, values)
        self._metrics = checked_metrics(metrics, self._truth)

    def run(self, scan: Prepared) -> Comparison:
        """Fit and judge each method."""
        scan.warn(of_causes=True)
        scan.op(scan.op.domain.zero())  # this set-up serves all methods, so none is charged for it
        # Only one method's entries share a model, whose own residual they can fairly be judged by.
        first, *others = self.plans.values()
        one_model = bool(others) and all(plan.method == first.method for plan in others)
        entries, wrong = {}, [str(item) for item in scan.findings if item.wrong_model]
        for label, plan in self.plans.items():
            with collecting() as said:
                choice = choose(scan, plan.method, plan.options)
                entry, fitted = _run(scan, self._truth, plan.name, choice)
            for code, (text, _) in said.items():
                warn(text, code)
            doubts = wrong + [text for text, _ in said.values()]
            verdict = judge(fitted, REPEATS if self._estimate and plan.name != "image" else 0)
            for finding in verdict.findings:
                if finding.code == "not_converged":  # that would make the comparison unfair
                    finding.warn()
            entries[label] = replace(
                entry,
                residual=fitted.residual if one_model else entry.residual,
                estimated_error=None if verdict.estimate is None else verdict.estimate.error,
                findings=(*doubts, *map(str, verdict.findings)),
                metrics=self._measured(entry.image),
            )
        return Comparison(entries, scan.view.instrument.region, self._truth, self._estimate)

    def _measured(self, image: Element) -> dict[str, float]:
        truth = self._truth
        if truth is None:
            return {}
        pairs = self._metrics.items()
        return {name: float(measure(image.copy(), truth.copy())) for name, measure in pairs}


class _Plan(NamedTuple):
    name: str
    method: Solver
    options: Options


def _plans(op: Operator, methods: Any) -> dict[str, _Plan]:
    """Return what to run for each label. Operators and finished images become solvers."""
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
        name = _name(method)
        if isinstance(method, odl.Operator):
            shapes = getattr(method.domain, "shape", None), getattr(method.range, "shape", None)
            if shapes != (op.range.shape, op.domain.shape):
                raise ValueError(
                    f"`methods[{label!r}]` must map data of shape {op.range.shape} to images of "
                    f"shape {op.domain.shape}; it maps {shapes[0]} to {shapes[1]}."
                )
            method, options = partial(_apply, method), {}
        elif isinstance(method, np.ndarray | list) or arrays.is_element(method):
            image = as_values(f"methods[{label!r}]", method, op.domain)
            method, options = partial(_copy, image), {}
        elif isinstance(method, str) or callable(method):
            check_options(method, options)
        else:
            raise TypeError(
                f"`methods[{label!r}]` must be a dict of options, a solver, an operator or an "
                f"image; got {given!r:.60}."
            )
        plans[str(label)] = _Plan(name, method, options)
    return plans


def _apply(inverse: Operator, op: Operator, x: Element, rhs: Element) -> None:
    is_one_array = not isinstance(op.range, odl.ProductSpace)
    image = arrays.applied(inverse, array_of(rhs)) if is_one_array else inverse(rhs)
    np.copyto(array_of(x), as_values("image", image, op.domain))


def _copy(image: Array, op: Operator, x: Element, rhs: Element) -> None:
    np.copyto(array_of(x), image)


def _clock() -> float:
    """Return the time on a clock that stands still while kernels are compiled."""
    return time.perf_counter() - seconds_compiling()


def _name(method: object) -> str:
    if isinstance(method, partial):
        return _name(method.func)
    if isinstance(method, odl.Operator):
        return "operator"
    if callable(method):
        return getattr(method, "__name__", type(method).__name__)
    return method if isinstance(method, str) else "image"


def _run(prepared: Prepared, truth: Element | None, name: str, choice: Choice) -> tuple[Entry, Fit]:
    """Fit the scan, and measure the image and each iterate on the way."""
    method, options = choice.method, choice.options
    name = method if isinstance(method, str) else name
    scan = Measurements(*posed(prepared, choice))
    inner, whole = standard_regions(scan.op.domain, scan.instrument.region)
    errors: list[float] = []
    residuals: list[float] = []
    watching = 0.0
    theirs = options.get("callback", getattr(method, "keywords", {}).get("callback"))

    def error(image: Element, mask: Array) -> float | None:
        expected = None if truth is None else array_of(truth)[mask]
        if expected is None or not np.any(expected):
            return None
        known = np.broadcast_to(scan.has_data(image.shape), image.shape)[mask]
        return norm((array_of(image)[mask] - expected)[known]) / (norm(expected[known]) or math.nan)

    def watch(image: Element) -> None:
        nonlocal watching
        start = _clock()
        value = error(image, inner)
        if value is not None:
            errors.append(value)
        residuals.append(scan.residual(array_of(image)))
        if theirs is not None:
            theirs(image)
        watching += _clock() - start

    if isinstance(method, str) or takes(method, "callback"):
        choice = choice._replace(options={**options, "callback": watch})
    start = _clock()
    fitted = fit(prepared, choice)
    image, seconds = fitted.image, _clock() - start - watching
    parameter = (len(residuals) or None) if fitted.result is None else fitted.result.parameter
    if not residuals:
        watch(image)
    entry = Entry(
        method=name,
        image=image,
        inner_error=error(image, inner),
        whole_error=error(image, whole),
        residual=scan.residual(array_of(image)),
        time=seconds,
        parameter=parameter,
        history=tuple(errors),
        residual_history=tuple(residuals),
        _choice=choice.summary,
    )
    return entry, fitted
