"""The Numba type behind `lanes`: its operators, and the pieces of LLVM code that its functions are made of."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from fastboot.kernels.tiles import GROUP

INT = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes({dtype}, {width})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.width))


def lanes_among(kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, LanesType)), None)


def call_llvm(builder: Any, name: str, *values: Any, result: Any = None) -> Any:
    """An intrinsic of LLVM. By default its result has the type of its first argument."""
    kind = ir.FunctionType(values[0].type if result is None else result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT, len(picks)), list(picks)))


def pieces(builder: Any, value: Any, width: int) -> list[Any]:
    return [shuffle(builder, value, value, range(start, start + width)) for start in range(0, value.type.count, width)]


def table_entry(builder: Any, name: str, make_table: Callable[[], Any], index: Any) -> Any:
    """From a constant array, of which a module has one copy."""
    table = builder.module.globals.get(name) or cgutils.global_constant(builder, name, make_table())
    return builder.load(builder.gep(table, [INT(0), index]))


def widen(context: Any, builder: Any, value: Any, kind: Any, wanted: LanesType) -> Any:
    if isinstance(kind, LanesType):
        return value
    blank = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    one = builder.insert_element(blank, context.cast(builder, value, kind, wanted.dtype), INT(0))
    return shuffle(builder, one, blank, [0] * wanted.width)


def operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    wanted = lanes_among(signature.args)
    return [widen(context, builder, *pair, wanted) for pair in zip(args, signature.args, strict=True)]


def pointer(context: Any, builder: Any, signature: Any, args: Any, vector: Any, step: int = 0) -> Any:
    """Address of `array[index]`, the first two arguments, `step` further along the first axis."""
    # Unrolling loops that are already vector code only slows short loops and the compiler.
    builder.function.attributes.add("optsize")
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, args[0])
    index = zip(cgutils.unpack_tuple(builder, args[1]), index_kinds, strict=True)
    offsets = [context.cast(builder, value, of, types.intp) for value, of in index]
    offsets[0] = builder.add(offsets[0], offsets[0].type(step))
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, offsets), vector.as_pointer())


def load_groups(context: Any, builder: Any, signature: Any, args: Any, width: int) -> list[Any]:
    vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), GROUP)
    steps = range(width // GROUP)
    return [builder.load(pointer(context, builder, signature, args, vector, step), align=1) for step in steps]


def joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
    return parts[0]


def _define_operator(functions: tuple[Any, ...], on_doubles: str | None, on_words: str | None) -> None:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = on_doubles if signature.return_type.dtype == types.float64 else on_words
        return getattr(builder, str(name))(*operands(context, builder, signature, args))

    for function in functions:
        type_callable(function)(lambda context: lambda left, right: lanes_among((left, right)))
        for pair in (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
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
