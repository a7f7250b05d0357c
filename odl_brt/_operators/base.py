"""The ODL side of every operator in the package."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import odl
from scipy.sparse.linalg import LinearOperator, eigsh

from .._core import arrays
from .._core.arrays import (
    Array,
    Element,
    Operator,
    Space,
    Values,
    array_of,
    as_values,
    dtype_of,
    to_slices,
)
from .._core.memory import require_memory
from .._core.threads import serial_blas
from .._geometry.grids import cell_weight, inner_weights, require_image_space

_DENSE_NORM_SIZE = 16


class SliceOperator(odl.Operator):
    """A real linear map that treats all slices alike.

    Subclasses give `_apply` and its plain transpose `_transpose`. Both take a real array with the
    slices on its last axis, and return a new one. Complex values, the weights in the adjoint and
    the norm are handled here.
    """

    def __init__(self, domain: Space, range: Space, *, stacked: bool) -> None:
        super().__init__(domain, range, linear=True)
        self._stacked = stacked
        self._norm: float | None = None

    def _apply(self, stack: Array) -> Array:
        raise NotImplementedError

    def _transpose(self, stack: Array) -> Array:
        raise NotImplementedError

    def _inspect(self, values: Array) -> None:
        """Refuse, or warn about, an input that would give a misleading result."""

    def __call__(self, x: Values, out: Element = None, **kwargs: object) -> Element:
        if x not in self.domain:
            x = self.domain.element(np.require(as_values("x", x, self.domain), requirements="W"))
        return super().__call__(x, out=out, **kwargs)

    def _call(self, x):  # type: ignore[no-untyped-def]  # ODL refuses annotations here
        needed = 2 * math.prod(self.range.shape) * dtype_of(self.range).itemsize
        remedy = "Use fewer pixels, rays or slices at a time."
        require_memory(f"Applying {type(self).__name__}", needed, remedy)
        self._inspect(array_of(x))
        stack = self._apply(to_slices(array_of(x), self.domain.ndim - self._stacked))
        return self.range.element(arrays.from_slices(stack, self.range))

    @cached_property
    def adjoint(self) -> SliceOperator:
        """The exact adjoint, in the inner products of the domain and the range."""
        return Adjoint(self)

    def norm(self, estimate: bool = False, **kwargs: object) -> float:
        """Return the operator norm. It is computed once, and is the same in every run.

        The arguments are those of `odl.Operator.norm`, and have no effect.
        """
        if self._norm is None:
            self._norm = self._weighted_norm()
        return self._norm

    def _weighted_norm(self) -> float:
        plane = self.domain.shape[: self.domain.ndim - self._stacked]
        size, real = math.prod(plane), np.finfo(dtype_of(self.domain)).dtype
        # Only data spaces have boundary cells of their own weight, and those are never stacked.
        weights = inner_weights(self.range) / cell_weight(self.domain)
        largest = float(np.max(weights))
        shares = np.asarray(weights / largest, real)[..., None]

        def normal(vector: Array) -> Array:
            rays = self._apply(vector.reshape(*plane, 1).astype(real))
            if shares.size > 1:
                rays = shares * rays.reshape(shares.shape)
            return self._transpose(rays).astype(float).ravel()

        return largest_singular_value(normal, size) * math.sqrt(largest)

    def __str__(self) -> str:
        return repr(self)


def apply_to_batch(op: SliceOperator, batch: Array, transposed: bool) -> Array:
    """Apply the matrix of `op`, or its transpose, to the arrays along the last axis."""
    if np.iscomplexobj(batch):
        parts = apply_to_batch(op, to_slices(batch, batch.ndim - 1), transposed)
        return np.ascontiguousarray(parts, batch.real.dtype).view(batch.dtype)
    source, target = (op.range, op.domain) if transposed else (op.domain, op.range)
    stack = batch.reshape(*source.shape[: len(source.shape) - op._stacked], -1)  # noqa: SLF001
    result = (op._transpose if transposed else op._apply)(stack)  # noqa: SLF001
    return result.reshape(*target.shape, -1)


def keeping_sign(given: Array, result: Array) -> Array:
    """Differences of running sums can round below zero, which MLEM must never see."""
    return np.abs(result, out=result) if given.min() >= 0 else result


def split_among(subsets: Sequence[odl.Operator], values: Array, axis: int) -> list[Element]:
    """Deal data out along an axis, as the subsets' rays were."""
    picks = (range(first, values.shape[axis], len(subsets)) for first in range(len(subsets)))
    return [op.range.element(values.take(p, axis)) for op, p in zip(subsets, picks, strict=True)]


