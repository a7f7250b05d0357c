"""The singular value decomposition of every mode's matrix, in the norm that a method needs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.linalg

from .._core.arrays import Array
from .._core.memory import require_within
from .._core.messages import arg
from .._core.progress import progress_bar
from .._core.threads import blocks, num_threads, parallel_map, serial_blas
from .._geometry.base import Geometry
from .cache import CacheFile, Folder, recall, remember
from .circle import SourceCircle, disc_of
from .matrices import Rings, exact_matrices, paper_matrices
from .svd import leading_svd

# Part of the disk cache's key. Raise it with any change to the factors or the matrices.
ALGORITHM_VERSION = 1

# Modes that are built together share the work of their quadrature.
MODES_PER_TASK, _BYTES_PER_TASK = 20, 2**27
# Below this size all vectors are kept, so that another rank needs no new factorisation.
_KEEP_ALL_BYTES = 2**28
# The gradient does not see constants. This much of the plain norm makes the penalty definite.
_PLAIN_NORM_SHARE = 1e-3

Kind = Literal["paper", "exact", "gradient"]


@dataclass(frozen=True, eq=False)
class Factors:
    """For each mode, ``pseudo-inverse = right.T @ diag(1 / values) @ left``, in the unit disc.

    Axes are ``[mode, vector, row]``, ``[mode, vector]`` and ``[mode, vector, ring]``. The rows of
    `left` are orthonormal. `values` is complete even if the last vectors are not kept.
    """

    left: Array
    values: Array
    right: Array
    rings: Rings

    def of_mode(self, mode: int) -> tuple[Array, Array, Array]:
        """Return one mode's three factors."""
        return self.left[mode], self.values[mode], self.right[mode]

    @property
    def significant(self) -> Array:
        """Tell which singular values stand above rounding error."""
        return self.values > self.values[:, :1] * self.left.shape[2] * np.finfo(float).eps


def rings_of(geometry: Geometry, kind: Kind, outer: float = 1.0) -> Rings:
    """Return the rings on which this kind of set-up holds the image."""
    layout = disc_of(geometry)
    if kind == "paper":
        return Rings(layout.vertices / layout.radius, 1.0)
    # These are evenly spaced, and about as close together as the vertices are.
    covered = np.ptp(np.abs(layout.vertices) / layout.radius) + 1 / layout.per_radius
    return Rings.even(max(2, round(layout.per_radius * outer / np.clip(covered, 0.5, 1))), outer)


def footprint(geometry: Geometry, rings: Rings) -> tuple[int, int]:
    """Return the bytes of all the factors, and of the room in which they are computed."""
    rows, columns = geometry.scatter_angles.size * geometry.shape[-1], rings.radii.size
    factors = 16 * SourceCircle(geometry).modes * (rows + columns) * min(rows, columns)
    per_thread = columns * ((modes_per_task(rows, columns) + 5) * rows + 4 * columns)
    return factors, 16 * num_threads() * per_thread


def has_factors(geometry: Geometry, kind: Kind, outer: float) -> bool:
    """Tell whether a set-up is in memory."""
    return recall(geometry, (kind, outer < 1), outer) is not None


