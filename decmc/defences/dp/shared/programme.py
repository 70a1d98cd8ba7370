"""The series of noisy sums that `dp` asks for, apart from how a sum crosses the network.

The rows' counts come first, then their offsets, then steps of subspace iteration if the counts
say that the budget can carry a factor. A release with the share s and the sensitivity Δ has noise
of deviation Δ/(μ·√s). The shares add up to at most 1, so the whole is μ-Gaussian private, even
though each share depends on what went before (Smith and Thakurta, 2022).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from decmc.defences.dp.accounting import NOT_COVERED, noise_multiplier
from decmc.defences.dp.shared import column_terms, entry_terms, estimates, plan
from decmc.defences.dp.shared.noise import MARGIN, Grid, Terms
from decmc.defences.dp.shared.plan import State
from decmc.defences.dp.shared.regression import regress
from decmc.errors import require, suggest
from decmc.problem.arrays import Floats, Ints
from decmc.problem.observations import Observations
from decmc.problem.streams import stream

UNITS = ("column", "entry")
_FEATURES = 3  # Before the factors: 1, the offset and the popularity.


@dataclass(frozen=True)
class Question:
    """One release. `share` is all that answering it spends, and `left` is what remains after it.

    `grid` is for the `size` numbers that are sent, and `local` for sums that stay at home.
    """

    share: float
    size: int
    name: str
    left: float
    grid: Grid
    local: Grid | None = None


@dataclass(frozen=True)
class Programme:
    """All fields are public. `rank` is the most to use; `low` and `high` bound an entry.

    `noise_factor` multiplies all noise. Below 1 it breaks the guarantee, to test an audit.
    """

    epsilon: float
    delta: float
    unit: str
    low: float | None
    high: float | None
    colluders: int
    shape: tuple[int, int]
    rank: int
    seed: int
    noise_factor: float = 1.0

    def __post_init__(self) -> None:
        require(self.unit in UNITS, f"dp: no unit {self.unit!r}; {suggest(self.unit, UNITS)}")
        require(
            self.unit == "column"
            or (self.low is not None and self.high is not None and 0 < self._span < math.inf),
            "dp: unit=entry needs the values' range, with low below high, such as low=1,high=5",
        )
        require(self.colluders >= 0, "dp: colluders must be 0 or more")

    @property
    def components(self) -> int:
        """The features, the most factors, and an agent's own addition to the rows' offsets."""
        return _FEATURES + self._most_factors + 1

    @cached_property
    def multiplier(self) -> float:
        """1/μ: the noise, over the sensitivity, of a release that had the whole budget."""
        return noise_multiplier(self.epsilon * (1 - MARGIN), 1, self.delta * (1 - MARGIN))

    def begin(self) -> State:
        """The public state before any release."""
        return {"releases": 0, "rank": 0}

    def question(self, state: State, spent: float, members: int) -> Question | None:
        """The next release. What is left is split among those to come, by their weights."""
        coming, left = plan.stages(self.unit, state["rank"])[state["releases"] :], 1 - spent
        if not coming or left < plan.LEAST_LEFT or members < 1:
            return None
        name, weight, local = coming[0]
        share = left * weight / sum(stage.weight for stage in coming) * (1 - 1e-12)
        (rows, columns), buckets = self.shape, plan.buckets(self.shape)
        size, terms = rows, columns
        if name == "factors":
            size = state["factors"].size
        elif name in ("mean", "slope"):
            size, terms = 2 * buckets, math.ceil(rows / buckets) * columns
        grid = self._grid(name, share * (1 - local), terms, members)
        at_home = self._grid(name, share * local, rows, 1) if local else None
        return Question(share, size, name, left - share, grid, at_home)

    def answer(
        self,
        question: Question,
        state: State,
        block: Observations,
        own: dict[str, Any],
        random: np.random.Generator,
    ) -> Ints:
        """One member's part of the sum, with its share of the noise."""
        if self.unit == "column":
            return question.grid.noisy(column_terms.terms(question.name, state, block), random)
        local = question.local

        def blur(terms: Terms) -> tuple[Floats, float]:
            assert local is not None
            table = local.decode(local.noisy(terms, random))
            return table.reshape(terms.lines, terms.values.shape[1]), local.variance

        assert self.low is not None
        places = (np.clip(block.values, self.low, self.high) - self.low) / self._span
        mapped = replace(block, values=2 * places - 1)
        terms = entry_terms.terms(
            question.name, state, mapped, self.shape, own, blur if local else None
        )
        return question.grid.noisy(terms, random)

    def absorb(self, state: State, question: Question, total: Ints) -> State:
        """The state after a release. `total` may be signed, or modulo 2³²."""
        name, totals, variance = question.name, question.grid.decode(total), question.grid.variance
        if name == "counts":
            news = self._with_counts(question, totals)
        elif name == "offsets":
            scatter = self._scatter(state, 1 / 3)
            news = estimates.with_offsets(state, totals[:, None], variance, scatter)
        elif name == "factors":
            table, scatter = totals.reshape(-1, state["rank"]), self._scatter(state, 0.8)
            news = estimates.with_factors(state, table, variance, scatter)
        else:
            above, below = totals.reshape(-1, 2).sum(axis=0)
            news = {name: float(np.clip(above / max(below, 1), -1 if name == "mean" else 0, 1))}
        return {**state, **news, "releases": state["releases"] + 1}

    def fit(
        self, state: State, block: Observations, own: dict[str, Any]
    ) -> tuple[Floats, Floats, bool]:
        """The public and private factors, and whether the public one follows from `state` alone."""
        rows, width = block.shape
        public = np.zeros((self.components, rows))
        public[0], public[1], public[2] = 1, state.get("offsets", 0), state.get("popularity", 0)
        if "factor_totals" in state:
            public[_FEATURES : _FEATURES + state["rank"], state["rows"]] = state["factors"].T
        used = np.flatnonzero(public.any(axis=1))
        private = np.zeros((width, self.components))
        unknown = state.get("unknown", np.ones(rows))
        private[:, used], extra = regress(block, public[used].T, unknown)
        if extra is not None:
            public[-1], private[:, -1] = extra, 1.0
        return public, private, extra is None

    @staticmethod
    def ranks(copies: Floats) -> Ints:
        """How many factors the budget carried, in each of several public factors from `fit`."""
        return copies[:, _FEATURES:-1].any(axis=2).sum(axis=1)

    def guarantee(self) -> dict[str, Any]:
        """For the summary."""
        by_entry = self.unit == "entry"
        uncovered = [
            *NOT_COVERED,
            "agents that depart from the protocol, and crashes that depend on the data",
        ]
        if by_entry:
            uncovered.append("a whole column: k entries together have a weaker guarantee")
        if self.noise_factor < 1:
            uncovered.insert(0, f"anything: the noise was cut to {self.noise_factor:g} of its size")
        return {
            "epsilon": self.epsilon,
            "delta": self.delta,
            "unit": self.unit,
            "neighbours": "one entry added or removed" if by_entry else "one column replaced",
            **({"low": self.low, "high": self.high} if by_entry else {}),
            "accountant": "exact Gaussian composition",
            "noise_multiplier": self.multiplier * self.noise_factor,
            "colluders": self.colluders,
            "trusted": f"all agents follow the protocol, and at most {self.colluders} of them pool "
            "what they know; the others add their noise and keep it secret",
            "not_covered": uncovered,
        }

    @property
    def _span(self) -> float:
        return (self.high or 0.0) - (self.low or 0.0)

    @property
    def _most_factors(self) -> int:
        return min(self.rank, *self.shape)

    def _grid(self, name: str, share: float, terms: int, members: int) -> Grid:
        sensitivity = column_terms.sensitivity(name) if self.unit == "column" else 1.0
        noise = sensitivity * self.multiplier / math.sqrt(share)
        honest = max(1, members - self.colluders)
        return Grid.finest(noise, terms, members, honest, self.noise_factor)

    def _scatter(self, state: State, of_entry: float) -> Floats:
        """The variance that chance in the data gives each row's total."""
        counts = state["counts"]
        return counts * (self.shape[1] / counts.sum() if self.unit == "column" else of_entry)

    def _with_counts(self, question: Question, totals: Floats) -> State:
        """The counts, and what follows from them: the rank, its rows, and where the steps start."""
        counts, squares = estimates.counts_from(totals, question.grid.variance)
        rest = self._grid("factors", question.left, self.shape[1], question.grid.members)
        noise = math.sqrt(rest.variance)
        rank, rows = plan.rank_and_rows(self.unit, self._most_factors, counts, noise)
        popularity = estimates.standardized(np.log(counts + noise / 5)[:, None], counts)[:, 0]
        news = {"counts": counts, "squares": squares, "popularity": popularity, "rank": rank}
        if not rank:
            return news
        start = stream(self.seed, "private start").standard_normal((len(rows), rank))
        start[:, 0] += popularity[rows]
        return {**news, "rows": rows, "factors": estimates.standardized(start, counts[rows])}
