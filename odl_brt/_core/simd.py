"""A short vector of floats that Numba keeps in registers. It takes the operators +, - and *.

Numba vectorises loops, but a running sum that is carried from row to row would pass through
memory at every step. These few LLVM instructions avoid that; LLVM maps them to any processor.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

WIDTH = 16

_INT32, _FUSED = ir.IntType(32), ("contract",)
# Callers leave out an intrinsic's first argument, which a type checker cannot know.
intrinsic: Any = extending.intrinsic
# An array of uint16 holds floats from 2 ** -63 to 1: it drops these low bits of a float32, and the
# high ones that all such numbers share. That leaves three significant digits.
_DROPPED_BITS, _SHARED_BITS = 13, 1 << 29


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = types.float32 if dtype == types.uint16 else dtype
        super().__init__(name=f"odl_brt.Vector({self.dtype})")


@extending.register_model(_Vector)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, WIDTH))


def _emitter(emit: Callable) -> Callable:
    """Return Numba's form of ``emit(builder, *arguments)``, which gets arrays as pointers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = list(args)
        for at, kind in enumerate(signature.args):
            if isinstance(kind, types.Array):
                values[at] = context.make_array(kind)(context, builder, args[at]).data
        result = emit(builder, *values)
        # Numba stores even the None of a call that returns nothing, when it compiles for debugging.
        return context.get_dummy_value() if signature.return_type == types.void else result

    return lower


def _filled(element: Any, value: float) -> Any:
    return ir.Constant(ir.VectorType(element, WIDTH), [value] * WIDTH)


def _shuffle(builder: Any, first: Any, indices: list[int], second: Any = None) -> Any:
    """Pick entries of two vectors. The second is zero by default."""
    mask = ir.Constant(ir.VectorType(_INT32, len(indices)), indices)
    return builder.shuffle_vector(first, second or ir.Constant(first.type, None), mask)


def _address(builder: Any, start: Any, offset: Any) -> Any:
    vector = ir.VectorType(start.type.pointee, WIDTH)
    return builder.bitcast(builder.gep(start, [offset]), vector.as_pointer())


def _load(builder: Any, start: Any, offset: Any) -> Any:
    vector = builder.load(_address(builder, start, offset), align=1)
    if isinstance(vector.type.element, ir.IntType):
        shift = _filled(_INT32, _DROPPED_BITS)
        bits = builder.shl(builder.zext(vector, shift.type), shift)
        bits = builder.or_(bits, _filled(_INT32, _SHARED_BITS))
        return builder.bitcast(bits, ir.VectorType(ir.FloatType(), WIDTH))
    return vector


def _store(builder: Any, start: Any, offset: Any, vector: Any) -> None:
    address = _address(builder, start, offset)
    if address.type.pointee != vector.type:
        half = _filled(_INT32, 1 << _DROPPED_BITS - 1)
        bits = builder.add(builder.bitcast(vector, half.type), half)
        bits = builder.lshr(bits, _filled(_INT32, _DROPPED_BITS))
        vector = builder.trunc(bits, address.type.pointee)
    builder.store(vector, address, align=1)


def _define(function: Callable, instruction: str) -> None:
    """Let an operator take two vectors, or a number and a vector."""

    def typer(first: Any, second: Any) -> Any:
        if isinstance(second, _Vector):
            return second(first if first == second else second.dtype, second)
        return None

    def emit(builder: Any, first: Any, second: Any) -> Any:
        if first.type != second.type:
            first = builder.insert_element(ir.Constant(second.type, None), first, _INT32(0))
            first = _shuffle(builder, first, [0] * WIDTH)
        return getattr(builder, instruction)(first, second, flags=_FUSED)

    extending.type_callable(function)(lambda _: typer)
    for first in (_Vector, types.Float):
        extending.lower_builtin(function, first, _Vector)(_emitter(emit))


for _name in ("add", "iadd", "sub", "mul"):
    _define(getattr(operator, _name), "f" + _name[-3:])


def _picking(comparison: str) -> Any:
    """Return `min` or `max` for two numbers or vectors. Numba's own take long to compile."""

    def pick(context: Any, first: Any, second: Any) -> Any:
        kind = first if isinstance(first, _Vector) else context.unify_types(first, second)
        compare = "icmp_signed" if isinstance(kind, types.Integer) else "fcmp_ordered"
        emit = _emitter(lambda b, x, y: b.select(getattr(b, compare)(comparison, y, x), y, x))
        return kind(kind, kind), emit

    return intrinsic(pick)


least, most = _picking("<"), _picking(">")


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """A vector of zeros in the dtype of `array`."""
    return _Vector(array.dtype)(array), _emitter(lambda _, start: _filled(start.type.pointee, 0))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """``array.flat[offset : offset + WIDTH]``, unchecked."""
    return _Vector(array.dtype)(array, types.intp), _emitter(_load)


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """``array.flat[offset : offset + WIDTH] = vector``, unchecked."""
    return types.void(array, types.intp, vector), _emitter(_store)


