"""A short vector of floats that Numba keeps in registers.

Numba vectorises loops, but a running sum that is carried from row to row would pass through
memory at every step. These few LLVM instructions avoid that; LLVM maps them to any processor.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

WIDTH = 16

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


def _times(builder: Any, scalar: Any, vector: Any) -> Any:
    first = builder.insert_element(ir.Constant(vector.type, None), scalar, _INT32(0))
    return builder.fmul(_shuffle(builder, first, [0] * WIDTH), vector, flags=_FUSED)


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """A vector of zeros in the dtype of `array`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return _Vector(array.dtype)(array), emit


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
        return builder.fadd(*args, flags=_FUSED)

    return first(first, second), emit


@intrinsic
def sub(_: Any, first: Any, second: Any) -> Any:
    """``first - second``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fsub(*args, flags=_FUSED)

    return first(first, second), emit


@intrinsic
def times(_: Any, scalar: Any, vector: Any) -> Any:
    """``scalar * vector``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _times(builder, *args)

    return vector(vector.dtype, vector), emit


@intrinsic
def add_times(_: Any, first: Any, scalar: Any, second: Any) -> Any:
    """``first + scalar * second``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(args[0], _times(builder, *args[1:]), flags=_FUSED)

    return first(first, first.dtype, second), emit


@intrinsic
def shifted(_: Any, vector: Any) -> Any:
    """``[0, *vector[:-1]]``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], [WIDTH, *range(WIDTH - 1)])

    return vector(vector), emit


@intrinsic
def blend(_: Any, base: Any, one: Any, first: Any, other: Any, second: Any) -> Any:
    """``base + one * first + other * second``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        part = builder.fadd(args[0], _times(builder, *args[1:3]), flags=_FUSED)
        return builder.fadd(part, _times(builder, *args[3:]), flags=_FUSED)

    return base(base, base.dtype, first, base.dtype, second), emit


@intrinsic
def accumulate(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """``array.flat[offset : offset + WIDTH] += vector``, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, array, *args[:2])
        builder.store(
            builder.fadd(builder.load(address, align=1), args[2], flags=_FUSED), address, align=1
        )

    return types.void(array, types.intp, vector), emit


@intrinsic
def take(_: Any, array: Any, offset: Any) -> Any:
    """Do as `load` does, and leave zeros."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.load(address := _address(context, builder, array, *args), align=1)
        builder.store(ir.Constant(vector.type, None), address, align=1)
        return vector

    return _Vector(array.dtype)(array, types.intp), emit


@intrinsic
def ahead(_: Any, vector: Any) -> Any:
    """``[*vector[1:], 0] - vector``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fsub(_shuffle(builder, args[0], [*range(1, WIDTH + 1)]), args[0])

    return vector(vector), emit


@intrinsic
def behind(_: Any, vector: Any) -> Any:
    """``[0, *vector[:-1]] - vector``, the transpose of `ahead`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fsub(_shuffle(builder, args[0], [WIDTH, *range(WIDTH - 1)]), args[0])

    return vector(vector), emit


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to fetch the far end of what `load` would read. Any address is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        end = builder.add(args[1], args[1].type(WIDTH - 1))
        address = builder.bitcast(
            _address(context, builder, array, args[0], end), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, _INT32(0), _INT32(3), _INT32(1)])

    return types.void(array, types.intp), emit
