"""All singular values of a complex matrix, but only its leading vectors.

A quarter of an SVD's time goes on vectors that are not wanted. NumPy and SciPy make all of them or
none, so LAPACK's three steps are called here.
"""

import ctypes

import numpy as np
import scipy.linalg
from numba.extending import get_cython_function_address
from scipy.linalg import cython_lapack

from .._core.arrays import Array


def leading_svd(matrix: Array, count: int) -> tuple[Array, Array, Array]:
    """Return ``u[:, :count], s, vh[:count]``."""
    # Some builds of LAPACK take long integers, as the routine's capsule then says.
    signature = repr(getattr(cython_lapack, "__pyx_capi__", {}).get("zgebrd"))
    try:
        if count < matrix.shape[1] <= len(matrix) and '"void (int *, int *, ' in signature:
            return _by_steps(np.array(matrix, complex, order="F"), count)
        u, values, vh = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer can fail to converge; this driver is sure
        u, values, vh = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u[:, :count], values, vh[:count]


def _by_steps(packed: Array, count: int) -> tuple[Array, Array, Array]:
    m, n = packed.shape
    (values, above), (tau_q, tau_p) = np.empty((2, n)), np.empty((2, n), complex)
    work = np.empty(64 * (m + n + 65), complex)  # room for LAPACK's largest blocks
    _lapack("zgebrd", m, n, packed, m, values, above, tau_q, tau_p, work, work.size)
    small_u, small_vh = np.empty((n, n), order="F"), np.empty((n, n), order="F")
    scratch = np.empty(1), 0, np.empty(3 * n * n + 4 * n), np.empty(8 * n, np.intc)
    _lapack("dbdsdc", b"U", b"I", n, values, above, small_u, n, small_vh, n, *scratch)
    u, vh = np.zeros((m, count), complex, "F"), np.array(small_vh[:count], complex, order="F")
    u[:n] = small_u[:, :count]
    _lapack("zunmbr", b"Q", b"L", b"N", m, count, n, packed, m, tau_q, u, m, work, work.size)
    _lapack("zunmbr", b"P", b"R", b"C", count, n, m, packed, m, tau_p, vh, count, work, work.size)
    return u, values, vh


def _lapack(name: str, *arguments: Array | int | bytes) -> None:
    """Call a routine without the GIL. Everything goes by reference, and last comes a status."""
    arrays = [np.asarray(a, np.intc if isinstance(a, int) else None) for a in (*arguments, 0)]
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)
    routine(*(array.ctypes.data for array in arrays))
    if arrays[-1] != 0:
        raise np.linalg.LinAlgError(f"{name} returned {arrays[-1]}")
