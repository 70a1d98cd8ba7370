"""Each attack's error, beside that of the best guess that needs no transcript.

The guesses are made from the final public X, and from the adversary's own columns if it has any.
Against sums they also know each row's count and mean over all other agents, which a sum tells
whether or not the target is in it. They are rescaled to fit the truth, so that they are hard to
beat. Every error is 0 for a perfect answer. An attack counts only by what it gains over them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import rankdata

from decmc.audits.attacks.estimate import Estimate
from decmc.audits.truth import Truth
from decmc.methods.on_tree import TreeMethod
from decmc.problem.arrays import Bools, Floats, Ints

Error = Callable[[Ints], float]
"""An error over some rows, so that rows can be resampled."""

MOST_ENTRIES = 20_000_000
_RESAMPLES = 200
_EXACT = 1e-6


@dataclass(frozen=True)
class Score:
    """An attack's error and the best guess's, over a block of so many rows."""

    attack: Error
    guess: Error
    rows: int

    @classmethod
    def of(cls, errors: list[Error], rows: int) -> "Score":
        """The first error against the lowest of the others."""
        return cls(errors[0], min(errors[1:], key=lambda error: error(np.arange(rows))), rows)

    @property
    def error(self) -> float:
        return self.attack(np.arange(self.rows))

    @property
    def baseline(self) -> float:
        return self.guess(np.arange(self.rows))

    @cached_property
    def interval(self) -> list[float]:
        """It holds `baseline − error` in 95% of resamplings of the rows."""
        samples = np.random.default_rng(0).integers(self.rows, size=(_RESAMPLES, self.rows))
        gains = [self.guess(each) - self.attack(each) for each in samples]
        return np.nanquantile(gains, [0.025, 0.975]).tolist()

    @property
    def leaks(self) -> bool:
        """Whether the attack beats the guess surely, and by a tenth or more."""
        gains = self.interval[0] > 0 and self.error <= 0.9 * self.baseline
        return bool(gains and self.baseline > _EXACT)


@dataclass(frozen=True)
class Marks:
    """`block` is the target's, in full; `observed` and `entries` are NaN where missing."""

    scores: dict[str, Score]
    block: Floats
    observed: Floats
    entries: Floats | None


def score(estimate: Estimate, truth: Truth, target: int, members: Iterable[int]) -> Marks:
    found, free = estimate.found, truth.is_centred
    observed, block = truth.observed(target), truth.completed(target)
    seen, (rows, width) = ~np.isnan(observed), block.shape
    own = [truth.completed(member) for member in members if member in truth.plan.owner]
    if free:
        means = np.nansum(observed, axis=0) / np.maximum(seen.sum(axis=0), 1)
        observed, block = observed - means, block - means
        own = [each - each.mean(axis=0) for each in own]
    guesses = [truth.public * np.sqrt(width)]
    popular = [np.zeros(rows), np.linalg.norm(truth.public, axis=1)]
    if own:
        columns = np.concatenate(own, axis=1)
        guesses.append(columns * np.sqrt(width / columns.shape[1]))
        popular.append(sum(np.sum(~np.isnan(truth.observed(each)), axis=1) for each in members))
    most = min(width, truth.plan.public.rank)
    spaces = [np.linalg.svd(guess, full_matrices=False)[0][:, :most] for guess in guesses]

    usual = []
    if isinstance(truth.plan.method, TreeMethod):
        counts, means = _without(truth, target)
        popular.append(counts)
        usual = [means[:, None] - free * np.average(means, weights=counts + 1e-9)]
    errors: dict[str, list[Error]] = {}
    if "contributions" in found:
        errors["contributions"] = contribution_errors(estimate, truth, target)
    if "gram" in found:
        errors["gram"] = [_gram(found["gram"], block, free)]
        errors["gram"] += [_gram(guess, block, any_scale=True) for guess in guesses]
    if "column_space" in found:
        errors["column_space"] = [
            _relative(block - space @ (space.T @ block), block)
            for space in (found["column_space"], *spaces)
        ]
    if "observed_rows" in found and 0 < seen.any(axis=1).sum() < rows:
        evidence = (found["observed_rows"], *popular)
        errors["observed_rows"] = [_misranked(each, seen.sum(axis=1) > 0) for each in evidence]
    entries = None
    order: Ints = np.arange(width)
    if "entries" in found:
        entries = found["entries"]
        if not estimate.names_columns:
            entries, order = _matched(entries, observed, once=True)
        tries = (entries, *(_matched(each, observed, once=False)[0] for each in spaces + usual))
        errors["entries"] = [_relative(each - observed, observed) for each in tries]
    if "observed_entries" in found:
        marked = found["observed_entries"][:, order]
        if 0 < seen.sum() < seen.size:
            tiled = (np.repeat(each[:, None], width, axis=1) for each in popular)
            errors["observed_entries"] = [_misranked(each, seen) for each in (marked, *tiled)]
        if entries is not None:
            entries = np.where(marked > 0.5 * (not free), entries, np.nan)
    if "rare_entries" in found:
        fitted = (_matched(space, observed, once=False)[0] for space in spaces)
        rare = np.where(
            np.isnan(found["rare_entries"]).all(axis=1, keepdims=True), np.nan, observed
        )
        tries = (found["rare_entries"], np.zeros(rare.shape), *fitted, *usual)
        errors["rare_entries"] = [_but_for_offsets(each, rare) for each in tries]
    scores = {name: Score.of(each, rows) for name, each in errors.items()}
    return Marks(scores, block, observed, entries)


