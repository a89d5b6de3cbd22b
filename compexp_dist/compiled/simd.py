"""Short vectors of numbers for kernels, with `+ - * /` lane by lane.

Numba's automatic vectoriser gives up on loops as short as ours. These are LLVM's generic vectors,
which it maps to whatever registers the CPU has, so nothing here names an instruction set.

- A *lane* is one element of a vector, and a *tile* is a tuple of vectors, which are its rows.
- A *mask* is an integer whose bit i stands for lane i.
- An offset counts elements from the start of a C-contiguous array, and is not checked.
- A count of lanes or rows is a literal or a `cpu.Constant`.

Each operation is a Numba intrinsic, which only compiled code can call. The Python function runs at
compile time, on the *types* of the arguments. It returns the signature, written as
`result_type(argument_types)`, and a function that generates the LLVM code. It returns None to
refuse those types. Its first parameter, `_`, is Numba's typing context, which callers do not pass.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from compexp_dist.ndarrays import Array

# These annotations tell mypy that an intrinsic is not called with the parameters that it lists.
_Decorator = Callable[..., Callable[..., Any]]
intrinsic: _Decorator = extending.intrinsic
_intrinsic_with_literals: _Decorator = extending.intrinsic(prefer_literal=True)

_CACHE_LINE_BYTES = 64
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)


def aligned(shape: int | tuple[int, ...], dtype: type, fill: float = 0) -> Array:
    """A new array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape if isinstance(shape, tuple) else (shape,)) * np.dtype(dtype).itemsize
    buffer = np.empty(size + _CACHE_LINE_BYTES, np.uint8)
    start = -buffer.ctypes.data % _CACHE_LINE_BYTES
    array: Array = buffer[start : start + size].view(dtype).reshape(shape)
    array.fill(fill)
    return array


# The type and its operators


class Vector(types.Type):  # type: ignore[misc]
    """The Numba type of a vector."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _define_operator(operation: Any, instruction: str, operands: int) -> None:
    """Make a Python operator on vectors of one type compile to an LLVM instruction.

    Integers wrap around, and are not divided.
    """

    def binary_type(a: Any, b: Any) -> Any:
        return a if isinstance(a, Vector) and a == b else None

    def unary_type(a: Any) -> Any:
        return a if isinstance(a, Vector) else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_of_integers = isinstance(signature.return_type.dtype, types.Integer)
        return getattr(builder, instruction.lstrip("f") if is_of_integers else instruction)(*args)

    result_type = binary_type if operands == 2 else unary_type
    type_callable(operation)(lambda _: result_type)
    lower_builtin(operation, *[Vector] * operands)(generate)


_define_operator(operator.neg, "fneg", operands=1)
_define_operator(operator.add, "fadd", operands=2)
_define_operator(operator.sub, "fsub", operands=2)
_define_operator(operator.mul, "fmul", operands=2)
_define_operator(operator.truediv, "fdiv", operands=2)


# Memory


@_intrinsic_with_literals
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """The vector of the `lanes` elements from `offset` on."""
    vector = Vector(array.dtype, _known_count(lanes))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, vector), align=1)

    return vector(array, types.intp, lanes), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector to the elements from `offset` on."""
    if array.dtype != vector.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, vector), align=1)

    return types.void(array, types.intp, vector), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring an element's cache line in."""
    for_reading, in_nearest_cache, is_data = _INT32(0), _INT32(3), _INT32(1)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, Vector(array.dtype, 1))
        pointer = builder.bitcast(address, cgutils.voidptr_t)
        arguments = [pointer, for_reading, in_nearest_cache, is_data]
        function_type = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        builder.call(function, arguments)

    return types.void(array, types.intp), generate


@intrinsic
def copy(_: Any, source: Any, target: Any) -> Any:
    """Copy an array into the start of another of its type. A loop would go element by element."""
    if not (source.dtype == target.dtype and source.layout == target.layout == "C"):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        from_array = context.make_array(source)(context, builder, args[0])
        to_array = context.make_array(target)(context, builder, args[1])
        cgutils.raw_memcpy(
            builder, to_array.data, from_array.data, from_array.nitems, from_array.itemsize
        )

    return types.void(source, target), generate


# Building vectors


@_intrinsic_with_literals
def splat(_: Any, value: Any, lanes: Any) -> Any:
    """A vector with `value` in each of `lanes` lanes."""
    vector = Vector(value, _known_count(lanes))
    return vector(value, lanes), _generate_splat


@intrinsic
def like(_: Any, value: Any, vector: Any) -> Any:
    """A vector of the type of `vector`, with `value` in each lane."""
    return vector(vector.dtype, vector), _generate_splat


