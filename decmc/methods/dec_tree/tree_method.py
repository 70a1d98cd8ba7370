"""A host's nodes as one group. Only those with mail, or whose alarm is due, do anything."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from decmc.methods.base import DecentralizedMethod, Saved
from decmc.methods.dec_tree.election import Election
from decmc.methods.dec_tree.node import Common, Node
from decmc.methods.group import Group
from decmc.network.link.batch import NEVER, Pool
from decmc.network.link.messages import Inbox, write_packets
from decmc.network.link.packets import PacketSource
from decmc.problem.arrays import Floats, Ints
from decmc.store import nested


@dataclass
class State:
    """`alarms` has the round in which each agent acts unasked, and `work` what it has yet to bill.

    `seen` is the observer's alone: the roots' tables as factors, by stamp. No agent reads it.
    """

    members: list[Any]
    common: Common
    alarms: Ints
    work: Ints
    seen: dict[Any, Floats]

    @classmethod
    def of(
        cls, group: Group, make: Callable[[int, Election, Common], Node], together: bool
    ) -> Self:
        common, agents = (
            Common(
                group.public.shape[0], group.public.rank, together, group.start, group.tolerance
            ),
            group.agents.tolist(),
        )
        members = [
            make(place, Election(agent, list(group.links.degrees(place))), common)
            for place, agent in enumerate(agents)
        ]
        # Low ids stand first, so that most agents hear of a candidate before they become one.
        alarms = 1 + 4 * np.array([agent.bit_length() for agent in agents])
        return cls(members, common, alarms, np.zeros(len(agents), np.int64), group.seen)


@dataclass(frozen=True)
class TreeMethod(DecentralizedMethod[State]):
    traits = DecentralizedMethod.traits.but(max_rounds=100_000, record_every=1, is_dense=False)

    def operations(self, group: Group) -> Floats:
        return group.operations

    def outbox(self, group: Group, state: State) -> PacketSource:
        write = partial(_write, group, state)
        return PacketSource(write, state.alarms, state.work, True, self.operations(group))

    def step(self, group: Group, state: State, inbox: Inbox, places: Ints) -> None:
        state.common.round = now = group.links.round
        for place, heard, undelivered in inbox.read(places):
            member = state.members[place]
            member.step(heard, undelivered, state.alarms[place] <= now and not member.is_busy)
            if member.is_finished or member.is_busy:
                state.alarms[place] = NEVER if member.is_finished else now + 1
            elif member.outbox or state.alarms[place] <= now:
                state.alarms[place] = now + member.patience
            state.work[place], member.work = state.work[place] + member.work, 0

    def progress(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        finished, sweeps = zip(
            *[(each.is_finished, each.sweeps) for each in state.members], strict=True
        )
        return {"finished": np.array(finished), "sweeps": np.array(sweeps)}

    def details(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        places = [(each.election.parent, each.election.depth) for each in state.members]
        return dict(zip(("parent", "depth"), np.array(places).T, strict=True))

    def save(self, group: Group, state: State) -> Saved:
        members = nested.dump_each(member.saved() for member in state.members)
        return Saved({"members": members, "alarms": state.alarms, "work": state.work})

    def load(self, group: Group, state: State, saved: Saved) -> None:
        state.alarms[:], state.work[:] = saved.agent["alarms"], saved.agent["work"]
        for member, packed in zip(state.members, saved.agent["members"], strict=True):
            member.restore(nested.load(packed))


def _write(group: Group, state: State, places: Ints, pool: Pool) -> None:
    packets = []
    for place in places.tolist():
        packets += state.members[place].outbox
        state.members[place].outbox = []
    write_packets(packets, pool, group.links)
