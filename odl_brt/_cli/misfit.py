"""Whether a scan can come from the geometry that it was given."""

import numpy as np

from .. import io
from .._core import checks
from .._core.arrays import norm
from .._geometry.disc import DiscGeometry
from .._geometry.spaces import disc_space
from .._operators.transform import BrokenRayTransform
from .._solvers.noise import noise_level
from .._solvers.tv import tv

_PIXELS, _RAYS_PER_AXIS, _ITERATIONS, _ALPHA = 100, 100, 100, 3e-5
# A sound fit leaves the noise, and a little more for the pixels.
_RESIDUAL_PER_NOISE, _RESIDUAL_MARGIN = 1.5, 0.05
# Data that are rougher than this are scrambled rather than noisy.
_HIGHEST_NOISE = 0.25


def check_line_integrals(scan: io.Scan) -> None:
    """Warn unless some non-negative image fits a thinned copy of the strongest slice.

    The user's own residual says little: with one detector there are about as many unknowns as
    rays, and an image that may go negative fits nearly any geometry.
    """
    geometry = scan.geometry
    stack = scan.data.real.reshape(geometry.scatter_angles.size, *geometry.shape[-2:], -1)
    known = np.where(np.isfinite(stack), stack, 0)
    strongest = max(range(stack.shape[-1]), key=lambda z: norm(known[..., z]))
    sources, vertices = (slice(None, None, -(-n // _RAYS_PER_AXIS)) for n in geometry.shape[-2:])
    data = stack[:, sources, vertices, strongest].astype(float)
    used = np.isfinite(data)
    if not data[used].any():
        return
    data[~used] = np.nan
    rays = geometry.source_angles[sources], geometry.vertex_positions[vertices]
    thinned = DiscGeometry(geometry.scatter_angles, *rays, radius=geometry.radius)
    op = BrokenRayTransform(disc_space(_PIXELS, radius=geometry.radius), thinned)
    level = noise_level(data, thinned.vertex_positions, 2, None)
    signed = norm(np.minimum(data[used], 0)) > (level + 0.02) * norm(data[used])
    image = op.domain.zero()
    fit = tv(op, image, data, alpha=_ALPHA, niter=_ITERATIONS, weights=used, nonnegative=not signed)
    check_residual(fit.residual, level)


def check_residual(residual: float, level: float) -> None:
    """Warn if the residual of a non-negative fit is far above the noise."""
    level = min(level, _HIGHEST_NOISE)
    if residual > _RESIDUAL_PER_NOISE * level + _RESIDUAL_MARGIN:
        checks.warn(
            f"The residual of a physical (non-negative) image is {residual:.0%}, but noise "
            f"explains only about {level:.0%}. The geometry may be wrong: check `rows`, the size "
            "and sign of `scatter_angle`, and the direction of `sources` and `vertices`."
        )
