"""The direct inversions as solvers, with their parameters chosen from the data."""

import math
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, Element, from_slices
from .._direct.cache import Folder
from .._direct.circle import SourceCircle
from .._direct.factors import get_factors
from .._direct.local import LocalFormula, steady_smoothing
from .._direct.mellin import clean_alpha, mellin_op
from .._direct.radon import filtered_backprojection
from .._direct.tsvd import checked_scheme, tsvd_op
from .._geometry.base import layout_of
from .._geometry.grids import PixelGrid
from .._operators.base import slices_of
from .._operators.contrast import Contrast
from .._operators.transform import BrokenRayTransform, require_transform
from .common import Callback, Result, Scan, check_call, checked_noise
from .gaps import THIN_GAP, fill_gaps
from .mode_choice import choose_ranks
from .noise import noise_level, variances

# The noise of a large scan is judged on this many of its beams, and slices.
_BEAMS_SAMPLED, _SLICES_SAMPLED = 64, 8
# Noise and smoothing leave a smaller residual than this, unless they have ruined the image.
_GROSS_MISFIT = 0.4


def tsvd(
    op: BrokenRayTransform,
    x: Element,
    rhs: Any,
    *,
    rank: Any = None,
    scheme: str = "exact",
    noise: float | None = None,
    weights: Any = None,
    cache_dir: Folder = None,
    memory_limit: float | None = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` with the truncated-SVD inversion of `rhs`.

    The factorisation is kept for as long as the geometry lives, so later calls are quick.

    Parameters
    ----------
    op : BrokenRayTransform
    x : element of `op.domain`
        Receives the image. Its contents on entry are not used.
    rhs : element or array
    rank : int, sequence of int, or "auto", optional
        As for `tsvd_op`. "auto" keeps the singular values above one threshold, chosen from the
        data, and so gives each mode its own rank.
    noise : float, optional
        For "auto": the relative noise level, 0.05 for 5%. By default it is estimated.
    weights : boolean array, optional
        A mask of the rays to use. The others may be NaN, and are filled in from their neighbours.
    scheme, cache_dir, memory_limit
        As for `tsvd_op`.
    callback : callable, optional
        Called once, with `x`.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(40), brt.DiscGeometry(0.6, 60, 40))
    >>> x = op.domain.zero()
    >>> tsvd(op, x, brt.phantoms.paper_disc().transform(op.geometry)).parameter
    20
    """
    scan, values = _whole_circle(op, x, rhs, weights, callback)
    set_up: dict[str, Any] = {"cache_dir": cache_dir, "memory_limit": memory_limit}
    if isinstance(rank, str):
        checks.choice("rank", rank, ["auto"])
        noise = checked_noise(noise)
        factors = get_factors(op.geometry, checked_scheme(scheme, op.geometry), **set_up)
        rank = choose_ranks(op.geometry, factors, slices_of(op, values), noise)
    elif noise is not None:
        raise ValueError(f'`noise={noise}` serves to choose the rank. Pass rank="auto" with it.')
    inverse = tsvd_op(op, rank=rank, scheme=scheme, **set_up)
    return scan.finish(x, inverse(values).asarray(), inverse.rank, callback)


def mellin(
    op: BrokenRayTransform,
    x: Element,
    rhs: Any,
    *,
    alpha: float | None = None,
    noise: float | None = None,
    weights: Any = None,
    memory_limit: float | None = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` with the Mellin inversion. By default alpha follows the noise's power per ray."""
    scan, values = _whole_circle(op, x, rhs, weights, callback)
    noise = checked_noise(noise, alpha=alpha)
    if alpha is None:
        rays = math.prod(op.geometry.shape[-2:])
        alpha = max(200 * _level(op, values, noise) ** 2 / rays, clean_alpha(op.geometry))
    inverse = mellin_op(op, alpha=alpha, memory_limit=memory_limit)
    return scan.finish(x, inverse(values).asarray(), inverse.alpha, callback)


def fbp(
    op: BrokenRayTransform,
    x: Element,
    rhs: Any,
    *,
    cutoff: float | None = None,
    noise: float | None = None,
    weights: Any = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` by filtered back-projection. A cutoff of 1 is the plain ramp filter."""
    scan, values = _whole_circle(op, x, rhs, weights, callback)
    noise = checked_noise(noise, cutoff=cutoff)
    if cutoff is None:
        sources, vertices = op.geometry.shape[-2:]
        noise_per_frequency = _level(op, values, noise) ** 2 * vertices**3 / sources
        cutoff = min(1.0, 1.9 * (noise_per_frequency + 1e-12) ** -0.25)
    elif checks.positive("cutoff", cutoff) > 1:
        raise ValueError(f"`cutoff` must be a share of Nyquist, at most 1; got {cutoff}.")
    stack = filtered_backprojection(op, values, cutoff if cutoff < 1 else None)
    image = from_slices(stack, op.domain.shape, op.domain.dtype)
    return scan.finish(x, image, cutoff, callback)


def local(
    op: BrokenRayTransform,
    x: Element,
    rhs: Any,
    *,
    smoothing: float | None = None,
    noise: float | None = None,
    weights: Any = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` by the slab's derivative formula. `smoothing` is a Gaussian's width, a length."""
    blind = isinstance(op, Contrast)
    check_call(op if blind else require_transform(op), x, callback)
    formula, layout = LocalFormula(op.geometry, blind=blind), layout_of(op.geometry)
    noise = checked_noise(noise, smoothing=smoothing)
    if smoothing is not None and checks.number("smoothing", smoothing) < 0:
        raise ValueError(f"`smoothing` must be a length of zero or more; got {smoothing}.")
    scan, values = _filled(op, rhs, weights)
    stack = slices_of(op, values).reshape(*layout.full_shape, -1)
    images = [formula(formula.evened(plane)) for plane in np.moveaxis(stack, -1, 0)]
    doubtful = smoothing is None and formula.is_touchy
    if smoothing is None:
        slices = slice(None, None, -(-len(images) // _SLICES_SAMPLED))
        sample = stack[:, :: -(-stack.shape[1] // _BEAMS_SAMPLED), :, slices].astype(float)
        spread = variances(sample, layout.vertices, 2, noise).mean(axis=(1, 2, 3))
        spread *= layout.detectors / (layout.detectors - blind)  # the mean took its share
        smoothing = formula.best_smoothing(images[slices], np.sqrt(spread))
        if doubtful:
            strongest = stack[..., np.argmax(np.abs(stack).max(axis=(0, 1, 2)))]
            smoothing = steady_smoothing(op.geometry, strongest, smoothing, blind=blind)
    planes = [formula.to_pixels(image, smoothing, PixelGrid.of(op.domain)) for image in images]
    image = planes[0][..., None] if len(planes) == 1 else np.stack(planes, axis=-1)
    image = from_slices(image, x.shape, x.dtype)
    misfit = scan.residual(image) if doubtful else np.nan
    if misfit > _GROSS_MISFIT:
        checks.warn(
            f'The image of method="local" misses the data by {misfit:.0%}, so it is wrong. The '
            "formula magnifies errors where detectors lie close to the beam or to each other, and "
            'with one detector it needs an object that vanishes at the edge. Use method="tv".'
        )
    return scan.finish(x, image, float(smoothing), callback, misfit)


def _whole_circle(
    op: BrokenRayTransform, x: Element, rhs: Any, weights: Any, callback: Callback
) -> tuple[Scan, Array]:
    check_call(require_transform(op), x, callback)
    SourceCircle(op.geometry)
    return _filled(op, rhs, weights)


def _filled(op: BrokenRayTransform, rhs: Any, weights: Any) -> tuple[Scan, Array]:
    """Return the scan, and its values with the rays that are left out filled in."""
    scan = Scan(op, rhs, weights)
    if not scan.is_mask:
        raise ValueError(
            "`weights` must be a mask for this method, which trusts all rays alike; got unequal "
            'positive values. Pass `weights > 0`, or use method="tikhonov" or "tv".'
        )
    stack, widest = fill_gaps(layout_of(op.geometry), slices_of(op, scan.values), scan.missing)
    if widest > THIN_GAP:
        checks.warn(
            f"Some missing rays lie {widest:g} steps from any that was measured. This method can "
            'only interpolate across such a gap, so the image may be wrong; method="tikhonov" and '
            '"tv" fit the measured rays alone.'
        )
    return scan, from_slices(stack, op.range.shape, op.range.dtype)


def _level(op: BrokenRayTransform, values: Array, noise: float | None) -> float:
    return noise_level(slices_of(op, values).astype(float), op.geometry.vertex_positions, -2, noise)
