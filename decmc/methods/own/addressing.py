"""A `Protocol` on the packet channel."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from decmc.errors import some
from decmc.methods.group import Group
from decmc.methods.own.adapter import PerAgent, State
from decmc.methods.own.agent import Arrived
from decmc.network.link.batch import FRAME, LONGEST_FRAME, Pool
from decmc.network.link.messages import EVERYONE, Inbox, Packet, Whole, shape_bytes, write_packets
from decmc.network.link.packets import PacketSource
from decmc.problem.arrays import Ints

_MAPPINGS = dict, Mapping  # The first is the faster to test.


@dataclass(frozen=True)
class Addressing(PerAgent):
    def outbox(self, group: Group, state: State) -> PacketSource:
        return PacketSource(partial(self._write, group, state), state.alarms)

    def step(self, group: Group, state: State, inbox: Inbox, places: Ints) -> None:
        now = group.links.round
        for place, messages, undelivered in inbox.read(places):
            agent, arrived = state.agents[place], Arrived(messages)
            arrived.sent = {}
            if agent.round != now:
                self._now(group, state, place)
            elif rows := state.sent.get(place):
                for to, row in rows.items():
                    if (own := inbox.own(row)) is not None:
                        arrived.sent[to] = own
            if undelivered:
                arrived.undelivered = tuple(undelivered)
            found = state.methods[place].step(agent, state.states[place], arrived)
            self._keep(group, state, place, found, "step")

    def _write(self, group: Group, state: State, places: Ints, pool: Pool) -> None:
        write_packets(self._packets(group, state, places, pool.count("packets")), pool, group.links)

    def _packets(self, group: Group, state: State, places: Ints, row: int) -> Iterator[Packet]:
        """They will lie in the batch from this row on."""
        for place in places.tolist():
            found = state.methods[place].send(self._now(group, state, place), state.states[place])
            if not isinstance(found, _MAPPINGS):
                rule = "return a dict of messages by neighbour; {} is silence"
                raise self._broken(group, place, "send", type(found).__name__, rule)
            state.sent[place] = rows = {}
            for address, parts in found.items():
                to = address if address is EVERYONE else self._audience(group, place, address)
                if not isinstance(parts, _MAPPINGS):
                    rule = 'give each message as a dict of named parts, such as {"X": X}'
                    raise self._broken(group, place, "send", f"a bare {type(parts).__name__}", rule)
                if parts:
                    checked = {name: self._part(group, place, name, v) for name, v in parts.items()}
                    rows[address], row = row, row + 1
                    yield Packet(place, to, checked)

    def _audience(self, group: Group, place: int, address: Any) -> tuple[int, ...]:
        """On a changing network, one who is a neighbour in other rounds may be tried in vain."""
        named = address if isinstance(address, tuple | frozenset) else (address,)
        allowed = group.links.ever(place)
        if all(isinstance(each, int | Integral) and each in allowed for each in named):
            return tuple(sorted(set(map(int, named))))
        rule = f"address a neighbour ({some([*allowed], 8)}), a tuple of them, or decmc.EVERYONE"
        raise self._broken(group, place, "send", f"the address {address!r}", rule)

    def _part(self, group: Group, place: int, name: Any, part: Any) -> Any:
        if type(part) is np.ndarray and type(name) is str and part.ndim < 3 and part.dtype == float:
            return part
        given = part.values if isinstance(part, Whole) else part
        try:
            values = np.asarray(given)
        except (TypeError, ValueError):
            values = np.asarray(None)
        if not isinstance(name, str):
            found, rule = f"a part named {name!r}", "name each part with text"
        elif values.dtype.kind not in "fiub":
            found = f"a {type(given).__name__} of type {values.dtype} as the part {name!r}"
            rule = "give each part as a dense array of real or whole numbers, or as one number"
        elif values.ndim > 2 and FRAME + len(shape_bytes(values.shape)) > LONGEST_FRAME:
            found, rule = f"the shape {values.shape} to the part {name!r}", "use fewer axes"
        else:
            return Whole(values, part.exact) if isinstance(part, Whole) else values
        raise self._broken(group, place, "send", found, rule)
