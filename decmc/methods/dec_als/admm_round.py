"""One round of dec-als. `DecALS` has the equations, and `beliefs` the letters."""

from typing import NamedTuple

import numpy as np

from decmc.kernels.jit import inlined, lean, spelled_out
from decmc.kernels.layout import copy
from decmc.kernels.parallel_rounds import Shift, next_piece
from decmc.kernels.simd import clipped16, clipped32, fma, larger, splat32, store_clipped
from decmc.kernels.views import as_matrix, between
from decmc.methods.dec_als import beliefs, column_fit, row_fit
from decmc.methods.dec_als import census as cs
from decmc.methods.dec_als.block_taming import outlier_limit, tame
from decmc.methods.dec_als.workspace import Data, Scratch
from decmc.problem.arrays import Floats, Ints

# The columns of `Iterate.found`: σ², which is 0 until the agent begins to fit; s; κ; η; a bound
# on the agent's residuals; and the size of a typical entry.
NOISE, OFFSETS, PENALTY, PACE, WORST, UNIT = range(6)

_WAIT = 30  # Steps for which an agent waits for a census of everyone.
_LEAST_OFFSETS = 1e-5  # Added to s, as a share of σ².


class Links(NamedTuple):
    agents: Ints
    starts: Ints
    neighbours: Ints


class Iterate(NamedTuple):
    """What the iteration changes, for all agents of a group."""

    sent: Floats
    duals: Floats
    census: Floats  # Of the agent's own columns.
    found: Floats
    steps: Ints
    Y: Floats  # With c as the last column.
    covariances: Floats


class Rule(NamedTuple):
    agents: int
    penalty: float  # 0 has the agents find it.
    pace: float  # Likewise.
    leak: float
    timeout: int
    robust: bool


@lean
def _listen(
    a: int,
    heard: Floats,
    slots: Ints,
    header: int,
    half: float,
    leak: float,
    u: Floats,
    centre: Floats,
) -> None:
    """The dual step, and the point to which the penalty pulls. Both are one row."""
    for n in range(0, u.size, 32):
        own, apart = clipped32(heard, a, header + n), splat32(0.0)
        for slot in slots:
            apart += own - clipped32(heard, slot, header + n)
        dual = fma(1.0 - leak, clipped32(u, 0, n), apart)
        store_clipped(u, 0, n, dual)
        store_clipped(centre, 0, n, own - half * (apart + dual))


@lean
def _share_counts(counts: Floats, a: int, heard: Floats, slots: Ints) -> None:
    """A step of gossip with lazy Metropolis weights."""
    first = heard.shape[1] - counts.size
    for slot in slots:
        weight = 0.5 / larger(larger(heard[a, cs.DEGREE], heard[slot, cs.DEGREE]), 1.0)
        for n in range(0, counts.size, 16):
            apart = clipped16(heard, slot, first + n) - clipped16(heard, a, first + n)
            store_clipped(counts, 0, n, fma(weight, apart, clipped16(counts, 0, n)))


