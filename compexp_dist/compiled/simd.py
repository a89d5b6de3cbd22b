"""Short vectors of floats for kernels, with `+ - * /` lane by lane.

Numba's automatic vectoriser gives up on loops as short as ours. These are LLVM's generic vectors,
which it maps to whatever registers the CPU has, so nothing here names an instruction set.
Offsets count elements from the start of a C-contiguous array, and are not checked. A count of lanes
or rows is a literal or a `cpu.Constant`. A tile is a tuple of vectors, its rows.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from compexp_dist.ndarrays import Array

# As their callers see them: without the typing context that is their first argument.
intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic
_with_constants: Callable[..., Callable[..., Any]] = extending.intrinsic(prefer_literal=True)


def aligned(shape: int | tuple[int, ...], dtype: type, fill: float = 0) -> Array:
    """A new array that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    array: Array = raw[start : start + size].view(dtype).reshape(shape)
    array.fill(fill)
    return array


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _count(constant: Any) -> int:
    return int(len(constant) if isinstance(constant, types.BaseTuple) else constant.literal_value)


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(
        builder.gep(data, [args[1]]), context.get_value_type(vector).as_pointer()
    )


def _llvm(name: str) -> Any:
    """Code that calls an LLVM function whose arguments and result are vectors of one type."""
    return lambda context, builder, signature, args: _call(builder, name, signature.args[0], args)


def _call(builder: Any, name: str, kind: Any, args: Any) -> Any:
    suffix = f"v{kind.lanes}f{kind.dtype.bitwidth}" if isinstance(kind, Vector) else "f64"
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(args[0].type, [args[0].type] * len(args)),
        f"llvm.{name}.{suffix}",
    )
    return builder.call(function, args)


@_with_constants
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """The `lanes` elements from `offset` on."""
    vector = Vector(array.dtype, _count(lanes))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, vector), align=1)

    return vector(array, types.intp, lanes), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, vector), align=1)

    return (
        (types.void(array, types.intp, vector), generate) if array.dtype == vector.dtype else None
    )


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring an element's cache line in."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, Vector(array.dtype, 1))
        to_read_soon = [ir.IntType(32)(flag) for flag in (0, 3, 1)]
        arguments = [builder.bitcast(address, cgutils.voidptr_t), *to_read_soon]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        name = "llvm.prefetch.p0"
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return types.void(array, types.intp), generate


@intrinsic
def copy(_: Any, source: Any, target: Any) -> Any:
    """One array into the start of another of its type. A loop would go element by element."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        ours, theirs = (
            context.make_array(t)(context, builder, a)
            for t, a in zip(signature.args, args, strict=True)
        )
        cgutils.raw_memcpy(builder, theirs.data, ours.data, ours.nitems, ours.itemsize)

    fits = source.dtype == target.dtype and source.layout == target.layout == "C"
    return (types.void(source, target), generate) if fits else None


@_with_constants
def splat(_: Any, value: Any, lanes: Any) -> Any:
    """`value` in each of `lanes` lanes."""
    vector = Vector(value, _count(lanes))
    return vector(value, lanes), _spread


@intrinsic
def like(_: Any, value: Any, vector: Any) -> Any:
    """`value` in each lane of a vector of the type of `vector`."""
    return vector(vector.dtype, vector), _spread


def _spread(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _repeated(builder, context.get_value_type(signature.return_type), args[0])


def _repeated(builder: Any, llvm_type: Any, value: Any) -> Any:
    blank = ir.Constant(llvm_type, None)
    first = builder.insert_element(blank, value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), llvm_type.count), None)
    return builder.shuffle_vector(first, blank, zeros)


def _by_halves(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Code that reduces the lanes to one. Their number is a power of two."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, lanes = args[0], signature.args[0].lanes
        while lanes := lanes // 2:
            places = ir.VectorType(ir.IntType(32), lanes)
            halves = (ir.Constant(places, list(range(i, i + lanes))) for i in (0, lanes))
            left = combine(builder, *(builder.shuffle_vector(left, left, half) for half in halves))
        return builder.extract_element(left, ir.IntType(32)(0))

    return generate


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes."""
    return a.dtype(a), _by_halves(lambda builder, x, y: builder.fadd(x, y))


