"""Dec-GS and Dec-SOR, as published."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from decmc.errors import require
from decmc.kernels.layout import aligned
from decmc.kernels.parallel_rounds import Task, Work
from decmc.methods.base import CompiledMethod, Factors, Saved
from decmc.methods.gauss_seidel import iteration as kernels
from decmc.methods.gauss_seidel.factorization import Factorization, check_relaxation
from decmc.methods.group import Group, Public
from decmc.network.codecs import TopK
from decmc.network.conditions import Conditions
from decmc.network.link.dense import Latest, Outbox
from decmc.problem.arrays import Floats, run_of

_LEAST_FRACTION = 0.15  # Found by trial at the paper's first setting, where 0.1 fails.


@dataclass(frozen=True)
class State:
    fit: Factorization
    duals: Floats  # α for each agent, or z for each link.
    sent: Floats  # The next messages; no rows where they are X itself.
    work: Work


@dataclass(frozen=True)
class DecGS(CompiledMethod[State]):
    """Gauss-Seidel with one step of consensus ADMM for X in each iteration.

        X ← (Z·Yᵀ − α + β·d·X + β·Σ X_j) / (1 + 2·β·d)      (9)
        α ← α + β·(d·X − Σ X_j)                             (10)
        Y ← (XᵀX)⁺·Xᵀ·Z                                     (11)
        Z ← X·Y + P_Ω(W − X·Y)                              (12)

    β is `beta`, d the agent's degree, and the sums run over its neighbours. `sub_iterations`
    is S in (7) and (8); each takes a round. `duals="per-link"` is the same iteration with a
    dual for each link, which survives loss; it leaves out a neighbour that has not been heard
    for `timeout` steps. Ling, Xu, Yin and Wen, Decentralized low-rank matrix completion, 2012.
    """

    name = "dec-gs"
    traits = CompiledMethod.traits.but(
        "The published method. Noise-free, well-sampled data.", counterpart="cen-gs"
    )

    beta: float = 1.0
    sub_iterations: int = 1
    duals: Literal["per-agent", "per-link"] = "per-agent"
    timeout: int = 20

    def __post_init__(self) -> None:
        require(0 < self.beta < np.inf, f"{self.name}: beta must be above 0")
        require(self.sub_iterations >= 1, f"{self.name}: sub_iterations must be 1 or more")
        require(self.timeout >= 1, f"{self.name}: timeout must be 1 or more")
        require(self.duals in ("per-agent", "per-link"), "duals must be per-agent or per-link")

    @property
    def per_link(self) -> bool:
        return self.duals == "per-link"

    @property
    def _has_outbox(self) -> bool:
        """Whether the messages are something other than X itself."""
        return self.per_link or self.sub_iterations > 1

    def relaxation(self) -> tuple[float, float]:
        """Remark 1's δ and γ_min."""
        return 0.0, 0.7

    def warning(self, conditions: Conditions) -> str | None:
        codec, silence = conditions.codec, conditions.silence
        if self.per_link:
            trouble = conditions.staleness(self.timeout)
            return trouble and f"{self.name} {trouble}"
        if conditions.delay or conditions.changes:
            return f"{self.name} cannot converge on a late or changing network; use dec-track"
        if conditions.drops_messages:
            cause = "messages are lost or agents miss rounds: its multipliers stop summing to zero"
        elif isinstance(codec, TopK) and codec.fraction < _LEAST_FRACTION:
            cause = f"topk keeps under {_LEAST_FRACTION:.0%} of a message: the copies lag too far"
        elif silence.threshold and silence.decay == 1:
            cause = "the threshold for silence never decays: the copies lag too far"
        else:
            return None
        return f"{self.name} as published cannot converge when {cause}; use --option duals=per-link"

    def numbers_held(self, public: Public, links: int) -> float:
        streams = links if self.per_link else public.agents
        return (3 * streams * public.shape[0] + public.shape[1] + 3 * public.rank) * public.rank

    def start(self, group: Group) -> State:
        delta, gamma_min = map(float, self.relaxation())
        rule = kernels.Rule(float(self.beta), delta, gamma_min, self.sub_iterations, self.timeout)
        fit, work = Factorization.first(group, rule), Work(group.operations)
        copies = fit.now.X.reshape(len(group.agents), -1)
        if self.per_link:
            # One exchange then leaves z = β·(X + X_j), where the published iteration starts.
            duals = 2 * self.beta * copies[run_of(group.link_starts)]
            return State(fit, duals, duals.copy(), work)
        sent = copies.copy() if self.sub_iterations > 1 else copies[:0]
        return State(fit, aligned(*copies.shape), sent, work)

    def outbox(self, group: Group, state: State) -> Outbox:
        agents, rank, rows = state.fit.now.X.shape
        values = state.sent if self._has_outbox else state.fit.now.X.reshape(agents, -1)
        return Outbox(values, (rows,) * rank, per_link=self.per_link)

    def task(self, group: Group, state: State, inbox: Latest) -> Task:
        fit, links = state.fit, (self.per_link, state.duals, state.sent, group.link_starts)
        arguments = fit.blocks, fit.now, fit.rule, *links, *inbox
        return Task(
            kernels.network_step, fit.scratch, state.work, arguments, swaps=not self._has_outbox
        )

    def factors(self, group: Group, state: State) -> Factors:
        return state.fit.factors

    def save(self, group: Group, state: State) -> Saved:
        saved = state.fit.saved()
        table = saved.link if self.per_link else saved.agent
        table["duals"] = state.duals
        if self._has_outbox:
            table["sent"] = state.sent
        return saved


@dataclass(frozen=True)
class DecSOR(DecGS):
    """Dec-GS with Q = ω·Z + (1 − ω)·X·Y in place of Z in (9) and (11): the paper's Remark 1.

    Each agent's ω starts at 1. It grows by `delta` while the agent's residual shrinks by a
    factor between `gamma_min` and 1 in an iteration, and returns to 1 when the residual grows.
    """

    name = "dec-sor"
    traits = DecGS.traits.but(
        "The published method with over-relaxation: fewer rounds than dec-gs.",
        counterpart="cen-sor",
    )

    delta: float = 0.1
    gamma_min: float = 0.7

    def __post_init__(self) -> None:
        super().__post_init__()
        check_relaxation(self.name, self.delta, self.gamma_min)

    def relaxation(self) -> tuple[float, float]:
        return self.delta, self.gamma_min
