"""Dec-Track: accelerated gossip that follows the residual down."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from decmc.errors import require
from decmc.kernels.parallel_rounds import Task, Work
from decmc.methods.base import CompiledMethod, Factors, Saved
from decmc.methods.dec_track import state as layout
from decmc.methods.dec_track.gossip_round import WARY, network_step
from decmc.methods.dec_track.own_fit import OwnData, Scratch, make_own_data, make_scratch
from decmc.methods.dec_track.state import Iterate, Rule
from decmc.methods.group import Group, Public
from decmc.methods.traits import Level
from decmc.network.codecs import Quantize, TopK
from decmc.network.conditions import Conditions
from decmc.network.link.dense import Latest, Outbox
from decmc.network.spectrum import Spectrum
from decmc.problem.arrays import Floats, Ints, run_of

_FIRST_SIZE = 0.3  # Of the first X·Y, as a share of the agent's data.
_LONGEST_EPOCH = 60


@dataclass(frozen=True)
class State:
    data: OwnData
    rule: Rule
    seed: Floats
    now: Iterate
    lengths: Ints
    work: Work
    scratch: Callable[[int], Scratch]  # For each thread.


@dataclass(frozen=True)
class DecTrack(CompiledMethod[State]):
    """Gossip with momentum, around local fits whose ridge tracks the network's residual.

        V   ← E + θ·mean(E_k − E)                                        (1)
        y_j ← A_j⁻¹·Σ_i w_ij·v_i,   A_j = Σ_i v_i·v_iᵀ + λ·I             (2)
        x_i ← (Σ_j (y_j·y_jᵀ + s_ij·A_j⁻¹) + ρ·I)⁻¹·(Σ_j w_ij·y_j + ρ·v_i)  (3)
        E   ← X + m·(X − X_before)                                       (5)

    E is the message, the mean runs over the neighbours and the sums over the agent's
    observations w_ij. λ is about twice σ², the gossiped mean squared residual, and s_ij adds the
    entry's own. θ and m follow from the graph's spectral bounds, unless `momentum` sets m.
    With `rank="adaptive"`, spare directions are dropped once σ is `gap` times smaller than the
    weakest direction in use, or stops falling. `aggregate="clip"` shortens each E_k − E in (1)
    to their median length, against liars. docs/dec-track.md has the whole method.
    """

    name = "dec-track"
    traits = CompiledMethod.traits.but(
        "The fewest rounds on low-rank data with little noise. Can find the rank.",
        counterpart="cen-sor",
        level=Level(rounds=200, change=0.015, consensus=0.1),
        knows_spectrum=True,
        needs_two_way_links=False,
    )

    rank: Literal["fixed", "adaptive"] = "fixed"
    gap: float = 1e4
    momentum: float | None = None
    aggregate: Literal["mean", "clip"] = "mean"

    def __post_init__(self) -> None:
        require(self.rank in ("fixed", "adaptive"), f"{self.name}: rank must be fixed or adaptive")
        require(1 < self.gap <= 1e6, f"{self.name}: gap must be above 1 and at most 1e6")
        require(0 <= (self.momentum or 0) < 1, f"{self.name}: momentum must be from 0 to below 1")
        require(self.aggregate in ("mean", "clip"), f"{self.name}: aggregate must be mean or clip")
        require(
            (self.aggregate, self.rank) != ("clip", "adaptive"),
            f"{self.name}: aggregate=clip needs rank=fixed, since one liar could decide the vote",
        )

    @property
    def _header(self) -> int:
        return layout.ADAPTIVE_HEADER if self.rank == "adaptive" else layout.FIXED_HEADER

    def suited_to(self, conditions: Conditions) -> Self:
        """Round a one-way loop, more momentum would amplify a disagreement as it travels."""
        return (
            replace(self, momentum=0.2) if conditions.directed and self.momentum is None else self
        )

    def warning(self, conditions: Conditions) -> str | None:
        """Loss, sleep and crashes only slow it, as it keeps no sum that they could spoil."""
        codec, adapts = conditions.codec, self.rank == "adaptive"
        least = 0.5 if adapts else 0.25
        too_few = isinstance(codec, TopK) and codec.fraction < least
        if too_few or (adapts and isinstance(codec, Quantize) and codec.bits == 1):
            return (
                f"{self.name} mixes too slowly with {codec} to "
                f"{'find the rank' if adapts else 'converge in good time'}; use quantize:bits=2 "
                f"or more, topk:fraction={least} or more, or dec-als"
            )
        return None

    def _rule(self, public: Public) -> Rule:
        spectrum, adapts = Spectrum(**public.graph), self.rank == "adaptive"
        root = math.sqrt(spectrum.gap)
        # Nesterov's. The data's own curvature asks for some on any graph, and damps long ones.
        usual = min(max(0.4, (1 - root) / (1 + root)), 0.9)
        momentum = float(usual if self.momentum is None else self.momentum)
        return Rule(
            mixing=1 / spectrum.highest,
            momentum=momentum,
            # Spare directions must die faster than σ² falls, or they would pass for real.
            cooling=min(0.3 if adapts else 0.5, 1.5 * (1 - momentum)),
            whitening=0.3 * (1 - momentum),
            review=max(30, round(6 / (1 - momentum))),
            epoch=min(spectrum.diameter_bound(public.agents), _LONGEST_EPOCH) if adapts else 0,
            gap=float(self.gap),
            clips=self.aggregate == "clip",
        )

    def start(self, group: Group) -> State:
        public, agents, header = group.public, len(group.agents), self._header
        rows, rank, data = public.shape[0], public.rank, group.data
        owner = run_of(data.starts[group.column_starts])
        variance = np.bincount(owner, data.values**2, agents) / np.maximum(group.observed, 1)
        seed = public.normal("common X", np.arange(rank), rows)
        own, first = make_own_data(data, group.column_starts), np.zeros((agents, rank, rows))
        holder, size = run_of(own.row_starts), _FIRST_SIZE * np.sqrt(variance / rank)
        first[holder, :, own.rows] = size[holder, None] * seed.T[own.rows]
        private = np.zeros((len(group.columns), rank))
        if start := group.start:
            first[...], private[...] = (start.left * start.sizes).T, start.right
            misfit = np.bincount(owner, start.misses(data) ** 2, agents)
            variance = np.maximum(misfit / np.maximum(group.observed, 1), 1e-24 * variance)
        sent = np.zeros((agents, header + rank * rows))
        if self.rank == "adaptive":
            sent[:, [layout.RANK, layout.VOTE]] = rank
        sent[:, layout.VARIANCE] = variance
        sent[:, layout.HOPS] = np.where(group.agents == 0, 0, public.agents)
        sent[:, header:] = first.reshape(agents, -1)
        now = Iterate(
            sent=sent,
            X=first,
            V=first.copy(),
            Y=private,
            ranks=np.full(agents, rank),
            steps=np.zeros(agents, np.int64),
            earlier=np.full(agents, np.inf),
            stalls=np.zeros(agents, np.int64),
            unsent=np.full(agents, np.inf),
            blur=np.zeros(agents),
            calm=np.full(agents, WARY),
            held=np.zeros(agents),
        )
        scratch = cache(lambda _: make_scratch(own, group.link_starts, rank, rows))
        lengths = np.full(agents, sent.shape[1])
        return State(
            own, self._rule(public), seed, now, lengths, Work(self.operations(group)), scratch
        )

    def operations(self, group: Group) -> Floats:
        rows, rank = group.public.shape[0], group.public.rank
        systems = np.minimum(rows, group.observed) / 6 + np.diff(group.column_starts) / 2 + 4
        data = (2.0 * rank + 5) * rank * group.observed + rank**3 * systems
        return data + rows * rank * (4 * rank + np.diff(group.link_starts))

    def outbox(self, group: Group, state: State) -> Outbox:
        parts = (group.public.shape[0],) * group.public.rank
        lengths = state.lengths if self.rank == "adaptive" else None
        return Outbox(state.now.sent, parts, self._header, False, lengths, self.operations(group))

    def task(self, group: Group, state: State, inbox: Latest) -> Task:
        own = state.data, state.now, state.rule, state.seed, state.lengths
        arguments = *own, group.link_starts, *inbox
        return Task(network_step, state.scratch, state.work, arguments)

    def factors(self, group: Group, state: State) -> Factors:
        return Factors(state.now.V, state.now.Y, state.now.ranks)

    def details(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        return {"noise": np.sqrt(state.now.sent[:, layout.VARIANCE]), "rank": state.now.ranks}

    def save(self, group: Group, state: State) -> Saved:
        by_agent = {**state.now._asdict(), "lengths": state.lengths}
        return Saved(by_agent, column={"Y": by_agent.pop("Y")})
