"""What `compare` returns, and how it prints and plots."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.arrays import Array, Element
from .._geometry.region import Region
from .._methods import METHODS
from .._methods.table import describe_parameter
from .._report.tables import html_table, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Entry:
    """One method's outcome. Errors and residuals are fractions, and errors None without a truth.

    Attributes
    ----------
    method : str
        The name of the method or solver; "operator" or "image" for those. For "auto" it is the
        method that was chosen.
    image : element of `op.domain`
    inner_error : float or None
        In the stably seen region.
    whole_error : float or None
        In all of the disc or slab.
    residual : float
        That of ``op(image)``, over the rays that were used. If all entries come from one method,
        as in a sweep, it is that of the method's own model, as in `Result`.
    time : float
        Seconds, with the set-up but without compilation, the checks and the histories.
    parameter : float, int, array or None
        As in `Result`; for your own solver, the number of iterations.
    history : tuple of float
        The inner error at each iteration.
    residual_history : tuple of float
        The residual at each iteration.
    estimated_error : float or None
        As `estimate_error` gives it, if it was asked for. A finished image has none.
    findings : tuple of str
        What `reconstruct` would have said of this image. The table marks such an entry.
    metrics : dict
        The value of each of your own metrics, under its name.
    """

    method: str
    image: Element
    inner_error: float | None
    whole_error: float | None
    residual: float
    time: float
    parameter: float | Array | None
    history: tuple[float, ...]
    residual_history: tuple[float, ...] = ()
    estimated_error: float | None = None
    findings: tuple[str, ...] = ()
    metrics: dict[str, float] = field(default_factory=dict)
    _choice: str = field(default="", repr=False)  # what was chosen from the data, in words


class Comparison(Mapping[str, Entry]):
    """What `compare` returns: an `Entry` for each label. It prints as a table, in Jupyter too."""

    def __init__(
        self, entries: dict[str, Entry], region: Region, truth: Element | None, estimated: bool
    ) -> None:
        self._region = region
        self._entries, self._truth, self._estimated = entries, truth, estimated
        self._metrics = [*{name: None for entry in entries.values() for name in entry.metrics}]

    def __getitem__(self, label: str) -> Entry:
        return self._entries[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def rows(self) -> list[dict[str, Any]]:
        """Return a dict of plain values for each entry, fit for `pandas.DataFrame`.

        The keys are "label", "method", "inner_error", "whole_error", "residual", "time",
        "parameter" and "iterations"; "estimated_error" if estimates were made; and the names of
        any metrics. Of a rank for each mode, the largest is given.
        """
        shared = "method", *self._scores(), "time"
        return [
            {
                "label": label,
                **{name: getattr(entry, name) for name in shared},
                "parameter": None if entry.parameter is None else np.max(entry.parameter).item(),
                "iterations": len(entry.residual_history),
                **{name: entry.metrics.get(name) for name in self._metrics},
            }
            for label, entry in self.items()
        ]

    def plot(self, *, slice: int | None = None) -> Figure:
        """Draw the images on one colour scale, above their errors and residuals.

        These are drawn against the iteration, or against the parameter if the entries sweep one
        method's; without a truth, a sweep is drawn as an L-curve. A dashed circle is the stable
        radius.

        `slice` is the slice of a volume to show; by default the middle one.
        """
        from .._report.plots import draw_comparison

        # A sweep is three or more entries that differ in one method's parameter alone.
        values = {entry.parameter for entry in self.values() if np.isscalar(entry.parameter)}
        method, *others = {entry.method for entry in self.values()}
        is_sweep = not others and method in METHODS and len(values) >= 3
        sweep = (METHODS[method].parameter, METHODS[method].penalty) if is_sweep else None
        return draw_comparison(self._entries, self._region, self._truth, sweep, slice)

    def _scores(self) -> list[str]:
        return ["inner_error", "whole_error", *["estimated_error"] * self._estimated, "residual"]

    def _cells(self) -> list[list[str]]:
        scores = self._scores()[2 * (self._truth is None and self._estimated) :]
        titles = [name.replace("_", " ") for name in scores] + self._metrics
        rows = [["method", *titles, "time", "iterations", "parameter"]]
        for label, entry in self.items():
            values = [(getattr(entry, name), ".1%") for name in scores]
            values += [(entry.metrics.get(name), ".4g") for name in self._metrics]
            cells = ["-" if value is None else format(value, form) for value, form in values]
            cells += f"{entry.time:.2f} s", str(len(entry.residual_history))
            parameter = describe_parameter(entry.method, entry.parameter)
            if entry._choice:  # noqa: SLF001
                parameter += f" (chose {entry._choice})"  # noqa: SLF001
            rows.append([label + " (!)" * bool(entry.findings), *cells, parameter])
        return rows

    def _notes(self) -> list[str]:
        """Return each finding once, after the labels of the entries that it is about."""
        labels: dict[str, list[str]] = {}
        for label, entry in self.items():
            for text in entry.findings:
                labels.setdefault(text, []).append(label)
        return [f"(!) {', '.join(names)}: {text}" for text, names in labels.items()]

    def __repr__(self) -> str:
        notes = (textwrap.fill(note, 100, subsequent_indent="    ") for note in self._notes())
        return "\n".join([table(self._cells()), *notes])

    def _repr_html_(self) -> str:
        return html_table(self._cells(), self._notes())
