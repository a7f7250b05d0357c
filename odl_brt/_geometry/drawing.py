"""Drawings of a geometry."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .layout import Layout
from .legs import Legs

_RAYS_DRAWN = 8
# At most about this many places where legs start are marked.
_STARTS_DRAWN = 3000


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


def draw_legs(legs: Legs, chosen: Legs, ax: Axes | None) -> Axes:
    """Draw the `chosen` readings, above the places where any of the `legs` start."""
    if ax is None:
        ax = plt.subplots(figsize=(5, 5), layout="constrained")[1]
    places = np.unique(legs.starts)
    if places.size > _STARTS_DRAWN:
        places = np.random.default_rng(0).choice(places, _STARTS_DRAWN, replace=False)
    ax.plot(places.real, places.imag, ".", color="0.8", ms=2)
    low, high = legs.bounds()
    margin = 0.15 * abs(high - low) / 2 * (1 + 1j)
    low, high = low - margin, high + margin
    near, far = chosen.spans((low, high))
    entries, exits = (chosen.starts + end * chosen.directions() for end in (near, far))
    is_negative = np.broadcast_to(chosen.weights < 0, near.shape)
    for number, ray in enumerate(np.ndindex(chosen.shape)):
        for leg in np.flatnonzero(far[ray]):
            line = np.array([entries[ray][leg], exits[ray][leg]])
            style = f"C{number % 10}o{'--' if is_negative[ray][leg] else '-'}"
            ax.plot(line.real, line.imag, style, lw=1.2, markevery=[0], ms=3)
    ax.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag))
    ax.set(aspect="equal", xlabel="x", ylabel="y")
    return ax
