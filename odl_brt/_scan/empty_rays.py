"""What rays that read nothing prove about the object: it lies nowhere along them."""

import numpy as np
import scipy.ndimage

from .._core.arrays import Array, norm
from .._geometry.grids import PixelGrid
from .._geometry.layout import Layout
from .._projector.projector import Projector
from .noise import local_variance, typical_deviation

# A patch of rays is empty within its noise, or this share of the data's size.
_NEGLIGIBLE = 1e-3
# Rays that miss the support may hold this share of the data's size, beside their noise.
_LEAK = 0.01
_MOST_PIXELS = 256
# A mean of rays differs from zero if it does so by this many of its standard errors.
_STANDARD_ERRORS = 3.0


def proven_support(layout: Layout, rays: Array, used: Array, grid: PixelGrid) -> Array | None:
    """Return the pixels that no empty ray crosses, with a margin; None if nothing is proven.

    `rays` is one slice, as ``[detector, source, vertex]``, and `used` marks the measured ones.
    """
    size = norm(rays * used) / np.sqrt(max(used.sum(), 1))
    if min(rays.shape[1:]) < 8 or size == 0:
        return None
    means = scipy.ndimage.uniform_filter(rays, (1, 3, 3), mode="nearest")
    spread = local_variance(np.where(used, rays, np.nan), layout.vertices, 2, order=2)
    noise = typical_deviation(spread[np.abs(means) <= np.quantile(np.abs(means), 0.1)])
    faint = used & (np.abs(means) <= _STANDARD_ERRORS * noise / 3 + _NEGLIGIBLE * size)
    # Where a signed object cancels, or beside a shadow, faint rays come in thin lines.
    empty = scipy.ndimage.minimum_filter(faint, (1, 3, 3), mode="nearest")
    if not empty.any():
        return None

    fine = PixelGrid.covering(layout).rescaled((min(2 * max(layout.pixels()), _MOST_PIXELS),) * 2)
    projector = Projector(fine, layout)
    crossed = projector.transpose(empty[..., None].astype("f4"))[..., 0] > min(fine.sides) / 4
    # The object may reach as far as the next ray, and pixels between two rays hold none of it.
    support = scipy.ndimage.binary_opening(~crossed & fine.touches(layout), np.ones((2, 2)))
    support = scipy.ndimage.binary_dilation(support, np.ones((3, 3)))
    lengths = projector.forward(support[..., None].astype("f4"))[..., 0]
    missing = used & (lengths < min(fine.sides) / 4)
    if not support.any() or not missing.any():
        return None
    leak = np.sum(rays[missing] ** 2) - noise**2 * (missing.sum() + 5 * np.sqrt(2 * missing.sum()))
    bias = abs(rays[missing].mean()) - _STANDARD_ERRORS * noise / np.sqrt(missing.sum())
    most = (_LEAK * size) ** 2 * used.sum() + 0.3 * noise**2 * missing.sum()
    if leak > most or bias > _LEAK * size:
        return None
    return fine.resample(support.astype(float), grid) > 0


def ends_at_stable_radius(layout: Layout, stack: Array) -> Array:
    """Tell in which slices the rays at the stable radius prove that nothing lies beyond it."""
    grazing = layout.grazing()
    if grazing is None or stack.shape[1] < 3 or not layout.is_closed:
        return np.zeros(stack.shape[-1], bool)
    detector, steps_left = grazing
    inner, outer = stack[detector, :, -2:].astype(float).swapaxes(0, 1)
    noise = typical_deviation(local_variance(outer, layout.sources, 0, order=2), 0)
    # An object that ends at the radius fades as a square root. Allow it twice that.
    fading = np.maximum(inner.mean(axis=0) ** 2 - outer.mean(axis=0) ** 2, 0) * steps_left
    left = np.sqrt(np.maximum(outer.mean(axis=0) ** 2 - 2 * fading, 0))
    leak = _LEAK * np.abs(stack[:, :: -(-stack.shape[1] // 64)]).mean(axis=(0, 1, 2))
    # A signed object could make the rays swing about a mean of zero.
    swing = outer.std(axis=0) - 2 * noise - 3 * np.abs(outer.mean(axis=0))
    return (left <= _STANDARD_ERRORS * noise / np.sqrt(len(outer)) + leak) & (swing <= leak)
