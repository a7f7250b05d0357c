"""A linear ODL operator as a PyTorch module. Only `to_torch` imports this file, and PyTorch."""

import uuid
import weakref
from typing import Any, ClassVar

import numpy as np
import torch

from .._core.arrays import Operator, as_array
from .matrix_form import batch_map


class _Matrix:
    """An operator under a name, by which a compiled graph finds it."""

    known: ClassVar[weakref.WeakValueDictionary[str, "_Matrix"]] = weakref.WeakValueDictionary()

    def __init__(self, op: Operator) -> None:
        self.op, self.apply, self.key = op, batch_map(op), uuid.uuid4().hex
        self.shapes = tuple(op.domain.shape), tuple(op.range.shape)
        self.is_complex = bool(op.domain.is_complex or op.range.is_complex)
        self.known[self.key] = self

    def __reduce__(self) -> tuple:
        return _Matrix, (self.op,)


def _result_shape(x: torch.Tensor, key: str, back: bool) -> tuple:
    shapes = _Matrix.known[key].shapes
    return *x.shape[: x.ndim - len(shapes[back])], *shapes[not back]


@torch.library.custom_op("odl_brt::multiply", mutates_args=())
def _multiply(x: torch.Tensor, key: str, back: bool) -> torch.Tensor:
    matrix, shape = _Matrix.known[key], _result_shape(x, key, back)
    if x.numel() == 0:
        return x.new_zeros(shape)
    batch = np.moveaxis(as_array("x", x).reshape(-1, *matrix.shapes[back]), 0, -1)
    found = np.moveaxis(matrix.apply(batch, back), -1, 0)
    result = x.new_empty(shape)  # a view of another tensor could not be changed in place
    result.view(found.shape).copy_(torch.from_numpy(found))
    return result


_multiply.register_fake(lambda x, key, back: x.new_empty(_result_shape(x, key, back)))


@torch.compiler.allow_in_graph
class _Product(torch.autograd.Function):
    """A linear map is its own derivative, so all orders and all of `torch.func` come back here."""

    @staticmethod
    def forward(x: torch.Tensor, key: str, back: bool) -> torch.Tensor:
        return _multiply(x, key, back)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: torch.Tensor) -> None:
        ctx.matrix, ctx.back = _Matrix.known[inputs[1]], inputs[2]

    @staticmethod
    def backward(ctx: Any, *gradient: torch.Tensor) -> tuple:
        return _Product.apply(gradient[0], ctx.matrix.key, not ctx.back), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: torch.Tensor) -> torch.Tensor:
        return _Product.apply(tangents[0], ctx.matrix.key, ctx.back)

    @staticmethod
    def vmap(info: Any, axes: tuple, x: torch.Tensor, key: str, back: bool) -> tuple:
        return _Product.apply(x.movedim(axes[0], 0), key, back), 0


class LinearModule(torch.nn.Module):
    """What `to_torch` returns."""

    def __init__(self, matrix: _Matrix, transposed: bool = False) -> None:
        super().__init__()
        self._matrix, self._transposed = matrix, transposed
        # Made here, since a compiled function cannot make modules. It is no child of this one.
        vars(self)["_other"] = None if transposed else LinearModule(matrix, True)
        if self._other is not None:
            vars(self._other)["_other"] = self

    @property
    def T(self) -> "LinearModule":
        """The transpose, as a module."""
        return self._other  # type: ignore[return-value]

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """Apply the matrix to the last axes of `x`."""
        matrix, back = self._matrix, self._transposed
        if not isinstance(x, torch.Tensor) or not (x.is_floating_point() or x.is_complex()):
            kind = getattr(x, "dtype", "") if isinstance(x, torch.Tensor) else type(x).__name__
            raise TypeError(f"`x` must be a tensor of floats; got {kind}. Convert it to one.")
        shape = matrix.shapes[back]
        if tuple(x.shape[max(x.ndim - len(shape), 0) :]) != shape:
            raise ValueError(f"`x` must end in the shape {shape}; got {tuple(x.shape)}.")
        if not matrix.is_complex:
            return _Product.apply(x, matrix.key, back)
        x = x if x.is_complex() else x + 0j
        if back:
            return _Product.apply(x.conj(), matrix.key, True).conj()
        return _Product.apply(x, matrix.key, False)

    def extra_repr(self) -> str:
        return " -> ".join(map(str, self._matrix.shapes[:: -1 if self._transposed else 1]))
