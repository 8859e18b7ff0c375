"""The same bits in another order, or as another type."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastboot.kernels.lanes.llvm import LanesType, joined, pieces, shuffle, widen
from fastboot.kernels.tiles import GROUP


@intrinsic(prefer_literal=True)
def spread(_: Any, value: Any, width: Any) -> Any:
    """A scalar in every lane."""
    result = LanesType(types.unliteral(value), width.literal_value)
    return result(value, width), lambda context, builder, _, args: widen(context, builder, args[0], value, result)


@intrinsic
def same_bits(_: Any, a: Any) -> Any:
    """Doubles as words, or words as doubles."""
    result = LanesType(types.uint64 if a.dtype == types.float64 else types.float64, a.width)
    return result(a), lambda context, builder, _, args: builder.bitcast(args[0], context.get_value_type(result))


@intrinsic
def split_like(_: Any, words: Any, example: Any) -> Any:
    """Integers cut anew into those of the type of `example`, low bits first."""
    result = LanesType(example, words.dtype.bitwidth * words.width // example.bitwidth)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(words, example), generate


@intrinsic
def n_lanes(_: Any, a: Any) -> Any:
    return types.int64(a), lambda context, builder, _, args: ir.IntType(64)(a.width)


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
def transposed(_: Any, rows: Any) -> Any:
    """64 lanes as a square of eight groups, with its rows made columns."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        groups = pieces(builder, args[0], GROUP)
        for step in 1, 2, 4:  # swap the corners of ever larger squares
            upper = [lane + GROUP - step if lane & step else lane for lane in range(GROUP)]
            lower = [lane + GROUP if lane & step else lane + step for lane in range(GROUP)]
            groups = [
                shuffle(builder, groups[row & ~step], groups[row | step], lower if row & step else upper)
                for row in range(GROUP)
            ]
        return joined(builder, groups)

    return rows(rows), generate
