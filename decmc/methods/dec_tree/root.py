"""The root's part in a sweep: move the rows, and learn the priors and the noise as `als` does.

Three sweeps of subspace iteration come first, from random columns. Each later one is a `row_step`.

An agent that is late counts as content with the rows as they are. So a row moves only by the share
of its entries that have answered, and the priors and the noise by the share of all entries.
"""

from typing import Any, Self

import numpy as np

from decmc.methods.dec_tree import layout
from decmc.methods.dec_tree.gauge import orthogonalized, standardize
from decmc.methods.dec_tree.layout import (
    DOUBT,
    HELD_OUT,
    KIND,
    NOISE,
    PASSES,
    PULL,
    RANK,
    SCALE,
    START,
    SUPPORT,
    SWEEP,
    VARIANCE,
    Sums,
)
from decmc.methods.dec_tree.row_step import Metric, accelerated, at_rest
from decmc.methods.dec_tree.stopping import judge, unsettled
from decmc.methods.shared.moments import LEAST_NOISE, Moments, keep_alive
from decmc.problem.arrays import Floats, Ints
from decmc.problem.start import Start
from decmc.tree.job import Total

_FIRST_SWEEPS = 3
# Shares of the squared gradient that a codec's errors may have, after a bad step and at all.
_SUSPECT, _USELESS = 0.5, 2.0
_WEAK = 100  # Below this many times the noise variance, a component may be spare.
_FEWEST = 0.5  # The share of the agents that must answer one of the first sweeps.
_FADING, _NEARLY = 0.93, 0.9  # Of the most entries that a recent sweep has had.
_NOISY = 1e-4  # Of the data's variance.
_SETTLED = 0.2
_UNCANCELLED = 0.2  # About the share of the squared errors in x that the pull leaves in g.
_MOST_REPEATS = 50
_MOST_RETREATS = 3


