"""A SIMD value for Numba: `width` doubles, 64-bit words or bytes, with the usual operators.

The values are LLVM's generic vectors, which it splits to suit AVX2, AVX-512 or NEON. Writing them out
keeps accumulators in registers, which the automatic vectoriser does not. A scalar operand is
repeated in every lane. Loads and stores are not bounds-checked.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastboot.kernels.lanes_type import (
    INT,
    LanesType,
    group_of,
    joined,
    lanes_among,
    load_groups,
    operands,
    pointer,
    shuffle,
    widen,
)
from fastboot.kernels.tiles import GROUP, HAS_AVX512

Lanes: TypeAlias = Any
TWO_TO_52 = np.uint64(0x433 << 52)  # the bits of 2.0**52, whose low bits count in ones


def _call_llvm(name: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = operands(context, builder, signature, args)
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        full_name = f"llvm.{name}.v{values[0].type.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), values)

    return generate


@intrinsic
def mul_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can."""
    return lanes_among((a, b, c))(a, b, c), _call_llvm("fmuladd")


@intrinsic
def exact_mul_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c with one rounding, on every processor."""
    return lanes_among((a, b, c))(a, b, c), _call_llvm("fma")


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return a(a), _call_llvm("sqrt")


@intrinsic
def rint(_: Any, a: Any) -> Any:
    return a(a), _call_llvm("rint")


def _compare(builder: Any, signature: Any, relation: str, left: Any, right: Any) -> Any:
    is_real = lanes_among(signature.args).dtype == types.float64
    return (builder.fcmp_ordered if is_real else builder.icmp_unsigned)(relation, left, right)


def _choose(relation: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right, yes, no = operands(context, builder, signature, args)
        return builder.select(_compare(builder, signature, relation, left, right), yes, no)

    return generate


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b; `otherwise` in the rest, and where either is NaN."""
    return lanes_among((a, b))(a, b, then, otherwise), _choose("<")


