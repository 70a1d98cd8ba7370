"""Dec-GS and Dec-SOR behind pairwise masks that cancel over the network."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decmc.defences.base import Defended
from decmc.defences.secret import Secret
from decmc.engine.plan import Plan
from decmc.methods.base import Factors, Saved
from decmc.methods.gauss_seidel import decentralized as gs
from decmc.methods.group import Group
from decmc.network.conditions import Conditions
from decmc.network.link.dense import Latest, Outbox
from decmc.problem.arrays import Floats, Ints, run_of, take_runs

KEY_BYTES = 32  # What each end of an edge sends in a Diffie-Hellman exchange on X25519.


def edge_keys(secret: Secret, senders: Ints, receivers: Ints) -> NDArray[np.uint64]:
    """The secret that the two ends of each link share. It stands in for a key exchange."""
    digests = b"".join(
        secret.key("mask", *sorted(ends))
        for ends in zip(senders.tolist(), receivers.tolist(), strict=True)
    )
    return np.frombuffer(digests, "<u8").reshape(-1, 4)


def expand_key(key: NDArray[np.uint64], agent: int, neighbour: int, size: int) -> Floats:
    """The agent's standard normal mask on a link. The neighbour's is its negative."""
    return np.sign(neighbour - agent) * np.random.default_rng(key.tolist()).standard_normal(size)


@dataclass(frozen=True)
class State:
    plain: gs.State
    masks: Floats  # For each link; no rows where the agents' multipliers have absorbed them.


@dataclass(frozen=True)
class Masked(Defended[State]):
    """Each agent puts B + Σ m_j in place of its contribution B in (9), where m_j = −m_l.

    The sum over the network, and so the fixed points, are unchanged. The entries of each m are
    normal with deviation `scale`, and are drawn once.
    """

    name = "masked"

    plain: gs.DecGS
    scale: float

    def guarantee(self, plan: Plan) -> dict[str, Any]:
        setup = KEY_BYTES * len(plan.network.senders)
        return {"defence": "mask", "scale": self.scale, "setup_bytes": setup}

    def published(self) -> gs.DecGS:
        return self.plain

    def warning(self, conditions: Conditions) -> str | None:
        return self.plain.warning(conditions)

    def start(self, group: Group) -> State:
        plain, places = self.plain.start(group), run_of(group.link_starts)
        senders, size = group.agents[places], plain.duals.shape[1]
        masks = np.zeros((len(senders) * self.plain.per_link, size))
        for link, key in enumerate(edge_keys(self.secret, senders, group.neighbours)):
            mask = self.scale * expand_key(key, senders[link], group.neighbours[link], size)
            if self.plain.per_link:
                masks[link] = mask
            else:  # (9) has B − α, so a first α of −Σ m does it.
                plain.duals[places[link]] -= mask
        return State(plain, masks)

    def outbox(self, group: Group, state: State) -> Outbox:
        return replace(self.plain.outbox(group, state.plain), setup_bytes=KEY_BYTES)

    def step(self, group: Group, state: State, inbox: Latest, places: Ints) -> None:
        if not self.plain.per_link:
            self.plain.step(group, state.plain, inbox, places)
            return
        # A link's dual travels, so it carries the mask only while X is worked out. A link that
        # has timed out takes its mask with it. A new message halves the dual, hence the 2.
        links = take_runs(group.link_starts, places)[1]
        links = links[inbox.ages[links] <= self.plain.timeout]
        masks, duals = state.masks[links], state.plain.duals
        duals[links] += np.where(inbox.ages[links] == 0, 2.0, 1.0)[:, None] * masks
        self.plain.step(group, state.plain, inbox, places)
        duals[links] -= masks
        state.plain.sent[links] += masks

    def factors(self, group: Group, state: State) -> Factors:
        return self.plain.factors(group, state.plain)

    def details(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        return self.plain.details(group, state.plain)

    def save(self, group: Group, state: State) -> Saved:
        return self.plain.save(group, state.plain)

    def load(self, group: Group, state: State, saved: Saved) -> None:
        self.plain.load(group, state.plain, saved)