@intrinsic
def accumulate(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """``array.flat[offset : offset + WIDTH] += vector``, unchecked."""

    def emit(builder: Any, start: Any, at: Any, more: Any) -> None:
        _store(builder, start, at, builder.fadd(_load(builder, start, at), more, flags=_FUSED))

    return types.void(array, types.intp, vector), _emitter(emit)


@intrinsic
def take(_: Any, array: Any, offset: Any) -> Any:
    """Do as `load` does, and leave zeros."""

    def emit(builder: Any, start: Any, at: Any) -> Any:
        vector = _load(builder, start, at)
        _store(builder, start, at, ir.Constant(vector.type, None))
        return vector

    return _Vector(array.dtype)(array, types.intp), _emitter(emit)


def _entry(builder: Any, array: Any, start: Any, at: Any) -> Any:
    if array.ndim == 1:
        return builder.gep(start, [at])
    return _address(builder, start, builder.mul(at, at.type(WIDTH)))


@intrinsic
def get(_: Any, array: Any, index: Any) -> Any:
    """``array[index]``, unchecked. It is a vector if the array has a second axis."""
    signature = (_Vector(array.dtype) if array.ndim > 1 else array.dtype)(array, types.intp)
    return signature, _emitter(lambda b, start, at: b.load(_entry(b, array, start, at), align=1))


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """``array[index] = value``, likewise."""
    emit = _emitter(lambda b, start, at, own: b.store(own, _entry(b, array, start, at), align=1))
    return types.void(array, types.intp, value if array.ndim > 1 else array.dtype), emit


def _moving(picks: list[int], *, less_itself: bool) -> Any:
    def emit(builder: Any, own: Any) -> Any:
        moved = _shuffle(builder, own, picks)
        return builder.fsub(moved, own) if less_itself else moved

    return intrinsic(lambda _, vector: (vector(vector), _emitter(emit)))


shifted = _moving([WIDTH, *range(WIDTH - 1)], less_itself=False)  # [0, *v[:-1]]
behind = _moving([WIDTH, *range(WIDTH - 1)], less_itself=True)  # [0, *v[:-1]] - v
ahead = _moving([*range(1, WIDTH + 1)], less_itself=True)  # [*v[1:], 0] - v, the transpose of that


@intrinsic
def halved(_: Any, vector: Any, array: Any) -> Any:
    """``2 ** -vector``, to the digits that `array` holds. A floor keeps its square normal."""
    bits, count = vector.dtype.bitwidth, {16: 5, 32: 7, 64: 14}[array.dtype.bitwidth]
    mantissa, top = (23, 62) if bits == 32 else (52, 510)

    def emit(builder: Any, times: Any, _: Any) -> Any:
        real, shift = times.type.element, _filled(ir.IntType(bits), mantissa)
        limit, magic = _filled(real, top), _filled(real, 2.0**mantissa)
        times = builder.select(builder.fcmp_ordered("<", times, limit), times, limit)
        # In this sum the fraction is rounded away, and the last bits hold the whole part.
        whole = builder.fadd(times, magic)
        rest = builder.fsub(builder.fsub(whole, magic), times)
        *terms, series = (_filled(real, math.log(2) ** k / math.factorial(k)) for k in range(count))
        for term in reversed(terms):
            series = builder.fadd(builder.fmul(series, rest, flags=_FUSED), term, flags=_FUSED)
        series, whole = (builder.bitcast(part, shift.type) for part in (series, whole))
        return builder.bitcast(builder.sub(series, builder.shl(whole, shift)), times.type)

    return vector(vector, array), _emitter(emit)


@intrinsic
def turn(_: Any, source: Any, start: Any, step: Any, target: Any, at: Any, stride: Any) -> Any:
    """Transpose a square of vectors. Each array comes with an offset, and the step between rows."""

    def offsets(builder: Any, at: Any, step: Any) -> list:
        return [builder.add(at, builder.mul(step, step.type(k))) for k in range(WIDTH)]

    def emit(builder: Any, source: Any, start: Any, step: Any, target: Any, *place: Any) -> None:
        rows = [_load(builder, source, at) for at in offsets(builder, start, step)]
        for side in (1, 2, 4, 8):  # swap the off-diagonal blocks of this side
            upper = [k - side + WIDTH if k & side else k for k in range(WIDTH)]
            rows = [
                _shuffle(builder, rows[i & ~side], [k + (i & side) for k in upper], rows[i | side])
                for i in range(WIDTH)
            ]
        for row, at in zip(rows, offsets(builder, *place), strict=True):
            _store(builder, target, at, row)

    index = types.intp
    return types.void(source, index, index, target, index, index), _emitter(emit)


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to fetch the far end of what `load` would read. Any address is harmless."""

    def emit(builder: Any, start: Any, at: Any) -> None:
        end = builder.gep(start, [builder.add(at, at.type(WIDTH - 1))])
        address = builder.bitcast(end, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, _INT32(0), _INT32(3), _INT32(1)])

    return types.void(array, types.intp), _emitter(emit)
