"""What an acquisition can see, from its mode matrices."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._core import validate
from .._core.arrays import Array
from .._direct.circle import SourceCircle, has_modes
from .._direct.factors import get_factors
from .._geometry.base import Geometry, layout_of
from .._report.plots import plain


def plot_resolution(
    geometry: Geometry,
    *,
    threshold: float = 2e-3,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot, against the radius, the share of the image's detail that a geometry recovers.

    The share is the diagonal of the resolution matrix, averaged over the modes that a ring of that
    radius can hold. It is near 1 where every direction of edge is seen, and falls where some are
    lost, whatever the solver. No data are needed. Call it again on the same axes to compare.

    Parameters
    ----------
    geometry : DiscGeometry
        Its sources must be equispaced round the circle.
    threshold : float
        Singular values below this share of the largest count as lost in the noise.
    label : str, optional
        For the legend; by default, the scatter angles.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Examples
    --------
    >>> import odl_brt as brt
    >>> plot_resolution(brt.DiscGeometry(0.5, 24, 16)).get_xlabel()
    'radius'
    """
    radii, shares = _resolution(geometry, validate.positive("threshold", threshold))
    if ax is None:
        ax = plt.subplots(layout="constrained")[1]
    angles = ", ".join(f"{angle:.4g}°" for angle in np.rad2deg(geometry.scatter_angles))
    ax.plot(radii, shares, label=angles if label is None else plain(label))
    ax.set(xlabel="radius", ylabel="share of detail recovered", ylim=(0, 1.05))
    ax.legend()
    return ax


def _resolution(geometry: Geometry, threshold: float) -> tuple[Array, Array]:
    """Return radii, and the recovered share of smooth ring-shaped details at each."""
    layout = layout_of(geometry)
    if not has_modes(geometry):
        raise ValueError(
            f"`geometry` must be a disc with sources equispaced round it; got {geometry!r}. For "
            "others, run `compare` on a phantom like your object."
        )
    factors = get_factors(geometry, "exact")
    radii, areas = factors.rings.radii, factors.rings.areas
    multiplicity = SourceCircle(geometry).multiplicity
    # Probes a few rings wide, so that the result does not hinge on the sampling's finest scale.
    width = 1.5 / radii.size
    probes = np.exp(-(((radii[:, None] - radii) / width) ** 2) / 2)
    probes *= areas[:, None] / np.sqrt(areas @ probes**2)
    seen = factors.values >= threshold * factors.values.max()
    recovered = (right[kept] @ probes for right, kept in zip(factors.right, seen, strict=True))
    shares = np.array([np.sum(np.abs(parts) ** 2, axis=0) for parts in recovered])
    held = multiplicity[:, None] * (np.arange(len(shares))[:, None] <= radii / width)
    return radii * layout.scale, np.sum(held * shares, axis=0) / held.sum(axis=0)
