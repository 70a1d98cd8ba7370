"""A round of dec-track, by the equation numbers of docs/dec-track.md.

`state` has the key to the letters. No constant here has a unit, so the data's scale
cannot matter.
"""

import numpy as np

from decmc.kernels.jit import inlined, lean, spelled_out
from decmc.kernels.layout import copy
from decmc.kernels.parallel_rounds import Shift, next_piece
from decmc.kernels.products import gram, squared_distance
from decmc.kernels.simd import clipped16, clipped32, fma, larger, smaller, splat32, store_clipped
from decmc.kernels.views import as_matrix, between
from decmc.methods.dec_track.basis import reflection, transform, whitening
from decmc.methods.dec_track.clipping import mix_clipped
from decmc.methods.dec_track.own_fit import OwnData, Scratch, fit
from decmc.methods.dec_track.rank_vote import cut, tally, vote
from decmc.methods.dec_track.state import (
    ADAPTIVE_HEADER,
    CLOCK,
    FIXED_HEADER,
    HOPS,
    RANK,
    VARIANCE,
    Iterate,
    Rule,
)
from decmc.problem.arrays import Floats, Ints

SEEDING = 0.01  # The share of σ that keeps unused directions alive, and alike in all agents.
REACH = 100.0  # Directions with entries of more than √REACH·σ are hardly whitened,
DOUBT = 0.01  # and those with less than √DOUBT·σ not reflected.
REST = 2  # Steps until the agents further out have followed a reflection.
WARY = 12  # Steps after one in which the next must be beyond doubt, lest they feed each other.
PROGRESS = 0.9  # σ² must fall to this share between two reviews.


@inlined
def _sharpness(a: int, now: Iterate, left: float) -> float:
    """The share of θ that the codec allows: mixing at full speed amplifies copies that lag."""
    if left != now.unsent[a]:  # Else nothing was sent.
        now.blur[a] += 0.25 * (smaller(1.0, np.sqrt(left / now.unsent[a])) - now.blur[a])
    return smaller(1.0, (1.5 * (1.0 - now.blur[a])) ** 2)


@lean
def _mix(
    a: int,
    own: Floats,
    V: Floats,
    heard: Floats,
    slots: Ints,
    ages: Ints,
    head: int,
    mixing: float,
    fresh: Ints,
) -> int:
    """(1), and the same for σ². Returns the row of `heard` that is the parent's, or -1.

    A link that brought nothing new, or another rank, counts as agreeing.
    """
    flat = as_matrix(V, 0, 1, V.size)
    variances, parent, nearest, count = 0.0, -1, own[HOPS], 0
    for e in range(len(slots)):
        theirs = heard[slots[e]]
        if ages[e] > 0 or (head > RANK and not theirs[RANK] == heard[a, RANK] == len(V)):
            continue
        variances += theirs[VARIANCE] - own[VARIANCE]
        if theirs[HOPS] < nearest:
            parent, nearest = slots[e], theirs[HOPS]
        fresh[count] = slots[e]
        count += 1
    share = 1.0 / larger(len(slots), 1)
    for n in range(0, V.size, 32):
        mine, apart = clipped32(heard, a, head + n), splat32(0.0)
        for slot in between(fresh, 0, count):
            apart += clipped32(heard, slot, head + n) - mine
        store_clipped(flat, 0, n, fma(mixing * share, apart, clipped32(own, 0, head + n)))
    own[VARIANCE] += 0.5 * share * variances
    own[HOPS] = smaller(own[HOPS], nearest + 1.0)
    return parent


@inlined
def _cool(a: int, now: Iterate, rule: Rule, misfit: float, freedom: float, observed: int) -> None:
    """(4), and the review of progress."""
    variance = now.sent[a, VARIANCE]
    if observed:
        variance += rule.cooling * ((misfit + variance * freedom) / observed - variance)
    now.sent[a, VARIANCE] = variance = larger(variance, now.held[a])
    now.steps[a] += 1
    if now.steps[a] % rule.review == 0:
        progressed = variance < PROGRESS * now.earlier[a]
        now.stalls[a] = now.stalls[a] // 2 if progressed else now.stalls[a] + 1
        now.earlier[a] = variance


