"""Ambartsoumian and Roy's truncated-SVD inversion, as a solver."""

from __future__ import annotations

import math
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import Element, Values, from_slices
from .._core.messages import arg
from .._direct.cache import Folder
from .._direct.factors import get_factors
from .._direct.inverse import fit_slices
from .._direct.tsvd import checked_scheme, tsvd_op
from .._operators.base import slices_of
from .._operators.transform import BrokenRayTransform
from .complete_data import whole_circle
from .mode_choice import choose_ranks
from .solver import Callback, Result, checked_noise, finish


def tsvd(
    op: BrokenRayTransform,
    x: Element,
    rhs: Values,
    *,
    rank: ArrayLike | Literal["auto", "half"] | None = None,
    scheme: Literal["exact", "paper"] = "exact",
    noise: float | None = None,
    weights: Values | None = None,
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
    rank : int, sequence of int, "auto" or "half", optional
        "auto" keeps the singular values above one threshold, chosen from the data, and so gives
        each mode its own rank. The others are as for `tsvd_op`. The default is "auto", but "half"
        for ``scheme="paper"``.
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
    >>> tsvd(op, x, brt.phantoms.paper_disc().transform(op.geometry), rank="half").parameter
    20
    """
    scan, values = whole_circle(op, x, rhs, weights, callback)
    set_up: dict[str, Any] = {"cache_dir": cache_dir, "memory_limit": memory_limit}
    if rank is None:
        rank = "half" if scheme == "paper" else "auto"
    if isinstance(rank, str) and validate.choice("rank", rank, ["auto", "half"]) == "auto":
        noise = checked_noise(noise)
        factors = get_factors(op.geometry, checked_scheme(scheme, op.geometry), **set_up)
        rank = choose_ranks(op.geometry, factors, slices_of(op, values), noise)
    elif noise is not None:
        raise ValueError(
            f"{arg('noise', noise)} serves to choose the rank. Pass {arg('rank', 'auto')} with it."
        )
    inverse = tsvd_op(op, rank=rank, scheme=scheme, **set_up)
    stack, (misfit, total) = fit_slices(inverse, slices_of(op, values))
    result = Result(inverse.rank, math.sqrt(misfit / (total or 1)), 1)
    finish(scan, x, from_slices(stack, x), callback)
    return result
