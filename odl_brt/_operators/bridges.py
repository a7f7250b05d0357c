"""Bridges to SciPy and ASTRA. Images and data are flattened in C order."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import odl
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .._core.arrays import Array, Element, Space, Values, array_of, as_array, as_values, dtype_of
from .._core.compat import import_astra
from .._core.memory import require_memory
from .._core.messages import arg
from .._geometry.base import layout_of
from .._geometry.grids import cell_weight
from .._projector.matrix import system_matrix
from .base import require_linear
from .transform import (
    BrokenRayTransform,
    RayIntegrals,
    projector_of,
    require_real_plane,
    require_transform,
)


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
    projector = projector_of(op if isinstance(op, RayIntegrals) else require_transform(op))
    layout, shape, slices = (
        layout_of(op.geometry),
        op.domain.shape[:2],
        math.prod(op.domain.shape[2:]),
    )
    lengths = [np.mean(far - near) for near, far in map(layout.spans, range(1 + layout.detectors))]
    steps = np.array(lengths) / min(op.domain.cell_sides[:2])
    rows_crossed = np.minimum(steps, max(shape)) + 1
    entries = 2.5 * (rows_crossed[0] + rows_crossed[1:].mean()) * op.range.size
    remedy = f"Use `to_scipy`, which stores no matrix, or raise {arg('memory_limit')} (in bytes)."
    require_memory("The system matrix", 32 * entries, remedy, memory_limit)
    dtype = np.finfo(dtype_of(op.domain)).dtype
    index = np.int32 if max(2 * entries, op.domain.size) < 2**31 else np.int64
    matrix = system_matrix(projector, dtype.type, index)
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
    to_transpose = cell_weight(op.domain) / cell_weight(op.range)

    def apply(operator: Any, vector: Array) -> Array:
        space = operator.domain
        if np.iscomplexobj(vector) and not space.is_complex:
            return apply(operator, vector.real) + 1j * apply(operator, vector.imag)
        values = np.array(vector, dtype_of(space)).reshape(space.shape)
        return array_of(operator(space.element(values))).ravel()

    return LinearOperator(
        (op.range.size, op.domain.size),
        matvec=lambda vector: apply(op, vector),
        rmatvec=lambda vector: to_transpose * apply(op.adjoint, vector),
        dtype=dtype_of(op.range),
    )


class AstraProjector:
    """What `to_astra` returns. Close it, or use it in a `with` block, to free ASTRA's copy."""

    def __init__(self, op: BrokenRayTransform, memory_limit: float | None) -> None:
        self._astra = astra = import_astra("`to_astra`")
        self._domain: Space = op.domain
        self._range: Space = op.range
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
        self.id: int = astra.create_projector(
            "sparse_matrix", self.projection_geometry, self.volume_geometry
        )

    def sinogram(self, data: Values) -> Array:
        """Return data as ASTRA holds them: a row for each detector and source."""
        values = as_values("data", data, self._range)
        return values.astype(np.float32).reshape(-1, values.shape[-1])

    def volume(self, image: Values) -> Array:
        """Return an image as ASTRA holds it: the top row first, and x to the right."""
        return np.rot90(as_values("image", image, self._domain)).astype(np.float32, order="C")

    def image(self, volume: ArrayLike) -> Element:
        """Return one of ASTRA's volumes as an element of the operator's domain."""
        values = np.rot90(as_array("volume", volume, self._domain.shape[::-1]), -1)
        return self._domain.element(values.astype(dtype_of(self._domain), order="C"))

    def close(self) -> None:
        """Delete the projector and its matrix from ASTRA."""
        self._astra.projector.delete(self.id)
        self._astra.matrix.delete(self._matrix_id)

    def __enter__(self) -> AstraProjector:
        return self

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
    """
    require_real_plane(op, "Build it on one slice.")
    return AstraProjector(op, memory_limit)