@lean
def _extrapolate(
    new: Floats, seed: Floats, rows: Ints, push: float, m: float, X: Floats, E: Floats
) -> None:
    """(5). Only observed rows are seeded, so a row that nobody has observed stays zero."""
    for k in range(len(X)):
        for n in rows:
            new[k, np.uint64(n)] += push * seed[k, np.uint64(n)]
    for k in range(len(X)):
        for n in range(0, X.shape[1], 16):
            x = clipped16(new, k, n)
            store_clipped(E, k, n, fma(m, x - clipped16(X, k, n), x))
            store_clipped(X, k, n, x)


@inlined
def _step(
    a: int,
    s: Scratch,
    data: OwnData,
    now: Iterate,
    rule: Rule,
    seed: Floats,
    heard: Floats,
    slots: Ints,
    ages: Ints,
) -> None:
    rank, height, head = (
        now.ranks[a],
        now.X.shape[2],
        ADAPTIVE_HEADER if rule.epoch else FIXED_HEADER,
    )
    matrices, new = s.squares[: 6 * rank * rank].reshape(6, rank, rank), between(s.spare, 0, rank)
    XtX, T, squares = matrices[0], matrices[1], between(matrices, 2, 6)
    first, last = data.column_starts[a], data.column_starts[a + 1]
    observed = data.starts[last] - data.starts[first]
    rows = between(data.rows, data.row_starts[a], data.row_starts[a + 1])
    own, X, V = now.sent[a], between(now.X[a], 0, rank), between(now.V[a], 0, rank)
    E, copied = as_matrix(own, head, rank, height), as_matrix(heard[a], head, rank, height)

    mixing = rule.mixing * _sharpness(a, now, squared_distance(E, copied))
    if rule.clips:  # Nobody is followed as a parent, since any liar could claim to be one.
        parent = -1
        mix_clipped(a, own, V, heard, slots, ages, mixing)
    else:
        parent = _mix(a, own, V, heard, slots, ages, head, mixing, s.links)
    now.calm[a] += 1
    if parent >= 0 and now.calm[a] >= REST:
        theirs = as_matrix(heard[parent], head, rank, height)
        gram(XtX, E)
        doubt, wary = DOUBT * height * own[VARIANCE], now.calm[a] < WARY
        if reflection(E, XtX, theirs, doubt, wary, T, squares):
            transform(T, E, new)
            transform(T, X, new)
            now.calm[a] = 0
    if now.calm[a] < REST:
        copy(V, E)
    copy(new, V)

    caution = 1.0 + now.stalls[a]
    ridge = (1.0 + 1.0 / caution) * own[VARIANCE]
    misfit, freedom, columns = fit(a, data, s, V, ridge, caution, now.Y, new)
    _cool(a, now, rule, misfit, freedom, observed)
    push = SEEDING * np.sqrt(own[VARIANCE]) / caution
    _extrapolate(new, seed, rows, push, rule.momentum, X, E)
    if columns:
        gram(XtX, V)
        reach = REACH * height * own[VARIANCE]
        whitening(XtX, s.moment, columns, reach, rule.whitening / caution, T, squares)
        transform(T, E, new)
        transform(T, X, new)

    if rule.epoch:
        keep = tally(own, heard, slots, ages, rule.epoch)
        if keep < rank:
            cut(a, now, first, last, keep, s.spare)
        elif own[CLOCK] % rule.epoch == 0:
            vote(a, now, rows, observed / larger(1, columns), rule, squares)
    now.unsent[a] = squared_distance(between(E, 0, now.ranks[a]), copied)


@spelled_out
def network_step(
    shift: Shift,
    s: Scratch,
    data: OwnData,
    now: Iterate,
    rule: Rule,
    seed: Floats,
    lengths: Ints,
    link_starts: Ints,
    heard: Floats,
    slots: Ints,
    ages: Ints,
) -> None:
    """Rounds for the agents that the shift gives out. `seed` is the public random matrix G."""
    begin, end, _ = next_piece(shift, False)
    while end >= 0:
        for a in between(shift.places, begin, end):
            first, last = link_starts[a], link_starts[a + 1]
            ours = between(slots, first, last)
            _step(a, s, data, now, rule, seed, heard, ours, between(ages, first, last))
            lengths[a] = heard.shape[1] - (len(seed) - now.ranks[a]) * seed.shape[1]
        begin, end, _ = next_piece(shift, True)
