"""A short vector of floats that Numba keeps in registers.

Numba vectorises loops, but a running sum that is carried from row to row would pass through
memory at every step. These few LLVM instructions avoid that; LLVM maps them to any processor.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

WIDTH = 32

_INT32 = ir.IntType(32)
_FUSED = ("contract",)
# Callers leave out an intrinsic's first argument, which a type checker cannot know.
intrinsic: Any = extending.intrinsic


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"odl_brt.Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, WIDTH))


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    start = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(_Vector(array_type.dtype))
    return builder.bitcast(builder.gep(start, [offset]), vector.as_pointer())


def _shuffle(builder: Any, first: Any, indices: list[int]) -> Any:
    """Pick entries of `first`; the index WIDTH picks a zero."""
    mask = ir.Constant(ir.VectorType(_INT32, WIDTH), indices)
    return builder.shuffle_vector(first, ir.Constant(first.type, None), mask)


def _broadcast(builder: Any, scalar: Any, like: Any) -> Any:
    first = builder.insert_element(ir.Constant(like.type, None), scalar, _INT32(0))
    return _shuffle(builder, first, [0] * WIDTH)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """``array.flat[offset : offset + WIDTH]``, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=1)

    return _Vector(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """``array.flat[offset : offset + WIDTH] = vector``, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=1)

    return types.void(array, types.intp, vector), emit


@intrinsic
def add(_: Any, first: Any, second: Any) -> Any:
    """``first + second``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(*args)

    return first(first, second), emit


@intrinsic
def blend(_: Any, first: Any, second: Any, fraction: Any) -> Any:
    """``first + fraction * (second - first)``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rise = builder.fsub(args[1], args[0])
        step = builder.fmul(_broadcast(builder, args[2], rise), rise, flags=_FUSED)
        return builder.fadd(args[0], step, flags=_FUSED)

    return first(first, second, first.dtype), emit


@intrinsic
def shifted(_: Any, vector: Any) -> Any:
    """``[0, *vector[:-1]]``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], [WIDTH, *range(WIDTH - 1)])

    return vector(vector), emit


@intrinsic
def where_below(_: Any, scalar: Any, limits: Any, vector: Any) -> Any:
    """``np.where(scalar < limits, vector, 0)``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        below = builder.fcmp_ordered("<", _broadcast(builder, args[0], args[1]), args[1])
        return builder.select(below, args[2], ir.Constant(args[2].type, None))

    return vector(vector.dtype, limits, vector), emit
