"""The width of the rays, for a scatterer that fades out and so has no edge to show it.

Where the light curves, a blur changes it in proportion to the blur's variance, and differently for
each detector. No attenuation can imitate that. So the width is the one whose effect, taken out of
the data, lets an image fit them best. One number stands for the beam and the collimators.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from .._core.arrays import Array
from .._geometry.base import rays_in
from .._geometry.outline import Outline
from .._geometry.widths import Widths
from .._operators.combined import instrument_of
from .._operators.transform import BrokenRayTransform
from ._first_image import FirstImage, first_image
from ._readings import Readings
from ._vertex_map import VertexMap
from ._wide_light import mean_at_vertices

# All lengths here are in steps between vertices.
# The logarithm of the light is smoothed over this length, and is known from this depth on.
_SMOOTHING, _DEEP = 0.5, 1.0
# Where a width of one step changes it by more than this, the change is out of proportion.
_MOST_EFFECT = 1.0
_PAIRS = 8
# The width is sought up to this share of the region's size, and to within this length.
_WIDEST, _CLOSE = 0.2, 0.05


def soft_width(
    op: BrokenRayTransform,
    readings: Readings,
    vertices: VertexMap,
    light: Array,
    hull: Outline,
    claimed: float,
) -> float:
    """Return the `claimed` width if it fits well, else zero if that does, and else the best.

    `light` is ``[slice, vertex]``.
    """
    step, instrument = vertices.step, instrument_of(op)
    rays = replace(rays_in(op.geometry), widths=Widths(step, step))
    logarithm = vertices.field(np.log(np.where(light > 0, light, np.nan)), _SMOOTHING)
    effect = mean_at_vertices(rays, lambda points: np.exp(logarithm(points)), _PAIRS)
    weights = instrument.stack(readings.weights)
    effect = np.broadcast_to(np.log(effect) - logarithm(rays.points()), weights.shape)
    is_used = np.abs(effect).max(axis=0) < _MOST_EFFECT
    is_used &= hull.distance(rays.points()) < -_DEEP * step
    weights = (weights * is_used).reshape(op.range.shape)
    if not weights.any():
        return claimed

    @cache
    def image(width: float) -> FirstImage:
        data = readings.data + (width / step) ** 2 * effect.reshape(op.range.shape)
        return first_image(op, hull, data, weights, cancels=True)

    bounds, options = (0, _WIDEST * vertices.region.scale), {"xatol": _CLOSE * step}
    best = float(minimize_scalar(lambda at: image(at).misfit, bounds=bounds, options=options).x)
    return next((at for at in (claimed, 0.0) if not image(at).is_plainly_worse(image(best))), best)
