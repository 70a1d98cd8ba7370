"""Threads that step agents through many rounds, without coming back to Python in between.

The agents are cut into pieces, and the rounds into phases: send, step, send, and so on.
A thread claims a piece of the present phase, its own share first, and a phase begins when the
one before is done. No thread waits long for another. It leaves, and whoever is left goes on.
"""

import time
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from decmc.kernels.closure import invoke
from decmc.kernels.jit import WAKING, lean
from decmc.kernels.workers import offer
from decmc.problem.arrays import Floats, Ints

_LEAST_PIECE = 100_000  # Multiplications. Claiming a piece takes as long as 3,000 of them.
_SURELY_SHARED = 3_000_000  # Multiplications in a round.
_BETWEEN_TRIALS = 8  # Calls.
_MOST_PIECES = 32  # For each thread.
_APART = 16  # Counters that lie this far apart are not fetched together.
_PATIENCE = 1_000_000  # Looks at a counter, of about a third of a nanosecond each.
_NAP = 2e-4  # Seconds.


SEND, DELIVER = 1, 2


class Exchange(NamedTuple):
    """A channel's part in the rounds from `first_round` on.

    The closure `handle` gets SEND or DELIVER, the round, and a range of the places. On DELIVER it
    moves those of them that are to step to the front of the range, and returns their number.
    """

    handle: Ints
    first_round: int
    is_copy: bool  # Whether it only copies each agent's message to the inbox.


class Shift(NamedTuple):
    """What one thread is told. Piece p is `places[cuts[p]:cuts[p + 1]]`."""

    places: Ints
    cuts: Ints
    board: Ints  # The count of finished pieces, and the next phase of each piece.
    phases: int
    paired: int  # So many of the first phases take turns to send and to step. The rest step.
    home: int
    exchange: Exchange


class Work:
    """The multiplications for each item that a kernel may be given, and how they went lately.

    Whether threads help with small work depends on how far apart the cores are, and on what else
    they are doing. So both ways are timed now and then. Results are the same either way.
    """

    def __init__(self, each: Floats) -> None:
        self.each, self.total = each, float(each.sum())
        self.seconds = [0.0, 0.0]  # For a multiplication, alone and shared.
        self._calls = 0

    def is_better_shared(self) -> bool:
        self._calls += 1
        is_a_trial = self._calls % _BETWEEN_TRIALS == 0
        return self.total > _SURELY_SHARED or bool(self.seconds[1] <= self.seconds[0]) != is_a_trial


class Task(NamedTuple):
    """A round: `kernel(shift, scratch(thread), *arguments)` steps what `next_piece` gives it."""

    kernel: Callable[..., None]
    scratch: Callable[[int], Any]
    work: Work
    arguments: tuple[Any, ...]
    # Whether, where the exchange is a copy, the kernel reads one of the two arrays and wholly
    # rewrites the other. They then change places in each round instead. See `next_piece`.
    swaps: bool = False


_NO_EXCHANGE = Exchange(np.zeros(0, np.int64), 0, False)
_NO_BOARD = np.zeros(2 * _APART, np.int64)


