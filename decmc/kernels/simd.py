"""Vectors of floats for kernels, so that the order of every sum is written in the source.

A vector has 4, 8, 16 or 32 *lanes*, which LLVM spreads over the machine's registers. `+`, `-`, `*`
and `/` act lane by lane, and a number stands for a vector that has it in every lane. Vectors come
from neighbours in a row of a C-contiguous matrix, unchecked; a 1-D array is its row 0. The
`clipped` loads and stores leave out what lies beyond the end of the row, and read it as zero.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4
HAS_AVX512 = "+avx512f" in (
    codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)
_WORD = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"decmc.lanes{count}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.count))


def is_matrix(kind: Any) -> bool:
    return kind.ndim <= 2 and kind.layout == "C" and kind.dtype == types.float64


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_WORD, len(lanes)), lanes)
    return builder.shuffle_vector(first, second, mask)


def repeated(builder: Any, number: Any, count: int) -> Any:
    empty = ir.Constant(ir.VectorType(number.type, count), ir.Undefined)
    return shuffle(builder, builder.insert_element(empty, number, _WORD(0)), empty, [0] * count)


def _below(builder: Any, limit: Any, count: int) -> Any:
    """A mask of the first `limit` lanes, which is 0 or more."""
    if HAS_AVX512:  # Its masks are the bits of a number.
        one, most = limit.type(1), limit.type(count)
        limit = builder.select(builder.icmp_unsigned("<", limit, most), limit, most)
        bits = builder.trunc(builder.sub(builder.shl(one, limit), one), ir.IntType(count))
        return builder.bitcast(bits, ir.VectorType(ir.IntType(1), count))
    places = ir.Constant(ir.VectorType(limit.type, count), list(range(count)))
    return builder.icmp_signed("<", places, repeated(builder, limit, count))


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


class Row:
    """Emits the loads and stores of vectors of `count` lanes, from one place in a matrix."""

    def __init__(self, builder: Any, matrix: Any, row: Any, column: Any, count: int) -> None:
        # numba's array is a record, in which the data and the shape come fifth and sixth.
        data, shape = builder.extract_value(matrix, 4), builder.extract_value(matrix, 5)
        width = builder.extract_value(shape, len(shape.type) - 1)
        self.builder, self.count, self.kind = builder, count, ir.VectorType(ir.DoubleType(), count)
        first = builder.gep(data, [builder.add(builder.mul(row, width), column)])
        self.address = builder.bitcast(first, self.kind.as_pointer())
        self.room = builder.sub(width, column)

    def load(self) -> Any:
        return self.builder.load(self.address, align=8, typ=self.kind)

    def store(self, vector: Any) -> None:
        self.builder.store(vector, self.address, align=8)

    def load_clipped(self) -> Any:
        def masked() -> Any:
            arguments = [self.address, _WORD(8), self._mask(), ir.Constant(self.kind, None)]
            return _call(
                self.builder, f"llvm.masked.load.v{self.count}f64.p0", self.kind, arguments
            )

        slot = cgutils.alloca_once(self.builder, self.kind)
        self._either(*(lambda f=f: self.builder.store(f(), slot) for f in (self.load, masked)))
        return self.builder.load(slot)

    def store_clipped(self, vector: Any) -> None:
        def masked() -> None:
            arguments = [vector, self.address, _WORD(8), self._mask()]
            _call(self.builder, f"llvm.masked.store.v{self.count}f64.p0", ir.VoidType(), arguments)

        self._either(lambda: self.store(vector), masked)

    def _mask(self) -> Any:
        return _below(self.builder, self.room, self.count)

    def _either(self, whole: Callable[[], Any], masked: Callable[[], Any]) -> None:
        """A whole vector goes without a mask, which is faster even with AVX-512."""
        fits = self.builder.icmp_signed(">=", self.room, self.room.type(self.count))
        with self.builder.if_else(fits, likely=True) as (then, otherwise):
            with then:
                whole()
            with otherwise:
                masked()


def _load(kind: Lanes, matrix: Any, how: Callable[[Row], Any], *more: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return how(Row(builder, *arguments[:3], kind.count))  # type: ignore[call-arg]

    return (kind(matrix, types.intp, types.intp, *more), emit) if is_matrix(matrix) else None


def _loader(count: int, how: Callable[[Row], Any] = Row.load) -> Any:
    return intrinsic(lambda typing, matrix, row, column: _load(Lanes(count), matrix, how))


def _storer(how: Callable[[Row, Any], None]) -> Any:
    def define(typing: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            how(Row(builder, *arguments[:3], vector.count), arguments[3])  # type: ignore[call-arg]
            return context.get_dummy_value()

        fits = is_matrix(matrix) and matrix.mutable and isinstance(vector, Lanes)
        return (types.none(matrix, types.intp, types.intp, vector), emit) if fits else None

    return intrinsic(define)


load, load8, load16, load32 = map(_loader, (4, 8, 16, 32))
clipped, clipped8, clipped16, clipped32 = (_loader(n, Row.load_clipped) for n in (4, 8, 16, 32))
store, store_clipped = _storer(Row.store), _storer(Row.store_clipped)


@intrinsic
def load_like(typing: Any, matrix: Any, row: Any, column: Any, like: Any) -> Any:
    """A vector with as many lanes as `like`, for kernels that serve several widths."""
    return _load(like, matrix, Row.load, like)


@intrinsic
def clipped_like(typing: Any, matrix: Any, row: Any, column: Any, like: Any) -> Any:
    return _load(like, matrix, Row.load_clipped, like)


def _splatter(count: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return repeated(builder, arguments[0], count)

    return intrinsic(lambda typing, number: (Lanes(count)(types.float64), emit))


splat, splat8, splat16, splat32 = map(_splatter, (4, 8, 16, 32))


def _widest(kinds: tuple[Any, ...]) -> Any:
    """The type of a lane-wise result, or None if these are not numbers and like vectors."""
    vectors = {kind for kind in kinds if isinstance(kind, Lanes)}
    if len(vectors) > 1 or not all(
        isinstance(kind, Lanes | types.Number | types.Boolean) for kind in kinds
    ):
        return None
    return vectors.pop() if vectors else types.unliteral(sorted(kinds, key=_is_float)[-1])


def _is_float(kind: Any) -> bool:
    return isinstance(kind, types.Float)


def _emitter(operation: Callable[..., Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result, operands = signature.return_type, []
        for kind, value in zip(signature.args, arguments, strict=True):
            if isinstance(result, Lanes) and not isinstance(kind, Lanes):
                number = context.cast(builder, value, kind, types.float64)
                operands.append(repeated(builder, number, result.count))
            else:
                operands.append(context.cast(builder, value, kind, result))
        return operation(builder, *operands)

    return emit


def _lanewise(operation: Callable[..., Any], *kinds: Any) -> Any:
    return (result := _widest(kinds)) and (result(*kinds), _emitter(operation))


def _named(name: str) -> Callable[..., Any]:
    def operation(builder: Any, *operands: Any) -> Any:
        kind = operands[0].type
        lanes = f"v{kind.count}" if isinstance(kind, ir.VectorType) else ""
        return _call(builder, f"llvm.{name}.{lanes}f64", kind, list(operands))

    return operation


def _exceeds(builder: Any, first: Any, second: Any) -> Any:
    compare = builder.icmp_signed if isinstance(first.type, ir.IntType) else builder.fcmp_ordered
    return compare(">", first, second)


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(_exceeds(builder, second, first), second, first)


def _overload(name: str, instruction: str) -> None:
    def typer(first: Any, second: Any) -> Any:
        result = _widest((first, second))
        return result if isinstance(result, Lanes) else None

    emit = _emitter(lambda builder, *operands: getattr(builder, instruction)(*operands))
    for symbol in (getattr(operator, name), getattr(operator, f"i{name}")):
        type_callable(symbol)(lambda context: typer)
        lower_builtin(symbol, Lanes, types.Any)(emit)
        for number in (types.Number, types.Boolean):
            lower_builtin(symbol, number, Lanes)(emit)


for _names in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _overload(*_names)


@intrinsic
def fma(typing: Any, first: Any, second: Any, addend: Any) -> Any:
    """`first * second + addend`."""
    return _lanewise(_named("fmuladd"), first, second, addend)


@intrinsic
def whole_part(typing: Any, vector: Any) -> Any:
    """Rounded towards zero."""
    return _lanewise(_named("trunc"), vector)


@intrinsic
def magnitude(typing: Any, vector: Any) -> Any:
    return _lanewise(_named("fabs"), vector)


@intrinsic
def larger(typing: Any, first: Any, second: Any) -> Any:
    """`max(first, second)`, of vectors too. It takes no compiling of its own, as `max` does."""
    return _lanewise(_larger, first, second)


@intrinsic
def smaller(typing: Any, first: Any, second: Any) -> Any:
    """`min(first, second)`, likewise."""
    return _lanewise(lambda b, x, y: b.select(_exceeds(b, x, y), y, x), first, second)


@intrinsic
def where_known(typing: Any, data: Any, vector: Any) -> Any:
    """`vector`, with zero in the lanes where `data` is NaN."""

    def operation(builder: Any, data: Any, vector: Any) -> Any:
        known = builder.fcmp_ordered("==", data, data)
        return builder.select(known, vector, ir.Constant(vector.type, None))

    return _lanewise(operation, data, vector)


@intrinsic
def first_lanes(typing: Any, vector: Any, count: Any) -> Any:
    """`vector`, with zero in all lanes but the first `count`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kept = _below(builder, arguments[1], vector.count)
        return builder.select(kept, arguments[0], ir.Constant(arguments[0].type, None))

    return vector(vector, types.intp), emit