@intrinsic
def if_equal(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return lanes_among((a, b))(a, b, then, otherwise), _choose("==")


@intrinsic
def same_bits(_: Any, a: Any) -> Any:
    """Doubles as words, or words as doubles."""
    result = LanesType(types.uint64 if a.dtype == types.float64 else types.float64, a.width)
    return result(a), lambda context, builder, _, args: builder.bitcast(args[0], context.get_value_type(result))


@intrinsic(prefer_literal=True)
def spread(_: Any, value: Any, width: Any) -> Any:
    """A scalar in every lane."""
    result = LanesType(types.unliteral(value), width.literal_value)
    return result(value, width), lambda context, builder, _, args: widen(context, builder, args[0], value, result)


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    """`width` neighbours from `array[index]` on."""
    result = LanesType(array.dtype, width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(pointer(context, builder, signature, args, context.get_value_type(result)), align=1)

    return result(array, index, width), generate


@intrinsic(prefer_literal=True)
def load_weights(_: Any, weights: Any, index: Any, width: Any) -> Any:
    """One row of `weights[group, row, lane]`, bytes or doubles, over as many groups as fill `width`."""
    result = LanesType(types.float64, width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = load_groups(context, builder, signature, args, result.width)
        if weights.dtype == types.uint8:
            parts = [builder.uitofp(part, ir.VectorType(ir.DoubleType(), GROUP)) for part in parts]
        return joined(builder, parts)

    return result(weights, index, width), generate


@intrinsic
def load_across(_: Any, array: Any, index: Any) -> Any:
    """A group of doubles from `array[index]` on, along the first axis."""
    result = LanesType(types.float64, GROUP)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.Constant(context.get_value_type(result), ir.Undefined)
        for lane in range(GROUP):
            value = builder.load(pointer(context, builder, signature, args, ir.DoubleType(), lane))
            vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
        return vector

    return result(array, index), generate


def _is_zero(builder: Any, value: Any) -> Any:
    return builder.icmp_unsigned("==", value, ir.Constant(value.type, None))


@intrinsic
def where_zero(_: Any, words: Any, value: Any) -> Any:
    """`value` in the lanes whose word is zero, else 0.0."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(_is_zero(builder, args[0]), args[1], ir.Constant(args[1].type, None))

    return value(words, value), generate


@intrinsic
def add_where_zero(_: Any, words: Any, summed: Any, term: Any) -> Any:
    """`summed + term` in the lanes whose word is zero, else `summed`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_zero, addend = _is_zero(builder, args[0]), widen(context, builder, args[2], term, summed)
        if HAS_AVX512:  # one masked instruction
            return builder.select(is_zero, builder.fadd(args[1], addend), args[1])
        return builder.fadd(args[1], builder.select(is_zero, addend, ir.Constant(addend.type, None)))

    return summed(words, summed, term), generate


def _as_bits(relation: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        holds = _compare(builder, signature, relation, *operands(context, builder, signature, args))
        return builder.zext(builder.bitcast(holds, ir.IntType(holds.type.count)), ir.IntType(64))

    return generate


@intrinsic
def bits_less(_: Any, a: Any, b: Any) -> Any:
    """A word with one bit for each lane in which a < b."""
    return types.uint64(a, b), _as_bits("<")


@intrinsic
def bits_equal(_: Any, a: Any, b: Any) -> Any:
    return types.uint64(a, b), _as_bits("==")


@intrinsic
def count_bits(_: Any, counts: Any, word: Any) -> Any:
    """64 lanes of integers, each with its bit of the word added."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[1], ir.VectorType(ir.IntType(1), 64))
        return builder.add(args[0], builder.zext(bits, args[0].type))

    return counts(counts, types.uint64), generate


@intrinsic
def n_bits(_: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda context, builder, _, args: builder.ctpop(args[0])


@intrinsic
def first_bit(_: Any, word: Any) -> Any:
    """The position of the lowest bit that is set; 64 for none."""
    return types.uint64(types.uint64), lambda context, builder, _, args: builder.cttz(args[0], cgutils.false_bit)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Words that go into an array of smaller integers lose their high bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(array.dtype), value.width)
        stored = args[2] if array.dtype == value.dtype else builder.trunc(args[2], vector)
        builder.store(stored, pointer(context, builder, signature, args, stored.type), align=1)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


@intrinsic
def join(_: Any, a: Any, b: Any) -> Any:
    """The lanes of `a`, then those of `b`."""
    result = LanesType(a.dtype, 2 * a.width)
    return result(a, b), lambda context, builder, _, args: joined(builder, list(args))


@intrinsic(prefer_literal=True)
def part(_: Any, a: Any, group: Any) -> Any:
    """One group of the lanes."""
    result = LanesType(a.dtype, GROUP)
    return result(a, group), lambda context, builder, _, args: group_of(builder, args[0], group.literal_value)


def _halves(builder: Any, value: Any) -> tuple[Any, Any]:
    width = value.type.count
    return shuffle(builder, value, value, range(width // 2)), shuffle(builder, value, value, range(width // 2, width))


def _add_up(builder: Any, value: Any) -> Any:
    while value.type.count > 1:
        value = builder.fadd(*_halves(builder, value), flags=("contract",))
    return builder.extract_element(value, INT(0))


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum over the lanes, pairwise."""
    return types.float64(a), lambda context, builder, _, args: _add_up(builder, args[0])


@intrinsic
def dot(_: Any, a: Any, b: Any) -> Any:
    """The sum of a * b over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        partial = None
        for group in range(a.width // GROUP):
            product = builder.fmul(*(group_of(builder, value, group) for value in args), flags=("contract",))
            partial = product if partial is None else builder.fadd(partial, product, flags=("contract",))
        return _add_up(builder, partial)

    return types.float64(a, b), generate


@intrinsic
def wide_product(_: Any, a: Any, b: Any) -> Any:
    """High and low words of the 128-bit product of two scalar words."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide, word = ir.IntType(128), ir.IntType(64)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        parts = builder.trunc(builder.lshr(product, wide(64)), word), builder.trunc(product, word)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), generate
