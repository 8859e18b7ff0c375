"""A SIMD value for Numba: `width` doubles or 64-bit words with the usual operators.

The values are LLVM's generic vectors, which it splits to suit AVX2, AVX-512 or NEON. Writing them out
keeps accumulators in registers, which the automatic vectoriser does not. A scalar operand is
repeated in every lane. Loads and stores are not bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes: TypeAlias = Any

GROUP = 8  # replicates whose counts sit side by side in memory
HALF = 32  # as many doubles as fit in half of AVX2's registers
TILE = 64  # replicates worked on together
GROUPS = TILE // GROUP

_INT = ir.IntType(32)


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


def _widen(context: Any, builder: Any, value: Any, kind: Any, wanted: _LanesType) -> Any:
    if isinstance(kind, _LanesType):
        return value
    blank = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    one = builder.insert_element(blank, context.cast(builder, value, kind, wanted.dtype), _INT(0))
    return _shuffle(builder, one, blank, [0] * wanted.width)


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    wanted = _lanes_among(signature.args)
    return [_widen(context, builder, *pair, wanted) for pair in zip(args, signature.args, strict=True)]


def _pointer(context: Any, builder: Any, signature: Any, args: Any, vector: Any) -> Any:
    """Address of `array[index]`, the first two arguments."""
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, args[0])
    index = zip(cgutils.unpack_tuple(builder, args[1]), index_kinds, strict=True)
    offsets = [context.cast(builder, value, of, types.intp) for value, of in index]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, offsets), vector.as_pointer())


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


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b; `otherwise` in the rest, and where either is NaN."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right, yes, no = _operands(context, builder, signature, args)
        return builder.select(builder.fcmp_ordered("<", left, right), yes, no)

    return _lanes_among((a, b))(a, b, then, otherwise), generate


@intrinsic
def flip_sign(_: Any, value: Any, words: Any) -> Any:
    """The scalar `value`, negated in the lanes whose word is odd."""
    result = _LanesType(types.float64, words.width)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        doubles, bits = _widen(context, builder, args[0], value, result), args[1]
        signs = builder.shl(bits, ir.Constant(bits.type, [63] * words.width))
        return builder.bitcast(builder.xor(builder.bitcast(doubles, bits.type), signs), doubles.type)

    return result(value, words), generate


@intrinsic(prefer_literal=True)
def spread(_: Any, value: Any, width: Any) -> Any:
    """A scalar in every lane."""
    result = _LanesType(types.unliteral(value), width.literal_value)
    return result(value, width), lambda context, builder, _, args: _widen(context, builder, args[0], value, result)


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    """`width` neighbours from `array[index]` on. Bytes become doubles."""
    result = _LanesType(types.float64 if array.dtype == types.uint8 else array.dtype, width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(context.get_data_type(array.dtype), result.width)
        value = builder.load(_pointer(context, builder, signature, args, vector), align=1)
        return builder.uitofp(value, context.get_value_type(result)) if array.dtype == types.uint8 else value

    return result(array, index, width), generate


@intrinsic
def load_absent(_: Any, counts: Any, index: Any) -> Any:
    """1.0 where a byte of the group at `counts[index]` is zero, else 0.0."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_pointer(context, builder, signature, args, ir.VectorType(ir.IntType(8), GROUP)), align=1)
        doubles = context.get_value_type(signature.return_type)
        absent = builder.icmp_unsigned("==", value, ir.Constant(value.type, None))
        return builder.select(absent, ir.Constant(doubles, [1.0] * GROUP), ir.Constant(doubles, None))

    return _LanesType(types.float64, GROUP)(counts, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, signature, args, args[2].type), align=1)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


@intrinsic
def join(_: Any, a: Any, b: Any) -> Any:
    """The lanes of `a`, then those of `b`."""
    result = _LanesType(a.dtype, 2 * a.width)
    return result(a, b), lambda context, builder, _, args: _shuffle(builder, *args, range(result.width))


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
        for first in range(0, a.width, GROUP):
            pieces = [_shuffle(builder, value, value, range(first, first + GROUP)) for value in args]
            product = builder.fmul(*pieces, flags=("contract",))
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