@intrinsic
def least(_: Any, a: Any) -> Any:
    """The least of the lanes."""
    return a.dtype(a), _by_halves(lambda builder, x, y: _first_if("<")(None, builder, None, (x, y)))


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return a(a), _llvm("sqrt")


def _first_if(comparison: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, *args), *args)

    return generate


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return a(a, a), _first_if(">")


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return a(a, a), _first_if("<")


@intrinsic
def with_lane(_: Any, a: Any, lane: Any, b: Any) -> Any:
    """a, with that lane from b if there is such a lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), a.lanes)
        wanted = _repeated(builder, words, args[1])
        is_it = builder.icmp_signed("==", ir.Constant(words, list(range(a.lanes))), wanted)
        return builder.select(is_it, args[2], args[0])

    return a(a, types.int64, a), generate


@intrinsic
def doubled(_: Any, a: Any, times: Any) -> Any:
    """Doubles a, as often as the integer in the lowest twelve bits of `times` says."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), a.lanes)
        bits, counts = (builder.bitcast(vector, words) for vector in args)
        exponents = builder.shl(counts, ir.Constant(words, [52] * a.lanes))
        return builder.bitcast(builder.add(bits, exponents), args[0].type)

    return (a(a, a), generate) if a.dtype == types.float64 else None


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, of vectors or doubles, in one instruction where the CPU has it."""
    return a(a, a, a), _llvm("fmuladd")


@_with_constants
def zero_tile(_: Any, rows: Any, lanes: Any) -> Any:
    tile = types.UniTuple(Vector(types.float64, _count(lanes)), _count(rows))
    return tile(rows, lanes), lambda context, *_: context.get_constant_null(tile)


@intrinsic
def add_outer(_: Any, tile: Any, array: Any, offset: Any, stride: Any, vector: Any) -> Any:
    """The tile, with `vector` times the element at offset + r * stride added to each row r."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, source, start, step, values = args
        place = builder.gep(context.make_array(array)(context, builder, source).data, [start])
        for row in range(len(tile)):
            element = builder.load(builder.gep(place, [builder.mul(step, step.type(row))]))
            terms = _repeated(builder, values.type, element), values
            added = _call(builder, "fmuladd", vector, [*terms, builder.extract_value(sums, row)])
            sums = builder.insert_value(sums, added, row)
        return sums

    return tile(tile, array, types.intp, types.intp, vector), generate


@intrinsic
def signs(_: Any, a: Any) -> Any:
    """An integer whose bit i is the sign bit of a[i]. At most 32 lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = _as_integers(builder, a, args[0])
        negative = builder.icmp_signed("<", words, ir.Constant(words.type, None))
        return builder.zext(builder.bitcast(negative, ir.IntType(a.lanes)), ir.IntType(64))

    return types.int64(a), generate


@intrinsic
def greatest_negative(_: Any, a: Any, b: Any) -> Any:
    """In each lane the one that is negative, or if both are, the greater."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = [_as_integers(builder, a, vector) for vector in args]
        least = builder.select(builder.icmp_signed("<", *words), *words)
        return builder.bitcast(least, args[0].type)

    return a(a, a), generate


def _as_integers(builder: Any, vector: Vector, value: Any) -> Any:
    return builder.bitcast(value, ir.VectorType(ir.IntType(vector.dtype.bitwidth), vector.lanes))


@intrinsic
def at_most(_: Any, a: Any, b: Any) -> Any:
    """An integer whose bit i says whether a[i] <= b[i]. At most 32 lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<=", *args), ir.IntType(a.lanes))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(a, a), generate


@intrinsic
def zero_below(_: Any, a: Any, floor: Any) -> Any:
    """a, with 0 in the lanes where it is below `floor`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zeros = ir.Constant(args[0].type, None)
        return builder.select(builder.fcmp_ordered("<", *args), zeros, args[0])

    return a(a, a), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.int64), generate


def _define(operation: Any, instruction: str, operands: int = 2) -> None:
    def binary(a: Any, b: Any) -> Any:
        return a if isinstance(a, Vector) and a == b else None

    def unary(a: Any) -> Any:
        return a if isinstance(a, Vector) else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args)

    type_callable(operation)(lambda _: binary if operands == 2 else unary)
    lower_builtin(operation, *[Vector] * operands)(generate)


_define(operator.neg, "fneg", operands=1)
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
