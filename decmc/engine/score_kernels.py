"""The observer's sums. `public` is copies × components × rows; `private` has a row a column.

Errors are summed over *runs*: up to RUN neighbouring columns of one agent.
"""

from typing import Any, NamedTuple

import numpy as np

from decmc.kernels.jit import inlined, spelled_out
from decmc.kernels.layout import clear, copy, transpose
from decmc.kernels.parallel_rounds import Shift, next_piece
from decmc.kernels.products import combine, inner, squared_distance
from decmc.kernels.residual import Blocks, dense_misfit, sparse_residual
from decmc.kernels.simd import (
    clipped8,
    clipped16,
    fma,
    larger,
    splat8,
    splat16,
    store_clipped,
    total,
    whole_part,
)
from decmc.kernels.views import as_matrix, between
from decmc.problem.arrays import Floats, Ints

RUN = 64
LIMBS = 3
LIMB = 2.0**29  # So that a float holds the sum of 2^24 limbs exactly.
LOWEST_TOP, HIGHEST_TOP = -29, 29
_LOWEST_BOUND = LIMB**LOWEST_TOP


class Runs(NamedTuple):
    starts: Ints  # Each run's first column, and the end of the last.
    copies: Ints  # Its place in `public`.


@spelled_out
def entry_errors(
    shift: Shift,
    scratch: tuple[Floats, Floats],
    runs: Runs,
    public: Floats,
    private: Floats,
    out: Floats,
    blocks: Blocks,
    dense_rows: Ints,
) -> None:
    """Each run's squared error on the given entries. It begins at this row of `dense`, or −1."""
    (lines, misses), held = scratch, -1
    begin, end, _ = next_piece(shift, False)
    while end >= 0:
        for run in between(shift.places, begin, end):
            first, last, row = runs.starts[run], runs.starts[run + 1], dense_rows[run]
            X, Y = public[runs.copies[run]], between(private, first, last)
            if row >= 0:
                W = between(blocks.dense, row, row + len(Y))
                combine(as_matrix(misses, 0, *W.shape), Y, X, False)
                out[run] = dense_misfit(W, as_matrix(misses, 0, *W.shape))
                continue
            if runs.copies[run] != held:
                held = runs.copies[run]
                transpose(lines, X)
            starts = between(blocks.starts, first, last + 1)
            out[run] = sparse_residual(starts, blocks.rows, blocks.values, lines, Y, misses)
        begin, end, _ = next_piece(shift, True)


@inlined
def _dot(vectors: Floats, k: int, h: int) -> float:
    products = splat16(0.0)
    for n in range(0, vectors.shape[1], 16):
        products = fma(clipped16(vectors, k, n), clipped16(vectors, h, n), products)
    return total(products)


@inlined
def _write_in_basis(X: Floats, basis: Floats, rest: Floats, within: Floats, beyond: Floats) -> None:
    """X = within·basis + beyond·Q, for some Q with orthonormal rows outside the basis."""
    inner(within, X, basis)
    combine(rest, within, basis, False)
    for k in range(len(X)):
        for n in range(0, X.shape[1], 16):
            store_clipped(rest, k, n, clipped16(X, k, n) - clipped16(rest, k, n))
    for h in range(len(X)):
        squares = _dot(rest, h, h)
        beyond[h, h] = np.sqrt(squares)
        for k in range(h + 1, len(X)):
            share = _dot(rest, k, h) / squares if squares > 0 else 0.0
            beyond[k, h] = share * beyond[h, h]
            for n in range(0, X.shape[1], 16):
                store_clipped(rest, k, n, fma(-share, clipped16(rest, h, n), clipped16(rest, k, n)))


@spelled_out
def factor_errors(
    shift: Shift,
    scratch: tuple[Floats, Floats, Floats, Floats],
    runs: Runs,
    public: Floats,
    private: Floats,
    out: Floats,
    basis: Floats,
    weights: Floats,
) -> None:
    """Each run's squared error against `basis.T @ weights.T`, whose basis is orthonormal.

    Gram-Schmidt writes X in the basis and a few more directions. The difference is then taken
    in those coordinates, so no block is formed and nothing cancels.
    """
    (rest, within, beyond, room), held = scratch, -1
    begin, end, _ = next_piece(shift, False)
    while end >= 0:
        for run in between(shift.places, begin, end):
            if runs.copies[run] != held:
                held = runs.copies[run]
                _write_in_basis(public[held], basis, rest, within, beyond)
            first, last = runs.starts[run], runs.starts[run + 1]
            Y, fitted = between(private, first, last), as_matrix(room, 0, last - first, len(basis))
            combine(fitted, Y, within, False)
            out[run] = squared_distance(fitted, between(weights, first, last))
            stray = as_matrix(room, 0, last - first, len(beyond))
            combine(stray, Y, beyond, False)
            out[run] += _dot(as_matrix(stray, 0, 1, stray.size), 0, 0)
        begin, end, _ = next_piece(shift, True)


@inlined
def _add_limb(sums: Floats, limb: int, n: int, times: float, numbers: Any) -> Any:
    """Add the numbers' whole parts, and return the rest in units of the next limb."""
    whole = whole_part(numbers)
    store_clipped(sums, limb, n, fma(times, whole, clipped16(sums, limb, n)))
    return (numbers - whole) * LIMB


@spelled_out
def limb_sums(first: int, last: int, copies: Floats, counts: Ints, sums: Floats) -> int:
    """Add these rows, `counts` times each, to zeros, in whole numbers: the same in any order.

    Each number is cut into limbs on a grid common to all hosts. Returns `top`, for which the first
    limb counts units of LIMB^(top − 1). It is above HIGHEST_TOP if a number is not finite.
    """
    top, bound = LOWEST_TOP, _LOWEST_BOUND
    for a in range(first, last):
        if counts[a] == 0:
            continue
        most = poison = splat8(0.0)
        for n in range(0, copies.shape[1], 8):
            x = clipped8(copies, a, n)
            most, poison = larger(most, larger(x, 0.0 - x)), poison + 0.0 * x
        size = total(most + poison)
        while not size < bound:
            top, bound = top + 1, bound * LIMB
            if top > HIGHEST_TOP:
                return top
            if a > first:
                for limb in range(LIMBS - 1, 0, -1):
                    copy(sums[limb], sums[limb - 1])
                clear(sums[0])
        unit, times = LIMB / bound, counts[a]
        for n in range(0, copies.shape[1], 16):
            rest = clipped16(copies, a, n) * unit
            rest = _add_limb(sums, 0, n, times, rest)
            _add_limb(sums, 2, n, times, _add_limb(sums, 1, n, times, rest))
    return top


@spelled_out
def from_limbs(limbs: Floats, unit: float, count: int, out: Floats) -> float:
    """The sum that the limbs stand for, over `count`. Returns its squared norm."""
    squares = splat16(0.0)
    for n in range(0, len(out), 16):
        summed = splat16(0.0)
        for limb in range(LIMBS - 1, -1, -1):
            summed = fma(summed, 1 / LIMB, clipped16(limbs, limb, n))
        mean = summed * unit / count
        store_clipped(out, 0, n, mean)
        squares = fma(mean, mean, squares)
    return total(squares)


@spelled_out
def squared_distances(first: int, last: int, copies: Floats, centre: Floats, out: Floats) -> None:
    """These rows' squared distances from the centre."""
    for a in range(first, last):
        out[a] = squared_distance(centre, copies[a])
