"""Ambartsoumian and Roy's inversion: a truncated SVD of each Fourier mode."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import Array, as_array
from .._core.messages import arg, warn
from .._geometry.disc import DiscGeometry
from .._operators.transform import BrokenRayTransform, require_transform
from .cache import Folder
from .circle import SourceCircle, disc_of, require_ideal_beams
from .factors import Factors, Kind, get_factors, rings_of
from .inverse import FilteredInverse

_CLIFF = 0.2


class TruncatedInverse(FilteredInverse):
    """The operator that `tsvd_op` returns."""

    rank: int | Array
    # Half rank resolves two rings. At the paper's sampling a pixel is then read at its centre.
    _rings_per_sample = 2


def tsvd_op(
    op: BrokenRayTransform,
    *,
    rank: ArrayLike | Literal["half"] | None = "half",
    scheme: Literal["exact", "paper"] = "exact",
    cache_dir: Folder = None,
    memory_limit: float | None = None,
) -> TruncatedInverse:
    """Return the truncated-SVD inversion, as a linear operator from data to image.

    Each Fourier mode of the data depends on the same mode of the image alone, through a matrix
    A_n = U S V*. The result is f_n = V_r S_r^-1 U_r* g_n, from the r largest singular values. It
    assumes sources equispaced round the circle, and is reliable inside `geometry.stable_radius`.

    Parameters
    ----------
    op : BrokenRayTransform
    rank : int, sequence of int, or "half"
        r, for all modes or for each. "half" is the paper's rule: half the number of vertices on a
        radius. The exact scheme takes fewer where that would reach singular values that carry
        nothing, as it does below 30 degrees. That suits clean data, and `tsvd` chooses a rank for
        noisy ones. A number that you give is obeyed, with a warning if it goes over that cliff.
    scheme : {"exact", "paper"}
        "exact" integrates along the rays and takes the SVD in the disc's norm. "paper" is the
        published trapezoid rule, which is about a third as accurate.
    cache_dir : path, optional
        A folder in which to keep the factorisation for other runs and processes.
    memory_limit : float, optional
        The most bytes that the set-up may take. By default, the free memory.

    Returns
    -------
    odl.Operator
        It also has `rank`, `singular_values` and ``polar(data)``.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(32), brt.DiscGeometry(0.6, 30, 20))
    >>> inverse = tsvd_op(op)
    >>> inverse.rank, inverse.singular_values.shape
    (10, (16, 20))
    """
    geometry = require_transform(op).geometry
    kind = checked_scheme(scheme, geometry)
    is_half = rank is None or (isinstance(rank, str) and rank == "half")
    half = max(1, disc_of(geometry).per_radius // 2)
    ranks = half if is_half else _checked_rank(rank, geometry, kind)
    factors = get_factors(
        geometry, kind, rank=int(np.max(ranks)), cache_dir=cache_dir, memory_limit=memory_limit
    )
    sound = sound_ranks(factors)
    if is_half and kind == "exact":
        ranks = min(int(ranks), int(sound.min()))
    elif np.any(ranks > sound):
        # The trapezoid rule's vectors spoil some way before their values fall.
        safe = sound.min() if kind == "exact" else max(3 * sound.min() // 4, 1)
        warn(
            f"A rank of {np.max(ranks)} goes over TSVD's cliff in {np.count_nonzero(ranks > sound)}"
            f" of {sound.size} modes: it divides by singular values that carry nothing of the "
            f"object, and may swamp the image. A safe rank here is {safe}.",
            "rank",
        )
    passed = np.arange(factors.values.shape[1]) < np.reshape(ranks, (-1, 1))
    shown = ranks if isinstance(ranks, int) else f"<{ranks.min()} to {ranks.max()}>"
    description = f"tsvd_op({op!r}, rank={shown}, scheme={scheme!r})"
    inverse = TruncatedInverse(op, factors, passed, description)
    inverse.rank = ranks
    return inverse


def sound_ranks(factors: Factors) -> Array:
    """Return, for each mode, how many singular values lie above the cliff.

    Integration along the first leg alone makes value k about 1 / k of the largest, and a second leg
    can only help. Values far below that stand for detail that the rings or vertices cannot hold.
    """
    values = factors.values
    least = _CLIFF * values.max() / np.arange(1, values.shape[1] + 1)
    fallen = (values < least) & (values < _CLIFF * values[:, :1])
    return np.maximum(np.argmax(np.pad(fallen, ((0, 0), (0, 1)), constant_values=True), axis=1), 1)


def checked_scheme(scheme: str, geometry: DiscGeometry) -> Kind:
    """Return the kind of set-up that `scheme` names, if it can serve this geometry."""
    if validate.choice("scheme", scheme, ("exact", "paper")) == "exact":
        return "exact"
    require_ideal_beams(geometry, arg("scheme", "paper"))
    widest, t = np.abs(geometry.scatter_angles).max(), geometry.vertex_positions
    if widest >= np.pi / 2 or t[0] < 0 or t.size < 2:
        raise ValueError(
            f"{arg('scheme', 'paper')} needs |scatter_angle| < pi/2 and two or more vertices in "
            f"[0, R]; got an angle of {widest:.3g} and {t.size} vertices from {t[0]:g}. Use "
            f"{arg('scheme', 'exact')}."
        )
    return "paper"


def _checked_rank(rank: Any, geometry: DiscGeometry, kind: Kind) -> int | Array:
    modes = SourceCircle(geometry).modes
    rows = geometry.scatter_angles.size * geometry.shape[-1]
    full = min(rows, rings_of(geometry, kind).radii.size)
    if isinstance(rank, str):
        raise ValueError(
            f"{arg('rank')} must be 'half' or an integer from 1 to {full}; got {rank!r}. To choose "
            "it from the data, which a linear operator cannot, call `tsvd` or `reconstruct`."
        )
    if np.ndim(rank) == 0:
        return validate.integer("rank", rank, 1, full)
    ranks = as_array("rank", rank)
    if ranks.shape != (modes,) or not np.isin(ranks, range(full + 1)).all():
        raise ValueError(
            f"{arg('rank')} must be one integer, or one from 0 to {full} for each of the {modes} "
            f"modes; got {rank!r:.60}."
        )
    return ranks.astype(int)
