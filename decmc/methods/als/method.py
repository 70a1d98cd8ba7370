"""Alternating least squares with offsets, which learns its own regularization."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from decmc.errors import require
from decmc.kernels.jit import in_threads
from decmc.kernels.residual import Lines
from decmc.methods.base import CentralizedMethod, Factors
from decmc.methods.group import Group, Public
from decmc.methods.shared.half_round import solve_lines
from decmc.methods.shared.moments import LEAST_NOISE, Moments, keep_alive
from decmc.methods.shared.sampling import Sampling, require_memory, typical_size
from decmc.methods.shared.suspects import Suspects
from decmc.methods.traits import FullTraits
from decmc.problem.arrays import Floats
from decmc.problem.observations import Observations
from decmc.problem.start import Start
from decmc.problem.streams import stream

_CALM_ROUNDS = 5
_NEARLY_EXACT = 1e-9  # A noise variance, as a share of the data's.
_MEDIAN = 0.455  # Of the square of a standard normal.


@dataclass
class Posterior:
    """For (W − centre) / scale. The first axis of the priors is rows, then columns."""

    sides: tuple[Lines, Lines]
    centre: float
    scale: float
    rows: Floats
    columns: Floats
    prior_means: Floats
    prior_covariances: Floats
    suspects: Suspects | None = None
    variance: float = 1.0  # Of the data, with its outliers tamed.
    noise: float = 1.0
    changes: Floats = field(default_factory=lambda: np.full(_CALM_ROUNDS, np.inf))
    rounds: int = 0
    is_stuck: bool = False


@dataclass(frozen=True)
class ALS(CentralizedMethod[Posterior]):
    """W_ij ≈ μ + a_i + b_j + u_i·v_j, solved for all rows and then for all columns.

        (u_i, a_i) ← (Σ_j E[f_j·f_jᵀ] + σ²·C⁻¹)⁻¹·(Σ_j E[f_j·(W_ij − μ − b_j)] + σ²·C⁻¹·m)

    with f_j = (v_j, 1). This is variational Bayes: each line keeps a Gaussian posterior, and
    the noise variance σ² and each side's prior N(m, C) are learned from the training data.
    A `ridge` instead minimizes ‖P_Ω(W − model)‖² + ridge·(‖U‖² + ‖V‖² + ‖a‖² + ‖b‖²).
    Without `offsets`, μ, a and b are zero. If `robust`, gross outliers are tamed while σ² is
    learned (`shared.taming`).
    """

    name = "als"

    ridge: float | None = None
    offsets: bool = True
    robust: bool = True

    def __post_init__(self) -> None:
        require(
            self.ridge is None or 0 <= self.ridge < np.inf,
            "als: ridge must be 0 or more; leave it out to have it learned",
        )

    @property
    def traits(self) -> FullTraits:  # type: ignore[override]
        return CentralizedMethod.traits.but(
            "The first choice for real, noisy data: it has offsets and needs no tuning.",
            max_rounds=500,
            offsets=2 * self.offsets,
            is_bayesian=self.ridge is None,
        )

    def check(self, public: Public, observed: int) -> None:
        numbers = sum(public.shape) * Moments(public.rank).width
        require_memory(self.name, numbers, "lower the rank, or use scaled-sgd")

    def summed_numbers(self, rows: int, rank: int) -> tuple[int, int]:
        unknowns = rank + self.offsets
        system = unknowns * (unknowns + 3) // 2  # A vector and a symmetric matrix.
        if self.ridge is not None:
            return rows * system, rows * unknowns
        return ((rows + 1) * system + 1,) * 2  # Also the columns' prior, and the noise.

    def start(self, group: Group) -> Posterior:
        data, rank = group.data, group.public.rank
        centre = float(data.values.mean()) if self.offsets and len(data) else 0.0
        scale, size = typical_size(data.values - centre), rank + self.offsets
        by_row, by_column = (
            Lines(side.starts, side.rows, (side.values - centre) / scale)
            for side in (data.transposed, data)
        )
        rows, columns = (np.zeros((count, Moments(rank).width)) for count in data.shape)
        priors = np.zeros((2, size)), np.array([np.eye(size)] * 2)
        state = Posterior((by_row, by_column), centre, scale, rows, columns, *priors)
        if group.start:
            self._take(group.start, data, state)
        if self.robust and self.ridge is None and len(data):
            state.suspects = suspects = Suspects.among(replace(data, values=by_column.values))
            for _ in range(4 if suspects else 0):
                self._tame(state, rank)
        Sampling(data).compile()
        for lines in state.sides:
            nothing = np.arange(0), lines, rows, rank, np.eye(size), np.zeros(size)
            solve_lines(*nothing, 0.0, columns, np.zeros(0))
        return state

    def step(self, group: Group, state: Posterior) -> None:
        """In a nearly exact fit, rounding can wreck a step. That one is undone, and is the last."""
        if state.noise > _NEARLY_EXACT or not np.isfinite(state.changes).all():
            self._sweep(group, state)
        elif not state.is_stuck:
            kept, limit = deepcopy(self.save(group, state)), max(100 * state.noise, _NEARLY_EXACT)
            with suppress(np.linalg.LinAlgError):
                self._sweep(group, state)
                if state.noise <= limit:
                    return
            self.load(group, state, kept)
            state.is_stuck = True

    def _sweep(self, group: Group, state: Posterior) -> None:
        if not state.rounds:
            self._guess(group, state)
        else:
            self._tame(state, group.public.rank)
        before = state.noise
        for side in (0, 1):
            self._solve(group, state, side)
        state.changes[state.rounds % _CALM_ROUNDS] = abs(state.noise / before - 1)
        state.rounds += 1

    def settled(self, state: Posterior, tol: float) -> bool | None:
        """The noise variance is second order in the factors, whose limit is reached slowly."""
        if state.is_stuck:
            return True
        if self.ridge is not None or state.noise < 1e4 * LEAST_NOISE:
            return None
        return bool(state.changes.max() <= np.sqrt(tol))

    def factors(self, group: Group, state: Posterior) -> Factors:
        rank = group.public.rank
        if not self.offsets:
            return Factors.of(state.scale * state.rows[:, :rank], state.columns[:, :rank].copy())
        left = state.scale * state.rows[:, np.r_[:rank, rank + 1, rank]]
        right = state.columns[:, : rank + 2].copy()
        left[:, rank] += state.centre
        right[:, rank] = 1.0
        return Factors.of(left, right, rank)

    def details(self, group: Group, state: Posterior) -> dict[str, Any]:
        if self.ridge is not None or not state.rounds:
            return {"ridge": self.ridge}
        rank = group.public.rank
        rows, columns = state.prior_covariances[:, :rank, :rank]
        variances = np.sort(np.abs(np.linalg.eigvals(rows @ columns)))[::-1]
        return {
            "noise": state.scale * np.sqrt(state.noise),
            "ridges": (state.scale * state.noise / np.sqrt(variances + 1e-60)).tolist(),
        }

    def _tame(self, state: Posterior, rank: int) -> None:
        """Rewrite the suspects' working values, from the model or at first from the median."""
        if not (suspects := state.suspects):
            return
        predictions: Any = suspects.median
        if state.rounds:
            left = state.rows[suspects.rows, : rank + 2]
            right = state.columns[suspects.columns, : rank + 2]
            predictions = np.einsum("ik,ik->i", left[:, :rank], right[:, :rank])
            predictions += left[:, -1] + right[:, -1]
        values, state.variance = suspects.tame(predictions, state.variance, state.noise)
        for lines, places in zip(state.sides, suspects.places, strict=True):
            lines.values[places] = values

    def _take(self, start: Start, data: Observations, state: Posterior) -> None:
        """A saved model, as if its lines were known exactly and had been drawn from the priors."""
        rank, size = len(start.sizes), state.prior_means.shape[1]
        offsets = start.row_offsets, start.column_offsets - state.centre
        sides = zip(start.balanced(state.scale), offsets, strict=True)
        state.rows, state.columns = (Moments(rank).of_points(f, a / state.scale) for f, a in sides)
        misses = start.misses(data) / state.scale
        state.noise, state.rounds = max(float(np.median(misses**2)) / _MEDIAN, LEAST_NOISE), 1
        for side, table in enumerate((state.rows, state.columns)):
            learned = Moments(rank).gaussian(table.mean(axis=0), size)
            state.prior_means[side], state.prior_covariances[side] = learned
        state.prior_covariances += np.sqrt(state.noise) / 100 * np.eye(size)

    def _guess(self, group: Group, state: Posterior) -> None:
        """Columns from shrunken means, and the leading subspace of what these leave."""
        data, rank = group.data, group.public.rank
        rest, counts = state.sides[1].values, (data.counts(0), data.counts(1))
        offsets = np.zeros(data.shape[1])
        if self.offsets:
            rest = rest - (np.bincount(data.rows, rest, data.shape[0]) / (counts[0] + 1))[data.rows]
            offsets = np.bincount(data.columns, rest, data.shape[1]) / (counts[1] + 1)
            rest -= np.repeat(offsets, counts[1])
        variance = max(float(rest @ rest) / max(1, len(rest)), LEAST_NOISE)
        # Without these weights the busiest lines would be the leading directions.
        by_row, by_column = (1 / np.sqrt(count + count.mean() + 1) for count in counts)
        weighted = rest * by_row[data.rows] * np.repeat(by_column, counts[1])
        block = stream(group.public.seed, "als start").standard_normal((data.shape[1], rank))
        factors = Sampling(data).leading(weighted, block, sweeps=3)[2] * by_column[:, None]
        factors /= typical_size(factors)
        state.columns = Moments(rank).of_points(factors, offsets)
        state.prior_covariances[0, :rank, :rank] *= variance / rank
        state.noise = variance / 2

    def _solve(self, group: Group, state: Posterior, side: int) -> None:
        lines, rank = state.sides[side], group.public.rank
        own, other = (state.columns, state.rows) if side else (state.rows, state.columns)
        counts, size = np.diff(lines.starts), rank + self.offsets
        if self.ridge is None:
            ridge = state.noise * np.linalg.inv(state.prior_covariances[side])
            prior = ridge, ridge @ state.prior_means[side], state.noise
        else:
            weights = np.r_[np.full(rank, self.ridge / state.scale), self.ridge][:size]
            prior = np.diag(weights), np.zeros(size), 0.0
        misfits, work = np.empty(len(own)), (counts + 2.0 * size) * own.shape[1]
        arguments = lines, other, rank, *prior, own, misfits
        in_threads(solve_lines, np.arange(len(own)), work, group.threads, *arguments)
        state.noise = max(float(misfits.sum()) / max(1, len(lines.values)), LEAST_NOISE)
        if self.ridge is None and counts.any():
            average = ((counts > 0) / np.count_nonzero(counts)) @ own
            learned = Moments(rank).gaussian(average, size)
            state.prior_means[side], state.prior_covariances[side] = learned
            entries = len(lines.values)
            spread = sum(np.sqrt(entries / len(t)) for t in (state.rows, state.columns))
            keep_alive(
                state.prior_means, state.prior_covariances, side, rank, state.noise / spread**2
            )
