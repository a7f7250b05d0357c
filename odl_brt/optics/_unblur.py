"""From the light of wide rays to their mean line integrals.

The two differ where the scattering changes within the beam, since each detector then sees another
share of it. A first image of both coefficients shows by how much. That is divided out, and a ray
counts for less the more it needed.
"""

from functools import partial

import numpy as np

from .._core.arrays import Array
from .._geometry.base import rays_in
from .._geometry.outline import Outline
from .._operators.combined import instrument_of
from .._operators.contrast import detector_shares
from .._operators.transform import BrokenRayTransform
from .._scan.noise import typical_deviation
from ._first_image import FirstImage
from ._readings import Readings
from ._wide_light import Field, unevenness, wide_light

# The model takes this many pairs of thin rays, and this many to see an edge within the beam.
_PAIRS, _PAIRS_AT_THE_EDGE = 8, 32
# It errs by about this share of the scattering's unevenness within the beam. An inclusion is known
# only from the blurred light, and so far less well than the outline.
_ERROR_AT_THE_EDGE, _ERROR_AT_AN_INCLUSION = 0.15, 0.6
# However bright a scan is, its logarithms are taken to err by this much.
_LEAST_NOISE = 0.003
# Differences between detectors show a part only from its own vertices. So they bear the first error
# before those are given up, and the second where a layer under the edge has no others.
_BEARABLE = 0.01, 0.04
# A ray that keeps less than this share of its weight is left out, but this share of all is kept.
_LEAST_TRUST, _ALWAYS_KEPT = 0.05, 0.3


def unblurred(
    op: BrokenRayTransform,
    readings: Readings,
    first: FirstImage,
    outline: Outline,
    level: Field,
    layered: Array,
    *,
    cancels: bool,
) -> Readings:
    """Return readings that follow the operator.

    The scattering is `level` within the outline. Each slice's edge is as `layered` as `Edge` says.
    """
    instrument, rays = instrument_of(op), rays_in(op.geometry)
    grid, points = outline.grid, rays.points()
    levels, fill = level(grid.points()).clip(0), outline.fill(grid)
    scattering = partial(grid.sample, levels * fill)
    light = wide_light(first.on_its_pixels(op), first.integrals, scattering, _PAIRS)
    integrals, weights = first.integrals(op), instrument.stack(readings.weights)
    at_vertices = level(points)
    weights = weights * (outline.distance(points) < 0) * (light > 0) * (at_vertices > 0)
    used = weights > 0
    if not used.any():
        return readings
    change = np.divide(light * np.exp(integrals), at_vertices, np.ones(used.shape), where=used)
    data = instrument.stack(readings.data) + np.log(change)

    misfit = data - integrals
    if cancels:
        misfit -= np.sum(detector_shares(weights) * misfit, axis=0)
    scales = np.sqrt(weights / np.median(weights[used]))
    doubts = _ERROR_AT_THE_EDGE * unevenness(rays, scattering, _PAIRS_AT_THE_EDGE)
    if cancels:
        within = unevenness(rays, partial(grid.sample, levels), _PAIRS)
        doubts = np.hypot(doubts, _ERROR_AT_AN_INCLUSION * within)
    doubts = doubts * scales
    noise = typical_deviation((misfit * scales)[used] ** 2)
    noise = max(noise, _LEAST_NOISE, np.quantile(doubts[used], _ALWAYS_KEPT))
    bearable = np.interp(layered, (0, 1), _BEARABLE) if cancels else 0
    trust = 1 / (1 + (doubts / np.maximum(noise, bearable)) ** 2)
    weights = weights * trust * (trust > _LEAST_TRUST)
    shape = readings.data.shape
    return readings._replace(
        data=(data * (weights > 0)).reshape(shape), weights=weights.reshape(shape)
    )
