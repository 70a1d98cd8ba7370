# mypy: disable-error-code="assignment, arg-type"
"""The built-in codecs' kernels. docs/communication.md gives the formats.

A codec works on a *run*, a vector of numbers of like size such as a column of X. It codes the
run's difference from the *copy* that the receivers hold, so what one round rounds off the next one
sends. Encoding also brings that copy up to date, exactly as decoding the bytes would.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from decmc.kernels.closure import closure
from decmc.kernels.jit import inlined, lean
from decmc.kernels.simd import (
    Lanes,
    clipped8,
    first_lanes,
    fma,
    greatest,
    larger,
    load8,
    magnitude,
    repeated,
    smaller,
    splat8,
    store,
    store_clipped,
    total,
    whole_part,
)
from decmc.kernels.views import between, byte_at, move
from decmc.problem.arrays import Bytes, Floats

ENCODE, DECODE = range(2)
SLACK = 16  # Bytes beyond a message that a kernel may read or overwrite.
# Clipping more than this would take many messages to deliver one large change.
_LEAST_KEPT = 0.7
_NORMAL = 2.0  # The best range for normal numbers is about √(this × bits) deviations.


class Coding(NamedTuple):
    """What a codec's closure works on, when it is called with ENCODE or DECODE and some parts.

    Of a part, it codes `count` numbers from `offset` in `values`, in runs of `run`, against those
    from `copy` in `copies`. The parts' bytes lie end to end in `wire`, from the first one's `wire`
    on. The codec sets each one's `wire` and `size`. What follows them serves as scratch.
    """

    parts: Any
    values: Floats
    copies: Floats
    wire: Bytes
    bits: int
    fraction: float


def _accessors(kind: Any) -> tuple[Any, Any]:
    """Intrinsics that read and write a number of this type at any byte."""

    def address(context: Any, builder: Any, arguments: Any) -> Any:
        pointer = context.get_value_type(kind).as_pointer()
        return builder.bitcast(byte_at(builder, *arguments[:2]), pointer)

    def read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(address(context, builder, arguments), align=1)

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], address(context, builder, arguments), align=1)
        return context.get_dummy_value()

    return (
        intrinsic(lambda typing, wire, at: (kind(wire, types.intp), read)),
        intrinsic(lambda typing, wire, at, value: (types.none(wire, types.intp, kind), write)),
    )


_single_at, _put_single = _accessors(types.float32)
_word_at, _put_word = _accessors(types.int32)
_I32, _I64, _I128 = map(ir.IntType, (32, 64, 128))


def _eight_levels(builder: Any, arguments: Any) -> Any:
    return builder.bitcast(byte_at(builder, *arguments[:2]), _I128.as_pointer())


@intrinsic
def _pack(typing: Any, wire: Any, at: Any, bits: Any, levels: Any) -> Any:
    """Write eight whole numbers in `bits` bytes, lowest first. The next bytes up to 16 are lost."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = arguments[2]
        whole = builder.fptosi(arguments[3], ir.VectorType(_I32, 8))
        pairs = builder.bitcast(whole, ir.VectorType(_I64, 4))
        lowered = builder.lshr(pairs, repeated(builder, builder.sub(_I64(32), bits), 4))
        low = builder.and_(pairs, repeated(builder, _I64(0xFFFFFFFF), 4))
        pairs = builder.or_(low, lowered)
        first, second, third, last = (builder.extract_element(pairs, _I32(k)) for k in range(4))
        twice = builder.add(bits, bits)
        halves = [
            builder.zext(builder.or_(lower, builder.shl(upper, twice)), _I128)
            for lower, upper in ((first, second), (third, last))
        ]
        upper = builder.shl(halves[1], builder.zext(builder.add(twice, twice), _I128))
        builder.store(builder.or_(halves[0], upper), _eight_levels(builder, arguments), align=1)
        return context.get_dummy_value()

    return types.none(wire, types.intp, types.int64, Lanes(8)), emit


