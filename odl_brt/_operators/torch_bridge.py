"""The bridge to PyTorch, which is not imported until it is needed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import odl

from .._core.compat import import_extra
from .matrix_form import is_array_space

if TYPE_CHECKING:
    import torch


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
    """
    if not isinstance(op, odl.Operator) or not op.is_linear:
        raise TypeError(f"`op` must be a linear ODL operator; got {type(op).__name__}.")
    if not (is_array_space(op.domain) and is_array_space(op.range)):
        raise TypeError(
            f"`op` must map one array to another; it maps {op.domain!r:.40} to {op.range!r:.40}. "
            "Make a module of each part of a product space."
        )
    import_extra("torch", "`to_torch`", "torch")
    from .torch_module import module_of

    return module_of(op)
