"""Drawings of a geometry."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .layout import Layout

_RAYS_DRAWN = 8


def draw_rays(layout: Layout, source: int, ax: Axes | None) -> Axes:
    """Draw the region, the sources, and some rays of one source."""
    if ax is None:
        ax = plt.subplots(figsize=(5, 5.4), layout="constrained")[1]
    for label, patch in layout.outlines().items():
        if label == "region":
            patch.set(facecolor="0.96", edgecolor="0.6")
        else:
            patch.set(fill=False, ls="--", edgecolor="k", label=label)
        ax.add_patch(patch)

    points, directions = layout.points(), layout.directions()
    middle = np.argmin(layout.distance(points[source]))
    sources = points[:, middle] + directions[0] * layout.spans(0)[1][:, middle]
    ax.plot(sources.real, sources.imag, "o", color="0.3", ms=3, label="sources")
    drawn = np.unique(np.linspace(0, points.shape[1] - 1, _RAYS_DRAWN).round().astype(int))
    vertices, entry = points[source, drawn], sources[source]
    beam = np.array([entry, vertices[np.argmax(np.abs(vertices - entry))]])
    ax.plot(beam.real, beam.imag, "k", lw=2, label="first leg")
    margin = 0.15 * layout.scale
    outside = entry + margin * directions[0, source]
    arrow = {"arrowstyle": "-|>", "color": "k"}
    ax.annotate("", (entry.real, entry.imag), (outside.real, outside.imag), arrowprops=arrow)
    for leg, angle in enumerate(layout.angles.flat, 1):
        ends = vertices + directions[leg, source] * layout.spans(leg)[1][source, drawn]
        legs = np.stack([vertices, ends])
        lines = ax.plot(legs.real, legs.imag, color=f"C{leg - 1}", lw=1)
        lines[0].set_label(f"second legs, {np.rad2deg(angle):.4g}°")
    ax.plot(vertices.real, vertices.imag, "ko", ms=4, mfc="w", label="vertices")
    x, y = np.add(layout.half_sides, margin)
    ax.set(xlim=(-x, x), ylim=(-y, y), aspect="equal", xlabel="x", ylabel="y")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False, fontsize=8)
    return ax
