"""Drawings of geometries and comparisons. Only this module and `_resolution` use Matplotlib."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from .._core.arrays import Array, Element
from .._geometry.disc import DiscGeometry, leg_directions, leg_lengths

if TYPE_CHECKING:
    from .comparison import Entry

_RAYS_DRAWN = 8
_MAX_COLUMNS = 5


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's label as mathematics, or hiding it from a legend."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def draw_geometry(geometry: DiscGeometry, source: int, ax: Axes | None) -> Axes:
    """Draw the disc, the sources, the stable circle and some rays of one source."""
    if ax is None:
        ax = plt.subplots(figsize=(5, 5.4), layout="constrained")[1]
    radius, count = geometry.radius, geometry.shape[-1]
    sources = radius * np.exp(1j * geometry.source_angles)
    drawn = np.unique(np.linspace(0, count - 1, _RAYS_DRAWN).round().astype(int))
    vertices = sources[source] / radius * geometry.vertex_positions[drawn]
    ends = vertices + leg_directions(geometry)[:, source, None] * leg_lengths(geometry)[:, drawn]

    ax.add_patch(Circle((0, 0), radius, facecolor="0.96", edgecolor="0.6"))
    stable = Circle((0, 0), geometry.stable_radius, fill=False, ls="--", label="stable radius")
    ax.add_patch(stable)
    ax.plot(sources.real, sources.imag, "o", color="0.3", ms=3, label="sources")
    beam = np.array([sources[source], vertices[0]])
    ax.plot(beam.real, beam.imag, "k", lw=2, label="first leg")
    outside = 1.15 * sources[source]
    arrow = {"arrowstyle": "-|>", "color": "k"}
    ax.annotate("", (beam[0].real, beam[0].imag), (outside.real, outside.imag), arrowprops=arrow)
    for index, angle in enumerate(geometry.scatter_angles):
        legs = np.stack([vertices, ends[index + 1]])
        lines = ax.plot(legs.real, legs.imag, color=f"C{index}", lw=1)
        lines[0].set_label(f"second legs, {np.rad2deg(angle):.4g}°")
    ax.plot(vertices.real, vertices.imag, "ko", ms=4, mfc="w", label="vertices")
    limits = (-1.15 * radius, 1.15 * radius)
    ax.set(xlim=limits, ylim=limits, aspect="equal", xlabel="x", ylabel="y")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False, fontsize=8)
    return ax


def draw_comparison(entries: Mapping[str, Entry], geometry: DiscGeometry, truth: Element) -> Figure:
    """Draw the images in rows, above the error curves if there are any."""
    panels = [] if truth is None else [("truth", truth)]
    for label, entry in entries.items():
        error = "" if entry.inner_error is None else f"\ninner error {entry.inner_error:.1%}"
        panels.append((plain(label) + error, entry.image))
    planes = [_middle_plane(image) for _, image in panels]
    if truth is None:
        low, high = np.quantile(planes, [0.001, 0.999])
    else:
        low, high = planes[0].min(), planes[0].max()
        low, high = low - 0.1 * (high - low), high + 0.1 * (high - low)

    rows = -(-len(panels) // _MAX_COLUMNS)
    columns = -(-len(panels) // rows)
    curves = any(entry.history for entry in entries.values())
    heights = [2.8] * rows + [2.6] * curves
    figure = plt.figure(figsize=(max(2.4 * columns + 0.8, 6), sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for index, ((title, image), plane) in enumerate(zip(panels, planes, strict=True)):
        ax = figure.add_subplot(grid[divmod(index, columns)])
        (left, bottom), (right, top) = image.space.min_pt[:2], image.space.max_pt[:2]
        extent = (left, right, bottom, top)
        shown = ax.imshow(plane.T, origin="lower", extent=extent, vmin=low, vmax=high)
        ax.add_patch(Circle((0, 0), geometry.stable_radius, fill=False, ec="w", ls="--", lw=0.8))
        ax.set(xticks=[], yticks=[], xlim=extent[:2], ylim=extent[2:])
        ax.set_title(title, fontsize=11)
    figure.colorbar(shown, ax=figure.axes, shrink=0.8, pad=0.01)
    if curves:
        _draw_histories(figure.add_subplot(grid[-1, :]), entries)
    return figure


def _draw_histories(ax: Axes, entries: Mapping[str, Entry]) -> None:
    for index, (label, entry) in enumerate(entries.items()):
        percent, colour = 100 * np.array(entry.history), f"C{index}"
        if percent.size == 1:
            ax.axhline(percent[0], ls="--", color=colour, label=plain(label))
        else:
            ax.plot(np.arange(1, percent.size + 1), percent, color=colour, label=plain(label))
    ax.set(xscale="log", yscale="log", xlabel="iteration", ylabel="inner error (%)")
    ax.yaxis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_minor_formatter(plt.NullFormatter())
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
    ax.grid(alpha=0.3)
    ax.legend(loc="upper right", ncols=min(len(entries), 4))


def _middle_plane(image: Element) -> Array:
    values = image.asarray()
    plane = values if values.ndim == 2 else values[..., values.shape[2] // 2]
    return np.abs(plane) if np.iscomplexobj(plane) else plane
