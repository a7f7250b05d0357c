"""The scattering coefficient, from its values at the vertices to an image."""

import numpy as np
import scipy.ndimage
from scipy.interpolate import griddata
from scipy.spatial import KDTree, QhullError

from .._core.arrays import Array, Element, as_xy, element_of
from .._geometry.grids import PixelGrid
from .._geometry.outline import Outline
from .._geometry.sampling import Sampling
from .._operators.combined import instrument_of
from .._operators.transform import BrokenRayTransform
from .._scan.noise import local_variance, typical_deviation
from ._model import rays_of

# Pixels of Gaussian blur for a unit of relative noise: none to speak of at 1%, one pixel at 8%.
_BLUR_PER_NOISE = 12.0


def scattering_image(
    op: BrokenRayTransform, logarithms: Array, outside: Array, outline: Outline | None
) -> Element:
    """Interpolate ``exp(logarithms)``, given as ``[source, vertex, z]`` with NaN for the gaps.

    Nothing scatters beyond the `outline`, or at the vertices marked `outside`. Other gaps are
    bridged.
    """
    instrument, grid = instrument_of(op), PixelGrid.of(op.domain)
    points, values = rays_of(op).points(), np.where(outside, 0, np.exp(logarithms))
    if outline is not None:  # the values go on beyond it, and are cut off last
        values[outline.distance(points) > 0] = np.nan
    blur = _BLUR_PER_NOISE * typical_deviation(_variances(logarithms, points, instrument.sampling))
    inside = grid.touches(instrument.region)
    samples = grid.points()[inside, None] + grid.offsets(2)
    coverage = scipy.ndimage.gaussian_filter(inside.astype(float), blur)[inside]
    image = np.zeros((*grid.shape, values.shape[-1]))
    for plane, known in zip(np.moveaxis(image, -1, 0), np.moveaxis(values, -1, 0), strict=True):
        found = np.isfinite(known)
        if found.any():
            plane[inside] = _interpolate(points[found], known[found], samples).mean(axis=1)
            plane[inside] = scipy.ndimage.gaussian_filter(plane, blur)[inside] / coverage
    if outline is not None:
        image *= grid.refined(2).resample(outline.fill(grid.refined(2)), grid)
    return element_of(op.domain, image)


def _variances(values: Array, points: Array, sampling: Sampling | None) -> Array:
    """Return a crude estimate of the noise's variance at each vertex, from those beside it."""
    if sampling is not None:
        return local_variance(values, sampling.vertices, 1)
    places = as_xy(points).reshape(-1, 2)
    nearest = KDTree(places).query(places, [min(2, len(places))])[1][:, 0]
    return (values - values[:, nearest]) ** 2 / 2


def _interpolate(points: Array, values: Array, targets: Array) -> Array:
    """Interpolate linearly between scattered points, and take the nearest one beyond them."""
    known, wanted = as_xy(points), as_xy(targets)
    try:
        result = griddata(known, values, wanted)
    except QhullError:  # the points lie on one line
        result = np.full(targets.shape, np.nan)
    beyond = np.isnan(result)
    result[beyond] = griddata(known, values, wanted[beyond], method="nearest")
    return result
