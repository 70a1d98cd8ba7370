"""Gossip learning for recommenders: the example of a `Protocol` that sends a few rows."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from decmc.errors import require
from decmc.methods.own.agent import Agent, Arrived, Protocol, Traits
from decmc.network.link.messages import Whole
from decmc.problem.arrays import Floats, Ints

_FIRST_SIZE = 0.1  # Of the factors, in units of the agent's spread.
_WARM_SIZE = 0.5  # Of a saved model's x.


@dataclass(frozen=True)
class GossipMF(Protocol):
    """Matrix factorization by gossip learning (Hegedűs, Danner and Jelasity, 2020).

        (x_i, c_i) ← their mean with the sender's, weighted by the two ages;   age ← the higher
        y_j, b_j, x_i, c_i ← a gradient step on (w_ij − x_i·y_j − b_j − c_i)² + λ·(‖x_i‖² + ‖y_j‖²)

    Each round, so many `rows` go to one random neighbour, the agent's observed rows first; by
    default half of all, and at most 1,000. A row's age counts its updates. X holds (x, c, 1),
    and Y holds (y, 1, b). Errors and y are measured in the spread of the agent's values, and λ is
    `ridge` times the errors' root mean square.
    """

    name = "gossip-mf"
    traits = Traits(
        "A published rival for ratings, with a user an agent: sampled rows go to one neighbour.",
        max_rounds=1000,
        offsets=2,
    )

    rows: int | None = None
    step_size: float | None = None
    ridge: float = 0.25

    def __post_init__(self) -> None:
        require(self.rows is None or self.rows >= 1, "gossip-mf: rows must be 1 or more")
        step = self.step_size
        require(step is None or 0 < step < np.inf, "gossip-mf: step_size must be above 0")
        require(0 <= self.ridge < np.inf, "gossip-mf: ridge must be 0 or more")

    def start(self, agent: Agent) -> dict[str, Any]:
        (_, columns, values), (height, width) = agent.triplets, agent.entries.shape
        means = np.bincount(columns, values, width) / np.maximum(1, np.diff(agent.entries.indptr))
        spread = _size(values - means[columns]) or _size(values) or 1.0
        x = _FIRST_SIZE * agent.shared_random().standard_normal((height, agent.rank))
        X = np.column_stack([x, np.zeros(height), np.ones(height)])
        Y = np.vstack([np.zeros((agent.rank, width)), np.ones(width), means])
        return {"X": X, "Y": Y, "ages": np.zeros(height, np.int32), "spread": spread}

    def warm(self, agent: Agent, state: dict[str, Any], X: Floats, Y: Floats) -> dict[str, Any]:
        sizes = np.r_[np.full(agent.rank, _WARM_SIZE * math.sqrt(len(X))), 1, 1]
        return state | {"X": X * sizes, "Y": Y / sizes[:, None]}

    def send(self, agent: Agent, state: dict[str, Any]) -> dict[Any, Any]:
        if not agent.neighbours:
            return {}
        random, height = agent.random(agent.round), agent.shape[0]
        order, count = random.random(height), self._count(height)
        order[agent.triplets[0]] -= 1
        rows = np.sort(np.argpartition(order, count - 1)[:count]).astype(np.int32)
        parts = {"rows": rows, "ages": state["ages"][rows], "X": Whole(state["X"][rows, :-1])}
        return {agent.neighbours[random.integers(len(agent.neighbours))]: parts}

    def step(self, agent: Agent, state: dict[str, Any], inbox: Arrived) -> dict[str, Any]:
        X, ages = state["X"], state["ages"]
        for message in inbox:
            rows, theirs = message["rows"], message["ages"]
            share = theirs / np.maximum(1.0, theirs + ages[rows].astype(float))
            X[rows, :-1] += share[:, None] * (message["X"] - X[rows, :-1])
            ages[rows] = np.maximum(ages[rows], theirs)
        if agent.entries.nnz:
            self._learn(agent, X, state["Y"].T, state["spread"])
            ages[agent.triplets[0]] += 1
        return state

    def _count(self, height: int) -> int:
        return min(height, self.rows or min(-(-height // 2), 1000))

    def _learn(self, agent: Agent, X: Floats, Yt: Floats, spread: float) -> None:
        """One pass over the agent's entries, in place: its columns' side, and then the rows'."""
        (rows, columns, values), r = agent.triplets, agent.rank
        errors = (values - np.einsum("ek,ek->e", X[rows], Yt[columns])) / spread
        # An agent that learns much faster than its rows mix overfits its own copy of them.
        rate = self.step_size or min(0.03, 0.1 * self._count(len(X)) / len(X))
        change_of = partial(_change, rate, self.ridge * _size(errors))
        change = change_of(columns, errors, X[rows, :r], Yt[columns, :r] / spread)
        Yt[columns, :r] += spread * change[:, :r]
        Yt[columns, -1] += spread * change[:, r]
        errors = (values - np.einsum("ek,ek->e", X[rows], Yt[columns])) / spread
        change = change_of(rows, errors, Yt[columns, :r] / spread, X[rows, :r])
        change /= np.bincount(rows)[rows, None]  # One update, however many columns share the row.
        X[rows, :r] += change[:, :r]
        X[rows, r] += spread * change[:, r]


def _change(
    rate: float, ridge: float, lines: Ints, errors: Floats, other: Floats, own: Floats
) -> Floats:
    """For each entry, the step of its line's factor and offset, summed over the line.

    It is shortened where a line has so many entries that the sum would overshoot.
    """
    slopes = [*(errors[:, None] * other - ridge * own).T, errors]
    curvature = np.bincount(lines, np.einsum("ek,ek->e", other, other) + ridge + 1)
    sums = np.array([np.bincount(lines, slope) for slope in slopes])
    return (rate / (1 + rate * curvature) * sums).T[lines]


def _size(values: Floats) -> float:
    return math.sqrt(np.sum(values**2) / max(1, len(values)))
