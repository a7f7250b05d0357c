"""Which dark vertices show that nothing scatters there, and which a fault of the instrument."""

import numpy as np
import scipy.ndimage
from scipy.spatial import KDTree

from .._core.arrays import Array, as_xy
from .._operators.instrument import Instrument

# A listed vertex belongs to a patch if more than this share of so many nearest ones do.
_MOST, _NEAREST = 0.35, 9
# The centre scatters if this share of the working beams show light there.
_MOST_BEAMS = 0.75


def dark_by_fault(lit: Array, instrument: Instrument) -> Array:
    """Tell which vertices, as ``[source, vertex, z]``, have a failed source or a dead pixel."""
    layout = instrument.sampling
    if layout is None:
        return np.zeros(lit.shape, bool)
    working = np.asarray(lit.any(axis=1, keepdims=True))
    if layout.parallel_beams:
        # A beam that shows no light, between others that do, has failed.
        failed = _between(working[:, 0])[:, None]
    else:
        # All beams cross at the centre. If it scatters, one that shows no light has failed.
        at_centre = lit[:, [np.argmin(np.abs(layout.vertices))]]
        failed = ~working & (at_centre.sum(axis=0) > _MOST_BEAMS * working.sum(axis=0))
    # A position that is dark for every source, between others that are not, is a dead pixel.
    return failed | _between(np.asarray(lit.any(axis=0)))


def without_scattering(lit: Array, unlit: Array, instrument: Instrument) -> Array:
    """Return the patches of other dark vertices. Single ones and thin lines are accidents."""
    dark = unlit & ~lit & ~dark_by_fault(lit, instrument)
    if instrument.sampling is not None:
        return scipy.ndimage.grey_opening(dark, size=(3, 3, 1))
    assert instrument.vertices is not None
    places = as_xy(instrument.vertices.points().ravel())
    nearest = KDTree(places).query(places, range(1, min(_NEAREST, len(places)) + 1))[1]
    return dark & (dark[0][nearest].mean(axis=1) > _MOST)


def _between(live: Array) -> Array:
    return ~live & (live.cumsum(axis=0) > 0) & (live[::-1].cumsum(axis=0)[::-1] > 0)
