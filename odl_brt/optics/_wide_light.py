"""The light of wide rays. It is averaged as light, which the mean of the line integrals is not."""

from collections.abc import Callable, Iterator

import numpy as np

from .._core.arrays import Array
from .._geometry.base import geometry_from, rays_in
from .._geometry.layout import Layout
from .._geometry.legs import Legs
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
    mean = mean_at_vertices(rays, scattering, _MORE_FOR_SCATTERING * pairs)
    # Where none of the fewer rays meets the scatterer, they all count alike.
    floor = 1e-9 * (np.max(mean) or 1)
    passed = total = np.zeros(1)
    for offsets, at in zip(rays.widths.offsets(pairs), _vertices(rays, pairs), strict=True):
        thin = (transform_on(op.domain, geometry_from(own)) for own in rays.thin(*offsets))
        depths = np.concatenate([integrals(own).ravel() for own in thin])
        share = scattering(at) + floor
        passed, total = passed + share * np.exp(-depths.reshape(*shape, -1)), total + share
    return mean * passed / total


def unevenness(rays: Layout | Legs, scattering: Field, pairs: int) -> Array:
    """Return the mean deviation of the scattering within each ray, over its mean."""
    mean = mean_at_vertices(rays, scattering, pairs)
    deviation = mean_at_vertices(rays, lambda at: np.abs(scattering(at) - mean), pairs)
    return deviation / np.where(mean > 0, mean, np.inf)


def mean_at_vertices(rays: Layout | Legs, field: Field, pairs: int) -> Array:
    """Return the mean of a field over the vertices of so many pairs of thin rays, as a stack."""
    return np.divide(sum(map(field, _vertices(rays, pairs))), 2 * pairs)


def _vertices(rays: Layout | Legs, pairs: int) -> Iterator[Array]:
    points, (by_beam, by_detector) = rays.points(), vertex_moves(rays)
    for beam, detector in rays.widths.offsets(pairs):
        yield points + beam * by_beam + detector * by_detector
