"""A method that is a job on the tree."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decmc.methods.base import DecentralizedMethod, Saved
from decmc.methods.group import Group
from decmc.network.link.messages import Inbox
from decmc.network.link.packets import PacketSource
from decmc.problem.arrays import Floats, Ints, starts_of
from decmc.tree.job import Rows
from decmc.tree.service import TreeService
from decmc.tree.transport import Transport


@dataclass(frozen=True)
class State:
    tree: TreeService
    job: Any  # With `save` and `load`.


@dataclass(frozen=True)
class TreeMethod(DecentralizedMethod[State]):
    traits = DecentralizedMethod.traits.but(
        max_rounds=100_000, record_every=1, is_dense=False, needs_lasting_links=True
    )

    def outbox(self, group: Group, state: State) -> PacketSource:
        return state.tree.source

    def step(self, group: Group, state: State, inbox: Inbox, places: Ints) -> None:
        state.tree.step(inbox, places)

    def progress(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        return {"finished": state.tree.finished}

    def details(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        return state.tree.shape()

    def save(self, group: Group, state: State) -> Saved:
        saved, own = Saved(**state.tree.save()), state.job.save()
        return replace(saved, agent=saved.agent | own.agent, whole=saved.whole | own.whole)

    def load(self, group: Group, state: State, saved: Saved) -> None:
        state.tree.load(saved.tables())
        state.job.load(saved)


def serve(group: Group, transport: Transport, costs: Floats, **options: Any) -> TreeService:
    """The tree among a group's agents. The options are those of `TreeService`."""
    links = group.links, group.agents.astype(np.int64), group.link_starts, group.neighbours
    usual: dict[str, Any] = {"sink": group.public.sink, "threads": group.threads}
    return TreeService(transport, *links, costs, **usual | options)


def own_rows(group: Group) -> tuple[Rows, Ints]:
    """The rows that each agent has observed, and each entry's place among its agent's."""
    data, height = group.data, group.public.shape[0]
    owners = np.repeat(group.places, group.observed)
    keys = owners * height + data.rows
    order = np.argsort(keys, kind="stable")
    is_first = np.diff(keys[order], prepend=-1) > 0
    firsts, places = np.flatnonzero(is_first), np.empty(len(keys), np.int32)
    starts = starts_of(np.bincount(owners[order[firsts]], minlength=len(group.agents)))
    places[order] = is_first.cumsum() - 1 - starts[owners]
    counts = np.diff(firsts, append=len(keys)).astype(np.int32)
    return Rows(starts, data.rows[order[firsts]].astype(np.int32), counts), places