class Root:
    """`state` has all that changes. Its table has the `rows` that the members have observed."""

    def __init__(self, state: dict[str, Any]) -> None:
        self.state = state

    @classmethod
    def at(cls, header: Floats, table: Floats, rows: Ints, counts: Any) -> Self:
        """A root that goes on from any sweep's header, and a rough copy of its table."""
        rank = int(header[RANK])
        state: dict[str, Any] = {
            "header": header,
            "table": table,
            "rows": rows,
            "counts": counts.astype(float),
        }
        # The residual is the mean square where the last step began.
        state |= {
            "residual": np.inf,
            "repeats": 0,
            "retreats": 0,
            "steady": 0,
            "pulls": True,
            "usual": 0.0,
            "most": counts.sum(),
        }
        return cls(state | at_rest(len(rows), rank + 1) | unsettled(rank))

    @classmethod
    def begin(cls, measured: Floats, rows: Ints, counts: Ints, start: Start | None) -> Self:
        """From a header with the data's centre and scale. A saved model spares the first sweeps."""
        root = cls.at(header := measured.copy(), np.zeros((len(rows), 0)), rows, counts)
        means, covariances = root._plain_priors()
        header[[KIND, PASSES]] = START, 0
        if start is None:
            root.state["header"] = layout.with_priors(header, means, covariances)
            return root
        table = np.column_stack([start.left * start.sizes, start.row_offsets])[rows] / header[SCALE]
        noise = max(start.noise / header[SCALE] ** 2, LEAST_NOISE)
        covariances[0] = table.T @ table / len(rows) + max(1e-3 * noise, 1e-9) * covariances[0]
        header[[KIND, PASSES, NOISE]] = SWEEP, _FIRST_SWEEPS, noise
        root._send(layout.with_priors(header, means, covariances), table, root._counts)
        return root

    @property
    def rank(self) -> int:
        return int(self.state["header"][RANK])

    @property
    def _counts(self) -> Floats:
        return self.state["counts"]

    def step(self, total: Total, tol: float) -> None:
        """Make the next pass, from the tree's answer to the last. A `tol` of 0 is never `done`."""
        header = self.state["header"].copy()
        is_opening = header[PASSES] < _FIRST_SWEEPS
        if total.fresh < 1:
            # Without all answers the rows' counts are unknown, so the pull cannot be taken off.
            self.state["pulls"], had_pull, header[PULL] = False, header[PULL], 0
            if had_pull:
                self.state["header"] = header
                return
        if header[PULL]:
            total.terms[:, :-1] -= self._counts[:, None] * self.state["table"][:, :-1]
        if not total.summary[layout.ENTRIES] or (is_opening and total.fresh < _FEWEST):
            return
        sums = Sums.of(total.summary, self.rank)
        share = 1.0 if total.fresh == 1 else min(total.fresh, sums.entries / self._counts.sum())
        header[PASSES] += 1
        is_new = is_opening or not header[SUPPORT]  # A saved model has no opening.
        state, answered = self.state, share * self._counts.sum()
        state["usual"] = max(answered, _FADING * state["usual"])
        # A sweep that lacks far more entries than is usual is no reason to leave a good model.
        weight = min(1.0, answered / state["usual"] / _NEARLY) ** 4
        header[SUPPORT] += (total.members - header[SUPPORT]) * (1 if is_new else weight / 3)
        if is_opening:
            self._iterate_subspace(header, sums, total.terms / share)
        else:
            self._sweep(header, sums, total.terms, share, weight, tol)

    def principal_axes(self, table: Floats) -> Floats:
        """Of a table's factors, as columns, the strongest first."""
        factors = table[:, : self.rank]
        return np.linalg.eigh((factors.T * self._counts) @ factors)[1][:, ::-1]

    def grown(self, rank: int, random: np.random.Generator) -> Self:
        """A root with further components, which subspace iteration is to find."""
        header, table, old = self.state["header"].copy(), self.state["table"], self.rank
        added = random.standard_normal((len(table), rank - old)) * np.sqrt(header[NOISE])
        factors = np.hstack([table[:, :old], added])
        explained = self._counts @ np.sum(table[:, :old] ** 2, axis=1) / self._counts.sum()
        factors = orthogonalized(factors, self._counts, header[NOISE] + explained)
        header[[RANK, PASSES, DOUBT]] = rank, 1, 0
        root = self.at(header, table, self.state["rows"], self._counts)
        rows, (means, covariances) = np.c_[factors, table[:, old]], root._plain_priors()
        covariances[0] = rows.T @ rows / len(rows) + 1e-6 * header[NOISE] * covariances[0]
        root._send(layout.with_priors(header, means, covariances), rows, self._counts)
        return root

    def truncated(self, rank: int) -> Self:
        """A root with only the strongest components."""
        header, table, old = self.state["header"].copy(), self.state["table"], self.rank
        kept = np.zeros((old + 1, rank + 1))
        kept[:old, :rank] = self.principal_axes(table)[:, :rank] if rank < old else np.eye(old)
        kept[old, rank], (means, covariances), header[RANK] = 1.0, layout.priors(header), rank
        header = layout.with_priors(header, means @ kept, kept.T @ covariances @ kept)
        table = np.c_[table[:, :-1] @ kept, table[:, -1]]
        return self.at(header, table, self.state["rows"], self._counts)

    def take_rows(self, rows: Ints, counts: Ints) -> None:
        """Follow the tree's list, as members come and go. A new row begins at zero."""
        state, known = self.state, self.state["rows"]
        if counts.sum() != self._counts.sum():
            state["residual"] = np.inf
        if counts.sum() > state["most"]:  # What was seen of the errors no longer holds.
            state.update(most=counts.sum(), lowest=np.inf, calm=0, idle=0, done=False)
        state["rows"], state["counts"] = rows, counts.astype(float)
        if np.array_equal(rows, known):
            return
        _, new, old = np.intersect1d(rows, known, assume_unique=True, return_indices=True)
        fresh = at_rest(len(rows), self.rank + 1)
        fresh["table"] = np.zeros((len(rows), state["table"].shape[1]))
        for name, array in fresh.items():
            array[new], state[name] = state[name][old], array

    def _plain_priors(self) -> tuple[Floats, Floats]:
        return np.zeros((2, self.rank + 1)), np.array([np.eye(self.rank + 1)] * 2)

    def _plain_step(self, metric: Metric, gradients: Floats, weights: Floats) -> Floats:
        margins = 1 + (self.rank + 1) / (2 * self._counts)
        return metric.solve(gradients, np.maximum(weights, self._counts) * margins)

    def _weights(self, sums: Sums, terms: Floats) -> Floats:
        """t, with the mean of the counts, and no lower than the constant in f makes it."""
        size = self.rank + 1
        return np.maximum(terms[:, size] * size / np.trace(sums.curvature), self._counts / size)

    def _iterate_subspace(self, header: Floats, sums: Sums, terms: Floats) -> None:
        """A step after which all components are alike, so that none is switched off too soon."""
        rank, counts, weights = self.rank, self._counts, self._weights(sums, terms)
        rows, noise = self.state["table"][:, :-1], max(sums.misfit, sums.residual, LEAST_NOISE)
        if header[KIND] == START:
            rows, noise = np.zeros((len(counts), rank + 1)), max(sums.variance, LEAST_NOISE)
        ridge = np.eye(rank + 1)  # Without it, rows with few entries would lead.
        ridge[:rank, :rank] = counts.mean() * sums.curvature[:rank, :rank]
        gradients = terms[:, :-1] - rows @ ridge
        rows = rows + self._plain_step(Metric.of(sums.curvature, ridge), gradients, weights)
        rows[:, :rank] = orthogonalized(rows[:, :rank], counts, noise)
        means, covariances = self._plain_priors()
        covariances[0] = rows.T @ rows / len(rows) + 1e-6 * noise * np.eye(rank + 1)
        header[[KIND, VARIANCE, NOISE]] = SWEEP, sums.variance, noise / 2
        self._send(layout.with_priors(header, means, covariances), rows, weights)

    def _sweep(
        self, header: Floats, sums: Sums, terms: Floats, share: float, weight: float, tol: float
    ) -> None:
        """`share` is that of the entries whose agents answered. The step is cut to `weight`."""
        state, rank, before = self.state, self.rank, float(header[NOISE])
        rows, weights = state["table"][:, :-1], self._weights(sums, terms)
        means, covariances = layout.priors(header)
        noise, present = max(sums.misfit, sums.residual, LEAST_NOISE), np.ones((1, 1))
        if share < 1:
            present = np.clip(terms[:, -1:] / self._counts[:, None], 0, 1)
            weights = np.maximum(terms[:, -1], 0) + (1 - present[:, 0]) * self._counts
        if (heed := share * weight) < 1:
            noise = before * (noise / before) ** heed
        if state["powers"][0] < _WEAK * before and np.isfinite(state["residual"]):
            noise = max(noise, before / 2)  # Else a spare component goes to the slowest row.
        curvature = heed * sums.curvature + (1 - heed) * np.eye(rank + 1)
        ridge = noise * np.linalg.inv(covariances[0])
        metric, gradients = Metric.of(curvature, ridge), terms[:, :-1] - present * (rows @ ridge)
        distortion = self._distortion(sums, terms, metric, gradients, share)
        # The links' copies jump whenever a subtree is late or back, and cannot settle under churn.
        state["steady"] = state["steady"] + 1 if heed == 1 else -2
        if self._repeats(sums, distortion) or self._retreats(sums):
            return
        plain = weight * self._plain_step(metric, gradients, weights)
        trust = max(0.0, 1 - distortion / _SUSPECT) * (heed == 1)
        rows = rows + accelerated(state, gradients, plain, trust)

        spread = np.sqrt(sums.entries / share / len(rows)) + np.sqrt(sums.entries / sums.columns)
        learned = Moments(rank).gaussian(sums.column_moments, rank + 1)
        for known, found in zip((means[1], covariances[1]), learned, strict=True):
            known[...] = heed * found + (1 - heed) * known
        keep_alive(means, covariances, 1, rank, noise / spread**2)
        means[0] = rows.mean(axis=0)
        rows -= means[0]
        covariances[0] = rows.T @ rows / len(rows) + noise * metric.mean_inverse(weights)
        keep_alive(means, covariances, 0, rank, noise / spread**2)

        change = standardize(curvature, means, covariances)
        rows = rows @ change
        state.update(moves=state["moves"] @ change, residual=sums.residual, repeats=0, retreats=0)
        if weight > 0.5:
            judge(state, rows[:, :rank], (before, noise), tol, heed)
        header[[VARIANCE, NOISE, DOUBT]] = sums.variance, noise, 1
        # A large change of gauge would have every link carry all of n·x anew.
        turned = np.abs(change - np.eye(rank + 1)).max()
        pulls = state["pulls"] and not header[HELD_OUT]  # The counts include held-out entries.
        header[PULL] = pulls and turned < _SETTLED * (1 + header[PULL])
        self._send(layout.with_priors(header, means, covariances), rows, weights)

    def _distortion(
        self, sums: Sums, terms: Floats, metric: Metric, gradients: Floats, share: float
    ) -> float:
        """The codec's squared errors as a share of the squared gradients.

        Those on the way down are seen only if all agents have answered, for all their entries.
        """
        counts, signs = self._counts, layout.signs(self.state["rows"])
        checked = terms[:, :-1] + counts[:, None] * self.state["table"][:, :-1]
        misses = sums.checks - [signs[:, 0] @ checked, signs[:, 1] @ terms[:, :-1]]
        typical = float(counts @ counts / counts.sum())
        pulled, plain = (metric.squares(each[None], typical) for each in misses)
        header, errors = self.state["header"], plain
        if share == 1 and not header[HELD_OUT]:
            errors = pulled + _UNCANCELLED * plain * header[PULL]
        return errors / (metric.squares(gradients, typical) + 1e-26 * counts.sum())

    def _repeats(self, sums: Sums, distortion: float) -> bool:
        """Whether to send the same pass again, so that the links catch up on what they owe."""
        limit = _SUSPECT if sums.residual > 1.02 * self.state["residual"] else _USELESS
        if self.state["steady"] <= 0 and sums.residual > _NOISY:
            return distortion > _USELESS and sums.residual > 1.02 * self.state["residual"]
        if self.state["idle"] > 2:  # The codec's errors may be all that holds the fit back.
            limit = _SUSPECT / 4
        if distortion <= limit or self.state["repeats"] >= _MOST_REPEATS:
            return False
        self.state["repeats"] += 1
        return True

    def _retreats(self, sums: Sums) -> bool:
        """Take back half of a step that has doubled the squared residuals."""
        state = self.state
        if sums.residual <= 2 * state["residual"] or state["retreats"] >= _MOST_RETREATS:
            return False
        table, moves = state["table"].copy(), state["moves"] / 2
        table[:, :-1] -= moves
        state.update(table=table, moves=moves, slopes=state["slopes"] / 2)
        state["retreats"], state["pulls"] = state["retreats"] + 1, False
        return True

    def _send(self, header: Floats, rows: Floats, weights: Floats) -> None:
        self.state.update(header=header, table=np.column_stack([rows, np.log(weights)]))
