"""A SIMD value for Numba: `width` doubles, 64-bit words or bytes, with the usual operators.

The values are LLVM's generic vectors, which it splits to suit AVX2, AVX-512 or NEON. Writing them out
keeps accumulators in registers, which the automatic vectoriser does not. A scalar operand is
repeated in every lane. Loads and stores are not bounds-checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from fastboot._types import Array

Lanes: TypeAlias = Any

GROUP = 8  # replicates whose counts sit side by side in memory
TILE = 64  # replicates worked on together
GROUPS = TILE // GROUP
# Lanes per pass when one value (WIDE), six (SWEEP) or twelve (STRIP) must stay in registers. They change no result.
_HAS_AVX512 = "+avx512f" in (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES)
WIDE, SWEEP, STRIP = (64, 32, 16) if _HAS_AVX512 else (32, 8, 8)

_INT = ir.IntType(32)


def aligned(*shape: int, dtype: Any = np.float64) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(n_bytes + 64, np.uint8)
    skip = -raw.__array_interface__["data"][0] % 64
    return raw[skip : skip + n_bytes].view(dtype).reshape(shape)


def padded_length(n: int) -> int:
    """Room for whole strips on every machine."""
    return -(-n // 16) * 16


def padded(array: Array) -> Array:
    """An aligned copy with zeros at the end of each row, up to `padded_length`."""
    out = aligned(*array.shape[:-1], padded_length(array.shape[-1]))
    out[..., : array.shape[-1]] = array
    return out


class _LanesType(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes({dtype}, {width})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.width))


def _lanes_among(kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(picks)), list(picks)))


def _group_of(builder: Any, value: Any, group: int) -> Any:
    return _shuffle(builder, value, value, range(group * GROUP, (group + 1) * GROUP))


def _widen(context: Any, builder: Any, value: Any, kind: Any, wanted: _LanesType) -> Any:
    if isinstance(kind, _LanesType):
        return value
    blank = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    one = builder.insert_element(blank, context.cast(builder, value, kind, wanted.dtype), _INT(0))
    return _shuffle(builder, one, blank, [0] * wanted.width)


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    wanted = _lanes_among(signature.args)
    return [_widen(context, builder, *pair, wanted) for pair in zip(args, signature.args, strict=True)]


def _pointer(context: Any, builder: Any, signature: Any, args: Any, vector: Any, step: int = 0) -> Any:
    """Address of `array[index]`, the first two arguments, `step` further along the first axis."""
    # Unrolling loops that are already vector code only slows short loops and the compiler.
    builder.function.attributes.add("optsize")
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, args[0])
    index = zip(cgutils.unpack_tuple(builder, args[1]), index_kinds, strict=True)
    offsets = [context.cast(builder, value, of, types.intp) for value, of in index]
    offsets[0] = builder.add(offsets[0], offsets[0].type(step))
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, offsets), vector.as_pointer())


def _load_groups(context: Any, builder: Any, signature: Any, args: Any, width: int) -> list[Any]:
    vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), GROUP)
    steps = range(width // GROUP)
    return [builder.load(_pointer(context, builder, signature, args, vector, step), align=1) for step in steps]


def _join(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
    return parts[0]


def _define_operator(functions: tuple[Any, ...], on_doubles: str | None, on_words: str | None) -> None:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = on_doubles if signature.return_type.dtype == types.float64 else on_words
        return getattr(builder, str(name))(*_operands(context, builder, signature, args))

    for function in functions:
        type_callable(function)(lambda context: lambda left, right: _lanes_among((left, right)))
        for pair in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
            lower_builtin(function, *pair)(lower)


_define_operator((operator.add, operator.iadd), "fadd", "add")
_define_operator((operator.sub, operator.isub), "fsub", "sub")
_define_operator((operator.mul, operator.imul), "fmul", "mul")
_define_operator((operator.truediv,), "fdiv", None)
_define_operator((operator.and_,), None, "and_")
_define_operator((operator.or_,), None, "or_")
_define_operator((operator.xor,), None, "xor")
_define_operator((operator.lshift,), None, "shl")
_define_operator((operator.rshift,), None, "lshr")


@intrinsic
def keep_small(_: Any) -> Any:
    """Stop the loops of the calling function from being unrolled, where that would only slow the compiler."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), generate


