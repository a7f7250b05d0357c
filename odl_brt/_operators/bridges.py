"""Bridges to SciPy, ASTRA and PyTorch. Matrices flatten images and data in C order."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

import numpy as np
import odl
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .._core import arrays
from .._core.arrays import Array, Element, Values, applied, as_array, as_values, dtype_of
from .._core.compat import import_astra, import_extra
from .._core.memory import require_memory
from .._core.messages import arg
from .._geometry.grids import cell_weight, inner_weights
from .base import require_linear
from .matrix_form import is_array_space
from .transform import BrokenRayTransform, RayIntegrals, require_real_plane, require_transform

if TYPE_CHECKING:
    import torch


def to_sparse(
    op: BrokenRayTransform, *, memory_limit: float | None = None
) -> scipy.sparse.csr_array:
    """Return the system matrix: ``matrix @ image.ravel()`` is ``op(image).ravel()``.

    It has about twice (rays x pixels across) entries, and is slower than `op` itself.

    Parameters
    ----------
    op : BrokenRayTransform
    memory_limit : float, optional
        The most bytes that building it may take. By default, the free memory.

    Examples
    --------
    >>> import odl_brt as brt
    >>> to_sparse(brt.BrokenRayTransform(brt.disc_space(8), brt.DiscGeometry(0.5, 6, 4))).shape
    (24, 64)
    """
    projector = (op if isinstance(op, RayIntegrals) else require_transform(op))._projector  # noqa: SLF001
    slices = math.prod(op.domain.shape[2:])
    entries = projector.entries() * slices
    remedy = f"Use `to_scipy`, which stores no matrix, or raise {arg('memory_limit')} (in bytes)."
    require_memory("The system matrix", 32 * entries, remedy, memory_limit)
    dtype = np.finfo(dtype_of(op.domain)).dtype
    index = np.int32 if max(2 * entries, op.domain.size) < 2**31 else np.int64
    matrix = projector.matrix(dtype.type, index)
    if slices > 1:
        matrix = scipy.sparse.kron(matrix, scipy.sparse.identity(slices, dtype), format="csr")
    return scipy.sparse.csr_array(matrix)


def to_scipy(op: odl.Operator) -> LinearOperator:
    """Return `op` as a matrix-free SciPy `LinearOperator`.

    Its `rmatvec` is the matrix's (conjugate) transpose, as SciPy's solvers need. ODL's own
    `as_scipy_operator` gives the adjoint instead, which differs by the spaces' weights.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(8), brt.DiscGeometry(0.5, 6, 4))
    >>> bool(np.allclose(to_scipy(op).T @ np.ones(24), to_sparse(op).sum(axis=0)))
    True
    """
    require_linear(op)
    to_transpose = np.ravel(cell_weight(op.domain) / inner_weights(op.range))
    return LinearOperator(
        (op.range.size, op.domain.size),
        matvec=lambda vector: applied(op, vector).ravel(),
        rmatvec=lambda vector: applied(op.adjoint, to_transpose * vector.ravel()).ravel(),
        dtype=dtype_of(op.range),
    )


class AstraProjector(AbstractContextManager):
    """What `to_astra` returns. Close it, or use it in a `with` block, to free ASTRA's copy."""

    def __init__(self, op: BrokenRayTransform, memory_limit: float | None) -> None:
        self._astra = astra = import_astra("`to_astra`")
        self._domain, self._range = op.domain, op.range
        nx, ny = op.domain.shape
        matrix = to_sparse(op, memory_limit=memory_limit).astype(np.float32)
        x, y = np.divmod(matrix.indices, ny)
        matrix.indices = (ny - 1 - y) * nx + x
        matrix.has_sorted_indices = False
        self._matrix_id = astra.matrix.create(scipy.sparse.csr_matrix(matrix).sorted_indices())
        vertices = op.range.shape[-1]
        views = np.zeros(op.range.size // vertices)
        self.volume_geometry = astra.create_vol_geom(ny, nx)
        self.projection_geometry = astra.create_proj_geom(
            "sparse_matrix", 1.0, vertices, views, self._matrix_id
        )
        geometries = self.projection_geometry, self.volume_geometry
        self.id: int = astra.create_projector("sparse_matrix", *geometries)

    def sinogram(self, data: Values) -> Array:
        """Return data as ASTRA holds them: a row for each detector and source."""
        values = as_values("data", data, self._range)
        return values.astype(np.float32).reshape(-1, values.shape[-1])

    def volume(self, image: Values) -> Array:
        """Return an image as ASTRA holds it: the top row first, and x to the right."""
        return np.rot90(as_values("image", image, self._domain)).astype(np.float32, order="C")

    def image(self, volume: ArrayLike) -> Element:
        """Return one of ASTRA's volumes as an element of the operator's domain."""
        values = as_array("volume", volume, self._domain.shape[::-1])
        return arrays.element_of(self._domain, np.rot90(values, -1))

    def close(self) -> None:
        """Delete the projector and its matrix from ASTRA."""
        self._astra.projector.delete(self.id)
        self._astra.matrix.delete(self._matrix_id)

    def __exit__(self, *_: object) -> None:
        self.close()


def to_astra(op: BrokenRayTransform, *, memory_limit: float | None = None) -> AstraProjector:
    """Return an ASTRA projector of broken rays, on which ASTRA's CPU algorithms run.

    Parameters
    ----------
    op : BrokenRayTransform
        On a real 2-D space.
    memory_limit : float, optional
        As for `to_sparse`, whose matrix ASTRA is given.

    Returns
    -------
    object
        It has ASTRA's `id`, `volume_geometry` and `projection_geometry`; ``sinogram(data)``,
        ``volume(image)`` and ``image(volume)``, which convert between the two layouts; and
        ``close()``.

    Examples
    --------
    >>> import odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(8), brt.DiscGeometry(0.5, 6, 4))
    >>> with to_astra(op) as projector:
    ...     projector.sinogram(op.range.one()).shape
    (6, 4)
    """
    require_real_plane(op, "Build it on one slice.")
    return AstraProjector(op, memory_limit)


def to_torch(op: odl.Operator) -> torch.nn.Module:
    """Return a linear ODL operator as a PyTorch module, for training networks through it.

    The module takes a tensor of shape ``(..., *op.domain.shape)`` and keeps its dtype and device.
    The work is done on the CPU, so a tensor on another device is copied there and back. It supports
    derivatives of any order, `torch.func` and `torch.compile`, and it can be pickled.

    Its attribute `T` is the matrix's transpose, as a module. That is what PyTorch and deepinv call
    the adjoint. It differs from ``op.adjoint`` by the weights of ODL's spaces.

    Parameters
    ----------
    op : odl.Operator
        Any linear operator from one array to another: a transform, one of its legs, an inverse
        such as ``tsvd_op(op)``, or a sum or composition of those.

    Examples
    --------
    >>> import torch, odl_brt as brt
    >>> op = brt.BrokenRayTransform(brt.disc_space(8), brt.DiscGeometry(0.5, 6, 4))
    >>> tuple(to_torch(op)(torch.ones(5, 8, 8)).shape)
    (5, 6, 4)
    """
    if not isinstance(op, odl.Operator) or not op.is_linear:
        raise TypeError(f"`op` must be a linear ODL operator; got {type(op).__name__}.")
    if not (is_array_space(op.domain) and is_array_space(op.range)):
        raise TypeError(
            f"`op` must map one array to another; it maps {op.domain!r:.40} to {op.range!r:.40}. "
            "Make a module of each part of a product space."
        )
    import_extra("torch", "`to_torch`", "torch")
    from .torch_module import LinearModule, _Matrix

    return LinearModule(_Matrix(op))
