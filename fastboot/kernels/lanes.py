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
    call_llvm,
    group_of,
    joined,
    lanes_among,
    load_groups,
    operands,
    pointer,
    shuffle,
    widen,
)
from fastboot.kernels.processor import HAS_AVX512
from fastboot.kernels.tiles import GROUP

Lanes: TypeAlias = Any
TWO_TO_52 = np.uint64(0x433 << 52)  # the bits of 2.0**52, whose low bits count in ones


def _call_llvm(name: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = operands(context, builder, signature, args)
        return call_llvm(builder, f"{name}.v{values[0].type.count}f64", *values)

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


def _as_doubles(builder: Any, group: Any) -> Any:
    doubles = ir.VectorType(ir.DoubleType(), GROUP)
    if not HAS_AVX512:
        return builder.uitofp(group, doubles)
    # Left to itself LLVM goes through 32 bits, which takes one more operation. Mode 8 is round to nearest.
    words = builder.zext(group, ir.VectorType(ir.IntType(64), GROUP))
    return call_llvm(builder, "x86.avx512.sitofp.round.v8f64.v8i64", words, INT(8), result=doubles)


@intrinsic(prefer_literal=True)
def load_weights(_: Any, weights: Any, index: Any, width: Any) -> Any:
    """One row of `weights[group, row, lane]`, bytes or doubles, over as many groups as fill `width`."""
    result = LanesType(types.float64, width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = load_groups(context, builder, signature, args, result.width)
        if weights.dtype == types.uint8:
            parts = [_as_doubles(builder, part) for part in parts]
        return joined(builder, parts)

    return result(weights, index, width), generate


@intrinsic
def load_square(_: Any, array: Any, index: Any) -> Any:
    """A group of neighbours from `array[index]` on, and from the next seven places along the first axis."""
    result = LanesType(array.dtype, GROUP * GROUP)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return joined(builder, load_groups(context, builder, signature, args, result.width))

    return result(array, index), generate


@intrinsic
def store_square(_: Any, array: Any, index: Any, square: Any) -> Any:
    """The reverse of `load_square`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for step in range(GROUP):
            row = group_of(builder, args[2], step)
            builder.store(row, pointer(context, builder, signature, args, row.type, step), align=1)
        return context.get_dummy_value()

    return types.none(array, index, square), generate


@intrinsic(prefer_literal=True)
def load_flags(_: Any, array: Any, index: Any, width: Any) -> Any:
    """A flag for each bit of the byte `array[index]`, and of those after it along the first axis."""
    result = LanesType(types.boolean, width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts, words = [], LanesType(types.uint64, GROUP)
        for step in range(result.width // GROUP):
            byte = builder.load(pointer(context, builder, signature, args, ir.IntType(8), step))
            if HAS_AVX512:  # straight into a mask register
                parts.append(builder.bitcast(byte, ir.VectorType(ir.IntType(1), GROUP)))
            else:
                bits = ir.Constant(context.get_value_type(words), [1 << bit for bit in range(GROUP)])
                held = builder.and_(widen(context, builder, byte, types.uint8, words), bits)
                parts.append(builder.icmp_unsigned("==", held, bits))
        return joined(builder, parts)

    return result(array, index, width), generate


def _select(builder: Any, *values: Any) -> Any:
    """Group by group, or LLVM would join the flags only to split them again."""
    groups = range(values[0].type.count // GROUP)
    return joined(builder, [builder.select(*(group_of(builder, value, group) for value in values)) for group in groups])


@intrinsic
def where(_: Any, flags: Any, value: Any) -> Any:
    """`value` in the flagged lanes, else 0.0."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _select(builder, args[0], args[1], ir.Constant(args[1].type, None))

    return value(flags, value), generate


@intrinsic
def add_where(_: Any, flags: Any, summed: Any, term: Any) -> Any:
    """`summed + term` in the flagged lanes, else `summed`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addend = widen(context, builder, args[2], term, summed)
        if HAS_AVX512:  # one masked instruction
            return _select(builder, args[0], builder.fadd(args[1], addend), args[1])
        return builder.fadd(args[1], _select(builder, args[0], addend, ir.Constant(addend.type, None)))

    return summed(flags, summed, term), generate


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


@intrinsic
def interleaved(_: Any, a: Any, b: Any) -> Any:
    """A lane of `a`, a lane of `b`, and so on."""
    result, picks = LanesType(a.dtype, 2 * a.width), [lane // 2 + lane % 2 * a.width for lane in range(2 * a.width)]
    return result(a, b), lambda context, builder, _, args: shuffle(builder, args[0], args[1], picks)


@intrinsic(prefer_literal=True)
def part(_: Any, a: Any, number: Any, width: Any) -> Any:
    """One of the parts of `width` lanes that `a` is made of."""
    size = width.literal_value
    picks = range(number.literal_value * size, (number.literal_value + 1) * size)
    result = LanesType(a.dtype, size)
    return result(a, number, width), lambda context, builder, _, args: shuffle(builder, args[0], args[0], picks)


@intrinsic
def split_like(_: Any, words: Any, example: Any) -> Any:
    """Words cut into shorter integers, of the type of `example`, low bits first."""
    result = LanesType(example, 64 * words.width // example.bitwidth)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(words, example), generate


@intrinsic
def n_lanes(_: Any, a: Any) -> Any:
    return types.int64(a), lambda context, builder, _, args: ir.IntType(64)(a.width)


@intrinsic
def high_product(_: Any, a: Any, b: Any) -> Any:
    """The half that `*` drops of the product of a scalar `b` and a step of the stream, cut into integers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (left, right), bits = operands(context, builder, signature, args), a.dtype.bitwidth
        if HAS_AVX512 and bits == 16:
            halves = zip(_halves(builder, left), _halves(builder, right), strict=True)
            return joined(builder, [call_llvm(builder, "x86.avx512.pmulhu.w.512", *pair) for pair in halves])
        # Even and odd lanes apart, in lanes twice as wide, so that nothing needs shuffling.
        wide = ir.VectorType(ir.IntType(2 * bits), a.width // 2)
        low, half = ir.Constant(wide, (1 << bits) - 1), ir.Constant(wide, bits)
        left, factor = builder.bitcast(left, wide), builder.and_(builder.bitcast(right, wide), low)
        even, odd = builder.mul(builder.and_(left, low), factor), builder.mul(builder.lshr(left, half), factor)
        return builder.bitcast(builder.or_(builder.lshr(even, half), builder.and_(odd, builder.not_(low))), right.type)

    return a(a, b), generate


@intrinsic
def transposed(_: Any, rows: Any) -> Any:
    """64 lanes as a square of eight groups, with its rows made columns."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        groups = [group_of(builder, args[0], group) for group in range(GROUP)]
        for step in 1, 2, 4:  # swap the corners of ever larger squares
            upper = [lane + GROUP - step if lane & step else lane for lane in range(GROUP)]
            lower = [lane + GROUP if lane & step else lane + step for lane in range(GROUP)]
            groups = [
                shuffle(builder, groups[row & ~step], groups[row | step], lower if row & step else upper)
                for row in range(GROUP)
            ]
        return joined(builder, groups)

    return rows(rows), generate


@intrinsic
def bytes_transposed(_: Any, words: Any) -> Any:
    """The 64 bytes of eight words: first the low byte of each, then the next, and so on."""
    result, picks = LanesType(types.uint8, 64), [cell % 8 * 8 + cell // 8 for cell in range(64)]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cells = builder.bitcast(args[0], context.get_value_type(result))
        return shuffle(builder, cells, cells, picks)

    return result(words), generate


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
