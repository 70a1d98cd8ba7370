# mypy: disable-error-code="assignment, arg-type"
"""An agent's kernel: fit its columns to the rows, and tell the rows how to move.

Row i has the mean x_i = (u_i, a_i) and the covariance σ²·(t_i·I + R)⁻¹, where t_i is its weight
and R the rows' ridge. Column j has y_j = (v_j, b_j), and f_j = (v_j, 1). With the residuals e_ij,
a row's gradient and weight are sums over the agent's entries in it:

    g_i = Σ_j E[e_ij·f_j]        t_i = Σ_j E[‖f_j‖²] / k

These are its terms. While the header says PULL, it adds n_i·x_i to g_i, from its own copy of x_i
and its n_i entries in the row. That sum changes less from sweep to sweep than g_i does, and most of
what the codec has done to x_i cancels in it. The checksums are Σ_i ±(g_i + n_i·x_i) and Σ_i ±g_i.

All rows have the same R = Q·diag(λ)·Qᵀ, so their covariances sum to Q·diag(Σ_i 1/(t_i + λ))·Qᵀ.
A column's entries lie along the rows of a tile, and all long loops run along those.
"""

from typing import Any, NamedTuple

import numpy as np

from decmc.kernels.jit import inlined, lean, spelled_out
from decmc.kernels.layout import aligned
from decmc.kernels.linalg import eliminate
from decmc.kernels.residual import padded
from decmc.kernels.simd import (
    clipped8,
    fma,
    greatest,
    larger,
    load,
    load8,
    load16,
    magnitude,
    smaller,
    splat,
    splat8,
    store,
    store_clipped,
    total,
    totals,
)
from decmc.kernels.views import between, move
from decmc.methods.dec_tree import layout
from decmc.methods.dec_tree.layout import (
    CENTRE,
    COLUMNS,
    DOUBT,
    ENTRIES,
    HELD_OUT,
    KIND,
    LAST,
    MISFIT,
    MOMENTS,
    NOISE,
    PULL,
    RANK,
    RESIDUALS,
    SCALE,
    SQUARES,
    START,
    TOTAL,
    VARIANCE,
)
from decmc.methods.shared.taming import DEVIATIONS, tamed_residual, widened_limit
from decmc.problem.arrays import Bools, Floats, Ints

_tamed_residual = lean(tamed_residual)
_LARGEST_LOG = 50.0  # A coarse codec may deliver any weight.
_JITTER, _UNDERFLOW = 1e-12, 1e-150  # As in `half_round`.
_SIGNS = np.array([-1.0, 1.0])
# The tile has u, 1, and the working value less a; three rows of zeros; and from u_r on, these.
_A, _WEIGHT, _VALUE, _SIGN, _OTHER_SIGN, _RESIDUAL, _TERM = range(5, 12)


class Columns(NamedTuple):
    """A host's agents. Each has a stretch of its own rows, in which its entries have `places`."""

    firsts: Ints  # Each agent's columns,
    row_starts: Ints  # and its rows.
    starts: Ints  # Each column's entries.
    places: Ints
    signs: Any  # Of each of the agents' rows, as two bits.
    given: Floats
    is_held_out: Bools
    values: Floats  # For (W − centre) / scale, with the outliers tamed.
    shifts: Floats  # For each column: what is taken off its values,
    least: Floats  # its lowest limit for a residual,
    guesses: Floats  # and the y that it starts from.
    private: Floats  # (v, …, 1, b), in the units of `given`.
    # The last table, with a column for each of the agents' rows. Unless the network `may_fail` or
    # the rank is open, nothing is ever asked of it but the last pass's weights.
    held: Any
    may_fail: bool