@intrinsic
def _unpack(typing: Any, wire: Any, at: Any, bits: Any) -> Any:
    """The eight numbers that `_pack` wrote."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits, word = arguments[2], builder.load(_eight_levels(builder, arguments), align=1)
        upper = builder.lshr(word, builder.zext(builder.mul(bits, _I64(4)), _I128))
        halves = (repeated(builder, builder.trunc(half, _I64), 4) for half in (word, upper))
        words = builder.shuffle_vector(*halves, ir.VectorType(_I32, 8)(list(range(8))))
        shifts = builder.mul(repeated(builder, bits, 8), words.type([0, 1, 2, 3] * 2))
        mask = repeated(builder, builder.sub(builder.shl(_I64(1), bits), _I64(1)), 8)
        levels = builder.and_(builder.lshr(words, shifts), mask)
        levels = builder.trunc(levels, ir.VectorType(_I32, 8))
        return builder.sitofp(levels, ir.VectorType(ir.DoubleType(), 8))

    return Lanes(8)(wire, types.intp, types.int64), emit


@inlined
def _range(run: Floats, copy: Floats, bits: int, clips: bool) -> float:
    """The largest change, or NaN if any is. If it `clips`, a little less.

    Cutting off at c costs (largest − c)², and saves rounding errors of c²/(3·4^bits) on all the
    other changes. It never cuts below what would be best for normal changes of their mean square.
    What is cut off goes with the next change.
    """
    most, squares, size, whole = splat8(0.0), splat8(0.0), len(run), len(run) & -8
    for n in range(0, whole, 8):
        change = load8(run, 0, n) - load8(copy, 0, n)
        most, squares = larger(most, magnitude(change)), fma(change, change, squares)
    if whole < size:
        change = clipped8(run, 0, whole) - clipped8(copy, 0, whole)
        most, squares = larger(most, magnitude(change)), fma(change, change, squares)
    largest, square, levels = greatest(most), total(squares), float(1 << bits)
    if not clips or square != square:
        return largest if square == square else np.nan
    inside = 1 - 1 / levels  # The outermost level lies half a step inside the range.
    kept = larger(_LEAST_KEPT, 1 / (inside * (1 + size / (3 * levels * levels))))
    return smaller(largest, larger(kept * largest, np.sqrt(_NORMAL * bits * square / size)))


@inlined
def _quantize(run: Floats, copy: Floats, bits: int, clips: bool, wire: Bytes, at: int) -> None:
    largest = _range(run, copy, bits, clips)
    _put_single(wire, at, largest)
    scale, half, size = np.float64(np.float32(largest)), float(1 << (bits - 1)), len(run)
    gain, unit, top = half / scale if scale > 0 else 0.0, scale / half, 2.0 * half - 1.0
    at, whole = at + 4, size & -8
    for n in range(0, whole, 8):
        held = load8(copy, 0, n)
        levels = whole_part(smaller(larger(0.0, (load8(run, 0, n) - held) * gain + half), top))
        _pack(wire, at, bits, levels)
        store(copy, 0, n, held + unit * (levels + (0.5 - half)))
        at += bits
    if whole < size:
        held = clipped8(copy, 0, whole)
        scaled = (clipped8(run, 0, whole) - held) * gain + half
        levels = whole_part(smaller(larger(0.0, scaled), top))
        _pack(wire, at, bits, first_lanes(levels, size - whole))
        store_clipped(copy, 0, whole, held + unit * (levels + (0.5 - half)))


@inlined
def _dequantize(copy: Floats, bits: int, wire: Bytes, at: int) -> None:
    half = float(1 << (bits - 1))
    unit, at = np.float64(_single_at(wire, at)) / half, at + 4
    for n in range(0, len(copy), 8):
        levels = _unpack(wire, at, bits)
        store_clipped(copy, 0, n, clipped8(copy, 0, n) + unit * (levels + (0.5 - half)))
        at += bits


@closure
def quantize(c: Coding, what: int, first: int, last: int, _: int) -> int:
    at = c.parts[first].wire
    for p in range(first, last):
        part = c.parts[p]
        part.wire, size = at, part.run
        for n in range(0, part.count, size):
            copy = between(c.copies, part.copy + n, part.copy + n + size)
            if what == ENCODE:
                run = between(c.values, part.offset + n, part.offset + n + size)
                _quantize(run, copy, c.bits, part.clips != 0, c.wire, at)
            else:
                _dequantize(copy, c.bits, c.wire, at)
            at += 4 + ((size * c.bits + 7) >> 3)
        part.size = at - part.wire
    return at


@lean
def _keep_largest(run: Floats, copy: Floats, kept: int, width: int, wire: Bytes, at: int) -> None:
    """Bisect for the threshold, since counting needs no branches, as a heap or a sort would."""
    size, keys = len(run), at + kept * (width + 4) + 4  # The byte at which the scratch begins.
    low, high = 0x7FFFFFFF, 0
    for n in range(size):
        _put_single(wire, keys + 4 * n, abs(run[np.uint64(n)] - copy[np.uint64(n)]))
        key = np.int64(_word_at(wire, keys + 4 * n))  # Magnitudes order like their bits.
        low, high = smaller(low, key), larger(high, key)
    bottom, top, above = low, high + 1, 0  # `above` keys reach the top.
    while top - bottom > 1 and above < kept:
        middle = (bottom + top) >> 1
        count = _count_from(wire, keys, size, middle)
        fits = count <= kept
        bottom, top = bottom if fits else middle, middle if fits else top
        above = count if fits else above
    ties, chosen = kept - above, 0
    for n in range(size):  # The chosen places overwrite keys that have been read.
        key = _word_at(wire, keys + 4 * n)
        tie = (key == bottom) & (ties > 0)
        _put_word(wire, keys + 4 * chosen, n)
        chosen, ties = chosen + ((key >= top) | tie), ties - tie
    for k in range(kept):
        place = np.uint64(_word_at(wire, keys + 4 * k))
        _put_word(wire, at + k * (width + 4), place)  # The value overwrites the excess.
        _put_single(wire, at + k * (width + 4) + width, run[place] - copy[place])


@intrinsic
def _eight_from(typing: Any, wire: Any, at: Any, bound: Any) -> Any:
    """How many of the eight 32-bit numbers from this byte on reach the bound."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(_I32, 8)
        address = builder.bitcast(byte_at(builder, *arguments[:2]), kind.as_pointer())
        keys, bound = builder.load(address, align=1), repeated(builder, arguments[2], 8)
        reached = builder.bitcast(builder.icmp_signed(">=", keys, bound), ir.IntType(8))
        return builder.ctpop(builder.zext(reached, _I64))

    return types.int64(wire, types.intp, types.int32), emit


