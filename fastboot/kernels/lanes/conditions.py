"""Comparisons of lanes, and choices between them."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastboot.kernels.lanes.llvm import lanes_among, operands


def _compare(builder: Any, signature: Any, relation: str, left: Any, right: Any) -> Any:
    kind = lanes_among(signature.args).dtype
    if kind == types.float64:
        return builder.fcmp_ordered(relation, left, right)
    return (builder.icmp_signed if kind.signed else builder.icmp_unsigned)(relation, left, right)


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