@inlined
def _fit(
    a: int,
    data: Data,
    now: Iterate,
    rule: Rule,
    own: row_fit.View,
    totals: Floats,
    degree: int,
    s: Scratch,
) -> None:
    """The X step and the Y step. The first time, there is no Y yet to fit X to."""
    (K, N), b, table, work = own.X.shape, s.beliefs, s.table, s.tiles
    found, noise, height = now.found[a], own.noise, totals[cs.HEIGHT]
    begun = found[NOISE] > 0
    offsets = found[OFFSETS] if begun else noise + found[OFFSETS]
    # Disagreement takes about `height` rounds to cross the network, and Y must be slower.
    penalty = rule.penalty if rule.penalty else 1.0 + 0.5 * height
    pace = rule.pace if rule.pace else 0.5 / (1.0 + height) if height else 1.0
    extra = beliefs.extra_variance(totals, N, pace * totals[cs.AGE])
    beliefs.conclude(totals, noise, offsets, extra, b)
    limit = outlier_limit(totals) if rule.robust else np.inf
    excess = tame(a, data, own.X, now.Y, limit) if found[WORST] >= limit and rule.robust else 0.0
    by_column, by_row = data.by_column, data.by_row
    first, last = by_column.firsts[a], by_column.firsts[a + 1]
    Y, cov = (
        between(now.Y, first, last),
        as_matrix(now.covariances, first * K * K, last - first, K * K),
    )
    if begun:
        row_fit.describe_columns(Y, cov, noise, b.V, table, work)
        pull = penalty * degree * own.agents / larger(totals[cs.LINKS], 1.0)
        floor = 1 / own.agents + 1 / penalty
        row_fit.fit_rows(a, by_row, data.rows, own, b, pull, floor, s.copies, table, work)
        offsets = row_fit.offset_variance(own, b.V, b.D) + _LEAST_OFFSETS * noise
    top, bottom = by_row.firsts[a], by_row.firsts[a + 1]
    rows, starts = between(data.rows, top, bottom), between(by_row.starts, top, bottom + 1)
    column_fit.describe_rows(rows, starts, own, b.D, table, work)
    mean, step, census = (
        between(totals, cs.MEAN, cs.MEAN + K),
        pace if begun else 1.0,
        now.census[a],
    )
    worst = column_fit.fit_columns(
        first, by_column, data.nudges, Y, cov, noise, mean, b, step, table, work, s.census, census
    )
    census[cs.EXCESS], found[WORST] = excess, np.inf if excess else worst
    found[NOISE], found[OFFSETS], found[PENALTY], found[PACE] = noise, offsets, penalty, pace
    found[UNIT] = np.sqrt(noise + offsets + beliefs.signal_variance(totals, K - 1))


@spelled_out
def network_step(
    shift: Shift,
    s: Scratch,
    data: Data,
    links: Links,
    now: Iterate,
    rule: Rule,
    heard: Floats,
    slots: Ints,
    ages: Ints,
) -> None:
    """Rounds for the agents that the shift gives out."""
    (_, K, N), size, chosen = s.copies.shape, len(s.census), s.links
    r, header, centre = K - 1, cs.BRANCH + 2 * size, as_matrix(s.copies, 0, 1, K * N)
    begin, end, _ = next_piece(shift, False)
    while end >= 0:
        for a in between(shift.places, begin, end):
            message, me, degree, count = now.sent[a], links.agents[a], 0, 0
            for e in range(links.starts[a], links.starts[a + 1]):
                if ages[e] <= rule.timeout:
                    chosen[0, degree], chosen[1, degree] = slots[e], links.neighbours[e]
                    degree += 1
                    if ages[e] == 0 or rule.leak == 0:
                        chosen[2, count] = slots[e]
                        count += 1
            live, fresh = between(chosen[0], 0, degree), between(chosen[2], 0, count)
            X, counts = as_matrix(message, header, K, N), as_matrix(message, header + K * N, 1, N)
            cs.follow(message, me, rule.agents, heard, live, chosen[1], K)
            half, u = 0.5 / larger(degree, 1), between(now.duals, a, a + 1)
            _listen(a, heard, fresh, header, half, rule.leak, u, centre)
            _share_counts(counts, a, heard, fresh)
            totals, census = between(message, header - size, header), now.census[a]
            noise = beliefs.noise_variance(totals, census, r)
            has_waited = totals[cs.AGENTS] >= rule.agents or now.steps[a] >= _WAIT
            if noise != 0 and (now.found[a, NOISE] > 0 or has_waited):
                own = row_fit.View(X, counts, totals[cs.AGENTS], noise)
                # An agent that is cut off stays near its copy, which holds what the others knew.
                _fit(a, data, now, rule, own, totals, degree if degree or rule.agents < 2 else 1, s)
            else:
                copy(X, centre)
                for j in range(data.by_column.firsts[a], data.by_column.firsts[a + 1]):
                    if data.by_column.starts[j] == data.by_column.starts[j + 1]:
                        now.Y[j, r] = totals[cs.MEAN + r]
            now.steps[a] += 1
            census[cs.AGE] = now.steps[a]
            cs.report(message, me, census, heard, live, K)
        begin, end, _ = next_piece(shift, True)
