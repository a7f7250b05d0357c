"""The direct inversions as solvers, with their parameters chosen from the data."""

import math
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, Element, as_values, from_slices, norm, require_finite
from .._direct.cache import Folder
from .._direct.choice import choose_alpha, choose_ranks
from .._direct.circle import SourceCircle
from .._direct.factors import get_factors
from .._direct.inverse import NEEDS_EVERY_RAY
from .._direct.mellin import clean_alpha, mellin_op
from .._direct.radon import RadonReduction
from .._direct.tikhonov import TikhonovInverse, gradient_factors
from .._direct.tsvd import checked_scheme, tsvd_op
from .._operators.transform import BrokenRayTransform, require_transform
from .common import Callback, Result, check_call, checked_noise
from .noise import noise_level


def tsvd(
    op: BrokenRayTransform,
    x: Element,
    rhs: Any,
    *,
    rank: Any = None,
    scheme: str = "exact",
    noise: float | None = None,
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
        Receives the image.
    rhs : element or array
    rank : int, sequence of int, or "auto", optional
        As for `tsvd_op`. "auto" keeps the singular values above one threshold, chosen from the
        data, and so gives each mode its own rank.
    noise : float, optional
        For "auto": the relative noise level, 0.05 for 5%. By default it is estimated.
    scheme, cache_dir, memory_limit
        As for `tsvd_op`.
    callback : callable, optional
        Called once, with `x`.

    Returns
    -------
    record
        `parameter` (the rank), the relative `residual`, and `iterations`.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(40), brt.DiscGeometry(0.5, 60, 40))
    >>> x = op.domain.zero()
    >>> tsvd(op, x, brt.phantoms.paper_disc().transform(op.geometry)).parameter
    20
    """
    values = _checked_data(op, x, rhs, callback)
    set_up: dict[str, Any] = {"cache_dir": cache_dir, "memory_limit": memory_limit}
    if isinstance(rank, str):
        checks.choice("rank", rank, ["auto"])
        noise = checked_noise(noise)
        factors = get_factors(op.geometry, checked_scheme(scheme, op.geometry), **set_up)
        rank = choose_ranks(op.geometry, factors, op._slices(values), noise)
    elif noise is not None:
        raise ValueError(f'`noise={noise}` serves to choose the rank. Pass rank="auto" with it.')
    inverse = tsvd_op(op, rank=rank, scheme=scheme, **set_up)
    return _finish(op, x, values, inverse(values).asarray(), inverse.rank, callback)


def tikhonov(
    op: BrokenRayTransform,
    x: Element,
    rhs: Any,
    *,
    alpha: float | None = None,
    noise: float | None = None,
    support: float | None = None,
    cache_dir: Folder = None,
    memory_limit: float | None = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` with Tikhonov's inversion of `rhs`, under the gradient penalty.

    Parameters
    ----------
    op : BrokenRayTransform
    x : element of `op.domain`
        Receives the image.
    rhs : element or array
    alpha : float, optional
        As for `tikhonov_op`. By default it is chosen from the data; a volume gets one value.
    noise : float, optional
        The relative noise level, 0.05 for 5%, from which to choose `alpha`. By default it is
        estimated.
    support, cache_dir, memory_limit
        As for `tikhonov_op`.
    callback : callable, optional
        Called once, with `x`.

    Returns
    -------
    record
        `parameter` (alpha), the relative `residual`, and `iterations`.
    """
    values = _checked_data(op, x, rhs, callback)
    noise = checked_noise(noise, alpha=alpha)
    alpha = None if alpha is None else checks.positive("alpha", alpha)
    geometry = op.geometry
    factors = gradient_factors(geometry, support, cache_dir, memory_limit)
    alpha = alpha or choose_alpha(geometry, factors, op._slices(values), noise)
    image = TikhonovInverse(op, factors, alpha)(values).asarray()
    return _finish(op, x, values, image, alpha, callback)


def mellin(
    op: BrokenRayTransform,
    x: Element,
    rhs: Any,
    *,
    alpha: float | None = None,
    noise: float | None = None,
    memory_limit: float | None = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` with the Mellin inversion. By default alpha follows the noise's power per ray."""
    values = _checked_data(op, x, rhs, callback)
    noise = checked_noise(noise, alpha=alpha)
    if alpha is None:
        rays = math.prod(op.geometry.shape[-2:])
        alpha = max(200 * _level(op, values, noise) ** 2 / rays, clean_alpha(op.geometry))
    inverse = mellin_op(op, alpha=alpha, memory_limit=memory_limit)
    return _finish(op, x, values, inverse(values).asarray(), inverse.alpha, callback)


def fbp(
    op: BrokenRayTransform,
    x: Element,
    rhs: Any,
    *,
    cutoff: float | None = None,
    noise: float | None = None,
    callback: Callback = None,
) -> Result:
    """Fill `x` by filtered back-projection. A cutoff of 1 is the plain ramp filter."""
    values = _checked_data(op, x, rhs, callback)
    noise = checked_noise(noise, cutoff=cutoff)
    if cutoff is None:
        sources, vertices = op.geometry.shape[-2:]
        noise_per_frequency = _level(op, values, noise) ** 2 * vertices**3 / sources
        cutoff = min(1.0, 1.9 * (noise_per_frequency + 1e-12) ** -0.25)
    elif checks.positive("cutoff", cutoff) > 1:
        raise ValueError(f"`cutoff` must be a share of Nyquist, at most 1; got {cutoff}.")
    reduction = RadonReduction(op)
    reduction._inspect(values)
    stack = reduction._filtered_backprojection(op._slices(values), cutoff if cutoff < 1 else None)
    image = from_slices(stack, op.domain.shape, op.domain.dtype)
    return _finish(op, x, values, image, cutoff, callback)


def _checked_data(op: BrokenRayTransform, x: Element, rhs: Any, callback: Callback) -> Array:
    check_call(require_transform(op), x, callback)
    SourceCircle(op.geometry)
    values = as_values("rhs", rhs, op.range)
    require_finite("rhs", values, NEEDS_EVERY_RAY)
    return values


def _level(op: BrokenRayTransform, values: Array, noise: float | None) -> float:
    return noise_level(op._slices(values).astype(float), op.geometry.vertex_positions, -2, noise)


def _finish(
    op: BrokenRayTransform,
    x: Element,
    values: Array,
    image: Array,
    parameter: float | Array,
    callback: Callback,
) -> Result:
    residual = norm(op(image).asarray() - values) / (norm(values) or 1)
    np.copyto(x.asarray(), image)
    if callback is not None:
        callback(x)
    return Result(parameter, residual, 1)
