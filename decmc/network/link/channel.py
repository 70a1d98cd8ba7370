"""One host's end of the simulated network: the steps that every message takes, in their order.

    a method writes a batch → filters → codec → `transmit` → bundles for other hosts → inboxes

`PacketChannel` carries any parts to any neighbours. `DenseChannel` is the fast case, in which the
batch is one fixed array for each agent or link, and an inbox keeps the latest from each neighbour.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from decmc.network.conditions import Conditions
from decmc.network.faults import Spells
from decmc.network.link.batch import NEVER, Batch, spans
from decmc.network.link.ledger import Ledger
from decmc.network.link.state import LinkState
from decmc.network.link.transmit import AGENT, LINK, Chain, LinkLayer, Rules
from decmc.network.routes import Routes
from decmc.problem.arrays import Bools, Floats, Ints
from decmc.problem.streams import stream_key

MOST_ROUNDS = 1024  # In one compiled call.

Memory = dict[str, dict[str, Any]]
"""Arrays by what their first axis counts, `agent` or `link`, and by name."""


class Filter:
    """Stands between any method and its channel. One that only listens is a *tap*."""

    alters = False  # Whether it changes what is sent.

    def outgoing(self, channel: "Channel") -> None:
        """Called before the round's messages are coded. It may change `channel.floats_of`."""

    def before_masking(self, channel: "Channel", agent: int, name: str, values: Floats) -> Floats:
        """Called with floats that the agent with this index is about to turn into whole numbers."""
        return values

    def delivered(self, channel: "Channel") -> None:
        """Called at the end of the round, when `channel.sent` has each transmission's fate."""

    def flush(self, channel: "Channel") -> None:
        """Called before each checkpoint and at the end. A resumed run repeats later rounds."""

    def memory(self) -> dict[str, Any]:
        """What a checkpoint saves, by `owner/axis/name`."""
        return {}

    def restore(self, saved: dict[str, Any]) -> None:
        """Take back its `memory`, from among all that was saved."""


class Channel(ABC):
    """A round is `send`, then `receive` from every peer, `deliver` for both sides, and `finish`.

    Agents without a neighbour on another host are the *interior*. They need not wait for peers.
    """

    inbox: Any
    batch: Batch

    def __init__(
        self,
        routes: Routes,
        conditions: Conditions,
        links: LinkState,
        operations: Floats,
        seed: int,
        filters: Sequence[Filter] = (),
    ) -> None:
        """`operations` are each agent's multiplications in a step."""
        self.routes, self.conditions, self.links, self.filters = routes, conditions, links, filters
        self.ledger, self.operations = Ledger.empty(routes), operations
        self.layer = _link_layer(self, seed)

    @abstractmethod
    def send(self, round_: int) -> float:
        """Filter, code and transmit the round's messages. Returns its simulated seconds."""

    @abstractmethod
    def bundle(self, peer: int) -> list[Any]:
        """This round's encoded messages for another host, as buffers to be joined."""

    @abstractmethod
    def receive(self, peer: int, bundle: memoryview) -> None:
        """Take in the joined `bundle` of that host."""

    @abstractmethod
    def deliver(self, interior: bool) -> Ints:
        """Complete the inboxes of the interior, or of the rest. Returns who is to step there."""

    def finish(self) -> None:
        for each in self.filters:
            each.delivered(self)

    @abstractmethod
    def floats_of(self, agents: Bools) -> Iterator[tuple[int, str, Floats]]:
        """For a filter: the parts that these agents are about to send through the codec.

        Each comes with its sender's index and its name, and may be changed in place. The sender
        goes on as if it had sent what it wrote.
        """

    @abstractmethod
    def floats_heard(self, agents: Bools) -> Iterator[tuple[int, int, str, Floats]]:
        """For a filter: the floats that these agents were handed, by index, sender and name."""

    @abstractmethod
    def packets_sent(self) -> slice:
        """This round's own packets in the batch."""

    @abstractmethod
    def decoded(self, packet: int) -> Any:
        """For a tap: a packet as its receivers read it, as a row of numbers or a `Message`."""

    def sent(self) -> tuple[Any, Ints]:
        """For a tap: this round's transmissions, and the packet of each."""
        own = self.packets_sent()
        first, last = self.batch.packets["first"][own], self.batch.packets["last"][own]
        found = self.batch.transmissions[spans(first, last)]
        was_sent = found["size"] > 0
        return found[was_sent], np.repeat(np.arange(own.start, own.stop), last - first)[was_sent]

    def memory(self) -> Memory:
        """What a checkpoint saves."""
        link = {"ledger": self.ledger.by_link, "undelivered": self.links.undelivered}
        return {"agent": {"ledger": self.ledger.by_agent}, "link": link}

    def restore(self, saved: Memory) -> None:
        """Take back a `memory`. Then every host swaps `copies_for` and calls `take_up`."""
        for axis, arrays in self.memory().items():
            for name, array in arrays.items():
                array[...] = saved[axis][name]

    @abstractmethod
    def copies_for(self, peer: int) -> list[Any]:
        """The copies against which this peer decodes this host's differences."""

    @abstractmethod
    def take_up(self, copies: dict[int, memoryview]) -> None:
        """Go on from each peer's `copies_for`."""

    def limit(self, begins: Any, ends: Any) -> None:
        """Each agent is to send and step only from its round in `begins` up to that in `ends`."""
        self.layer.agents["begins"], self.layer.agents["ends"] = begins, ends

    def is_idle(self, round_: int) -> bool:
        """Whether no message will be sent or read from this round on, as the alarms stand."""
        agents = self.layer.agents
        return bool(((agents["ends"] <= round_) | (agents["begins"] == NEVER)).all())

    @abstractmethod
    def compile(self) -> None:
        """Have the kernel ready, so that no round's time includes compiling."""

    def notice_alarms(self) -> None:  # noqa: B027
        """Someone has set an alarm outside a step."""

    @abstractmethod
    def read_from(self, outbox: Any) -> None:
        """Take messages from another state of the same method from now on."""

    def alive(self, round_: int) -> Bools:
        """The agents that are not crashed in this round."""
        if not self.conditions.crashes:
            return np.ones(len(self.routes.agents), bool)
        return ~self.conditions.down(self.routes.agents, round_)

    def _duration(self, round_: int) -> float:
        """The simulated seconds that the kernels have found, which leaves their place free."""
        durations, at = self.layer.durations, round_ % MOST_ROUNDS
        found, durations[at] = durations.item(at), 0.0
        return min(found, self.conditions.deadline)


