"""Attacks on a sum of dec-tree's answers that has the target's in it.

In the pass that begins the fit, every column's factor f_j is public. A row's weight Σ ‖f_j‖² then
names the columns that observed it, and its terms Σ e_j·f_j are rank + 1 equations for their values.
"""

from itertools import chain, combinations
from math import comb

import numpy as np

from decmc.audits.attacks.estimate import TREE_ATTACKS, Estimate
from decmc.audits.view import Isolated, Start, View
from decmc.problem.arrays import Bools, Floats, Ints

_MOST_SETS = 500_000  # Of columns, among which those of a row are looked for.
_MOST_CELLS = 20_000_000
_NEAREST = 8


def attack(view: View, quick: bool) -> Estimate:
    estimate, isolated = Estimate(attacks=TREE_ATTACKS), view.isolated
    if isolated is None:
        return estimate.give_up(
            "the adversary sees only masked words, and what the root makes of their sum"
            if view.defence
            else "the adversary hears no sum that has the target's answers in it"
        )
    if not view.width:
        return estimate.give_up("the target has no columns")
    estimate.found["observed_rows"] = (isolated.closer or isolated).counts
    if view.shape[0] * view.width > _MOST_CELLS:
        return estimate.give_up("the target's block is too large to reconstruct")
    if isolated.levels is not None:
        return _noisy(estimate, isolated.counts, isolated.levels, view.width)
    if isolated.start is None:
        return estimate.give_up(
            "the pass that begins the fit was not heard"
            if isolated.source == "answers"
            else "this attack reads only the rows' counts from what the roots sent down"
        )
    _solve(estimate, isolated, isolated.start)
    return estimate


def _noisy(estimate: Estimate, counts: Floats, levels: Floats, width: int) -> Estimate:
    """Under dp no column's factor is public, so only a lone column can be read from its rows."""
    if width > 1:
        return estimate.give_up("a noisy release sums over the columns, and nothing parts them")
    seen = (counts / (np.quantile(np.abs(counts), 0.9) or 1.0))[:, None]
    estimate.found |= {"entries": levels[:, None] * seen.clip(0, 1), "observed_entries": seen}
    return estimate.give_up("the noise leaves no row to be solved exactly")


def _solve(estimate: Estimate, isolated: Isolated, start: Start) -> None:
    """A row whose columns stay unknown gets its mean, and the share of columns that it has."""
    counts, own = np.rint(isolated.counts).astype(np.int64), isolated.own
    width, size = start.factors.shape
    place = np.full(width, -1)
    place[own] = np.arange(len(own))
    seen = np.repeat(counts[:, None] / width, len(own), axis=1)
    values = (seen > 0) * (start.terms[:, -1] / np.maximum(counts, 1))[:, None]
    named, entries, totals = counts == 0, np.zeros(width), np.zeros(width)
    is_open = np.zeros(width, bool)
    for count in np.unique(counts[counts > 0]).tolist():
        if comb(width, count) * count > 4 * _MOST_SETS:
            continue
        rows = np.flatnonzero(counts == count)
        columns, residuals = _explain(start, rows, count)
        named[rows], seen[rows], values[rows] = True, 0.0, 0.0
        is_open[columns] |= count > size
        np.add.at(entries, columns, 1)
        np.add.at(totals, columns, residuals)
        at, which = np.nonzero(place[columns] >= 0)
        cells = rows[at], place[columns[at, which]]
        seen[cells], values[cells] = 1.0, residuals[at, which]
    solved: Bools = named & (counts > 0) & (counts <= size)
    offsets = _offsets(start, entries, totals, is_open)[own] if named.all() else 0.0
    values = np.where(seen > 0, start.centre + start.scale * (values + offsets), 0.0)
    estimate.found |= {"entries": values, "observed_entries": seen}
    estimate.names_columns = True
    if (rare := solved[:, None] & (seen > 0)).any():
        estimate.found["rare_entries"] = np.where(rare, values, np.nan)
    estimate.give_up("each of the target's rows has too many entries in this sum to be solved")


def _explain(start: Start, rows: Ints, count: int) -> tuple[Ints, Floats]:
    """For rows of `count` entries: their columns, and the smallest residuals that fit."""
    flat = chain.from_iterable(combinations(range(len(start.factors)), count))
    sets = np.fromiter(flat, np.int64).reshape(-1, count)
    weights = np.sum(start.factors**2, axis=1)[sets].sum(axis=1)
    order = np.argsort(weights)
    near = weights[order].searchsorted(start.weights[rows])[:, None] + np.arange(
        -_NEAREST, _NEAREST
    )
    tried = order[near.clip(0, len(order) - 1)]
    design, terms = start.factors[sets[tried]].mT, start.terms[rows, None, :, None]
    residuals = np.linalg.pinv(design) @ terms
    misses = np.sum((design @ residuals - terms) ** 2, axis=(2, 3))
    best = np.argmin(misses + (weights[tried] - start.weights[rows, None]) ** 2, axis=1)
    each = np.arange(len(rows))
    return sets[tried[each, best]], residuals[each, best, :, 0]


def _offsets(start: Start, entries: Floats, totals: Floats, is_open: Bools) -> Floats:
    """An offset is the sum of its column's residuals. If some are open, the summary must tell."""
    design = np.r_[start.factors.T, start.factors.T * entries]
    offsets = np.where(is_open, 0.0, totals)
    return offsets + np.linalg.lstsq(design * is_open, start.offsets.ravel() - design @ offsets)[0]
