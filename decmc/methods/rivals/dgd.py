"""Decentralized gradient descent: the example of an `AgentMethod`."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from decmc.errors import require
from decmc.methods.own.agent import Agent, AgentMethod, Heard, Traits
from decmc.methods.rivals.algebra import common_start, residual, svd
from decmc.problem.arrays import Floats


@dataclass(frozen=True)
class DGD(AgentMethod):
    """DGD+LOCAL (Zhu, Li, Yang, Tang and Wakin, NeurIPS 2019).

        Y ← Y + XᵀR / ‖X‖²
        X ← X + ½·Σ_k w_k·(X_k − X) + α·R·Yᵀ / ‖Y‖²

    R is the residual on the observed entries, w are the Metropolis weights, and the norms are
    spectral. α rises to `step_size` over `warm_up` rounds, lest regions settle on opposite signs.
    `aggregate="clip"` shortens each pull X_k − X to their median length.
    """

    name = "dgd"
    traits = Traits(
        "A published rival: plain gradient steps, and averaging. Slow on ill-conditioned data.",
        max_rounds=5000,
        needs_two_way_links=True,
    )

    step_size: float = 1.0
    warm_up: int = 300
    aggregate: Literal["mean", "clip"] = "mean"

    def __post_init__(self) -> None:
        require(0 < self.step_size < np.inf, "dgd: step_size must be above 0")
        require(self.warm_up >= 0, "dgd: warm_up must be 0 or more")
        require(self.aggregate in ("mean", "clip"), "dgd: aggregate must be mean or clip")

    def start(self, agent: Agent) -> dict[str, Any]:
        return {"X": common_start(agent), "Y": np.zeros((agent.rank, agent.entries.shape[1]))}

    def step(
        self, agent: Agent, state: dict[str, Any], sent: Floats, inbox: Heard
    ) -> dict[str, Any]:
        X, Y, weights = state["X"], state["Y"], agent.weights
        step = self.step_size * min(1, agent.round / (self.warm_up or 1))
        Y = Y + (X.T @ residual(agent, X, Y)) / _largest(X.T @ X)
        X = X + step * (residual(agent, X, Y) @ Y.T) / _largest(Y @ Y.T)
        if inbox:
            pulls = np.array(list(inbox.values())) - sent
            shares = [weights.get(k, 0.0) / 2 * (k in inbox.new) for k in inbox]
            X += np.einsum("k,kij->ij", shares, _clip(pulls) if self.aggregate == "clip" else pulls)
        return {"X": X, "Y": Y}


def _largest(gram: Floats) -> float:
    """The gradient's Lipschitz constant. At 0 the gradient is 0 too, and any step will do."""
    return svd(gram)[1][0] or 1.0


def _clip(pulls: Floats) -> Floats:
    """The lower median, which liars cannot raise unless they are more than half."""
    lengths = np.sqrt(np.einsum("kij,kij->k", pulls, pulls))
    radius = np.sort(lengths)[(len(lengths) - 1) // 2]
    for k in np.flatnonzero(~(lengths <= radius)):
        pulls[k] = pulls[k] * (radius / lengths[k]) if lengths[k] < np.inf else 0.0
    return pulls