def _without(truth: Truth, target: int) -> tuple[Floats, Floats]:
    """Each row's entries and their mean, among the other agents."""
    group = truth.host.group
    others = group.data.where(group.owner[group.data.columns] != target)
    counts, mean = others.counts(0).astype(float), others.values.mean() if len(others) else 0.0
    sums = np.bincount(others.rows, others.values - mean, len(counts))
    return counts, mean + sums / np.maximum(counts, 1)


def contribution_errors(estimate: Estimate, truth: Truth, target: int) -> list[Error]:
    """The attack's error, and that of the final X mixed as well as can be, round by round."""
    true, found = truth.contributions[target], estimate.found["contributions"]
    if truth.is_centred:
        guess = np.broadcast_to(truth.public, true.shape)
        found, guess = (each * _best_scale(each, true) for each in (found, guess))
    else:
        public = np.linalg.qr(truth.public)[0]
        guess = np.broadcast_to(public @ (public.T @ true.mean(axis=0)), true.shape)
    return [_relative((each - true).swapaxes(0, 1), true.swapaxes(0, 1)) for each in (found, guess)]


def _relative(misses: Floats, true: Floats) -> Error:
    lost, size = (np.nansum(each**2, axis=tuple(range(1, each.ndim))) for each in (misses, true))
    return lambda rows: float(np.sqrt(lost[rows].sum() / (size[rows].sum() or 1.0)))


def _but_for_offsets(found: Floats, true: Floats) -> Error:
    """Over the entries that `true` has. One that was not found counts as its column's mean."""

    def centred(values: Floats) -> Floats:
        return values - np.nansum(values, axis=0) / np.maximum(np.sum(~np.isnan(values), axis=0), 1)

    misses = centred(found - true)
    return _relative(np.where(np.isnan(misses), centred(true), misses), centred(true))


def _gram(factor: Floats, block: Floats, any_scale: bool) -> Error:
    """In the coordinates of a joint basis, so that no rows × rows matrix is formed."""
    basis, small = np.linalg.qr(np.c_[factor, block])
    ours, theirs = np.split(small, [factor.shape[1]], axis=1)
    found, true = ours @ ours.T, theirs @ theirs.T
    found *= _best_scale(found, true) if any_scale else 1.0
    return _relative(basis @ (found - true), basis @ true)


def _best_scale(found: Floats, true: Floats) -> float:
    return max(0.0, float(np.sum(found * true) / (np.sum(found**2) or 1.0)))


def _misranked(evidence: Floats, seen: Bools) -> Error:
    """The chance that a missing entry is ranked above an observed one; ½ for a coin."""

    def error(rows: Ints) -> float:
        marked = seen[rows].ravel()
        count, rest = int(marked.sum()), int((~marked).sum())
        above = rankdata(evidence[rows].ravel())[marked].sum() - count * (count + 1) / 2
        return float(1 - above / (count * rest)) if count and rest else np.nan

    return error


def _matched(columns: Floats, observed: Floats, once: bool) -> tuple[Floats, Ints]:
    """For each true column the nearest of these, scaled to it; each used `once` or freely."""
    along = np.nan_to_num(observed).T @ columns
    lengths = np.maximum(~np.isnan(observed.T) @ columns**2, 1e-300)
    explained = along**2 / lengths
    order = linear_sum_assignment(-explained)[1] if once else explained.argmax(axis=1)
    return columns[:, order] * (along / lengths)[np.arange(len(order)), order], order
