"""Short vectors as values in compiled code, so that one instruction serves many numbers.

numba does not find this form by itself. These are LLVM's vectors, which run on any processor.
Operators work lane by lane, and a plain number stands for itself in every lane. Sums wrap round.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from boulevard_core.compiled.jit import FEATURES

LANES = 16

_AVX512, _AVX2 = (name in FEATURES.split(",") for name in ("+avx512f", "+avx2"))
COMPRESSES, PARTED = _AVX512 or _AVX2, LANES if _AVX512 else 8
"""Whether `part` is fast, and for how many lanes. LLVM's own stand-in is slow, and wrong with
SVE."""


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        lane = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, kind.count))


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    empty = context.get_value_type(kind)(None)
    first = builder.insert_element(
        empty, context.cast(builder, value, given, kind.dtype), cgutils.int32_t(0)
    )
    return builder.shuffle_vector(first, empty, ir.VectorType(cgutils.int32_t, kind.count)(None))


def _kind_of(*operands: Any) -> Lanes | None:
    kinds = {operand for operand in operands if isinstance(operand, Lanes)}
    return kinds.pop() if len(kinds) == 1 else None


def _define(operators: list[Any], emit: Callable[..., Any], *, compares: bool = False) -> None:
    def typer(left: Any, right: Any) -> Lanes | None:
        kind = _kind_of(left, right)
        return Lanes(types.boolean, kind.count) if kind and compares else kind

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _kind_of(*signature.args)
        assert kind is not None
        pairs = zip(values, signature.args, strict=True)
        return emit(
            builder, kind.dtype, *(_spread(context, builder, *pair, kind) for pair in pairs)
        )

    for each in operators:
        type_callable(each)(lambda _: typer)
        for operands in [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]:
            lower_builtin(each, *operands)(lower)


def _arithmetic(whole: str, real: str = "") -> Callable[..., Any]:
    return lambda b, dtype, *values: getattr(b, real if dtype in types.real_domain else whole)(
        *values
    )


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(b: Any, dtype: Any, left: Any, right: Any) -> Any:
        if dtype in types.real_domain:
            return b.fcmp_ordered(sign, left, right)
        return (b.icmp_signed if dtype.signed else b.icmp_unsigned)(sign, left, right)

    return emit


def least(left: Any, right: Any) -> Any:
    """Lane by lane."""


def shift_signed(lanes: Any, bits: Any) -> Any:
    """To the right, keeping the sign."""


def most(left: Any, right: Any) -> Any:
    """Lane by lane."""


_define([operator.add, operator.iadd], _arithmetic("add", "fadd"))
_define([operator.sub], _arithmetic("sub", "fsub"))
_define([operator.mul], _arithmetic("mul", "fmul"))
_define([operator.truediv], _arithmetic("", "fdiv"))
_define([operator.and_], _arithmetic("and_"))
_define([operator.or_], _arithmetic("or_"))
_define([operator.xor], _arithmetic("xor"))
_define([operator.rshift], _arithmetic("lshr"))  # zeros come in from the left
_define([shift_signed], _arithmetic("ashr"))
for _operator, _sign in [
    (operator.gt, ">"), (operator.ge, ">="), (operator.lt, "<"), (operator.eq, "==")
]:  # fmt: skip
    _define([_operator], _comparison(_sign), compares=True)
_define([least], lambda b, dtype, x, y: b.select(_comparison("<")(b, dtype, x, y), x, y))
_define([most], lambda b, dtype, x, y: b.select(_comparison(">")(b, dtype, x, y), x, y))


@intrinsic(prefer_literal=True)
def full(_: Any, count: Any, value: Any) -> Any:
    kind = Lanes(types.unliteral(value), count.literal_value)
    return kind(count, value), lambda c, b, _, values: _spread(c, b, values[1], value, kind)


@intrinsic
def where(_: Any, chosen: Any, yes: Any, no: Any) -> Any:
    kind = _kind_of(yes, no)

    def emit(c: Any, b: Any, _: Any, values: Any) -> Any:
        assert kind is not None
        sides = _spread(c, b, values[1], yes, kind), _spread(c, b, values[2], no, kind)
        return b.select(values[0], *sides)

    return kind and (kind(chosen, yes, no), emit)


def _address(context: Any, builder: Any, array: Any, values: Any, kind: Lanes) -> Any:
    data = context.make_array(array)(context, builder, values[0]).data
    place = builder.gep(data, [values[1]])
    return builder.bitcast(place, context.get_value_type(kind).as_pointer())


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """From a C-ordered array, taken as flat. Nothing checks the bounds."""
    kind = Lanes(array.dtype, count.literal_value)

    def emit(c: Any, b: Any, _: Any, values: Any) -> Any:
        return b.load(_address(c, b, array, values, kind), align=1)

    return (kind(array, types.int64, count), emit) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def emit(c: Any, b: Any, _: Any, values: Any) -> None:
        b.store(values[2], _address(c, b, array, values, lanes), align=1)

    fits = array.layout == "C" and array.dtype == lanes.dtype
    return (types.void(array, types.int64, lanes), emit) if fits else None


def _conversion(dtype: Any, instruction: str) -> Any:
    @intrinsic
    def convert(_: Any, lanes: Any) -> Any:
        kind = Lanes(dtype, lanes.count)
        return kind(lanes), lambda c, b, _, values: getattr(b, instruction)(
            values[0], c.get_value_type(kind)
        )

    return convert


narrow = _conversion(types.uint8, "trunc")
widen = _conversion(types.int32, "zext")
as_floats = _conversion(types.float32, "sitofp")


@intrinsic
def with_lane(_: Any, lanes: Any, lane: Any, value: Any) -> Any:
    def emit(c: Any, b: Any, _: Any, values: Any) -> Any:
        return b.insert_element(values[0], values[2], values[1])

    return lanes(lanes, lane, lanes.dtype), emit


def _compress(b: Any, vector: Any, mask: Any) -> Any:
    if _AVX2 and str(vector.type) == "<8 x i32>":  # A table has the order for each mask.
        orders = [sorted(range(8), key=lambda i: -(bits >> i & 1)) for bits in range(256)]
        order = ir.VectorType(cgutils.int8_t, 8)
        table = b.module.globals.get("orders") or cgutils.global_constant(
            b.module, "orders", ir.ArrayType(order, 256)([order(each) for each in orders])
        )
        bits = b.zext(b.bitcast(mask, cgutils.int8_t), cgutils.int32_t)
        own = b.zext(b.load(b.gep(table, [cgutils.int32_t(0), bits])), vector.type)
        takes = ir.FunctionType(vector.type, [vector.type] * 2)
        permute = cgutils.get_or_insert_function(b.module, takes, "llvm.x86.avx2.permd")
        return b.call(permute, [vector, own])
    if _AVX512 and str(vector.type) == "<16 x i32>":
        takes = ir.FunctionType(vector.type, [vector.type, mask.type, vector.type])
        name = "llvm.experimental.vector.compress.v16i32"
        compress = cgutils.get_or_insert_function(b.module, takes, name)
        return b.call(compress, [vector, mask, vector.type(ir.Undefined)])
    moved, place = vector, cgutils.int32_t(0)
    for lane in map(cgutils.int32_t, range(vector.type.count)):
        moved = b.insert_element(moved, b.extract_element(vector, lane), place)
        place = b.add(place, b.zext(b.extract_element(mask, lane), place.type))
    return moved


@intrinsic
def part(_: Any, lanes: Any, chosen: Any) -> Any:
    """The other lanes and the chosen ones, each moved up to the front; and how many were chosen.

    Unless `COMPRESSES`, a plain loop is faster.
    """

    def emit(c: Any, b: Any, signature: Any, values: Any) -> Any:
        vector, mask = values
        sides = [_compress(b, vector, side) for side in (b.not_(mask), mask)]
        count = b.ctpop(b.zext(b.bitcast(mask, ir.IntType(lanes.count)), ir.IntType(64)))
        return c.make_tuple(b, signature.return_type, [*sides, count])

    return types.Tuple([lanes, lanes, types.int64])(lanes, chosen), emit
