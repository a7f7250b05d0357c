"""Drawings of comparisons and diagnoses."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._core import validate
from .._core.arrays import Array, Element, Space, array_of, norm
from .._geometry.region import Region
from .._geometry.sampling import Sampling

_MAX_COLUMNS = 6


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's label as mathematics, or hiding it from a legend."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def pick_slice(space: Space, index: int | None) -> int:
    """Return the index of the slice to show."""
    count = space.shape[2] if space.ndim == 3 else 1
    index = count // 2 if index is None else validate.integer("slice", index, -count, count - 1)
    return index % count


def draw_comparison(
    entries: Mapping, region: Region, truth: Element, swept: tuple | None, index: int | None
) -> Figure:
    """Draw the images in rows, above any curves. `swept` is a parameter's and a penalty's name."""
    panels = [] if truth is None else [("truth", truth)]
    for label, entry in entries.items():
        errors = {"inner": entry.inner_error, "whole": entry.whole_error}
        if entry.estimated_error is not None:
            errors = {"whole": entry.whole_error, "estimated": entry.estimated_error}
        scores = ", ".join(f"{name} {e:.1%}" for name, e in errors.items() if e is not None)
        panels.append((f"{plain(label)}\n{scores}".rstrip(), entry.image))
    space = panels[0][1].space
    planes = [np.atleast_3d(array_of(image))[..., pick_slice(space, index)] for _, image in panels]
    planes = [np.abs(plane) if space.is_complex else plane for plane in planes]
    if truth is None:
        low, high = np.nanquantile(planes, [0.001, 0.999])
    else:
        low, high = planes[0].min(), planes[0].max()
        low, high = low - 0.1 * (high - low), high + 0.1 * (high - low)

    rows = -(-len(panels) // _MAX_COLUMNS)
    columns = -(-len(panels) // rows)
    curves = swept or any(len(entry.residual_history) > 1 for entry in entries.values())
    size = max(2.2 * columns + 0.8, 8), 2.6 * rows + 0.3 + 3.1 * bool(curves)
    figure = plt.figure(figsize=size, layout="constrained")
    heights = [2.6 * rows, 2.5][: 1 + bool(curves)]
    grid = figure.add_gridspec(len(heights), height_ratios=heights)
    cells = grid[0].subgridspec(rows, columns)
    for at, ((title, _), plane) in enumerate(zip(panels, planes, strict=True)):
        ax = figure.add_subplot(cells[divmod(at, columns)])
        shown = _show(ax, plane, space, vmin=low, vmax=high)
        for name, patch in region.outlines().items():
            if name != "region":
                ax.add_patch(patch).set(fill=False, edgecolor="w", ls="--", lw=0.8)
        ax.set(xticks=[], yticks=[])
        ax.set_title(title, fontsize=10)
    figure.colorbar(shown, ax=figure.axes, shrink=0.8, pad=0.01)
    if curves:
        scored = any(entry.inner_error is not None for entry in entries.values())
        axes = grid[1].subgridspec(1, 1 + scored).subplots(squeeze=False)[0]
        if swept:
            _draw_sweep(axes, list(entries.values()), *swept)
        else:
            _draw_histories(axes, entries)
    figure.supxlabel(_caption(entries, figure.axes[0], bool(curves and not swept)), fontsize=9)
    return figure


def _caption(entries: Mapping[str, Any], panel: Axes, has_histories: bool) -> str:
    """Say what the lines mean that no legend explains."""
    notes = ["Dashed circle: the stable radius."] * bool(panel.lines or panel.patches)
    steps = {entry.method: len(entry.residual_history) for entry in entries.values()}
    if has_histories and 1 in steps.values():
        notes.append("Level dashed lines: methods without iterations.")
    if has_histories and "tv" in steps:
        notes.append("\nTV's error may spike while it tries ever smaller values of alpha.")
    return " ".join(notes)


def _draw_histories(axes: Array, entries: Mapping[str, Any]) -> None:
    kinds = [("history", "inner error"), ("residual_history", "residual")][-len(axes) :]
    for ax, (name, title) in zip(axes, kinds, strict=True):
        for at, (label, entry) in enumerate(entries.items()):
            percent = 100 * np.array(getattr(entry, name))
            style = {"color": f"C{at}", "label": plain(label)}
            if percent.size == 1:
                ax.axhline(percent[0], ls="--", **style)
            else:
                ax.plot(np.arange(1, percent.size + 1), percent, **style)
        _log_log(ax, "iteration", f"{title} (%)")
    axes[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _draw_sweep(axes: Array, entries: list[Any], name: str, penalty: str) -> None:
    entries = sorted((e for e in entries if np.isscalar(e.parameter)), key=lambda e: e.parameter)
    values = [entry.parameter for entry in entries]
    if len(axes) == 2:
        for kind in ("inner", "whole"):
            errors = [100 * (getattr(entry, f"{kind}_error") or np.nan) for entry in entries]
            axes[0].plot(values, errors, "o-", label=kind)
        _log_log(axes[0], name, "error (%)")
        axes[0].legend()
    residuals, sizes = [100 * e.residual for e in entries], [_size(e, penalty) for e in entries]
    axes[-1].plot(residuals, sizes, "o-")
    for value, *place in zip(values, residuals, sizes, strict=True):
        axes[-1].annotate(f"{value:.3g}", place, (4, 4), textcoords="offset points", fontsize=8)
    _log_log(axes[-1], "residual (%)", "size of the image")
    axes[-1].set_title(f"L-curve, marked by {name}", fontsize=10)
    axes[-1].margins(0.12)


def _size(entry: Any, penalty: str) -> float:
    """Return the measure of the image that its method keeps small."""
    image = array_of(entry.image)
    if penalty == "norm" or min(image.shape[:2]) < 2:
        return norm(image)
    slopes = np.hypot(*np.abs(np.gradient(image, axis=(0, 1))))
    return float(slopes.sum()) if penalty == "variation" else norm(slopes)


def _log_log(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    for axis, scale in ((ax.xaxis, ax.set_xscale), (ax.yaxis, ax.set_yscale)):
        ends = axis.get_data_interval()
        if 0 < 4 * ends[0] < ends[1]:
            scale("log")
            ticks = (1, 2, 5) if ends[1] < 300 * ends[0] else (1,)
            axis.set_major_locator(plt.LogLocator(subs=ticks))
            axis.set_minor_formatter(plt.NullFormatter())
            axis.set_major_formatter("{x:g}")
    ax.grid(alpha=0.3)


def draw_diagnosis(layout: Sampling, data: Array, fit: Array, flagged: Array) -> Figure:
    """Draw a row for each detector, from arrays of ``[detector, source, vertex]``."""
    figure, grid = plt.subplots(
        len(data), 3, figsize=(12, 3.3 * len(data)), squeeze=False, layout="constrained"
    )
    rows = zip(grid, layout.angles.flat, data, fit, flagged, strict=True)
    for axes, angle, measured, fitted, bad in rows:
        residual = np.where(bad, np.nan, measured - fitted)
        size = np.quantile(np.abs(np.nan_to_num(residual)), 0.995) or 1
        levels = {"vmin": fitted.min(), "vmax": fitted.max()}
        colours = [levels, levels, {"vmin": -size, "vmax": size, "cmap": "RdBu_r"}]
        titles = f"data at {np.rad2deg(angle):.4g}°", "fit", f"residual; {bad.sum()} rays flagged"
        panels = zip(axes, (measured, fitted, residual), colours, titles, strict=True)
        for ax, values, options, title in panels:
            options = options | {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
            shown = ax.imshow(values.T, **options)
            ax.set(title=title, xlabel=layout.words[0], ylabel=layout.words[1])
            figure.colorbar(shown, ax=ax, pad=0.01)
        axes[2].autoscale(False)
        axes[2].plot(*np.nonzero(bad), ".", color="limegreen", mec="k", mew=0.3, ms=6)
    return figure


def draw_residuals(data: Array, fit: Array, flagged: Array) -> Figure:
    """Draw the data against their fit, and the residual against the ray's index."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for ax, x, y in ((left, fit, data), (right, np.arange(data.size), data - fit)):
        ax.plot(x[~flagged], y[~flagged], ".", ms=2, rasterized=True)
        ax.plot(x[flagged], y[flagged], ".", color="limegreen", mec="k", mew=0.3, ms=6)
    left.set(title="data against their fit", xlabel="fit", ylabel="data")
    right.set(title=f"residual; {flagged.sum()} rays flagged", xlabel="ray", ylabel="data - fit")
    return figure


def draw_estimate(image: Element, errors: Element, error: float, index: int | None) -> Figure:
    """Draw an image beside the map of its expected error."""
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    space, titles = image.space, ("image", f"expected error: {error:.1%} in all")
    maps = "viridis", "magma"
    for ax, shown, title, colours in zip(axes, (image, errors), titles, maps, strict=True):
        plane = np.atleast_3d(array_of(shown))[..., pick_slice(space, index)]
        figure.colorbar(_show(ax, plane, space, cmap=colours), ax=ax)
        ax.set(title=title, xlabel="x", ylabel="y")
    return figure


def _show(ax: Axes, plane: Array, space: Space, **options: Any) -> Any:
    (left, bottom), (right, top) = space.min_pt[:2], space.max_pt[:2]
    ax.set(xlim=(left, right), ylim=(bottom, top))
    return ax.imshow(plane.T, origin="lower", extent=(left, right, bottom, top), **options)
