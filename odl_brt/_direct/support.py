"""Whether data agree with an assumed support."""

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.messages import arg, warn
from .._geometry.layout import Layout

# Plain evidence: this share of a typical ray's value, and this many standard errors.
_SHARE, _STANDARD_ERRORS = 0.03, 5


def support_radius(support: float | None, layout: Layout) -> float:
    """Return the checked radius of the support; by default, that of the whole region."""
    corner = complex(*layout.half_sides)
    most = layout.scale if layout.distance(np.array(corner)) > 0 else abs(corner)
    if support is None:
        return most
    if validate.positive("support", support) > most * (1 + 1e-12):
        raise ValueError(
            f"{arg('support')} must be a radius of at most {most:g}, the {layout.name}'s; got "
            f"{support}."
        )
    return float(support)


def warn_if_outside(data: Array, layout: Layout, radius: float, method: str = "") -> None:
    """Warn if rays that miss this centred disc meet something. A `method` may assume the disc."""
    # Beams that turn about the centre all pass it alike.
    beams = slice(None if layout.period is None else 1)
    nearest = -layout.points()[beams] * layout.directions()[:, beams, None].conj()
    misses = np.where(nearest.real > 0, np.abs(nearest.imag), np.abs(nearest))
    # A wide ray meets what lies within a few deviations of its vertex's spread.
    spread = np.sqrt(layout.widths.principal_variances(layout.angles)[1].max())
    outside = np.minimum(misses[0], misses[1:]) >= radius * (1 - 1e-9) + 2 * spread
    stack = data.reshape(*layout.full_shape, -1)
    if not outside.any() or stack.shape[1] < 2:
        return
    outside = np.broadcast_to(outside, layout.full_shape)[..., None]
    counts = np.maximum(outside.sum(axis=1), 1)
    means = np.abs(np.sum(stack * outside, axis=1)) / counts
    errors = np.median(np.abs(np.diff(stack, axis=1)), axis=1) / np.sqrt(counts)
    typical = np.abs(stack).mean()
    plain = means[(means > _SHARE * typical) & (means > _STANDARD_ERRORS * errors)]
    if plain.size:
        remedy = f"{method} assumes it; {arg('method', 'tikhonov')} does not."
        remedy = remedy if method else f"Raise {arg('support')}, or leave it out."
        warn(
            f"The data contradict a support inside radius {radius:.3g}: rays that pass outside it "
            f"read up to {plain.max() / typical:.0%} of the mean ray. {remedy}",
            "support",
        )
