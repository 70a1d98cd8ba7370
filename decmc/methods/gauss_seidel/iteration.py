"""The Gauss-Seidel iteration of Ling, Xu, Yin and Wen (2012), by equation number.

X is the public factor, stored r × N; Y the private one, a row for each column; R the residual
on Ω. Q = XY + ωR is Remark 1's extrapolated Z, which the sparse path never forms; at the start
it is P_Ω(W). B = Q·Yᵀ is an agent's contribution, α its multiplier and β the consensus penalty.

Neither R nor Q is kept from step to step. A step works them out from the factors, which takes no
more arithmetic and half the memory; and so ω is brought up to date at the start of the next step.
"""

from typing import NamedTuple

import numpy as np

from decmc.kernels.jit import inlined, lean, spelled_out
from decmc.kernels.layout import aligned, clear, copy, transpose
from decmc.kernels.linalg import pseudo_invert
from decmc.kernels.parallel_rounds import Shift, next_piece
from decmc.kernels.prefetch import fetch, fetch_32
from decmc.kernels.products import combine, gram, inner
from decmc.kernels.residual import (
    Blocks,
    dense_fill,
    dense_misfit,
    line_width,
    residual_and_scatter,
    sparse_gather,
)
from decmc.kernels.simd import clipped16, clipped32, fma, smaller, splat32, store_clipped
from decmc.kernels.views import as_matrix, between
from decmc.problem.arrays import Bools, Floats, Ints

_CACHED = 200_000  # Numbers in all copies of X, beyond which they are fetched ahead,
_AHEAD = 96  # and by how many numbers.


class Iterate(NamedTuple):
    """What the iteration changes, for all agents of a group."""

    X: Floats
    Y: Floats
    omega: Floats
    misfit: Floats  # ‖R‖
    steps: Ints
    is_due: Bools  # Whether ω and ‖R‖ are still those of the factors before.


class Rule(NamedTuple):
    beta: float
    delta: float  # 0 keeps ω at 1, which is plain Gauss-Seidel.
    gamma_min: float
    sub_iterations: int
    timeout: int


class Scratch(NamedTuple):
    B: Floats
    lines: Floats  # X, with a line for each row,
    sums: Floats  # and likewise R·Yᵀ.
    entries: Floats  # R, or Q with a row for each column.
    columns: Floats  # Room for a block's Y.
    square: Floats  # Three r × r matrices.


def make_scratch(blocks: Blocks, rank: int, height: int) -> Scratch:
    entries = np.diff(blocks.starts[blocks.column_starts]), np.diff(blocks.dense_starts) * height
    return Scratch(
        aligned(rank, height),
        aligned(height, line_width(rank)),
        aligned(height, line_width(rank)),
        aligned(np.max(entries)),
        aligned(rank * np.diff(blocks.column_starts).max()),
        aligned(3, rank, rank),
    )


class Block(NamedTuple):
    """One agent's factors and data."""

    X: Floats
    Y: Floats
    W: Floats  # With no rows on the sparse path.
    starts: Ints
    rows: Ints
    values: Floats


@inlined
def _block(a: int, blocks: Blocks, copies: Floats, now: Iterate) -> Block:
    """With the agent's X from `copies`, which is laid out like `now.X`."""
    first, last = blocks.column_starts[a], blocks.column_starts[a + 1]
    _, rank, height = now.X.shape
    return Block(
        as_matrix(copies, a * rank * height, rank, height),
        between(now.Y, first, last),
        between(blocks.dense, blocks.dense_starts[a], blocks.dense_starts[a + 1]),
        between(blocks.starts, first, last + 1),
        blocks.rows,
        blocks.values,
    )