def slices_of(op: Operator, values: Array) -> Array:
    """View an image or data of `op` as real planes stacked on a last axis."""
    return to_slices(values, values.ndim - (op.domain.ndim == 3))


def largest_singular_value(normal: Callable[[Array], Array], size: int) -> float:
    """Return the norm of A, given the function ``v -> A.T @ A @ v``."""
    if size <= _DENSE_NORM_SIZE:
        return math.sqrt(np.linalg.norm([normal(column) for column in np.eye(size)], 2))
    start = normal(np.random.default_rng(0).random(size))
    scale = np.abs(start).max()
    if scale == 0:
        return 0.0
    # ARPACK's tolerance turns absolute for tiny eigenvalues, so take the unit of length out.
    matrix = LinearOperator((size, size), lambda vector: normal(vector) / scale, dtype=float)
    with serial_blas():
        (top,) = eigsh(matrix, k=1, v0=start / scale, ncv=12, tol=1e-6, return_eigenvectors=False)
    return math.sqrt(top * scale)


class Adjoint(SliceOperator):
    """The adjoint of a `SliceOperator`."""

    def __init__(self, forward: SliceOperator) -> None:
        super().__init__(forward.range, forward.domain, stacked=forward._stacked)  # noqa: SLF001
        self.adjoint = self._forward = forward
        self._scale = inner_weights(forward.range) / inner_weights(forward.domain)

    def _apply(self, stack: Array) -> Array:
        if np.ndim(self._scale):
            return self._forward._transpose(self._weighted(stack))  # noqa: SLF001
        result = self._forward._transpose(stack)  # noqa: SLF001
        result *= self._scale
        return result

    def _transpose(self, stack: Array) -> Array:
        return self._weighted(self._forward._apply(stack))  # noqa: SLF001

    def _weighted(self, stack: Array) -> Array:
        scale = np.asarray(self._scale, stack.dtype)[..., None]
        return (stack.reshape(*self.domain.shape, -1) * scale).reshape(stack.shape)

    def norm(self, estimate: bool = False, **kwargs: object) -> float:
        """Return the norm of the forward operator, which is the same."""
        return self._forward.norm()

    def __repr__(self) -> str:
        return f"{self._forward!r}.adjoint"


def require_linear(op: Operator) -> None:
    """Refuse anything but a linear operator from an image space to one array."""
    if not isinstance(op, odl.Operator) or not op.is_linear:
        raise TypeError(f"`op` must be a linear ODL operator; got {type(op).__name__}.")
    require_image_space(op.domain, "op.domain")
    if isinstance(op.range, odl.ProductSpace) or not hasattr(op.range.weighting, "const"):
        raise TypeError(
            f"`op.range` must be one array with a constant weighting; got {op.range!r:.60}. Put "
            "the weights in `weights`, or use the solvers in `odl.solvers`."
        )


def is_linear_on_images(op: Operator) -> bool:
    """Tell whether our own methods can take an operator."""
    try:
        require_linear(op)
        return op.adjoint is not None
    except (TypeError, ValueError, NotImplementedError):
        return False


def require_real(op: Operator, purpose: str) -> None:
    """Refuse an operator on complex images."""
    if op.domain.is_complex:
        raise TypeError(
            f"`op` must act on a real space for {purpose}; got {op.domain.dtype}. Use float64, and "
            "treat any real and imaginary parts separately, with `nonnegative=False` for TV."
        )


def slices_with(op: Operator, mask: Array) -> tuple[int, ...]:
    """Return the slices that a mask touches. Its last axis has them, real or with complex parts."""
    count = math.prod(op.domain.shape[2:])
    planes = mask.reshape(-1, mask.shape[-1]).any(axis=0) if count > 1 else np.array([mask.any()])
    return tuple(np.flatnonzero(planes.reshape(count, -1).any(axis=1)).tolist())
