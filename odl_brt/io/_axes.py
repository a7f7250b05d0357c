"""Putting a bare array's axes in our order."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.messages import arg
from ._readers.candidates import Bare

AXES = ("detector", "source", "vertex", "z")


def checked_axes(axes: Any) -> list[str]:
    """Return the names in a sequence, or in a string with commas."""
    listed = re.split(r"[,:\s]+", axes.strip()) if isinstance(axes, str) else np.ravel(axes)
    names = ["z" if name == "slice" else str(name) for name in listed]
    if len(set(names)) < len(names) or not {"source", "vertex"} <= set(names) <= set(AXES):
        raise ValueError(
            f'{arg("axes")} must name "source" and "vertex", and may name "detector" and '
            f'"z", each once and in the file\'s order; got {axes!r}.'
        )
    return names


def by_axes(path: Path, values: Array, names: list[str], detectors: tuple[int, ...]) -> Array:
    """Return ``[detector, source, vertex, z]``, less the axes that are not used."""
    given = values.shape
    while values.ndim > len(names) and 1 in values.shape:
        values = values.squeeze(values.shape.index(1))
    if values.ndim != len(names):
        raise ValueError(f"{path} has shape {given}, but {arg('axes')} names {len(names)} axes.")
    absent = [name for name in AXES if name not in names]
    full: Array = values.reshape(values.shape + (1,) * len(absent))
    full = full.transpose([[*names, *absent].index(name) for name in AXES])
    if len(full) != math.prod(detectors):
        raise ValueError(
            f"{path} holds {len(full)} detectors by these {arg('axes')}, but "
            f"{arg('scatter_angle')} has {math.prod(detectors)}. Give one angle for each detector."
        )
    full = full[..., 0] if full.shape[-1] == 1 else full
    return full if detectors else full[0]


def by_rows(path: Path, content: Bare, rows: str, detectors: tuple[int, ...]) -> Array:
    """Return the same, for an array of ``[detector, row, column, z]`` or of pages."""
    values = content.values
    if content.pages is not None:
        if sorted(content.pages) == ["C", "Z"]:
            values = np.moveaxis(values, content.pages.index("Z"), -1)
        elif len(content.pages) > 1:
            raise ValueError(
                f"{path} holds pages of shape {values.shape}. Name their order with {arg('axes')}."
            )
        elif not detectors:
            values = values[0] if len(values) == 1 else np.moveaxis(values, 0, -1)
    if detectors == (1,) and values.ndim == 2:
        values = values[None]
    axis = len(detectors)
    if values.ndim - axis not in (2, 3) or values.shape[:axis] != detectors:
        layout = f"[{detectors[0]} detectors, row, column]" if detectors else "[row, column]"
        raise ValueError(
            f"{path} holds an array of shape {values.shape}, but with this {arg('scatter_angle')} "
            f"it must be {layout}, with slices on one more axis at the end. Name another order "
            f"with {arg('axes')}."
        )
    return values.swapaxes(axis, axis + 1) if rows == "vertex" else values


def question_layout(path: Path, data: Array, detectors: tuple[int, ...]) -> None:
    """Refuse a shape that was not stated, and that no scan would have."""
    sources, vertices, *slices = data.shape[len(detectors) :]
    # A scan with a single source or vertex, but several slices, is more likely misread.
    if slices and min(sources, vertices) <= 1 < slices[0]:
        raise ValueError(
            f"{path} would be a scan of {sources} sources, {vertices} vertices and {slices[0]} "
            f"slices, which cannot be right. Name the order of its axes with {arg('axes')}, such "
            'as "source,z,vertex" for DXchange.'
        )