@lean
def _measure(a: int, own: Block, now: Iterate, X: Floats, s: Scratch, rule: Rule) -> None:
    """R into `s.entries` and R·Yᵀ into `s.sums`; or on the dense path, X·Y into `s.entries`.

    Then Remark 1's rule for ω, if it is due.
    """
    adapts = now.is_due[a] and rule.delta > 0
    if len(own.W):
        P = as_matrix(s.entries, 0, *own.W.shape)
        combine(P, own.Y, X, False)
        squares = dense_misfit(own.W, P) if adapts else 0.0
    else:
        transpose(s.lines, X)
        clear(s.sums)
        starts, rows, values = own.starts, own.rows, own.values
        squares = residual_and_scatter(starts, rows, values, s.lines, own.Y, s.entries, s.sums)
    if adapts:
        misfit = np.sqrt(squares)
        if not misfit < now.misfit[a]:
            now.omega[a] = 1.0
        elif misfit >= rule.gamma_min * now.misfit[a]:
            now.omega[a] += rule.delta
        now.misfit[a] = misfit
    now.is_due[a] = False


@lean
def _scale(values: Floats, factor: float) -> None:
    flat = as_matrix(values, 0, 1, values.size)
    for n in range(0, values.size, 16):
        store_clipped(flat, 0, n, factor * clipped16(flat, 0, n))


@lean
def _contribute(a: int, own: Block, now: Iterate, s: Scratch, begun: bool, rule: Rule) -> None:
    """B = Q·Yᵀ, which is X·(YYᵀ) + ω·R·Yᵀ. Leaves Q or ω·R in `s.entries`, Yᵀ in `s.columns`."""
    X, Y, W, starts, _, _ = own
    count, rank = Y.shape
    _measure(a, own, now, X, s, rule)
    if not begun:
        clear(s.B)
        _measure(a, own, now, s.B, s, rule)
    Yt = as_matrix(s.columns, 0, rank, count)
    transpose(Yt, Y)
    if len(W):
        Q = as_matrix(s.entries, 0, *W.shape)
        dense_fill(W, Q, now.omega[a])
        combine(s.B, Yt, Q, False)
        return
    if now.omega[a] != 1.0:
        _scale(between(s.entries, 0, starts[count] - starts[0]), now.omega[a])
        _scale(s.sums, now.omega[a])
    transpose(s.B, s.sums)
    if begun:
        gram(s.square[0], Yt)
        combine(s.B, s.square[0], X, True)


@lean
def _refit(own: Block, s: Scratch, begun: bool, new: Floats, kept: Floats) -> None:
    """(11) for the new X, which is then put in `kept`. The next step does (12)."""
    X, Y, W, starts, rows, _ = own
    target, square, inverse = as_matrix(s.columns, 0, *Y.shape), s.square[0], s.square[1]
    gram(square, new)
    pseudo_invert(square, inverse, s.square[2])
    if len(W):
        inner(target, as_matrix(s.entries, 0, *W.shape), new)
    else:
        transpose(s.lines, new)
        sparse_gather(starts, rows, s.entries, s.lines, target)
        if begun:
            inner(square, X, new)
            combine(target, Y, square, True)
    copy(kept, new)
    combine(Y, target, inverse, False)


@spelled_out
def catch_up(agents: Ints, s: Scratch, blocks: Blocks, now: Iterate, rule: Rule) -> None:
    """Bring ω and ‖R‖ up to date, as these agents' next steps would."""
    for a in agents:
        own = _block(a, blocks, now.X, now)
        _measure(a, own, now, own.X, s, rule)


@spelled_out
def central_step(agents: Ints, s: Scratch, blocks: Blocks, now: Iterate, rule: Rule) -> None:
    """(3a) to (3c) for each agent on its own."""
    for a in agents:
        begun, own = now.steps[a] > 0, _block(a, blocks, now.X, now)
        count, rank = own.Y.shape
        _contribute(a, own, now, s, begun, rule)
        gram(s.square[0], as_matrix(s.columns, 0, rank, count))
        pseudo_invert(s.square[0], s.square[1], s.square[2])
        new = as_matrix(s.sums, 0, *s.B.shape)
        combine(new, s.square[1], s.B, False)
        _refit(own, s, begun, new, own.X)
        now.steps[a], now.is_due[a] = now.steps[a] + 1, True