@intrinsic
def lane(typing: Any, vector: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(vector, types.intp), emit


def _folded(builder: Any, vector: Any, count: int, join: Any = ir.IRBuilder.fadd) -> Any:
    """The upper half joined to the lower, until `count` lanes are left."""
    while (half := vector.type.count // 2) >= count:
        low, high = (shuffle(builder, vector, vector, [*range(k, k + half)]) for k in (0, half))
        vector = join(builder, low, high)
    return vector


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(_folded(builder, arguments[0], 1), _WORD(0))

    return types.float64(vector), emit


@intrinsic
def greatest(typing: Any, vector: Any) -> Any:
    """The largest of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(_folded(builder, arguments[0], 1, _larger), _WORD(0))

    return types.float64(vector), emit


@intrinsic
def totals(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sums of the lanes of four vectors, as one vector of four."""

    def paired(builder: Any, first: Any, second: Any, step: int) -> Any:
        count = first.type.count
        low = [k + (count - step) * (k // step % 2) for k in range(count)]
        halves = (shuffle(builder, first, second, [k + by for k in low]) for by in (0, step))
        return builder.fadd(*halves)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = paired(builder, *arguments[:2], 1), paired(builder, *arguments[2:], 1)  # type: ignore[call-arg]
        return _folded(builder, paired(builder, *pairs, 2), 4)

    return Lanes(4)(a, a, a, a), emit
