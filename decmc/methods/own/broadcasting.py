"""An `AgentMethod` on the dense channel."""

from dataclasses import dataclass

import numpy as np

from decmc.methods.base import Saved
from decmc.methods.group import Group
from decmc.methods.own.adapter import PerAgent, State
from decmc.methods.own.agent import Heard
from decmc.network.link.dense import NEVER_HEARD, Latest, Outbox
from decmc.network.link.messages import run_order
from decmc.problem.arrays import Floats, Ints, read_only


@dataclass(frozen=True)
class Broadcasting(PerAgent):
    def start(self, group: Group) -> State:
        state = super().start(group)
        first = self._message(group, state, 0)
        state.shape = first.shape
        state.messages = np.empty((len(group.agents), *first.transpose(_order(first.shape)).shape))
        for place in group.places:
            self._post(group, state, place)
        return state

    def outbox(self, group: Group, state: State) -> Outbox:
        values = state.messages.reshape(len(state.agents), -1)
        size = state.messages.shape[-1] if state.shape else 1
        return Outbox(values, (size,) * (values.shape[1] // size))

    def step(self, group: Group, state: State, inbox: Latest, places: Ints) -> None:
        back, now = np.argsort(_order(state.shape)).tolist(), group.links

        def message(row: int) -> Floats:
            # A copy, since the agent may keep it and the channel reuses its rows.
            return read_only(
                inbox.heard[row].reshape(state.messages.shape[1:]).transpose(back).copy()
            )

        for place in places:
            links = range(group.link_starts[place], group.link_starts[place + 1])
            link_of = {int(group.neighbours[e]): e for e in links if inbox.ages[e] < NEVER_HEARD}
            if state.alarms[place] > now.round and inbox.ages[links].all():
                continue
            heard = Heard((other, message(inbox.slots[e])) for other, e in link_of.items())
            heard.ages = {k: now.round - int(now.dates[e]) for k, e in link_of.items()}
            heard.new = {k for k, e in link_of.items() if inbox.ages[e] == 0}
            failed = [e for e in links if now.undelivered[e]]
            heard.undelivered = tuple(int(group.neighbours[e]) for e in failed)
            now.undelivered[failed] = False
            agent, method = self._now(group, state, place), state.methods[place]
            found = method.step(agent, state.states[place], message(place), heard)
            self._keep(group, state, place, found, "step")
            self._post(group, state, place)

    def save(self, group: Group, state: State) -> Saved:
        """The next messages too, since they may depend on the round in which they were made."""
        saved = super().save(group, state)
        saved.agent["messages"] = state.messages
        layout = np.array([state.shape, _order(state.shape)], np.int64)
        saved.agent["layout"] = np.broadcast_to(layout, (len(state.agents), *layout.shape))
        return saved

    def load(self, group: Group, state: State, saved: Saved) -> None:
        super().load(group, state, saved)
        if "messages" in saved.agent:
            state.messages[...] = saved.agent["messages"]
            return
        for place in group.places:
            self._post(group, state, place)

    def _message(self, group: Group, state: State, place: int) -> Floats:
        found = state.methods[place].message(state.agents[place], state.states[place])
        try:
            if found is not None and (message := np.asarray(found, float)).size:
                return message
        except (TypeError, ValueError):
            pass
        rule = "return one array of at least one number; for anything else, use decmc.Protocol"
        raise self._broken(group, place, "message", type(found).__name__, rule)

    def _post(self, group: Group, state: State, place: int) -> None:
        message = self._message(group, state, place)
        if message.shape != state.shape:
            rule = f"give every message one shape, {state.shape}, or be a decmc.Protocol"
            raise self._broken(group, place, "message", f"the shape {message.shape}", rule)
        state.messages[place] = message.transpose(_order(state.shape))


def _order(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A codec scales each column of a matrix, and otherwise each run along the longest axis."""
    return (1, 0) if len(shape) == 2 else run_order(shape)