@lean
def _agree(
    a: int,
    B: Floats,
    alpha: Floats,
    heard: Floats,
    slots: Ints,
    beta: float,
    rate: float,
    is_far: bool,
) -> None:
    """(10) with step `rate` for the copies just heard, then (9), in place in the one row of B."""
    degree = len(slots)
    share = 1.0 / (1.0 + 2.0 * beta * degree)
    for n in range(0, B.shape[1], 32):
        others = splat32(0.0)
        for slot in slots:
            others += clipped32(heard, slot, n)
            if is_far:
                fetch_32(heard, slot * B.size + n + _AHEAD)
        if is_far:
            fetch_32(alpha, a * B.size + n + 2 * _AHEAD)
        own = degree * clipped32(heard, a, n)
        multiplier = fma(rate, own - others, clipped32(alpha, a, n))
        store_clipped(alpha, a, n, multiplier)
        store_clipped(B, 0, n, share * fma(beta, own + others, clipped32(B, 0, n) - multiplier))


@lean
def _agree_per_link(
    B: Floats, duals: Floats, sent: Floats, heard: Floats, slots: Ints, ages: Ints, rule: Rule
) -> None:
    """The same with a dual z for each link. A link silent past the timeout is left out."""
    degree = 0
    for age in ages:
        degree += age <= rule.timeout
    share = 1.0 / (1.0 + 2.0 * rule.beta * degree)
    for n in range(0, B.shape[1], 32):
        x = clipped32(B, 0, n)
        for e in range(len(slots)):
            z = clipped32(duals, e, n)
            if ages[e] == 0:
                z = 0.5 * (z + clipped32(heard, slots[e], n))
                store_clipped(duals, e, n, z)
            if ages[e] <= rule.timeout:
                x += z
        x *= share
        store_clipped(B, 0, n, x)
        for e in range(len(slots)):
            if ages[e] > rule.timeout:
                store_clipped(duals, e, n, 2.0 * rule.beta * x)
            store_clipped(sent, e, n, 4.0 * rule.beta * x - clipped32(duals, e, n))


@spelled_out
def network_step(
    shift: Shift,
    s: Scratch,
    blocks: Blocks,
    now: Iterate,
    rule: Rule,
    per_link: bool,
    duals: Floats,
    sent: Floats,
    link_starts: Ints,
    heard: Floats,
    slots: Ints,
    ages: Ints,
) -> None:
    """Rounds of (7) to (12). `sent` is left alone if it is empty: then X is the message."""
    B, swaps = (
        as_matrix(s.B, 0, 1, s.B.size),
        shift.exchange.is_copy and len(sent) == 0 and not per_link,
    )
    old = new = X = as_matrix(now.X, 0, len(now.X), B.size)
    inbox = copied = between(heard, 0, len(heard))
    is_far = X.size > _CACHED
    begin, end, later = next_piece(shift, False)
    while end >= 0:
        if swaps:
            old, new = (X, copied) if later % 2 else (copied, X)
            inbox = old
        for turn in range(begin, end):
            a, b = shift.places[turn], shift.places[smaller(turn + 1, end - 1)]
            steps, first, last = now.steps[a], link_starts[a], link_starts[a + 1]
            begun, ours = steps >= rule.sub_iterations, between(slots, first, last)
            own, coming = _block(a, blocks, old, now), _block(b, blocks, old, now)
            if is_far and not per_link:
                fetch(duals[a])
                fetch(coming.starts)
                for slot in ours:
                    fetch(between(inbox[slot], 0, _AHEAD))
            _contribute(a, own, now, s, begun, rule)
            if is_far:
                fetch(new[a])
                fetch(coming.Y)
                fetch(coming.X)
            if per_link:
                z, q = between(duals, first, last), between(sent, first, last)
                _agree_per_link(B, z, q, inbox, ours, between(ages, first, last), rule)
            else:
                _agree(a, B, duals, inbox, ours, rule.beta, rule.beta if steps else 0.0, is_far)
                if len(sent):
                    copy(between(sent, a, a + 1), B)
            if is_far and not len(coming.W):
                entries = coming.starts[0], coming.starts[len(coming.Y)]
                fetch(between(blocks.rows, *entries))
                fetch(between(blocks.values, *entries))
            if (steps + 1) % rule.sub_iterations == 0:
                _refit(own, s, begun, s.B, between(new, a, a + 1))
                now.is_due[a] = True
            now.steps[a] = steps + 1
        begin, end, later = next_piece(shift, True)
