"""All singular values of a complex matrix, but only its leading vectors.

Nearly half of an SVD's time goes on turning the vectors of a bidiagonal matrix into those of the
input. NumPy and SciPy do that for all of them or none, so LAPACK's three steps are called here.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg
import scipy.linalg.cython_lapack
from numba.extending import get_cython_function_address

from .._core.arrays import Array

_BLOCK = 64


def leading_svd(matrix: Array, count: int) -> tuple[Array, Array, Array]:
    """Return ``u[:, :count], s, vh[:count]``."""
    rows, columns = matrix.shape
    try:
        if count < columns <= rows and _takes_plain_integers():
            return _by_steps(matrix, count)
        u, values, vh = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer can fail to converge; this driver is sure
        u, values, vh = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u[:, :count], values, vh[:count]


def _by_steps(matrix: Array, count: int) -> tuple[Array, Array, Array]:
    m, n = matrix.shape
    packed = np.array(matrix, complex, order="F")
    values, above = np.empty((2, n))
    tau_q, tau_p = np.empty((2, n), complex)
    work = np.empty((m + n + _BLOCK + 1) * _BLOCK, complex)
    _lapack("zgebrd", m, n, packed, m, values, above, tau_q, tau_p, work, work.size)

    small_u, small_vh = np.empty((n, n), order="F"), np.empty((n, n), order="F")
    unused = np.empty(1), np.empty(1, np.intc)
    scratch = *unused, np.empty(3 * n * n + 4 * n), np.empty(8 * n, np.intc)
    _lapack("dbdsdc", b"U", b"I", n, values, above, small_u, n, small_vh, n, *scratch)

    u, vh = np.zeros((m, count), complex, "F"), np.array(small_vh[:count], complex, order="F")
    u[:n] = small_u[:, :count]
    _lapack("zunmbr", b"Q", b"L", b"N", m, count, n, packed, m, tau_q, u, m, work, work.size)
    _lapack("zunmbr", b"P", b"R", b"C", count, n, m, packed, m, tau_p, vh, count, work, work.size)
    return u, values, vh


def _lapack(name: str, *arguments: Array | int | bytes) -> None:
    """Call a routine of SciPy's LAPACK, without the GIL. Everything goes by reference."""
    arrays = [np.asarray(item, np.intc if isinstance(item, int) else None) for item in arguments]
    status = np.zeros((), np.intc)
    _routine(name, len(arrays) + 1)(*(array.ctypes.data for array in (*arrays, status)))
    if status != 0:
        raise np.linalg.LinAlgError(f"{name} returned {status}")


@cache
def _takes_plain_integers() -> bool:
    """Tell whether SciPy's LAPACK takes C's `int`. Each routine's capsule names its signature."""
    capsules = getattr(scipy.linalg.cython_lapack, "__pyx_capi__", {})
    return '"void (int *, int *, ' in repr(capsules.get("zgebrd"))


@cache
def _routine(name: str, arguments: int) -> Any:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
