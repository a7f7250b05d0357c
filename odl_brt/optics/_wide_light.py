"""The light of wide rays. It is averaged as light, which the mean of the line integrals is not."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._geometry.base import geometry_from, rays_in
from .._geometry.widths import vertex_moves
from .._operators.combined import instrument_of
from .._operators.transform import BrokenRayTransform, transform_on

# The scattering has edges, so its mean takes this many times more thin rays than the attenuation's.
_MORE_FOR_SCATTERING = 8

Field = Callable[[Array], Array]  # from points to values, with a last axis of slices
Integrals = Callable[[BrokenRayTransform], Array]  # from thin rays to their data


class WideLight(NamedTuple):
    """Stacks, as ``[detector, source, vertex, slice]``."""

    light: Array  # for a gain of 1
    unevenness: Array  # the mean deviation of the scattering within the beam, over its mean


def wide_light(
    op: BrokenRayTransform, integrals: Integrals, scattering: Field, pairs: int
) -> WideLight:
    """Return the mean of ``scattering * exp(-integrals)``, over so many pairs of thin rays."""
    rays, shape = rays_in(op.geometry), instrument_of(op).stack_shape
    many = _MORE_FOR_SCATTERING * pairs
    mean = np.divide(sum(map(scattering, _vertices(op, many))), 2 * many)
    deviation = sum(np.abs(scattering(at) - mean) for at in _vertices(op, many)) / (2 * many)
    # Where none of the fewer rays meets the scatterer, they all count alike.
    floor = 1e-9 * (np.max(mean) or 1)
    passed = total = np.zeros(1)
    for offsets, at in zip(rays.widths.offsets(pairs), _vertices(op, pairs), strict=True):
        thin = (transform_on(op.domain, geometry_from(own)) for own in rays.thin(*offsets))
        depths = np.concatenate([np.reshape(integrals(own), (-1,)) for own in thin])
        share = scattering(at) + floor
        passed, total = passed + share * np.exp(-depths.reshape(*shape, -1)), total + share
    return WideLight(mean * passed / total, deviation / (mean + floor))


def _vertices(op: BrokenRayTransform, pairs: int) -> Iterator[Array]:
    rays = rays_in(op.geometry)
    points, (by_beam, by_detector) = rays.points(), vertex_moves(rays)
    for beam, detector in rays.widths.offsets(pairs):
        yield points + beam * by_beam + detector * by_detector