def _call_llvm(name: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = _operands(context, builder, signature, args)
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        full_name = f"llvm.{name}.v{values[0].type.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), values)

    return generate


@intrinsic
def mul_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can."""
    return _lanes_among((a, b, c))(a, b, c), _call_llvm("fmuladd")


@intrinsic
def exact_mul_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c with one rounding, on every processor."""
    return _lanes_among((a, b, c))(a, b, c), _call_llvm("fma")


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return a(a), _call_llvm("sqrt")


@intrinsic
def rint(_: Any, a: Any) -> Any:
    return a(a), _call_llvm("rint")


def _choose(relation: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right, yes, no = _operands(context, builder, signature, args)
        compare = builder.fcmp_ordered if signature.return_type.dtype == types.float64 else builder.icmp_unsigned
        return builder.select(compare(relation, left, right), yes, no)

    return generate


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b; `otherwise` in the rest, and where either is NaN."""
    return _lanes_among((a, b))(a, b, then, otherwise), _choose("<")


@intrinsic
def if_equal(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return _lanes_among((a, b))(a, b, then, otherwise), _choose("==")


@intrinsic
def same_bits(_: Any, a: Any) -> Any:
    """Doubles as words, or words as doubles."""
    result = _LanesType(types.uint64 if a.dtype == types.float64 else types.float64, a.width)
    return result(a), lambda context, builder, _, args: builder.bitcast(args[0], context.get_value_type(result))


@intrinsic(prefer_literal=True)
def spread(_: Any, value: Any, width: Any) -> Any:
    """A scalar in every lane."""
    result = _LanesType(types.unliteral(value), width.literal_value)
    return result(value, width), lambda context, builder, _, args: _widen(context, builder, args[0], value, result)


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    """`width` neighbours from `array[index]` on."""
    result = _LanesType(array.dtype, width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args, context.get_value_type(result)), align=1)

    return result(array, index, width), generate


@intrinsic(prefer_literal=True)
def load_weights(_: Any, weights: Any, index: Any, width: Any) -> Any:
    """One row of `weights[group, row, lane]`, bytes or doubles, over as many groups as fill `width`."""
    result = _LanesType(types.float64, width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = _load_groups(context, builder, signature, args, result.width)
        if weights.dtype == types.uint8:
            parts = [builder.uitofp(part, ir.VectorType(ir.DoubleType(), GROUP)) for part in parts]
        return _join(builder, parts)

    return result(weights, index, width), generate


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
        is_zero, addend = _is_zero(builder, args[0]), _widen(context, builder, args[2], term, summed)
        if _HAS_AVX512:  # one masked instruction
            return builder.select(is_zero, builder.fadd(args[1], addend), args[1])
        return builder.fadd(args[1], builder.select(is_zero, addend, ir.Constant(addend.type, None)))

    return summed(words, summed, term), generate


@intrinsic
def bits_where_zero(_: Any, a: Any) -> Any:
    """A word with one bit for each lane that is zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(_is_zero(builder, args[0]), ir.IntType(a.width)), ir.IntType(64))

    return types.uint64(a), generate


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
        builder.store(stored, _pointer(context, builder, signature, args, stored.type), align=1)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


@intrinsic
def join(_: Any, a: Any, b: Any) -> Any:
    """The lanes of `a`, then those of `b`."""
    result = _LanesType(a.dtype, 2 * a.width)
    return result(a, b), lambda context, builder, _, args: _join(builder, list(args))


@intrinsic(prefer_literal=True)
def part(_: Any, a: Any, group: Any) -> Any:
    """One group of the lanes."""
    result = _LanesType(a.dtype, GROUP)
    return result(a, group), lambda context, builder, _, args: _group_of(builder, args[0], group.literal_value)


def _halves(builder: Any, value: Any) -> tuple[Any, Any]:
    width = value.type.count
    return _shuffle(builder, value, value, range(width // 2)), _shuffle(builder, value, value, range(width // 2, width))


def _add_up(builder: Any, value: Any) -> Any:
    while value.type.count > 1:
        value = builder.fadd(*_halves(builder, value), flags=("contract",))
    return builder.extract_element(value, _INT(0))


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
            product = builder.fmul(*(_group_of(builder, value, group) for value in args), flags=("contract",))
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