def get_factors(
    geometry: Geometry,
    kind: Kind,
    outer: float = 1.0,
    *,
    rank: int | None = None,
    cache_dir: Folder = None,
    memory_limit: float | None = None,
) -> Factors:
    """Return at least `rank` vectors of every mode, from memory, from disk or computed afresh."""
    modes, rings = SourceCircle(geometry).modes, rings_of(geometry, kind, outer)
    rows, columns = geometry.scatter_angles.size * geometry.shape[-1], rings.radii.size
    full = min(rows, columns)
    size, workspace = footprint(geometry, rings)
    kept = full if rank is None or size <= _KEEP_ALL_BYTES else rank
    shapes = {"left": (modes, kept, rows), "values": (modes, full), "right": (modes, kept, columns)}
    file = None
    if cache_dir is not None:
        key = ALGORITHM_VERSION, kind, outer, kept, disc_of(geometry).key()
        file = CacheFile(cache_dir, repr(key))

    slot = kind, outer < 1  # a set-up within a support does not displace that of the whole disc
    known, stamp = recall(geometry, slot, outer) or (None, None)
    if known is not None and known.left.shape[1] < kept:
        known = None
    if known is not None and (file is None or (stamp is not None and stamp == file.stamp())):
        return known

    if known is None:
        job = f"The set-up for {modes} modes of {rows} x {columns}"
        others = f'{arg("method", "tikhonov")} or "mellin", which need not keep a factorisation'
        remedy = f"Use fewer vertices or sources, a lower rank, or {others}."
        require_within(memory_limit, job, size * kept // full + workspace, remedy)
    arrays = file.read(shapes) if file else None
    if arrays is None:
        if known is None:
            arrays = _factorise(geometry, kind, rings, shapes)
        else:
            arrays = {name: getattr(known, name)[:, : shape[1]] for name, shape in shapes.items()}
        if file:
            file.write(arrays)
    factors = Factors(arrays["left"], arrays["values"], arrays["right"], rings)
    remember(geometry, slot, outer, (factors, file.stamp() if file else None))
    return factors


def modes_per_task(rows: int, columns: int) -> int:
    """Return how many modes are built together."""
    return min(MODES_PER_TASK, max(1, _BYTES_PER_TASK // (16 * rows * columns)))


def _factorise(geometry: Geometry, kind: Kind, rings: Rings, shapes: dict) -> dict[str, Array]:
    left, right = np.empty(shapes["left"], complex), np.empty(shapes["right"], complex)
    values = np.empty(shapes["values"])
    count, kept, _ = left.shape
    layout = disc_of(geometry)

    def factorise(part: slice) -> None:
        modes = range(count)[part]
        if kind == "paper":
            matrices = paper_matrices(geometry.scatter_angles, rings.radii, modes)
        else:
            matrices = exact_matrices(layout, rings, modes)
        for mode, matrix in zip(modes, matrices, strict=True):
            left[mode], values[mode], right[mode] = decompose(matrix, kind, rings, mode, kept)
            bar.update()

    with progress_bar("Factorising", count, "mode") as bar, serial_blas():
        parallel_map(factorise, blocks(count, modes_per_task(left.shape[2], right.shape[2])))
    return {"left": left, "values": values, "right": right}


def decompose(matrix: Array, kind: Kind, rings: Rings, mode: int, kept: int) -> tuple:
    """Return one mode's `left`, `values` and `right`."""
    root = scipy.linalg.cholesky_banded(norm_bands(kind, rings, mode))
    u, values, vh = leading_svd(_solve_bidiagonal(root, matrix.T, transposed=True).T, kept)
    return u.T.conj(), values, _solve_bidiagonal(root, vh.T, transposed=False).T.conj()


def norm_bands(kind: Kind, rings: Rings, mode: int) -> Array:
    """Return the tridiagonal G, in upper banded form, for which f* G f is a mode's squared norm."""
    radii, areas = rings.radii, rings.areas
    gram = np.zeros((2, radii.size))
    if kind == "gradient":
        stiffness = (radii[1:] + radii[:-1]) / 2 / np.diff(radii)
        gram[0, 1:] = -stiffness
        gram[1] = np.convolve(stiffness, [1, 1]) + areas * (mode**2 / radii**2 + _PLAIN_NORM_SHARE)
    else:
        gram[1] = areas if kind == "exact" else 1
    return gram


def _solve_bidiagonal(root: Array, columns: Array, *, transposed: bool) -> Array:
    if not root[0].any():
        return columns * (1 / root[1][:, None])
    return scipy.linalg.lapack.ztbtrs(root, columns, trans="T" if transposed else "N")[0]