class Sweep(NamedTuple):
    """What all agents make of a header."""

    header: Floats
    ridges: Floats  # λ.
    outers: Floats  # For each λ, what 1/(t + λ) adds to the tile's Gram matrix.
    ridge: Floats  # That of the columns,
    pull: Floats  # and it times their prior mean.

    @staticmethod
    def of(header: Floats) -> "Sweep":
        rank = int(header[RANK])
        mean, (rows, columns) = layout.ridges(header)
        ridges, axes = np.linalg.eigh(rows) if np.isfinite(rows).all() else (rows[0], rows)
        axes = np.vstack([axes[:rank], np.zeros(rank + 1), -axes[rank]]).T
        outers = np.zeros((rank + 1, rank + 2, padded(rank + 2)))
        outers[:, :, : rank + 2] = header[DOUBT] * header[NOISE] * axes[:, :, None] * axes[:, None]
        flat = outers.reshape(rank + 1, -1)
        return Sweep(header.copy(), np.maximum(ridges, 0), flat, columns.copy(), columns @ mean)


class Scratch(NamedTuple):
    tile: Floats
    entries: Ints  # Those in the tile.
    gram: Floats
    system: Floats
    second: Floats  # E[z·zᵀ] for z = (v, 1, b).
    small: Floats

    @staticmethod
    def of(rank: int, entries: int) -> "Scratch":
        wide = padded(rank + 3)
        tile = aligned(rank + _TERM + 1, (entries + 15) // 16 * 16 + 8)
        gram, system = np.zeros((rank + 2, padded(rank + 2))), np.zeros((rank + 1, wide))
        second, small = np.zeros((rank + 2, wide)), np.zeros(wide)
        return Scratch(tile, np.zeros(entries, np.int64), gram, system, second, small)


@inlined
def _exp(x: Any) -> Any:
    """To about 13 digits."""
    y = smaller(larger(x, -_LARGEST_LOG), _LARGEST_LOG) * (1 / 256)
    found = splat8(1.0)
    for n in range(8, 0, -1):
        found = fma(found * y, 1 / n, 1.0)
    for _ in range(8):
        found = found * found
    return found


@inlined
def _pick(
    c: Columns, column: int, a: int, header: Floats, tables: Floats, at: int, s: Scratch
) -> int:
    """Fill the tile from the agent's table, which begins `at`. Returns the count of entries."""
    rank, tile, first, count = int(header[RANK]), s.tile, c.starts[column], 0
    takes_all, last, row_start = header[HELD_OUT] == 0, c.starts[column + 1], c.row_starts[a]
    centre, inverse = c.shifts[column] + header[CENTRE], 1 / header[SCALE]
    for p in range(np.uint64(first), np.uint64(last)):
        signs, n = c.signs[np.uint64(row_start + c.places[p])], np.uint64(count)
        tile[rank, n], tile[rank + 1, n], s.entries[n] = 1.0, c.values[p], p
        tile[rank + _VALUE, n] = (c.given[p] - centre) * inverse
        tile[rank + _SIGN, n], tile[rank + _OTHER_SIGN, n] = _SIGNS[signs & 1], _SIGNS[signs >> 1]
        count += takes_all or not c.is_held_out[p]
    is_whole = count == c.row_starts[a + 1] - row_start
    for k in range(len(tables)):
        row = k if k < rank else k + _A
        if is_whole:
            move(tile, 8 * row * tile.shape[1], tables, 8 * (k * tables.shape[1] + at), 8 * count)
            continue
        for n in range(np.uint64(count)):
            tile[row, n] = tables[k, np.uint64(at + c.places[np.uint64(s.entries[n])])]
    for row in range(len(tile)):
        store(tile, row, count, splat8(0.0))
    return count


@inlined
def _fit(sweep: Sweep, s: Scratch, count: int) -> float:
    """The column's posterior, into `second`. Returns its expected sum of squared residuals."""
    tile, gram, system, second = s.tile, s.gram, s.system, s.second
    size, noise = len(system), sweep.header[NOISE]
    rank = size - 1
    for n in range(0, count, 8):
        store(tile, size, n, load8(tile, size, n) - load8(tile, rank + _A, n))
        store(tile, rank + _WEIGHT, n, _exp(load8(tile, rank + _WEIGHT, n)))
    for i in range(size + 1):
        for j in range(0, i + 1, 4):
            a = b = c = d = splat(0.0)
            for n in range(0, count, 4):
                x = load(tile, i, n)
                a, b = fma(x, load(tile, j, n), a), fma(x, load(tile, j + 1, n), b)
                c, d = fma(x, load(tile, j + 2, n), c), fma(x, load(tile, j + 3, n), d)
            store(gram, i, j, totals(a, b, c, d))
    for m in range(size):
        shares = splat(0.0)
        for n in range(0, count, 8):  # One division serves two entries.
            near = load(tile, rank + _WEIGHT, n) + sweep.ridges[m]
            far = load(tile, rank + _WEIGHT, n + 4) + sweep.ridges[m]
            shares += fma(load(tile, rank, n), far, load(tile, rank, n + 4) * near) / (near * far)
        share = total(shares)
        for n in range(0, sweep.outers.shape[1], 4):
            store(gram, 0, n, fma(share, load(sweep.outers, m, n), load(gram, 0, n)))
    for i in range(size):
        for j in range(i + 1):
            system[i, j] = system[j, i] = gram[i, j] + sweep.ridge[i, j]
        s.small[i] = _JITTER * system[i, i] + _UNDERFLOW
        system[i, i] += s.small[i]
        system[i, size] = gram[size, i] + sweep.pull[i]
    eliminate(system, between(s.small, 0, size))
    misfit = gram[size, size]
    for i in range(size):
        y, slot = system[i, size], i + (i == rank)
        for j in range(i + 1):
            moment = fma(y, system[j, size], noise * system[i, j])
            second[slot, j + (j == rank)] = second[j + (j == rank), slot] = moment
            misfit += (2.0 - (j == i)) * moment * gram[i, j]
        second[slot, rank] = second[rank, slot] = y
        misfit -= 2.0 * y * gram[size, i]
    second[rank, rank] = 1.0
    return misfit


@inlined
def _tame(c: Columns, s: Scratch, count: int, limit: float, summary: Floats) -> None:
    """Make the working values those given, with the outliers tamed, and add up their sums."""
    tile, rank, most = s.tile, len(s.system) - 1, splat8(0.0)
    for n in range(0, count, 8):
        residual = load8(tile, rank + _VALUE, n) - load8(tile, rank + _A, n)
        residual -= s.second[rank, rank + 1] * load8(tile, rank, n)
        for k in range(rank):
            residual = fma(-s.second[rank, k], load8(tile, k, n), residual)
        store(tile, rank + _RESIDUAL, n, residual)
        most = larger(most, magnitude(residual))
    for n in range(count if greatest(most) > limit else 0):
        residual, value = tile[rank + _RESIDUAL, n], tile[rank + _VALUE, n]
        if abs(residual) > limit and abs(value) > DEVIATIONS:
            kept = _tamed_residual(residual, limit)
            tile[rank + _VALUE, n], tile[rank + _RESIDUAL, n] = value - residual + kept, kept
    for n in range(np.uint64(count)):
        c.values[np.uint64(s.entries[n])] = tile[rank + _VALUE, n]
    values = squares = residuals = splat(0.0)
    for n in range(0, count, 4):
        value, residual = load(tile, rank + _VALUE, n), load(tile, rank + _RESIDUAL, n)
        values, squares = values + value, fma(value, value, squares)
        residuals = fma(residual, residual, residuals)
    summary[TOTAL] += total(values)
    summary[SQUARES] += total(squares)
    summary[RESIDUALS] += total(residuals)


@inlined
def _add_terms(
    c: Columns, s: Scratch, count: int, summary: Floats, terms: Floats, at: int, pull: float
) -> None:
    tile, second, size = s.tile, s.second, len(s.system)
    rank, head, checks = size - 1, padded(size + 1), len(summary) - 2 * size
    width, weight, place = (checks - MOMENTS) // 2, 0.0, MOMENTS + head
    for i in range(size + 1):
        weight += second[i, i] / size * (i < size)
        summary[MOMENTS + i] += second[rank, i]
        summary[MOMENTS + width + i] += count * second[rank, i]
        for j in range(i + 1):
            summary[place + j] += second[i, j]
            summary[place + width + j] += count * second[i, j]
        place += i + 1
    for n in range(np.uint64(count)):
        s.entries[n] = at + c.places[np.uint64(s.entries[n])]
        terms[size, np.uint64(s.entries[n])] += weight
    is_run = s.entries[count - 1] - s.entries[0] == count - 1
    for k in range(size):
        own, first, other = k if k < rank else rank + _A, splat8(0.0), splat8(0.0)
        for n in range(0, count, 16):
            wide = second[rank, k] * (load16(tile, rank + _VALUE, n) - load16(tile, rank + _A, n))
            wide = fma(-second[size, k], load16(tile, rank, n), wide)
            for j in range(np.uint64(rank)):
                wide = fma(-second[k, j], load16(tile, j, n), wide)
            store(tile, rank + _TERM, n, wide)
        for n in range(0, count, 8):
            term, x = load8(tile, rank + _TERM, n), load8(tile, own, n)
            store(tile, rank + _TERM, n, fma(pull, x, term))
            first = fma(load8(tile, rank + _SIGN, n), term + x, first)
            other = fma(load8(tile, rank + _OTHER_SIGN, n), term, other)
        summary[checks + k] += total(first)
        summary[checks + size + k] += total(other)
        run = between(terms[k], s.entries[0], s.entries[0] + count * is_run)
        for n in range(0, len(run), 8):
            store_clipped(run, 0, n, clipped8(run, 0, n) + load8(tile, rank + _TERM, n))
        for n in range(np.uint64(0 if is_run else count)):
            terms[k, np.uint64(s.entries[n])] += tile[rank + _TERM, n]


@spelled_out
def respond(
    agents: Ints,
    c: Columns,
    sweep: Sweep,
    s: Scratch,
    tables: Floats,
    summaries: Floats,
    terms: Floats,
) -> None:
    """The arguments are those of a `tree.job.Answer`. The last pass needs no summaries or terms."""
    header, rank, at = sweep.header, len(s.system) - 1, 0
    widest = widened_limit(header[VARIANCE], header[NOISE], 1.0)
    for number in range(len(agents)):
        a = agents[number]
        start, rows = c.row_starts[a], c.row_starts[a + 1] - c.row_starts[a]
        needs_rows = c.may_fail or header[HELD_OUT] > 0
        for k in range(0 if needs_rows else rank + 1 + (header[KIND] != LAST), len(tables)):
            for n in range(rows):
                c.held[k, np.uint64(start + n)] = tables[k, np.uint64(at + n)]
        for column in range(c.firsts[a], c.firsts[a + 1]):
            count, misfit, limit = _pick(c, column, a, header, tables, at, s), 0.0, np.inf
            if header[KIND] == START:
                for i in range(rank + 2):
                    for j in range(rank + 2):
                        s.second[i, j] = c.guesses[column, i] * c.guesses[column, j]
                move(
                    s.tile,
                    8 * (rank + _VALUE) * s.tile.shape[1],
                    s.tile,
                    8 * (rank + 1) * s.tile.shape[1],
                    8 * count,
                )
            else:
                misfit, limit = (
                    _fit(sweep, s, count),
                    larger(widest, c.least[column] / header[SCALE]),
                )
                for k in range(c.private.shape[1] - 2):
                    c.private[column, k] = s.second[rank, k] if k < rank else 0.0
                offset = header[SCALE] * s.second[rank, rank + 1]
                c.private[column, -1] = header[CENTRE] + offset + c.shifts[column]
            if header[KIND] != LAST and count:
                summary = summaries[number]
                summary[COLUMNS] += 1
                summary[ENTRIES] += count
                summary[MISFIT] += misfit
                _tame(c, s, count, limit, summary)
                _add_terms(c, s, count, summary, terms, at, header[PULL])
        at += rows
