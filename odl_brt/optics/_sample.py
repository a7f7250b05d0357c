"""Where the sample is, judged by which vertices scatter light."""

import numpy as np
import scipy.ndimage
from scipy.spatial import ConvexHull, KDTree, QhullError

from .._core.arrays import Array
from .._geometry.grids import PixelGrid
from .._operators.combined import instrument_of
from .._operators.instrument import Instrument
from .._operators.transform import BrokenRayTransform
from ._model import rays_of

# A listed vertex belongs to a patch if more than this share of so many nearest ones do.
_MOST, _NEAREST = 0.35, 9


def without_scattering(lit: Array, unlit: Array, instrument: Instrument) -> Array:
    """Tell which dark vertices, as ``[source, vertex, z]``, are not due to the instrument."""
    layout = instrument.sampling
    if layout is None:
        assert instrument.vertices is not None
        return _among_its_like(unlit & ~lit, instrument.vertices.points())
    working = np.asarray(lit.any(axis=1, keepdims=True))
    if layout.parallel_beams:
        # A beam that shows no light, between others that do, has failed.
        failed = _between(working[:, 0])[:, None]
    else:
        # All beams cross at the centre. If it scatters, one that shows no light has failed.
        at_centre = lit[:, [np.argmin(np.abs(layout.vertices))]]
        failed = ~working & (at_centre.sum(axis=0) > 0.75 * working.sum(axis=0))
    # A position that is dark for every source, between others that are not, is a dead pixel.
    return _patches(unlit & ~lit & ~failed & ~_between(np.asarray(lit.any(axis=0))))


def _between(live: Array) -> Array:
    return ~live & (live.cumsum(axis=0) > 0) & (live[::-1].cumsum(axis=0)[::-1] > 0)


def _patches(marked: Array) -> Array:
    """Keep the patches in ``[source, vertex, z]``; single marks and thin lines are accidents."""
    return scipy.ndimage.grey_opening(marked, size=(3, 3, 1))


def _among_its_like(marked: Array, points: Array) -> Array:
    """Keep the marks of listed vertices that most of the nearest ones share."""
    places = np.stack([points.real, points.imag], axis=-1).reshape(-1, 2)
    nearest = KDTree(places).query(places, range(1, min(_NEAREST, len(places)) + 1))[1]
    return marked & (marked[0][nearest].mean(axis=1) > _MOST)


def sample_mask(op: BrokenRayTransform, lit: Array, outside: Array) -> Array | None:
    """Return the pixels in the convex hull of the lit vertices; None if it fills the region.

    No first leg tells the detectors apart, and no second leg starts outside the sample. So the
    attenuation round a small sample cannot be measured, and has to be taken as zero.
    """
    grid, points = PixelGrid.of(op.domain), rays_of(op).points()
    centres = np.stack(np.broadcast_arrays(*grid.centres()), axis=-1)
    # The sample's edge lies somewhere before the first dark vertex.
    if instrument_of(op).sampling is None:
        reached = _among_its_like(lit, points)
    else:
        reached = scipy.ndimage.grey_dilation(_patches(lit), size=(1, 3, 1))
    mask = np.ones((*grid.shape, lit.shape[-1]), bool)
    for z in np.flatnonzero((outside & ~reached).any(axis=(0, 1))):
        held = points[reached[..., z]]
        try:
            sides = ConvexHull(np.stack([held.real, held.imag], axis=-1)).equations
        except (QhullError, ValueError):  # too few vertices are lit to span an area
            continue
        dark = points[outside[..., z]]
        beyond = _distance(sides, np.stack([dark.real, dark.imag], axis=-1))
        if np.any(beyond > 1e-9 * abs(dark)):
            mask[..., z] = _distance(sides, centres) < max(grid.sides) / 2
    return None if mask.all() or not mask.any() else mask.reshape(op.domain.shape)


def _distance(sides: Array, points: Array) -> Array:
    """Return how far points lie outside a convex polygon; negative inside."""
    distance = np.full(points.shape[:-1], -np.inf)
    for side in sides:
        np.maximum(distance, points @ side[:2] + side[2], out=distance)
    return distance
