"""Flags that switch finite lanes on and off: mask registers with AVX-512, and factors of 1.0 or 0.0 without."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastboot.kernels.lanes.llvm import INT, LanesType, call_llvm, joined, pieces, pointer, shuffle, table_entry, widen
from fastboot.kernels.processor import HAS_AVX512
from fastboot.kernels.tiles import GROUP


@intrinsic
def zero_flags(_: Any, square: Any) -> Any:
    """A word for eight rows of eight bytes, in which bit r of byte c says that row r has a zero in column c."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cells, zeros, word = args[0], ir.Constant(args[0].type, None), ir.IntType(64)
        if HAS_AVX512:
            by_column = shuffle(builder, cells, cells, [cell % 8 * 8 + cell // 8 for cell in range(64)])
            return builder.bitcast(builder.icmp_unsigned("==", by_column, zeros), word)
        bits = ir.Constant(cells.type, [1 << cell // 8 for cell in range(64)])
        rows = builder.select(builder.icmp_unsigned("==", cells, zeros), bits, zeros)
        return call_llvm(builder, "vector.reduce.or.v8i64", builder.bitcast(rows, ir.VectorType(word, 8)), result=word)

    return types.uint64(square), generate


def _factors_of_bytes() -> Any:
    factors = ir.VectorType(ir.DoubleType(), GROUP)
    rows = [ir.Constant(factors, [float(value >> bit & 1) for bit in range(GROUP)]) for value in range(256)]
    return ir.Constant(ir.ArrayType(factors, 256), rows)


def _flags_of(builder: Any, byte: Any) -> Any:
    if HAS_AVX512:
        return builder.bitcast(byte, ir.VectorType(ir.IntType(1), GROUP))
    # A table leaves the vector units free.
    return table_entry(builder, "flags_of_bytes", _factors_of_bytes, builder.zext(byte, INT))


@intrinsic(prefer_literal=True)
def load_flags(_: Any, array: Any, index: Any, width: Any) -> Any:
    """A flag for each bit of the byte `array[index]`, and of those after it along the first axis."""
    result = LanesType(types.boolean if HAS_AVX512 else types.float64, width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = [pointer(context, builder, signature, args, ir.IntType(8), at) for at in range(result.width // GROUP)]
        return joined(builder, [_flags_of(builder, builder.load(place)) for place in places])

    return result(array, index, width), generate


def _select(builder: Any, *values: Any) -> Any:
    """Group by group, or LLVM would join the flags only to split them again."""
    groups = zip(*(pieces(builder, value, GROUP) for value in values), strict=True)
    return joined(builder, [builder.select(*group) for group in groups])


@intrinsic
def where(_: Any, flags: Any, value: Any) -> Any:
    """`value` in the flagged lanes, else zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _select(builder, *args, ir.Constant(args[1].type, None)) if HAS_AVX512 else builder.fmul(*args)

    return value(flags, value), generate


@intrinsic
def add_where(_: Any, flags: Any, summed: Any, term: Any) -> Any:
    """`summed + term` in the flagged lanes, else `summed`. One instruction either way."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addend = widen(context, builder, args[2], term, summed)
        if HAS_AVX512:
            return _select(builder, args[0], builder.fadd(args[1], addend), args[1])
        return call_llvm(builder, f"fmuladd.v{summed.width}f64", args[0], addend, args[1])

    return summed(flags, summed, term), generate
