"""The general channel: named parts of any length, to any neighbours, or nothing.

Its time and memory follow the traffic, and an agent steps only when it has mail or an alarm.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from decmc.kernels.jit import in_threads
from decmc.network.codecs.coder import make_coder, wire_room
from decmc.network.codecs.coding import SLACK
from decmc.network.codecs.kinds import Float64
from decmc.network.conditions import Conditions
from decmc.network.link import packet_memory
from decmc.network.link import packet_round as kernel
from decmc.network.link.batch import DIFFERENCE, EXACT, NEVER, RECEIPT, WHOLE, Pool, spans
from decmc.network.link.channel import Channel, Filter, Memory
from decmc.network.link.messages import TAGS, Inbox, Message, part_view, read_message
from decmc.network.link.state import LinkState
from decmc.network.routes import Routes
from decmc.problem.arrays import Bools, Floats, Ints, starts_of
from decmc.problem.streams import keyed_uniform

_LEAST_SWEPT = 1 << 17  # Words in the batch, below which what is no longer needed stays in it.
# What a bundle says of each packet, of each part, and of each transmission that was heard.
_PACKET = np.dtype(
    [(name, "u4") for name in ("agent", "round", "serial", "parts", "heard")]
    + [("route", "i8"), ("tries", "?")]
)
_PART = np.dtype(
    [
        ("tag", "i8"),
        ("shape", "i8"),
        ("coding", "u1"),
        ("run", "u4"),
        ("length", "u4"),
        ("before", "?"),
    ]
)
_HEARD = np.dtype([(name, "u4") for name in ("link", "heard", "arrival")])


@dataclass(frozen=True)
class PacketSource:
    """`write(agents, pool)` appends the packets of these agents to the pool's batch.

    An agent is asked at the start of the round after each of its steps, and of any round from
    that of its alarm on. It steps in those later rounds, and whenever it has mail.

    A method whose steps differ in size adds each one's multiplications to `work`, by agent. With
    `clips`, `quantize` cuts off the largest changes of a difference, which then follow later.

    A source of `tables` sends at most one float part of a name to each neighbour at a time, and
    one to several. Such a part replaces the stream before it if its shape or its receivers differ.
    """

    write: Callable[[Ints, Pool], None]
    alarms: Ints
    work: Ints | None = None
    clips: bool = False
    operations: Floats | None = None  # In a typical step, if not the group's usual ones.
    tables: bool = False
    threads: int = 1


class PacketChannel(Channel):
    """A packet that has a link to another host is sent there, whatever its fate on that link.

    So that host can follow the packet's streams, and holds the packet while it may be resent.
    """

    inbox: Inbox

    def __init__(
        self,
        routes: Routes,
        conditions: Conditions,
        links: LinkState,
        operations: Floats,
        seed: int,
        source: PacketSource,
        filters: Sequence[Filter] = (),
    ) -> None:
        super().__init__(routes, conditions, links, operations, seed, filters)
        self.source, agents = source, len(routes.agents)
        if source.work is not None:  # The ledger then counts multiplications, not steps.
            self.operations = self.layer.agents["operations"] = np.ones(agents)
        mail = {"letters": kernel.LETTER, "entries": kernel.ENTRY}
        self.pool = Pool(streams=kernel.STREAM, receipts=RECEIPT, copies=float, **mail)
        self.inbox = Inbox(self.pool, routes.neighbours, agents)
        self.inbox.alter = self._altered
        self.ports, self._now = np.zeros(len(routes.links), kernel.PORT), np.zeros(1, kernel.NOW)
        self.ports["back"], self.ports["letter"] = routes.back, -1
        self.ports["mark"] = 2.0**53 * keyed_uniform(np.uint64(0), routes.neighbours, np.array(0))
        order = np.concatenate([routes.interior, routes.boundary])
        work = order[:0] if source.work is None else source.work
        lists = np.ones(agents, bool), order.copy(), order, order.copy()
        self._turns, self._earliest = (
            kernel.Turns(source.alarms, work, *lists),
            np.full(agents, NEVER),
        )
        self._told: dict[int, set[int]] = {peer: set() for peer in routes.peers}  # Tags.
        self._index, self._limit = order[:0], _LEAST_SWEPT
        self._bind()

    def _bind(self) -> None:
        """Give the kernels the pool's tables as they now lie."""
        pool, codec, inbox = self.pool, self.conditions.codec, self.inbox
        tables, self.batch, self._version = pool.tables, pool.batch, pool.version
        source, has_peers = self.source, bool(self.routes.peers)
        room = 12 * len(tables["buffer"]) + 2 * SLACK * len(tables["packets"])
        wire = np.empty(
            room if source.tables else wire_room(codec, len(tables["buffer"])), np.uint8
        )
        coding = EXACT if isinstance(codec, Float64) else DIFFERENCE if codec.differences else WHOLE
        inbox.in_place = source.tables and not (self.conditions.drops_messages or self.filters)
        self._coder = make_coder(codec, tables["parts"], tables["buffer"], tables["copies"], wire)
        if is_full := len(self._index) < 2 * len(tables["streams"]):
            self._index = np.zeros(2 << len(tables["streams"]).bit_length(), np.int64)
        streams = kernel.Streams(
            *(tables["streams"], self._index, tables["receipts"], tables["copies"]),
            self._index[:0] if self._coder.handle is None else self._coder.handle,
            DIFFERENCE if source.tables else coding,
            *(source.clips, codec.differences, source.tables, inbox.in_place, has_peers),
        )
        waiting = tables["letters"], self.ports, self.routes.owners, self._earliest
        mail = kernel.Mail(*waiting, tables["entries"], inbox.first, inbox.last)
        own = streams, mail, self._turns, self._now, pool.wanted
        self._kernel = kernel.packet_round(kernel.Round(self.layer, self.batch, *own))
        if is_full and pool.count("streams"):
            self._kernel(kernel.INDEX)

    def compile(self) -> None:
        self._kernel.compile()

    def is_idle(self, round_: int) -> bool:
        now = self._now[0]
        return now["soonest"] == NEVER and not (
            now["waiting"] or self.pool["packets"]["tries"].any()
        )

    def notice_alarms(self) -> None:
        self._now["soonest"] = 0

    def read_from(self, outbox: PacketSource) -> None:
        self.source, self._turns = outbox, self._turns._replace(alarms=outbox.alarms)
        self._bind()

    def _run(self, stage: int, first: int = 0, last: int = 0) -> int:
        while True:
            if self._version != self.pool.version:
                self._bind()
            if (found := self._kernel(stage, self.links.round, first, last)) != kernel.NO_ROOM:
                return found
            self.pool.grow()

    def send(self, round_: int) -> float:
        self.links.move_to(round_)
        self.inbox.clear()
        if self._run(kernel.RECYCLE) > self._limit:
            self._sweep()
        if speakers := self._run(kernel.BEGIN):
            self.source.write(self._turns.speakers[:speakers], self.pool)
        for each in self.filters:
            each.outgoing(self)
        self._code(self._now.item(0)[1], self.pool.count("packets"))
        self._run(kernel.TRANSMIT)
        return self._duration(round_)

    def _code(self, first: int, last: int, packed: memoryview | None = None) -> None:
        """Encode the host's own packets, or decode another's from the bytes that were `packed`."""
        self._run(kernel.MAKE_ROOM, first, last)
        if first == last:
            return
        if packed is not None:
            self._coder.unpack(packed)
        if self._coder.handle is not None and self.source.tables and packed is None:
            self._run(kernel.PREPARE, first, last)
            places = self.batch.parts["wire"][self.batch.packets["first_part"][first:last]]
            work, encode = np.diff(places, append=places[-1:]), self._kernel.without_gil
            in_threads(
                lambda some: encode(
                    kernel.ENCODE_PREPARED, 0, first + some[0], first + some[-1] + 1
                ),
                *(np.arange(last - first), work, self.source.threads),
            )
            return
        if self._coder.handle is not None:
            self._run(kernel.CODE, first, last)
            return
        code = self._coder.encode if packed is None else self._coder.decode
        for packet in range(first, last):
            self._run(kernel.PREPARE, packet, packet + 1)
            code(*self.batch.packets.item(packet)[1:3])
            self._run(kernel.COMPLETE, packet, packet + 1)

    def deliver(self, interior: bool) -> Ints:
        middle = len(self.routes.interior)
        first, last = (0, middle) if interior else (middle, len(self.routes.agents))
        return self._turns.stepping[first : first + self._run(kernel.DELIVER, first, last)]

    def _sweep(self) -> None:
        """Close up the batch around the packets that are still needed."""
        pool, ports = self.pool, self.ports
        packets, streams = pool["packets"], pool["streams"]
        is_waiting = pool["letters"]["arrival"] > 0
        letters, numbers = pool.keep("letters", pool["letters"][is_waiting]), starts_of(is_waiting)
        letters["next"] = np.where(letters["next"] < 0, -1, numbers[letters["next"]])
        ports["letter"][letters["link"]] = numbers[ports["letter"][letters["link"]]]
        is_kept, routes = packets["tries"] > 0, np.flatnonzero(streams["last"] >= 0)
        packets["last"][~is_kept] = packets["first"][~is_kept]
        is_kept[letters["packet"]] = is_kept[streams["last"][routes]] = True
        numbers, packets = starts_of(is_kept), pool.keep("packets", packets[is_kept])
        letters["packet"] = numbers[letters["packet"]]
        streams["last"][routes] = numbers[streams["last"][routes]]
        for table, ends in (
            ("parts", ("first_part", "last_part")),
            ("transmissions", ("first", "last")),
        ):
            is_kept = np.zeros(pool.count(table), bool)
            is_kept[spans(*(packets[end] for end in ends))] = True
            pool.keep(table, pool[table][is_kept])
            for end in ends:
                packets[end] = starts_of(is_kept)[packets[end]]
        parts, buffer = pool["parts"], pool["buffer"]
        sizes = (parts["length"] + 7) // 8
        contents = [buffer[at : at + n] for at, n in np.c_[parts["offset"], sizes].tolist()]
        pool.keep("buffer", np.concatenate([buffer[:0], *contents]))
        parts["offset"], self._now["oldest"] = starts_of(sizes)[:-1], 0
        self._limit = _LEAST_SWEPT + 2 * self._run(kernel.RECYCLE)

    def bundle(self, peer: int) -> list[Any]:
        """Five lengths; the three tables; new tags; the exact parts; and the coded ones.

        A packet that the peer already holds comes without its parts.
        """
        own, (_, _, parts, transmissions, buffer) = self.packets_sent(), self.batch
        packets = self.batch.packets[own]
        sent = transmissions[spans(packets["first"], packets["last"])]
        crosses = self.routes.hosts[sent["link"]] == peer
        of = np.repeat(np.arange(len(packets)), packets["last"] - packets["first"])[crosses]
        (chosen, of), sent = np.unique(of, return_inverse=True), sent[crosses]
        packets, is_heard = packets[chosen], sent["heard"] > 0
        heads, heard = _narrowed(packets, _PACKET), _narrowed(sent[is_heard], _HEARD)
        heads["heard"] = np.bincount(of[is_heard], minlength=len(heads))
        heads["tries"] &= np.bincount(of, sent["arrival"] == 0) > 0
        heads["parts"] = (packets["last_part"] - packets["first_part"]) * (packets["sendings"] == 1)
        heard["link"] = self.routes.reverse[sent["link"][is_heard]]
        numbers = spans(packets["first_part"], packets["first_part"] + heads["parts"])
        parts = parts[numbers]
        untold = set(parts["tag"].tolist()) - self._told[peer]
        self._told[peer] |= untold
        tags = json.dumps([[tag, *TAGS[tag]] for tag in sorted(untold)]).encode() * bool(untold)
        is_exact, contents = parts["coding"] == EXACT, memoryview(buffer.view(np.uint8))  # type: ignore[arg-type]
        ranges = zip(
            (8 * parts["offset"][is_exact]).tolist(),
            parts["length"][is_exact].tolist(),
            strict=True,
        )
        exact = [contents[at : at + length] for at, length in ranges]
        tables = [each.tobytes() for each in (heads, _narrowed(parts, _PART), heard)]
        lengths = np.array([*map(len, tables), len(tags), sum(map(len, exact))], np.int64)
        return [lengths, *tables, tags, *exact, *self._coder.pack(numbers[~is_exact])]

    def receive(self, peer: int, bundle: memoryview) -> None:
        ends = (40 + starts_of(np.frombuffer(bundle, np.int64, 5))).tolist()
        *tables, tags, exact, coded = map(bundle.__getitem__, map(slice, ends, [*ends[1:], None]))
        heads, listed, heard = map(np.frombuffer, tables, (_PACKET, _PART, _HEARD))
        if not len(heads):
            return
        TAGS.update({tag: tuple(rest) for tag, *rest in json.loads(bytes(tags) or b"[]")})
        pool = self.pool
        first, first_part, first_heard, offset = pool.counts[:4].tolist()
        parts = _widened(listed, pool, "parts")
        sizes = (parts["length"] + 7) // 8
        parts["offset"], parts["frame"], at = offset + starts_of(sizes)[:-1], 1, 0
        contents = memoryview(pool.append("buffer", int(sizes.sum())).view(np.uint8))
        for start, length in parts[parts["coding"] == EXACT][["offset", "length"]].tolist():
            contents[8 * (start - offset) :][:length], at = exact[at : at + length], at + length
        sent = _widened(heard, pool, "transmissions")
        sent["link"] = self.routes.links.searchsorted(sent["link"])
        packets = _widened(heads, pool, "packets")
        packets["sender"], starts = -1, first_part + starts_of(heads["parts"])
        packets["first_part"], packets["last_part"] = starts[:-1], starts[1:]
        starts = first_heard + starts_of(heads["heard"])
        packets["first"], packets["last"] = starts[:-1], starts[1:]
        self._code(first, first + len(heads), coded)
        self._find_held(first, heads["parts"] == 0)
        self.post(first)

    def _find_held(self, first: int, is_resent: Bools) -> None:
        """Give resent packets from `first` on the parts that came with their first sending."""
        if not is_resent.any():
            return
        packets = self.pool["packets"]
        held = np.flatnonzero((packets["tries"][:first] > 0) & (packets["sender"][:first] < 0))
        row_of = dict(zip(packets[["agent", "serial"]][held].tolist(), held.tolist(), strict=True))
        resent = first + np.flatnonzero(is_resent)
        earlier = [row_of[key] for key in packets[["agent", "serial"]][resent].tolist()]
        for end in ("first_part", "last_part"):
            packets[end][resent] = packets[end][earlier]
        packets["tries"][earlier] = 0

    def post(self, first: int) -> None:
        """Hand the packets from `first` on to their receivers, on the incoming links listed."""
        last = self.pool.count("packets")
        self._run(kernel.MAKE_ROOM, first, last)
        self._run(kernel.POST, first, last)

    def floats_of(self, agents: Bools) -> Iterator[tuple[int, str, Floats]]:
        pool, fresh = self.pool, self._now.item(0)[1]
        for row in (fresh + np.flatnonzero(agents[pool["packets"]["sender"][fresh:]])).tolist():
            sender, first, last, *_ = pool["packets"].item(row)
            if row not in self.inbox.unaltered:
                parts, agent = dict(read_message(pool, row).parts), int(self.routes.agents[sender])
                self.inbox.unaltered[row] = Message(agent, self.links.round, parts)
            for part in first + np.flatnonzero(pool["parts"]["coding"][first:last] != EXACT):
                yield sender, *part_view(pool, part)

    def _altered(self, agent: int, name: str, values: Floats) -> Floats:
        for each in self.filters:
            values = each.before_masking(self, agent, name, values)
        return values

    def floats_heard(self, agents: Bools) -> Iterator[tuple[int, int, str, Floats]]:
        """Those of this round, in the order in which they came in."""
        entries, owners = self.pool["entries"], self.routes.owners
        entries = entries[agents[owners[entries["link"]]] & (entries["packet"] >= 0)]
        for link, packet, _ in np.sort(entries, order="letter").tolist():
            message = self.inbox.message(packet)
            for name, part in message.parts.items():
                if part.dtype.kind == "f":
                    yield int(owners[link]), message.sender, name, part

    def packets_sent(self) -> slice:
        return slice(*self._now.item(0)[0:3:2])

    def decoded(self, packet: int) -> Message:
        return self.inbox.message(packet)

    def memory(self) -> Memory:
        memory = super().memory()
        memory["agent"] |= {"speaks": self._turns.speaks, "packets": packet_memory.saved(self)}
        return memory

    def restore(self, saved: Memory) -> None:
        super().restore(saved)
        packet_memory.restore(self, saved["agent"]["packets"])
        packets = self.pool["packets"]
        packets["serial"], self._now["serial"] = np.arange(len(packets)), len(packets)
        self.take_up({})

    def copies_for(self, peer: int) -> list[Any]:
        streams = self.pool["streams"]
        links = self.pool["receipts"]["link"][
            spans(streams["receipts"], streams["receipts"] + streams["seats"])
        ]
        of = np.repeat(np.arange(len(streams)), streams["seats"])
        streams = streams[np.unique(of[self.routes.hosts[links] == peer])]
        streams = streams[streams["tag"] > 0]
        copies = self.pool["copies"][spans(streams["copy"], streams["copy"] + streams["count"])]
        return [np.int64(len(streams)).tobytes(), streams.tobytes(), copies]

    def take_up(self, copies: dict[int, memoryview]) -> None:
        for packed in copies.values():
            count, first = np.frombuffer(packed, np.int64, 1).item(), self.pool.count("copies")
            streams = self.pool.append("streams", count)
            streams[:] = np.frombuffer(packed, kernel.STREAM, count, 8)
            streams["copy"], streams["seats"] = first + starts_of(streams["count"])[:-1], 0
            streams["room"] = streams["count"]
            numbers = np.frombuffer(packed, float, offset=8 + streams.nbytes)
            self.pool.append("copies", len(numbers))[:] = numbers
        self._index = self._index[:0]
        self._bind()


def _narrowed(rows: Any, kind: np.dtype[Any]) -> Any:
    """The fields of these rows that a bundle carries."""
    found = np.zeros(len(rows), kind)
    for name in set(kind.names or ()) & set(rows.dtype.names):
        found[name] = rows[name]
    return found


def _widened(rows: Any, pool: Pool, table: str) -> Any:
    """A bundle's rows, appended to a table of the pool."""
    added = pool.append(table, len(rows))
    added[:] = _narrowed(rows, added.dtype)
    return added
