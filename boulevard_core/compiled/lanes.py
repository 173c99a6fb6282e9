"""The two passes over a node's rows, on sixteen features at once.

A row's bins lie side by side, so one vector instruction serves sixteen features. numba does not
find this form itself, so the loops are written as LLVM vector code, which runs on any processor.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16
BYTES = ir.VectorType(ir.IntType(8), LANES)
FLOATS = ir.VectorType(ir.FloatType(), LANES)
INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class _Pass:
    """Emits a loop over `rows[start:end]` for the features from `first` on."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.bins, self.rows, self.start, self.end, self.first, *self.rest = (
            context.make_array(kind)(context, builder, value)
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, types.intp)
            for kind, value in zip(signature.args, arguments, strict=True)
        )

    def address(self, array: Any, offset: Any, vector: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(array.data, [offset]), vector.as_pointer())

    def read(self, array: Any, vector: Any) -> Any:
        return self.builder.load(self.address(array, self.first, vector), align=1)

    def write(self, array: Any, total: Any) -> None:
        value = self.builder.load(total)
        self.builder.store(value, self.address(array, self.first, value.type), align=1)

    def total(self, vector: Any, initial: float) -> Any:
        return cgutils.alloca_once_value(self.builder, vector([initial] * LANES))

    def keep(self, total: Any, comparison: str, value: Any) -> None:
        kept = self.builder.load(total)
        better = self.builder.icmp_unsigned(comparison, value, kept)
        self.builder.store(self.builder.select(better, value, kept), total)

    @contextmanager
    def each_row(self) -> Iterator[tuple[Any, Any]]:
        """Yields a row's number and its sixteen bins."""
        b = self.builder
        width = b.extract_value(self.bins.shape, 1)
        with cgutils.for_range(b, self.end, start=self.start) as loop:
            row = b.zext(b.load(b.gep(self.rows.data, [loop.index])), width.type)
            offset = b.add(b.mul(row, width), self.first)
            yield row, b.load(self.address(self.bins, offset, BYTES), align=1)


@intrinsic
def lane_ranges(
    _: Any, bins: Any, rows: Any, start: Any, end: Any, first: Any, low: Any, below: Any, high: Any
) -> Any:
    """Per feature: the lowest bin (0 if one is missing), the lowest present less 1, the highest."""

    def emit(*call: Any) -> None:
        p = _Pass(*call)
        totals = [p.total(BYTES, 255), p.total(BYTES, 255), p.total(BYTES, 0)]
        with p.each_row() as (_, values):
            p.keep(totals[0], "<", values)
            p.keep(totals[1], "<", p.builder.sub(values, BYTES([1] * LANES)))
            p.keep(totals[2], ">", values)
        for array, total in zip(p.rest, totals, strict=True):
            p.write(array, total)

    return types.void(bins, rows, start, end, first, low, below, high), emit


@intrinsic
def lane_sums(
    _: Any,
    bins: Any,
    rows: Any,
    start: Any,
    end: Any,
    first: Any,
    guide: Any,
    shifts: Any,
    thresholds: Any,
    sums: Any,
    counts: Any,
) -> Any:
    """Per feature: the sum of `guide` (float32) and the count, over the rows that go right."""

    def emit(*call: Any) -> None:
        p = _Pass(*call)
        b = p.builder
        guide, shifts, thresholds, sums, counts = p.rest
        # `goes_right` in 32 bits, to match the sums. Moving both sides by 2³¹ turns its unsigned
        # comparison into the signed one that processors have.
        sign = INTEGERS([-(2**31)] * LANES)
        shift = b.sub(sign, b.zext(p.read(shifts, BYTES), INTEGERS))
        threshold = b.add(sign, b.zext(p.read(thresholds, BYTES), INTEGERS))
        total, count = p.total(FLOATS, 0.0), p.total(INTEGERS, 0)
        with p.each_row() as (row, values):
            right = b.icmp_signed(">", b.add(b.zext(values, INTEGERS), shift), threshold)
            value = b.load(b.gep(guide.data, [row]))
            one = b.insert_element(FLOATS(None), value, cgutils.int32_t(0))
            added = b.select(right, b.shuffle_vector(one, one, INTEGERS(None)), FLOATS(None))
            b.store(b.fadd(b.load(total), added), total)
            b.store(b.sub(b.load(count), b.sext(right, INTEGERS)), count)
        p.write(sums, total)
        p.write(counts, count)

    return types.void(bins, rows, start, end, first, guide, shifts, thresholds, sums, counts), emit
