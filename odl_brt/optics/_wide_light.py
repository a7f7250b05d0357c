"""The light of wide rays. It is averaged as light, which the mean of the line integrals is not."""

from collections.abc import Callable, Iterator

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


def wide_light(
    op: BrokenRayTransform, integrals: Integrals, scattering: Field, pairs: int
) -> Array:
    """Return the mean of ``scattering * exp(-integrals)``, over so many pairs of thin rays.

    It is a stack, as ``[detector, source, vertex, slice]``.
    """
    rays, shape = rays_in(op.geometry), instrument_of(op).stack_shape
    mean = _mean(op, scattering, _MORE_FOR_SCATTERING * pairs)
    # Where none of the fewer rays meets the scatterer, they all count alike.
    floor = 1e-9 * (np.max(mean) or 1)
    passed = total = np.zeros(1)
    for offsets, at in zip(rays.widths.offsets(pairs), _vertices(op, pairs), strict=True):
        thin = (transform_on(op.domain, geometry_from(own)) for own in rays.thin(*offsets))
        depths = np.concatenate([integrals(own).ravel() for own in thin])
        share = scattering(at) + floor
        passed, total = passed + share * np.exp(-depths.reshape(*shape, -1)), total + share
    return mean * passed / total


def unevenness(op: BrokenRayTransform, scattering: Field, pairs: int) -> Array:
    """Return the mean deviation of the scattering within each ray, over its mean."""
    mean = _mean(op, scattering, pairs)
    deviation = _mean(op, lambda at: np.abs(scattering(at) - mean), pairs)
    return deviation / np.where(mean > 0, mean, np.inf)


def _mean(op: BrokenRayTransform, field: Field, pairs: int) -> Array:
    return np.divide(sum(map(field, _vertices(op, pairs))), 2 * pairs)


def _vertices(op: BrokenRayTransform, pairs: int) -> Iterator[Array]:
    rays = rays_in(op.geometry)
    points, (by_beam, by_detector) = rays.points(), vertex_moves(rays)
    for beam, detector in rays.widths.offsets(pairs):
        yield points + beam * by_beam + detector * by_detector
