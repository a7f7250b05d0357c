"""Long tables, which have one reading to a row."""

import math
import re
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from .._core.arrays import Array, require_finite
from .._core.messages import arg
from ._axes import AXES
from ._grid import on_a_grid, readings_of
from ._readers.candidates import Bare

_NAMES = {
    "detector": ("detector", "channel", "scatter_angle"),
    "source": ("source", "beta", "β", "angle", "x"),
    "vertex": ("vertex", "t", "y", "position"),
    "z": ("z", "slice"),
    "value": ("value", "data", "g", "reading", "counts", "intensity", "signal"),
}


def column_of(content: Bare, name: Any) -> int | None:
    """Return the place of a column, given its name or its number from 1."""
    if content.values.ndim != 2:
        return None
    if str(name).isdecimal():
        return int(name) - 1 if 1 <= int(name) <= content.values.shape[1] else None
    found = [at for at, label in enumerate(content.header) if name in (label, _stem(label))]
    return found[0] if len(found) == 1 else None


def long_columns(content: Bare, given: dict[str, Any]) -> dict[str, int] | None:
    """Return the place of each role's column; None if this is no long table."""
    columns = given.get("columns")
    if columns is not None:
        roles = columns.keys() if isinstance(columns, Mapping) else set()
        if not {"source", "vertex", "value"} <= roles <= _NAMES.keys():
            raise ValueError(
                f'{arg("columns")} must map "source", "vertex" and "value", and perhaps '
                f'"detector" and "z", to columns; got {columns!r}.'
            )
        places = {role: column_of(content, name) for role, name in columns.items()}
        if None in places.values() or len(set(places.values())) < len(places):
            raise ValueError(
                f"{arg('columns')} must name different columns among {list(content.header)}, or "
                f"number them from 1; got {columns!r}."
            )
        if set(places.values()) & set(content.notes):
            raise ValueError(f"{arg('columns')} names a column without numbers; got {columns!r}.")
        return places  # type: ignore[return-value]
    if content.values.ndim != 2:
        return None
    stems = [(at, _stem(label).lower()) for at, label in enumerate(content.header)]
    # A column that has no reading at all is a spacer, or was meant for remarks.
    empty = [at for at, stem in stems if not _role(stem) and np.isnan(content.values[:, at]).all()]
    named = {_role(stem): at for at, stem in stems if _role(stem) and at not in content.notes}
    table = content.without({*content.notes, *empty})
    is_named = len(named) == table.shape[1] and {"source", "vertex", "value"} <= named.keys()
    if is_named and ("rows" not in given or _looks_long(table)):
        return named
    if not _looks_long(table):
        return None
    raise ValueError(
        f"it is a long table of shape {content.values.shape}, with one reading to a row. Tell "
        f"which columns hold the source, the vertex and the value with {arg('columns')}."
    )


def _role(stem: str) -> str:
    return next((role for role, names in _NAMES.items() if stem in names), "")


def pivot(table: Array, places: dict[str, int], angles: Array) -> tuple[Array, dict[str, Array]]:
    """Return ``[detector, source, vertex, z]`` and its axes. Repeats are averaged, holes NaN."""
    import pandas

    frame = pandas.DataFrame({role: table[:, at] for role, at in places.items()}).dropna(how="all")
    columns = {
        role: frame[role].to_numpy().real if role in places else np.zeros(len(frame))
        for role in AXES
    }
    for role, column in columns.items():
        require_finite(f"the column of each {role}", column)
    grid = dict(zip(AXES, on_a_grid(list(columns.values())), strict=True))
    axes = {role: axis.positions for role, axis in grid.items()}
    indices = [axis.places for axis in grid.values()]
    # Detectors that are labelled by their angles follow `scatter_angle`, and others their labels.
    for unit in (1, np.pi / 180):
        if axes["detector"].size == angles.size and np.allclose(
            axes["detector"] * unit, np.sort(angles), atol=1e-3
        ):
            indices[0] = np.argsort(angles)[indices[0]]
    shape = tuple(axis.size for axis in axes.values())
    if math.prod(shape) > 4 * len(frame):
        raise ValueError(
            f"its {len(frame)} readings do not lie on a grid: they span {shape}. Round the "
            "positions."
        )
    means = frame["value"].groupby(np.ravel_multi_index(indices, shape)).mean()
    return means.reindex(range(math.prod(shape))).to_numpy(copy=True).reshape(shape), axes


def _stem(label: str) -> str:
    """Return a column's name without its unit."""
    return re.split(r"\s*[(\[/]|_(?:deg|rad)", label.strip())[0]


def _looks_long(table: Array) -> bool:
    """Tell whether two columns run through a grid."""
    if table.ndim != 2 or not 3 <= table.shape[1] <= 6 or len(table) < 12:
        return False
    labels = [axis.places for column in table.real.T for axis in readings_of(column)]
    few = [label for label in labels if 2 <= label.max() < len(table) / 3]
    for one, other in combinations(few, 2):
        cells = (one.max() + 1) * (other.max() + 1)
        if np.unique(one * len(table) + other).size >= 0.8 * cells:
            return True
    return False
