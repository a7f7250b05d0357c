"""All singular values of a complex matrix, but only its leading vectors."""

import numpy as np
import scipy.linalg

from .._core.arrays import Array

# The normal matrix squares the singular values, and so loses those below this share of the largest.
_FAINT = 1e-5


def leading_svd(matrix: Array, count: int) -> tuple[Array, Array, Array]:
    """Return ``u[:, :count], s, vh[:count]``. The normal matrix gives them sooner, if it can."""
    try:
        if count < matrix.shape[1] <= len(matrix):
            v = np.ascontiguousarray(np.linalg.eigh(normal_matrix(matrix))[1][:, ::-1])
            values = np.linalg.norm(scaled := matrix @ v, axis=0)
            if not (faint := values <= _FAINT * values[0])[:count].any():
                values[faint] = np.linalg.svd(scaled[:, faint], compute_uv=False)
                return scaled[:, :count] / values[:count], values, v[:, :count].conj().T
        u, values, vh = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer can fail to converge; this driver is sure
        u, values, vh = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u[:, :count], values, vh[:count]


def normal_matrix(matrix: Array) -> Array:
    """Return ``matrix.conj().T @ matrix``, through NumPy's symmetric product of real arrays."""
    parts = np.ascontiguousarray(matrix).view(float)
    products = parts.T @ parts
    normal = np.empty((matrix.shape[1],) * 2, complex)
    np.add(products[::2, ::2], products[1::2, 1::2], out=normal.real)
    np.subtract(products[::2, 1::2], products[1::2, ::2], out=normal.imag)
    return normal
