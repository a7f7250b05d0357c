"""Tikhonov's inversion for one large scan: each mode is built, solved and dropped."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._core.arrays import Array, norm
from .._core.progress import progress_bar
from .._core.threads import blocks, parallel_map, serial_blas
from .._geometry.base import Geometry
from .._operators.transform import BrokenRayTransform
from .circle import disc_of
from .factors import decompose, modes_per_task, norm_bands
from .inverse import ModeInverse
from .matrices import Rings, exact_matrices


class StreamedInverse(ModeInverse):
    """Gives the image of `tikhonov_op`, in the memory of a few matrices. Every call builds anew."""

    def __init__(self, op: BrokenRayTransform, rings: Rings, alpha: float) -> None:
        super().__init__(op, rings, f"Tikhonov's inversion of {op!r}")
        self._alpha = alpha

    def _solve(self, modes: Array, measure: bool = False) -> tuple[Array, Array]:
        rings, layout = self._rings, disc_of(self._geometry)
        count, rows, slices = modes.shape
        result = np.empty((count, rings.radii.size, slices), complex)
        squares = np.empty((2, count))

        def solve(part: slice) -> None:
            own = range(count)[part]
            for mode, matrix in zip(own, exact_matrices(layout, rings, own), strict=True):
                penalty = self._alpha * rows * norm_bands("gradient", rings, mode)
                found = _ridge(matrix, penalty, modes[mode])
                squares[:, mode] = norm(matrix @ found - modes[mode]) ** 2, norm(modes[mode]) ** 2
                result[mode] = found / layout.radius
                bar.update()

        with progress_bar("Solving", count, "mode") as bar, serial_blas():
            parallel_map(solve, blocks(count, modes_per_task(rows, rings.radii.size))[::-1])
        return result, squares


class Afresh(NamedTuple):
    """Stands for the factors in the gradient's norm, and keeps none of them."""

    geometry: Geometry
    rings: Rings

    def of_mode(self, mode: int) -> tuple[Array, Array, Array]:
        (matrix,) = exact_matrices(disc_of(self.geometry), self.rings, range(mode, mode + 1))
        return decompose(matrix, "gradient", self.rings, mode, min(matrix.shape))


def _normal_matrix(matrix: Array) -> Array:
    """Return ``matrix.H @ matrix``. Freeing `products` here spares the solve fresh memory."""
    products = matrix.view(float).T @ matrix.view(float)  # NumPy does half the work on real arrays
    normal = np.empty((matrix.shape[1],) * 2, complex)
    np.add(products[::2, ::2], products[1::2, 1::2], out=normal.real)
    np.subtract(products[::2, 1::2], products[1::2, ::2], out=normal.imag)
    return normal


def _ridge(matrix: Array, bands: Array, data: Array) -> Array:
    normal, ring = _normal_matrix(matrix), np.arange(matrix.shape[1])
    normal[ring, ring] += bands[1]
    normal[ring[1:], ring[:-1]] += bands[0, 1:]
    normal[ring[:-1], ring[1:]] += bands[0, 1:]
    right = (data.conj().T @ matrix).conj().T
    try:
        return scipy.linalg.cho_solve((np.linalg.cholesky(normal), True), right, check_finite=False)
    except np.linalg.LinAlgError:  # alpha is lost to rounding
        return np.linalg.lstsq(normal, right, rcond=None)[0]
