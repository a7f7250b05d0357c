"""Whether data agree with an assumed support."""

import numpy as np

from .._core import checks
from .._core.arrays import Array
from .._geometry.disc import DiscGeometry, leg_angles

# Plain evidence: this share of a typical ray's value, and this many standard errors.
_SHARE, _STANDARD_ERRORS = 0.03, 5


def support_radius(support: float | None, geometry: DiscGeometry) -> float:
    """Return the checked radius of the support; by default, that of the disc."""
    if support is None:
        return geometry.radius
    if checks.positive("support", support) > geometry.radius:
        raise ValueError(
            f"`support` must be a radius of at most {geometry.radius:g}, the disc's; got {support}."
        )
    return float(support)


def warn_if_outside(data: Array, geometry: DiscGeometry, radius: float, remedy: str) -> None:
    """Warn if rays that miss the centred disc of this radius plainly meet something."""
    angles, t = leg_angles(geometry)[:, None], geometry.vertex_positions
    misses = np.where(t * np.cos(angles) > 0, np.abs(t * np.sin(angles)), np.abs(t))
    outside = np.minimum(misses[0], misses[1:]) >= radius * (1 - 1e-9)
    stack = data.reshape(len(outside), *geometry.shape[-2:], -1)
    if not outside.any() or stack.shape[1] < 2:
        return
    rays = stack.swapaxes(1, 2)[outside]
    means = np.abs(rays.mean(axis=1))
    errors = np.median(np.abs(np.diff(rays, axis=1)), axis=1) / np.sqrt(stack.shape[1])
    typical = np.abs(stack).mean()
    plain = means[(means > _SHARE * typical) & (means > _STANDARD_ERRORS * errors)]
    if plain.size:
        checks.warn(
            f"The data contradict a support inside radius {radius:.3g}: rays that pass outside it "
            f"read up to {plain.max() / typical:.0%} of the mean ray. {remedy}"
        )