def _link_layer(channel: Channel, seed: int) -> LinkLayer:
    routes, conditions, ledger = channel.routes, channel.conditions, channel.ledger
    listed = [
        (c.agent, min(c.start, NEVER), min(c.back or NEVER, NEVER)) for c in conditions.crashes
    ]
    crashes = np.array(sorted(listed), np.int64).reshape(-1, 3)

    def first_crash(ids: Ints) -> Ints:
        return np.where(np.isin(ids, crashes[:, 0]), crashes[:, 0].searchsorted(ids), -1)

    agents, links = np.zeros(len(routes.agents), AGENT), np.zeros(len(routes.links), LINK)
    agents["id"], agents["crash"] = routes.agents, first_crash(routes.agents)
    agents["first"], agents["last"] = routes.link_starts[:-1], routes.link_starts[1:]
    agents["operations"], agents["slowness"], agents["ends"] = channel.operations, 1.0, NEVER
    for agent, factor in conditions.slow.items():
        agents["slowness"][routes.agents == agent] = factor
    seconds = channel.operations / conditions.hardware.operations_per_second * agents["slowness"]
    agents["period"] = np.maximum(1, np.ceil(seconds / conditions.deadline))
    links["id"], links["reverse"] = routes.links, routes.reverse
    links["neighbour"], links["crash"] = routes.neighbours, first_crash(routes.neighbours)
    links["latency"], links["seconds_per_byte"] = conditions.latency, 8 / conditions.bandwidth
    now, bills = (channel.links.ahead, channel.links.undelivered), (ledger.by_agent, ledger.by_link)
    rules = _rules(conditions, seed)
    return LinkLayer(rules, crashes, agents, links, *now, *bills, np.zeros(MOST_ROUNDS))


def _rules(conditions: Conditions, seed: int) -> Rules:
    def key(purpose: str) -> int:
        return int(stream_key(seed, purpose)) >> 1  # So that it is always an int64 to numba.

    def chain(purpose: str, spells: Spells) -> Chain:
        return Chain(key(purpose), float(spells.rate), float(spells.renewal))

    return Rules(
        loss=chain("loss", conditions.loss),
        outage=chain("outage", conditions.outage),
        sleep=chain("sleep", conditions.sleep),
        jitter_key=key("jitter"),
        jitter=float(conditions.jitter),
        deadline=float(conditions.deadline),
        packet_size=int(conditions.packet_size),
        packet_overhead=int(conditions.packet_overhead),
        radio=conditions.hardware.medium == "radio",
        operations_per_second=float(conditions.hardware.operations_per_second),
        delay_key=key("delay"),
        delay=int(conditions.delay),
        drops=conditions.drops_messages,
        threshold=float(conditions.silence.threshold),
        decay=float(conditions.silence.decay),
        patience=int(conditions.silence.patience),
    )
