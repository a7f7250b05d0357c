"""Telling spikes from the rays through a true point, such as a point source or a wire.

Either stands alone among its neighbours. But a point raises every ray that crosses it.
"""

import numpy as np
import scipy.ndimage

from .._core.arrays import Array
from .._geometry.grids import PixelGrid
from .._operators.instrument import Instrument

# A ray is raised if it stands out by this share of what the lowest spike does, which is still
# three times the noise.
_RAISED = 0.5
# Chance may line up fewer spikes than this.
_LEAST_SPIKES = 3
# A pixel holds a point if this share of the rays through it are raised, or lie beside one that is.
# Thin rays miss a small point now and then, and only one leg of a broken ray shows it as a peak.
_MOST_RAYS = 0.4
# A spike on a point's trace is still a spike if it is this much higher than the trace nearby.
_HIGHER, _NEARBY_VIEWS = 1.5, 15


def through_points(instrument: Instrument, stack: Array, spikes: Array) -> Array:
    """Return those of one slice's spikes that a point explains. NaN marks missing rays."""
    explained = np.zeros_like(spikes)
    if np.count_nonzero(spikes) < _LEAST_SPIKES:
        return explained
    values = np.nan_to_num(stack)
    heights = np.abs(values - scipy.ndimage.median_filter(values, (1, 1, 5, 1)))
    raised = heights > _RAISED * np.quantile(heights[spikes], 0.1)
    grid = PixelGrid.covering(instrument.region).refined(2)
    project, backproject = instrument.on(grid.space()).maps_on(grid)

    def spread(rays: Array) -> Array:
        """The blur gives a share also to the pixels that lie between the rays."""
        image = backproject(rays.astype("f4")).reshape(grid.shape)
        return scipy.ndimage.uniform_filter(image, 3)

    crossings = spread(np.isfinite(stack))
    shares = spread(_widened(raised)) / (crossings + 1e-3 * crossings.max())
    labels, count = scipy.ndimage.label(shares > _MOST_RAYS)
    for label in range(1, count + 1):
        own = np.where(labels == label, shares, 0)
        middle = own > (own.max() + _MOST_RAYS) / 2
        trace = _widened(project(middle[..., None].astype("f4")).reshape(stack.shape) > 0)
        peaks = np.max(heights * trace, axis=2, keepdims=True)
        usual = scipy.ndimage.percentile_filter(peaks, 75, (1, _NEARBY_VIEWS, 1, 1))
        if np.count_nonzero(trace & spikes) >= _LEAST_SPIKES:
            explained |= trace & (heights <= _HIGHER * usual)
    return explained & spikes


def _widened(rays: Array) -> Array:
    return scipy.ndimage.maximum_filter(rays, (1, 1, 3, 1))
