"""Background light that nobody declared, measured at the vertices outside the sample."""

import numpy as np
import scipy.ndimage
from scipy.spatial import ConvexHull, Delaunay, QhullError

from .._core.arrays import Array, as_xy
from .._core.messages import arg, warn
from .._operators.combined import instrument_of
from .._operators.transform import BrokenRayTransform
from ._readings import Readings

# A background is a plateau: at least this share of the readings, below this share of the others.
_LEAST_SHARE, _FAINT = 0.05, 0.3
# Light that was scattered would show the sample's shadow, and vary by more than this many times
# its noise.
_FLAT = 1.3


def stray_light(op: BrokenRayTransform, readings: Readings) -> Array | None:
    """Report and return each detector's background, if all see a plateau round the sample."""
    layout = instrument_of(op).layout
    if layout is None:
        return None
    signal = np.where(readings.weights + readings.unlit > 0, readings.signal, np.nan)
    signal = signal.reshape(*layout.full_shape, -1)
    smooth = scipy.ndimage.median_filter(np.nan_to_num(signal, nan=np.inf), (1, 3, 3, 1))
    low = np.quantile(smooth, _LEAST_SHARE / 2, axis=(1, 2, 3), method="lower", keepdims=True)
    if not np.isfinite(low).all():
        return None
    near = smooth <= low + np.maximum(0.2 * np.abs(low), 3 * np.sqrt(np.abs(low)))
    faint = np.all(near | np.isinf(smooth), axis=0) & near.any(axis=0)
    # The edge of the plateau may hold some of the sample's light.
    outside = scipy.ndimage.minimum_filter(faint, (3, 3, 1))
    is_plateau = _LEAST_SHARE < outside.mean() < 1 - _LEAST_SHARE
    if not is_plateau or not _lies_round(layout.points(), outside, ~faint):
        return None
    levels = []
    for values in signal:
        plateau = np.where(outside, values, np.nan)
        if np.isnan(plateau).mean() > 1 - _LEAST_SHARE / 2 or np.isnan(values[~faint]).all():
            return None
        level, spread = np.nanmean(plateau), np.nanstd(plateau)
        noise = np.sqrt(np.nanmean(np.diff(plateau, axis=1) ** 2) / 2)
        is_faint = level < _FAINT * np.nanmedian(values[~faint])
        if not is_faint or spread > _FLAT * noise + 1e-6 * abs(level):
            return None
        levels.append(level if level > 5 * spread / np.sqrt(outside.sum()) else 0.0)
    if not any(levels):
        return None
    shown = ", ".join(f"{level:.3g}" for level in levels)
    warn(
        f"The vertices outside the sample read {shown} above the dark level. That looks like stray "
        f"light, and was taken off. Measure it with no sample in place, and give it as "
        f"{arg('dark')}.",
        "stray_light",
    )
    return np.array(levels)


def _lies_round(points: Array, outside: Array, lit: Array) -> bool:
    """Tell whether some vertices `outside` lie beyond the convex hull of the lit ones."""
    for z in np.flatnonzero(outside.any(axis=(0, 1)) & lit.any(axis=(0, 1))):
        held = as_xy(points[lit[..., z]])
        try:
            hull = Delaunay(held[ConvexHull(held).vertices])
        except QhullError:  # too few vertices are lit to span an area
            continue
        if np.any(hull.find_simplex(as_xy(points[outside[..., z]])) < 0):
            return True
    return False
