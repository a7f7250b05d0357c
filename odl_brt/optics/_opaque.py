"""Inclusions that let no light through. A dark ray says only that its integral is large."""

import numpy as np

from .._core.arrays import Array, array_of
from .._core.messages import warn
from .._geometry.grids import PixelGrid
from .._operators.combined import instrument_of
from .._operators.transform import BrokenRayTransform
from ._readings import Readings

# A pixel is opaque if this share of the rays through it are dark, and if they number at least this
# share of those through a typical pixel.
_DARK_SHARE, _LEAST_COVER = 0.9, 0.1
# Those rays must be darker than the rest of the sample makes them by this much optical depth.
_PLAINLY_DARKER = 2.0


def with_opaque_parts(
    op: BrokenRayTransform, readings: Readings, attenuation: Array, brightness: Array
) -> Array | None:
    """Return the image with a lower bound in the pixels that no light has crossed, if any.

    `brightness` is the logarithm of what each vertex scatters, beyond what `readings` allowed for;
    NaN if that is unknown.
    """
    lit, in_shadow, sampling = readings.weights > 0, readings.unlit, instrument_of(op).sampling
    if sampling is not None:  # a beam that lights none of its vertices may have failed
        in_shadow = in_shadow & lit.any(len(sampling.shape) - 1, keepdims=True)
    depths = np.where(in_shadow, readings.least + brightness, np.nan)
    dark = np.isfinite(depths)
    if not dark.any():
        return None
    crossed_dark, crossed_lit = (array_of(op.adjoint(rays * 1.0)) for rays in (dark, lit))
    opaque = crossed_dark > _DARK_SHARE * (crossed_dark + crossed_lit)
    opaque &= crossed_dark > _LEAST_COVER * np.median(crossed_lit[crossed_lit > 0])
    lengths = array_of(op(opaque * 1.0))
    crossing = dark & (lengths > np.max(lengths * dark) / 2)
    excess = (depths - array_of(op(np.nan_to_num(attenuation) * ~opaque)))[crossing]
    if excess.size == 0 or np.median(excess) < _PLAINLY_DARKER:
        return None
    bound = np.median(excess / lengths[crossing])
    in_any_slice = opaque.reshape(*opaque.shape[:2], -1).any(axis=2)
    centre = PixelGrid.of(op.domain).points()[in_any_slice].mean()
    warn(
        f"No light crosses {np.count_nonzero(opaque)} pixels round ({centre.real:.2g}, "
        f"{centre.imag:.2g}). Their attenuation, given as {bound:.3g} or more, is only a lower "
        "bound. Collect more light to measure it.",
        "opaque",
    )
    return np.where(opaque, np.maximum(attenuation, bound), attenuation)