def _generate_splat(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _broadcast(builder, context.get_value_type(signature.return_type), args[0])


@intrinsic
def with_lane(_: Any, a: Any, lane: Any, b: Any) -> Any:
    """The vector a, with one lane taken from b. A `lane` that is out of range changes nothing."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers = ir.VectorType(_INT64, a.lanes)
        lane_numbers = ir.Constant(integers, list(range(a.lanes)))
        is_chosen = builder.icmp_signed("==", lane_numbers, _broadcast(builder, integers, args[1]))
        return builder.select(is_chosen, args[2], args[0])

    return a(a, types.int64, a), generate


@_intrinsic_with_literals
def halves(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """A vector of 16-bit integers that repeats the two halves of one element of 32 bits.

    If those are equal it is a `splat`, which is quicker to load in this form.
    """
    if array.dtype != types.int32:
        return None
    vector = Vector(types.int16, _known_count(lanes))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        elements = context.make_array(array)(context, builder, args[0]).data
        element = builder.load(builder.gep(elements, [args[1]]))
        repeated = _broadcast(builder, ir.VectorType(_INT32, vector.lanes // 2), element)
        return builder.bitcast(repeated, context.get_value_type(vector))

    return vector(array, types.intp, lanes), generate


# Arithmetic, lane by lane


@intrinsic
def high_product(_: Any, a: Any, b: Any) -> Any:
    """a * b / 2^16, rounded down, for vectors of 16-bit integers."""
    if a.dtype != types.int16:
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.VectorType(_INT32, a.lanes)
        product = builder.mul(builder.sext(args[0], wide), builder.sext(args[1], wide))
        return builder.trunc(builder.lshr(product, ir.Constant(wide, [16] * a.lanes)), args[0].type)

    return a(a, a), generate


@intrinsic
def unsigned_maximum(_: Any, a: Any, b: Any) -> Any:
    """The greater of integers read without a sign, so that a negative one beats any other."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_unsigned(">", *args), *args)

    return a(a, a), generate


@intrinsic
def widened(_: Any, a: Any) -> Any:
    """A vector of 16-bit integers, in 32 bits."""
    vector = Vector(types.int32, a.lanes)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sext(args[0], context.get_value_type(vector))

    return vector(a), generate


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, of vectors or doubles, in one instruction where the CPU has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call_llvm(builder, "fmuladd", a, args)

    return a(a, a, a), generate


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call_llvm(builder, "sqrt", a, args)

    return a(a), generate


@intrinsic
def absolute(_: Any, a: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call_llvm(builder, "fabs", a, args)

    return a(a), generate


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _greater(builder, *args)

    return a(a, a), generate


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _lesser(builder, *args)

    return a(a, a), generate


@intrinsic
def greatest_negative(_: Any, a: Any, b: Any) -> Any:
    """Whichever of a and b is negative, lane by lane, or the greater if both are.

    That is one instruction: of two floats' bits read as signed integers, take the lesser.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a_bits = _as_integers(builder, a, args[0])
        b_bits = _as_integers(builder, a, args[1])
        lesser = builder.select(builder.icmp_signed("<", a_bits, b_bits), a_bits, b_bits)
        return builder.bitcast(lesser, args[0].type)

    return a(a, a), generate


@intrinsic
def zero_below(_: Any, a: Any, floor: Any) -> Any:
    """The vector a, with 0 in the lanes where it is below `floor`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zeros = ir.Constant(args[0].type, None)
        return builder.select(builder.fcmp_ordered("<", *args), zeros, args[0])

    return a(a, a), generate


@intrinsic
def ldexp(_: Any, a: Any, exponent: Any) -> Any:
    """a * 2^n for vectors of doubles, with n the integer in the lowest 12 bits of `exponent`."""
    if a.dtype != types.float64:
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a_bits = _as_integers(builder, a, args[0])
        n_bits = _as_integers(builder, a, args[1])
        shifted = builder.shl(n_bits, ir.Constant(n_bits.type, [_MANTISSA_BITS] * a.lanes))
        return builder.bitcast(builder.add(a_bits, shifted), args[0].type)

    return a(a, a), generate


@intrinsic
def exponent(_: Any, a: Any) -> Any:
    """floor(log2(a)) for a vector of positive doubles that are not subnormal."""
    if a.dtype != types.float64:
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = _as_integers(builder, a, args[0])
        biased = builder.lshr(bits, ir.Constant(bits.type, [_MANTISSA_BITS] * a.lanes))
        # As the lowest bits of 2^52, the integer is a double at once.
        power = 2.0**_MANTISSA_BITS
        power_bits = ir.Constant(bits.type, [int(np.float64(power).view(np.int64))] * a.lanes)
        shifted = builder.bitcast(builder.or_(biased, power_bits), args[0].type)
        return builder.fsub(shifted, ir.Constant(shifted.type, [power + _EXPONENT_BIAS] * a.lanes))

    return a(a), generate


# Reductions


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes."""
    return a.dtype(a), _reduction(ir.IRBuilder.fadd)


@intrinsic
def least(_: Any, a: Any) -> Any:
    """The least of the lanes."""
    return a.dtype(a), _reduction(_lesser)


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """A generator of code that combines a vector's two halves until one lane is left.

    The number of lanes is a power of two.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        while vector.type.count > 1:
            half = vector.type.count // 2
            lower = _slice_lanes(builder, vector, 0, half)
            upper = _slice_lanes(builder, vector, half, half)
            vector = combine(builder, lower, upper)
        return builder.extract_element(vector, _INT32(0))

    return generate


# Tiles, for matrix products


@_intrinsic_with_literals
def zero_tile(_: Any, rows: Any, lanes: Any) -> Any:
    """A tile of doubles, all 0."""
    tile = types.UniTuple(Vector(types.float64, _known_count(lanes)), _known_count(rows))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant_null(tile)

    return tile(rows, lanes), generate


@intrinsic
def add_outer(_: Any, tile: Any, array: Any, offset: Any, stride: Any, vector: Any) -> Any:
    """The tile, with array[offset + r * stride] * `vector` added to each row r."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, source, start, step, values = args
        first = builder.gep(context.make_array(array)(context, builder, source).data, [start])
        for row in range(len(tile)):
            element = builder.load(builder.gep(first, [builder.mul(step, step.type(row))]))
            multiplier = _broadcast(builder, values.type, element)
            old_row = builder.extract_value(sums, row)
            new_row = _call_llvm(builder, "fmuladd", vector, [multiplier, values, old_row])
            sums = builder.insert_value(sums, new_row, row)
        return sums

    return tile(tile, array, types.intp, types.intp, vector), generate


# Masks


@intrinsic
def sign_bits(_: Any, a: Any) -> Any:
    """The mask of the lanes whose sign bit is set. At most 32 lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = _as_integers(builder, a, args[0])
        return _as_mask(builder, builder.icmp_signed("<", bits, ir.Constant(bits.type, None)))

    return types.int64(a), generate


@intrinsic
def at_most(_: Any, a: Any, b: Any) -> Any:
    """The mask of the lanes where a <= b. At most 32 lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _as_mask(builder, builder.fcmp_ordered("<=", *args))

    return types.int64(a, a), generate


@intrinsic
def blend(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """The lanes of a that the mask has, and the others of b."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.trunc(args[0], ir.IntType(a.lanes))
        truths = builder.bitcast(bits, ir.VectorType(ir.IntType(1), a.lanes))
        return builder.select(truths, args[1], args[2])

    return a(types.int64, a, a), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.false_bit)  # False: 0 is a valid argument too.

    return types.int64(types.int64), generate


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """The number of bits that are set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.int64), generate


@intrinsic
def opaque(_: Any, bits: Any) -> Any:
    """The same integer. The compiler cannot see through it, and so makes no branch of its parts."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.asm(ir.FunctionType(_INT64, [_INT64]), "", "=r,0", args, False)

    return types.int64(types.int64), generate


# What the generators of code share


def _known_count(count_type: Any) -> int:
    """The number that the Numba type of a literal or of a `cpu.Constant` stands for."""
    if isinstance(count_type, types.BaseTuple):
        return len(count_type)
    return int(count_type.literal_value)


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    """A pointer to the vector that starts in the array args[0], at the offset args[1]."""
    elements = context.make_array(signature.args[0])(context, builder, args[0]).data
    first = builder.gep(elements, [args[1]])
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


def _call_llvm(builder: Any, name: str, numba_type: Any, args: Any) -> Any:
    """Call a built-in function of LLVM, whose arguments and result all have one type."""
    if isinstance(numba_type, Vector):
        full_name = f"llvm.{name}.v{numba_type.lanes}f{numba_type.dtype.bitwidth}"
    else:
        full_name = f"llvm.{name}.f64"
    function_type = ir.FunctionType(args[0].type, [args[0].type] * len(args))
    function = cgutils.get_or_insert_function(builder.module, function_type, full_name)
    return builder.call(function, args)


def _broadcast(builder: Any, llvm_type: Any, value: Any) -> Any:
    blank = ir.Constant(llvm_type, None)
    in_first_lane = builder.insert_element(blank, value, _INT32(0))
    zeros = ir.Constant(ir.VectorType(_INT32, llvm_type.count), None)
    return builder.shuffle_vector(in_first_lane, blank, zeros)


def _slice_lanes(builder: Any, vector: Any, start: int, count: int) -> Any:
    lane_numbers = ir.Constant(ir.VectorType(_INT32, count), list(range(start, start + count)))
    return builder.shuffle_vector(vector, vector, lane_numbers)


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _as_integers(builder: Any, numba_type: Vector, vector: Any) -> Any:
    """The bits of a vector of floats, as integers of the same width."""
    integers = ir.VectorType(ir.IntType(numba_type.dtype.bitwidth), numba_type.lanes)
    return builder.bitcast(vector, integers)


def _as_mask(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.bitcast(truths, ir.IntType(truths.type.count)), _INT64)