@inlined
def _count_from(wire: Bytes, keys: int, size: int, bound: int) -> int:
    count = 0
    for n in range(0, size & -8, 8):
        count += _eight_from(wire, keys + 4 * n, bound)
    for n in range(size & -8, size):
        count += _word_at(wire, keys + 4 * n) >= bound
    return count


@closure
def top_k(c: Coding, what: int, first: int, last: int, _: int) -> int:
    at = c.parts[first].wire
    for p in range(first, last):
        part = c.parts[p]
        part.wire, size = at, part.run
        share, width = c.fraction * size, 1 if size <= 256 else 2 if size <= 65536 else 4
        kept = larger(1, int(share) + (share - int(share) > 5e-10))
        for n in range(0, part.count, size):
            copy = between(c.copies, part.copy + n, part.copy + n + size)
            if what == ENCODE:
                run = between(c.values, part.offset + n, part.offset + n + size)
                _keep_largest(run, copy, kept, width, c.wire, at)
            for _ in range(kept):
                place = np.uint64(_word_at(c.wire, at) & ((1 << 8 * width) - 1))
                copy[place] += _single_at(c.wire, at + width)
                at += width + 4
        part.size = at - part.wire
    return at


@closure
def float32(c: Coding, what: int, first: int, last: int, _: int) -> int:
    at = c.parts[first].wire
    for p in range(first, last):
        part = c.parts[p]
        part.wire, part.size = at, 4 * part.count
        run = between(c.values, part.offset, part.offset + part.count)
        copy = between(c.copies, part.copy, part.copy + part.count)
        for n in range(len(copy)):
            if what == ENCODE:
                _put_single(c.wire, at + 4 * n, run[n] - copy[n])
            copy[n] += _single_at(c.wire, at + 4 * n)
        at += 4 * len(copy)
    return at


@closure
def float64(c: Coding, what: int, first: int, last: int, _: int) -> int:
    """It writes nothing to the wire, as a part's bytes are those of its copy."""
    at = c.parts[first].wire
    for p in range(first, last):
        part = c.parts[p]
        part.size = 8 * part.count
        if what == ENCODE:
            move(c.copies, 8 * part.copy, c.values, 8 * part.offset, part.size)
        else:
            move(c.copies, 8 * part.copy, c.wire, at, part.size)
            at += part.size
    return at
