"""Gradient tracking: the example of a `Protocol` that sends several parts to all neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from decmc.errors import require
from decmc.methods.own.agent import Agent, Arrived, Protocol, Traits
from decmc.methods.rivals.algebra import best_fit, common_start, orthonormal, residual
from decmc.network.link.messages import EVERYONE, Whole
from decmc.problem.arrays import Floats


@dataclass(frozen=True)
class GradientTracking(Protocol):
    """Projected Riemannian gradient tracking (Deng and Hu, arXiv:2304.08241).

        X ← P(X + ¾·Σ_k w_k·(X_k − X) − α/c·T(S))
        S ← S + ¾·Σ_k w_k·(S_k − S) + G − G_before

    G is the gradient of the agent's misfit at the best Y, so the mean of S stays the mean of G.
    P projects on orthonormal matrices and T on their tangent space at X. w are the Metropolis
    weights, α is `step_size`, and c is the highest estimate of an agent's curvature heard so far.
    """

    name = "gradient-tracking"
    traits = Traits(
        "A published rival: agents track the mean gradient. Needs a network that loses nothing.",
        max_rounds=10_000,
        needs_two_way_links=True,
        needs_every_message=True,
    )

    step_size: float = 0.3
    ridge: float = 0.0

    def __post_init__(self) -> None:
        require(0 < self.step_size < np.inf, "gradient-tracking: step_size must be above 0")
        require(0 <= self.ridge < np.inf, "gradient-tracking: ridge must be 0 or more")

    def start(self, agent: Agent) -> dict[str, Any]:
        rows, _, values = agent.triplets
        # A whole column's squared length, times the entries in the agent's fullest row.
        curvature = len(rows) and np.mean(values**2) * agent.shape[0] * np.bincount(rows).max()
        state = self._at(agent, common_start(agent))
        return state | {"S": state["G"], "curvature": float(curvature)}

    def warm(self, agent: Agent, state: dict[str, Any], X: Floats, Y: Floats) -> dict[str, Any]:
        state |= self._at(agent, X)
        return state | {"S": state["G"]}

    def send(self, agent: Agent, state: dict[str, Any]) -> dict[Any, Any]:
        curvature = Whole(state["curvature"], exact=True)
        return {EVERYONE: {"X": state["X"], "S": state["S"], "curvature": curvature}}

    def step(self, agent: Agent, state: dict[str, Any], inbox: Arrived) -> dict[str, Any]:
        X, S, weights = state["X"], state["S"], agent.weights
        curvature = max([state["curvature"], *(message["curvature"] for message in inbox)])
        X = X - self.step_size / (curvature or 1.0) * _tangent(X, S)
        sent = inbox.sent.get(EVERYONE, state)  # Mixing what was sent keeps the sum under a codec.
        for message in inbox:
            share = weights.get(message.sender, 0.0) * 0.75
            X, S = X + share * (message["X"] - sent["X"]), S + share * (message["S"] - sent["S"])
        new = self._at(agent, orthonormal(X))
        return new | {"S": S + new["G"] - state["G"], "curvature": curvature}

    def _at(self, agent: Agent, X: Floats) -> dict[str, Any]:
        Y = best_fit(agent, X, self.ridge)
        return {"X": X, "Y": Y, "G": _tangent(X, -(residual(agent, X, Y) @ Y.T))}


def _tangent(X: Floats, direction: Floats) -> Floats:
    inner = X.T @ direction
    return direction - X @ (inner + inner.T) / 2
