"""Several methods on the same data."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.arrays import Array, Element, as_values, norm, require_finite
from .._geometry.disc import DiscGeometry
from .._geometry.spaces import PixelGrid
from .._operators.transform import BrokenRayTransform, require_transform
from ..phantoms import Phantom
from .metrics import standard_regions
from .reconstruct import check_options, describe_parameter, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Entry:
    """One method's outcome. Errors are fractions, and None without a truth."""

    method: str
    image: Element
    inner_error: float | None
    whole_error: float | None
    residual: float
    time: float
    parameter: float | Array
    history: tuple[float, ...]


class Comparison(Mapping[str, Entry]):
    """What `compare` returns: an entry for each label. It prints as a table."""

    def __init__(self, entries: dict[str, Entry], geometry: DiscGeometry, truth: Element) -> None:
        self._entries, self._geometry, self._truth = entries, geometry, truth

    def __getitem__(self, label: str) -> Entry:
        return self._entries[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        rows = [["method", "inner error", "whole error", "residual", "time", "parameter"]]
        for label, entry in self.items():
            shares = (entry.inner_error, entry.whole_error, entry.residual)
            percentages = ["-" if share is None else f"{share:.1%}" for share in shares]
            parameter = describe_parameter(entry.method, entry.parameter)
            rows.append([label, *percentages, f"{entry.time:.2f} s", parameter])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join(
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:5], widths[1:]), row[5]])
            for row in rows
        )

    def plot(self) -> Figure:
        """Draw the images on one colour scale, and the inner error against the iteration.

        The dashed circle is the stable radius. A volume shows its middle slice.
        """
        from .plots import draw_comparison

        return draw_comparison(self._entries, self._geometry, self._truth)


def compare(
    op: BrokenRayTransform,
    data: Any,
    truth: Any = None,
    methods: Sequence[str] | Mapping[str, Mapping[str, Any]] = ("tsvd", "landweber", "tv"),
) -> Comparison:
    """Reconstruct with several methods, and measure each.

    Parameters
    ----------
    op : BrokenRayTransform
    data : element or array
    truth : element, array or Phantom, optional
        Without it there are residuals but no errors.
    methods : sequence of str, or mapping
        Methods of `reconstruct`, or a mapping from a label to its options. The label is the
        method, unless the options name a "method".

    Returns
    -------
    mapping
        From each label to its `image`, `inner_error`, `whole_error`, `residual`, `time` (seconds,
        set-up included), `parameter` and `history` (the inner error at each iteration). It prints
        as a table, and its ``plot()`` returns a figure.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(48), brt.DiscGeometry(0.5, 48, 48))
    >>> phantom = brt.phantoms.paper_disc()
    >>> methods = {"tsvd": {}, "paper": {"method": "tsvd", "scheme": "paper"}}
    >>> results = compare(op, phantom.transform(op.geometry), phantom, methods)
    >>> results["tsvd"].inner_error < results["paper"].inner_error
    True
    """
    require_transform(op)
    plans = _plans(methods)
    values = as_values("data", data, op.range)
    if isinstance(truth, Phantom):
        truth = truth.sample(op.domain)
    if truth is not None:
        truth = op.domain.element(as_values("truth", truth, op.domain).copy())
        require_finite("truth", truth.asarray())
    op(op.adjoint(values))  # compiles the kernels, so that no method is charged for it
    entries = {label: _run(op, values, truth, *plan) for label, plan in plans.items()}
    return Comparison(entries, op.geometry, truth)


def _plans(methods: Any) -> dict[str, tuple[str, dict[str, Any]]]:
    if not isinstance(methods, Mapping):
        methods = dict.fromkeys([methods] if isinstance(methods, str) else methods, ())
    if not methods:
        raise ValueError('`methods` is empty. Name at least one, such as ["tsvd", "tv"].')
    plans = {}
    for label, given in methods.items():
        if not isinstance(given, Mapping | tuple):
            raise TypeError(f"`methods[{label!r}]` must be a dict of options; got {given!r}.")
        options = dict(given)
        method = options.pop("method", label)
        check_options(method, options)
        plans[str(label)] = method, options
    return plans


def _run(
    op: BrokenRayTransform, values: Array, truth: Element, method: str, options: dict[str, Any]
) -> Entry:
    radii = PixelGrid.of(op.domain).radii()
    regions = standard_regions(op.domain, op.geometry).values()
    inner, whole = ((low < radii) & (radii < high) for low, high in regions)
    history: list[float] = []
    watching = 0.0

    def error(image: Element, mask: Array) -> float | None:
        expected = None if truth is None else truth.asarray()[mask]
        if expected is None or not np.any(expected):
            return None
        return norm(image.asarray()[mask] - expected) / norm(expected)

    def watch(image: Element) -> None:
        nonlocal watching
        start = time.perf_counter()
        if (value := error(image, inner)) is not None:
            history.append(value)
        if options.get("callback") is not None:
            options["callback"](image)
        watching += time.perf_counter() - start

    start = time.perf_counter()
    image, result = solve(op, values, method, options | {"callback": watch})
    seconds = time.perf_counter() - start - watching
    errors = error(image, inner), error(image, whole)
    return Entry(method, image, *errors, result.residual, seconds, result.parameter, tuple(history))
