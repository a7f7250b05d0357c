"""Any linear ODL operator as a matrix that acts on a batch, which lies along the last axis."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import odl

from .._core.arrays import Array, Operator, Values, applied, as_array, norm
from .._geometry.grids import inner_weights
from .base import SliceOperator, apply_to_batch

BatchMap: TypeAlias = Callable[[Array, bool], Array]
# ASTRA's back-projection is the transpose only to a few per cent.
_MOST_MISMATCH = 0.05


def batch_map(op: Operator) -> BatchMap:
    """Return a function of a batch, and of whether to apply the conjugate transpose instead.

    ODL's sums, products and compositions are taken apart, so that our own operators within them
    get the whole batch at once.
    """
    if isinstance(op, SliceOperator):
        return partial(apply_to_batch, op)
    parts = [getattr(op, name) for name in ("left", "right", "operator") if hasattr(op, name)]
    if not parts or not all(is_array_space(s) for part in parts for s in (part.domain, part.range)):
        return _foreign(op)
    if isinstance(op, odl.OperatorSum):
        left, right = map(batch_map, parts)
        return lambda batch, back: left(batch, back) + right(batch, back)
    if isinstance(op, odl.OperatorComp):
        return _chain(*map(batch_map, parts))
    if isinstance(op, odl.OperatorLeftScalarMult | odl.OperatorRightScalarMult):
        return _chain(_times(op.scalar), batch_map(op.operator))
    if isinstance(op, odl.OperatorLeftVectorMult):
        return _chain(_times(op.vector), batch_map(op.operator))
    if isinstance(op, odl.OperatorRightVectorMult):
        return _chain(batch_map(op.operator), _times(op.vector))
    return _foreign(op)


def is_array_space(space: object) -> bool:
    """Tell whether a space's elements are single arrays."""
    is_array = hasattr(space, "shape") and hasattr(space, "weighting")
    return is_array and not isinstance(space, odl.ProductSpace)


def _chain(outer: BatchMap, inner: BatchMap) -> BatchMap:
    return lambda x, back: inner(outer(x, back), back) if back else outer(inner(x, back), back)


def _times(factor: Values) -> BatchMap:
    values = as_array("factor", factor)[..., None]
    return lambda batch, back: batch * (values.conj() if back else values).astype(batch.dtype)


def _foreign(op: Operator) -> BatchMap:
    """Return the map of an operator that takes one element at a time."""
    # Some of ODL's adjoints ignore the spaces' weights, and some are wrong, so a trial decides.
    # Positive probes show a wrong scale, and signed ones a wrong detail.
    rng, adjoint, spaces = np.random.default_rng(0), op.adjoint, (op.domain, op.range)
    probes = [[rng.uniform(low, 1, space.shape) for space in spaces] for low in (0, -1, -1, -1, -1)]
    probes = [[x, y, applied(op, x)] for x, y in probes]

    def mismatch(weights: tuple) -> float:
        return max(
            abs(np.vdot(y, rays) - np.vdot(weights[0] * applied(adjoint, y / weights[1]), x))
            / (max(abs(np.vdot(y, rays)), norm(rays) * norm(y) / y.size**0.5) or 1)
            for x, y, rays in probes
        )

    weights = min([(inner_weights(op.domain), inner_weights(op.range)), (1, 1)], key=mismatch)
    missed = mismatch(weights)
    if missed > _MOST_MISMATCH:
        raise ValueError(
            f"The adjoint of {type(op).__name__} misses its transpose by {missed:.0%}, "
            "so its gradients would be wrong. Give `op` without it."
        )

    def apply(batch: Array, back: bool) -> Array:
        operator, (after, before) = (adjoint, weights) if back else (op, (1, 1))
        items = np.moveaxis(batch, -1, 0)
        return np.stack([after * applied(operator, item / before) for item in items], axis=-1)

    return apply