def run_task(
    task: Task, places: Ints, threads: int, rounds: int = 1, exchange: Exchange = _NO_EXCHANGE
) -> None:
    """Step these agents once; or play so many rounds, each an exchange and a step."""
    sends = 0 if exchange is _NO_EXCHANGE else 1 if task.swaps and exchange.is_copy else rounds
    shift = Shift(
        places, _whole(len(places)), _NO_BOARD.copy(), rounds + sends, 2 * sends, 0, exchange
    )
    work = task.work
    if threads <= 1 or len(places) <= 1 or work.total * rounds < 2 * WAKING:
        task.kernel(shift, task.scratch(0), *task.arguments)
        return
    began, is_shared = time.perf_counter(), work.is_better_shared()
    load = work.each[places].cumsum()
    threads = int(min(threads, len(places), load[-1] // _LEAST_PIECE, load[-1] * rounds // WAKING))
    if is_shared and threads > 1:
        _share(task, shift._replace(cuts=_cuts(load, threads)), threads)
    else:
        task.kernel(shift, task.scratch(0), *task.arguments)
    if threads > 1:
        work.seconds[is_shared] = (time.perf_counter() - began) / (load[-1] * rounds)


def _cuts(load: Floats, threads: int) -> Ints:
    """Pieces of equal work, from its running sum. More work has more pieces, and larger ones."""
    pieces = threads * min(_MOST_PIECES, int((load[-1] / threads / _LEAST_PIECE) ** 0.5))
    cuts = load.searchsorted(np.arange(pieces + 1) * (load[-1] / pieces), "right")
    cuts[0], cuts[-1] = 0, len(load)
    return cuts


def _share(task: Task, common: Shift, threads: int) -> None:
    pieces, phases = len(common.cuts) - 1, common.phases
    board = np.zeros((pieces + 1) * _APART, np.int64)
    failed: list[int] = []

    def serve(thread: int) -> None:
        shift = common._replace(board=board, home=thread * pieces // threads)
        try:
            task.kernel(shift, task.scratch(thread), *task.arguments)
            while board[0] < phases * pieces and not failed:
                time.sleep(_NAP)
                task.kernel(shift, task.scratch(thread), *task.arguments)
        except BaseException:
            failed.append(thread)
            raise

    others = offer([partial(serve, thread) for thread in range(1, threads)])
    try:
        serve(0)
    finally:
        for other in others:
            other.finish()


@lru_cache(64)
def _whole(count: int) -> Ints:
    return np.array([0, count])


@lean
def next_piece(shift: Shift, has_stepped: bool) -> tuple[int, int, int]:
    """The next range of `shift.places` to step, or (0, -1) when the kernel is to return.

    Third comes the number of phases after this one. A kernel that swaps writes to its outbox
    if that is even, and to its inbox if not, and so leaves both as plain rounds would.
    """
    board, cuts, pieces = shift.board, shift.cuts, len(shift.cuts) - 1
    if has_stepped:
        _count(board, 0)
    while True:
        phase = _read(board, 0) // pieces
        if phase >= shift.phases:
            return 0, -1, 0
        piece = _claim(shift, phase)
        if piece < 0:
            looks = 0
            while _read(board, 0) < (phase + 1) * pieces:
                looks += 1
                if looks > _PATIENCE:
                    return 0, -1, 0
            continue
        first, last, exchange = cuts[piece], cuts[piece + 1], shift.exchange
        if phase < shift.paired:
            what, round_ = DELIVER if phase % 2 else SEND, exchange.first_round + phase // 2
            last = first + invoke(exchange.handle, what, round_, first, last)
            if what == SEND:
                _count(board, 0)
                continue
        return first, last, shift.phases - 1 - phase


@lean
def _claim(shift: Shift, phase: int) -> int:
    pieces, piece = len(shift.cuts) - 1, shift.home
    for _ in range(pieces):
        at = (piece + 1) * _APART
        if _read(shift.board, at) == phase and _advance(shift.board, at, phase):
            return piece
        piece = piece + 1 if piece + 1 < pieces else 0
    return -1


def _address(builder: Any, arguments: Any) -> Any:
    return builder.gep(builder.extract_value(arguments[0], 4), [arguments[1]])


@intrinsic
def _read(typing: Any, board: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(builder, arguments), "acquire", 8)

    return types.int64(board, types.intp), emit


@intrinsic
def _count(typing: Any, board: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one = context.get_constant(types.int64, 1)
        return builder.atomic_rmw("add", _address(builder, arguments), one, "acq_rel")

    return types.int64(board, types.intp), emit


@intrinsic
def raise_to(typing: Any, array: Any, at: Any, value: Any) -> Any:
    """Raise `array[at]` to `value`, whatever other threads do. Neither may be negative."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = context.get_value_type(types.int64)  # Such floats order like their bits.
        address = builder.bitcast(_address(builder, arguments), word.as_pointer())
        builder.atomic_rmw("max", address, builder.bitcast(arguments[2], word), "monotonic")
        return context.get_dummy_value()

    return types.none(array, types.intp, types.float64), emit


@intrinsic
def _advance(typing: Any, board: Any, at: Any, value: Any) -> Any:
    """Add one if the counter has this value, and say whether it had."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old, new = arguments[2], builder.add(arguments[2], context.get_constant(types.int64, 1))
        swapped = builder.cmpxchg(_address(builder, arguments), old, new, "acq_rel", "acquire")
        return builder.extract_value(swapped, 1)

    return types.boolean(board, types.intp, types.int64), emit
