"""The channel's fast case: one array of a fixed shape on every link, in every round.

Each row of the method's outbox is a stream, with one packet of one part. All that a round does is
one kernel, which the threads that step the agents can call without coming back to Python.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from decmc.kernels.closure import closure, invoke
from decmc.kernels.jit import inlined
from decmc.kernels.layout import aligned
from decmc.kernels.parallel_rounds import DELIVER, SEND, Exchange, raise_to
from decmc.kernels.simd import larger
from decmc.kernels.views import between, move
from decmc.network.codecs.coder import make_coder, wire_room
from decmc.network.codecs.coding import ENCODE
from decmc.network.conditions import Conditions
from decmc.network.link import transmit as rules
from decmc.network.link.batch import PACKET, PART, RECEIPT, TRANSMISSION, Batch
from decmc.network.link.channel import MOST_ROUNDS, Channel, Filter, Memory
from decmc.network.link.state import LinkState
from decmc.network.routes import Routes, plan_crossings
from decmc.problem.arrays import Bools, Floats, Ints, read_only

NEVER_HEARD = 1 << 30
_CHOOSE, _TRANSMIT = 3, 4  # The halves of SEND, between which Python runs a user's codec.


@dataclass(frozen=True)
class Outbox:
    """The arrays from which a group's messages are read at the start of every round.

    `values` is C-contiguous, with a row for each agent, or for each link if `per_link`. A row
    is `header` numbers that travel exactly, followed by `parts`: runs of one length, such as the
    columns of X, which a codec scales one by one. If `lengths` is given, only that many numbers
    of each row are sent, ending where a run ends; the rest arrive as zeros.

    `operations` are each agent's multiplications in a step, if they are not the group's usual
    ones. Each link carries `setup_bytes` before the first round.
    """

    values: Floats
    parts: tuple[int, ...]
    header: int = 0
    per_link: bool = False
    lengths: Ints | None = None
    operations: Floats | None = None
    setup_bytes: int = 0


class Latest(NamedTuple):
    """The latest message that has arrived on each of a group's links. Read-only.

    On link `e` it is `heard[slots[e]]`, and `ages[e]` is how many steps the agent has taken
    since it came: 0 if it is new, `NEVER_HEARD` or more if none has. Row `i` of `heard` is row
    `i` of the outbox as the neighbours decode it. An agent reads its own rows and slots only.
    """

    heard: Floats
    slots: Ints
    ages: Ints


class _Sending(NamedTuple):
    starts: Ints  # Each agent's streams.
    header: int
    wanted: Ints  # For each stream: the numbers to send,
    skipped: Ints  # and the messages in a row that silence has skipped.
    copies: Floats  # Each stream as it is decoded, those of other hosts too.
    previous: Floats  # The same a round ago, where a link may miss the new one.
    receipts: Any
    coder: Ints


class _Hearing(NamedTuple):
    latest: Latest
    dates: Ints
    sources: Ints  # For each link, the transmission that comes in on it,
    rows: Ints  # and the row of `heard` in which its stream is decoded.
    first_copy: int  # The row of `heard` at which `copies` begin.
    flight: Floats  # Under a delay, what link e was sent in round t waits in [e, t % depth],
    due: Ints  # until this round.


class _Round(NamedTuple):
    layer: rules.LinkLayer
    batch: Batch
    sending: _Sending
    hearing: _Hearing
    order: Ints  # The agents, the interior first.
    stepping: Ints  # Those of a range of them that are awake.
    awake: Bools  # A row for this round, and one for the round before.
    is_steady: Bools  # One flag: whether a round is only coded, as its bill is known.


@inlined
def _choose(s: _Sending, batch: Batch, law: rules.Rules, stream: int, round_: int) -> None:
    """Decide how much of a stream's message is sent: none if it has hardly changed."""
    part, length = batch.parts[stream], s.wanted[stream]
    if length and law.patience:
        threshold = rules.silence_threshold(law, round_)
        # The header has other units, and counts only where nothing may change.
        start, row = s.header if threshold else 0, part.offset - s.header
        new, old = between(batch.buffer, row + start, row + length), s.copies[stream]
        change, size = rules.add_change(new, between(old, start, length), 0.0, 0.0)
        skips = rules.may_skip(threshold, law.patience, s.skipped[stream], change, size)
        s.skipped[stream], length = (s.skipped[stream] + 1, 0) if skips else (0, length)
    part.count, part.whole = larger(0, length - s.header), 8 * length


@inlined
def _complete(s: _Sending, batch: Batch, stream: int) -> None:
    """Add the header and the closing zeros to a coded message, and count its bytes."""
    part, width = batch.parts[stream], s.copies.shape[1]
    size = part.frame + part.size if part.whole else 0
    batch.packets[stream].size, part.before, part.after = size, part.after, part.after + size
    if size and s.header:
        move(s.copies, 8 * stream * width, batch.buffer, 8 * stream * width, part.frame)
    for n in range(s.header + part.count, width if size else 0):
        s.copies[stream, n] = 0.0


@inlined
def _hear(h: _Hearing, previous: Floats, e: int, arrival: int, round_: int) -> None:
    """Point the link at its sender's row, or else keep what it last heard in a row of its own."""
    (heard, slots, ages), row, depth = h.latest, h.rows[e], h.due.shape[1]
    size, own = 8 * heard.shape[1], len(heard) - len(slots) + e
    if depth:
        if arrival:
            h.due[e, round_ % depth] = arrival
            move(h.flight, (e * depth + round_ % depth) * size, heard, row * size, size)
        sent = round_
        while sent > larger(h.dates[e], round_ - depth):  # The one sent last wins.
            if h.due[e, sent % depth] == round_:
                ages[e], h.dates[e] = 0, sent
                move(heard, own * size, h.flight, (e * depth + sent % depth) * size, size)
            sent -= 1
    elif arrival:
        slots[e], ages[e], h.dates[e] = row, 0, round_
    elif len(previous) and slots[e] == row:
        move(heard, own * size, previous, (row - h.first_copy) * size, size)
        slots[e] = own


@closure
def _exchange(d: _Round, what: int, round_: int, first: int, last: int) -> int:
    """Send for, or deliver to, the agents `order[first:last]`."""
    layer, batch, s, hearing, order, stepping, awake, _ = d
    law, is_steady = layer.rules, d.is_steady[0]
    if what == DELIVER:
        if is_steady:
            return last - first
        count = 0
        for a in between(order, first, last):
            received = 0
            for e in range(layer.agents[a].first, layer.agents[a].last):
                sent = batch.transmissions[hearing.sources[e]]
                received += sent.heard
                hearing.latest.ages[e] += awake[1, a]
                _hear(hearing, s.previous, e, sent.arrival, round_)
            layer.by_agent[a, rules.RECEIVED] += received
            stepping[first + count] = a
            count += awake[0, a]
        return count
    duration, size = 0.0, 8 * s.copies.shape[1]
    for a in between(order, first, last):
        agent, begin, end = layer.agents[a], s.starts[a], s.starts[a + 1]
        if what != _TRANSMIT and not is_steady:
            is_awake = rules.is_awake(agent, law.sleep, layer.crashes, round_)
            awake[0, a], awake[1, a] = is_awake, awake[0, a]
            agent.computing = rules.computing_time(agent, is_awake, law.operations_per_second)
            layer.by_agent[a, rules.STEPS] += is_awake
            if len(s.previous):
                move(s.previous, begin * size, s.copies, begin * size, (end - begin) * size)
            for stream in range(begin, end):
                batch.parts[stream].count = batch.parts[stream].whole = 0
                if is_awake:
                    _choose(s, batch, law, stream, round_)
        if what == SEND and begin < end:
            invoke(s.coder, ENCODE, begin, end, 0)
        if what != _CHOOSE:
            for stream in range(begin, end):
                _complete(s, batch, stream)
            if not is_steady:
                seconds = rules.transmit(layer, batch, s.receipts, round_, begin, end)
                duration = larger(duration, larger(agent.computing, seconds))
    if duration:
        raise_to(layer.durations, round_ % MOST_ROUNDS, duration)
    return 0


class DenseChannel(Channel):
    """A host decodes all that it is sent, and a link that lost a message keeps the one before.

    The rows of the inbox are: the host's own messages as their senders know them, if a filter
    alters them; the decoded copies of all streams; and a row for each link, if any can miss one.
    """

    def __init__(
        self,
        routes: Routes,
        conditions: Conditions,
        links: LinkState,
        operations: Floats,
        seed: int,
        outbox: Outbox,
        filters: Sequence[Filter] = (),
    ) -> None:
        super().__init__(routes, conditions, links, operations, seed, filters)
        (streams, width), count, codec = outbox.values.shape, len(routes.links), conditions.codec
        self.outbox, alters = outbox, any(each.alters for each in filters)
        self.ledger.bill_setup(outbox.setup_bytes)
        self._values = outbox.values.copy() if alters else outbox.values
        self._altered = np.zeros(streams, bool)
        self._crossings, self._sends, hears = plan_crossings(routes, outbox.per_link)
        first, decoded = streams * alters, max(c.rows_in.stop for c in self._crossings.values())
        heard = aligned(first + decoded + count * conditions.drops_messages, width)
        self._copies, self._stale = heard[first : first + decoded], heard[first + decoded :]
        depth = conditions.delay and conditions.delay + 1
        rows = first + hears
        slots = first + decoded + np.arange(count) if depth else rows.copy()
        latest = Latest(heard, slots, np.full(count, NEVER_HEARD))
        self.inbox = Latest(*map(read_only, latest))

        self.batch, sources = self._laid_out(decoded)
        room = wire_room(codec, width)
        self.batch.parts["wire"] = room * np.arange(decoded)
        wire = np.empty(room * decoded + 8 * width * (decoded - streams), np.uint8)
        arrays = self.batch.parts, self.batch.buffer, self._copies.reshape(-1), wire
        self._coder = make_coder(codec, *arrays)
        self._sending = _Sending(
            routes.link_starts.copy() if outbox.per_link else np.arange(len(routes.agents) + 1),
            outbox.header,
            np.full(streams, width) if outbox.lengths is None else outbox.lengths,
            np.zeros(streams, np.int64),
            self._copies,
            aligned(decoded * (conditions.drops_messages and not depth), width),
            np.zeros(count, RECEIPT),
            self._sends[:0] if self._coder.handle is None else self._coder.handle,
        )
        delayed = np.zeros((count, depth, width)), np.zeros((count, depth), np.int64)
        self._hearing = _Hearing(latest, links.dates, sources, rows, first, *delayed)
        self._order = np.concatenate([routes.interior, routes.boundary])
        self._stepping, self._awake = self._order.copy(), np.ones((2, len(routes.agents)), bool)
        self._is_steady = np.zeros(1, bool)
        own = self._sending, self._hearing, self._order, self._stepping, self._awake
        self._exchange = _exchange(_Round(self.layer, self.batch, *own, self._is_steady))
        self.is_compiled = not (filters or routes.peers or self._coder.handle is None)
        # Where nothing is left to chance or choice, every round's bill is the first one's.
        varies = conditions.drops_messages or conditions.silence.patience or conditions.jitter
        self._repeats = not (varies or filters or self._coder.handle is None)
        self._repeats &= outbox.lengths is None
        self._bill: tuple[Ints, Ints] = self.ledger.by_agent, self.ledger.by_link
        self._seconds = 0.0

    def _laid_out(self, decoded: int) -> tuple[Batch, Ints]:
        """The batch, and each link's incoming transmission. Those from other hosts come last."""
        routes, outbox = self.routes, self.outbox
        (streams, width), links = outbox.values.shape, np.arange(len(routes.links))
        starts = np.arange(streams + 1) if outbox.per_link else routes.link_starts
        packets, parts = np.zeros(streams, PACKET), np.zeros(decoded, PART)
        packets["sender"] = routes.owners if outbox.per_link else np.arange(streams)
        packets["first_part"], packets["last_part"] = np.arange(streams), np.arange(streams) + 1
        packets["first"], packets["last"] = starts[:-1], starts[1:]
        packets["tries"] = packets["to_all"] = 1
        (parts["run"],), parts["frame"] = set(outbox.parts), 8 * outbox.header
        parts["offset"] = parts["copy"] = width * np.arange(decoded) + outbox.header
        parts["receipts"][:streams] = starts[:-1] if self.conditions.codec.differences else -1
        remote = routes.hosts != routes.host
        transmissions = np.zeros(len(links) + remote.sum(), TRANSMISSION)
        transmissions["link"][: len(links)] = links
        transmissions["seat"][: len(links)] = links - starts[self._sends]
        sources = np.where(remote, len(links) - 1 + remote.cumsum(), routes.back)
        return Batch(links[:0], packets, parts, transmissions, self._values.reshape(-1)), sources

    def compile(self) -> None:
        self._exchange.compile()

    def send(self, round_: int) -> float:
        self.links.move_to(round_)
        if self._values is not self.outbox.values:
            self._values[...] = self.outbox.values
            if self.outbox.lengths is not None:
                self._sending.wanted[:] = self.outbox.lengths
        for each in self.filters:
            each.outgoing(self)
        if self._repeats and not self._is_steady[0]:
            self._bill = self.ledger.by_agent.copy(), self.ledger.by_link.copy()
        if self._coder.handle is None:
            self._exchange(_CHOOSE, round_, 0, len(self._order))
            self._coder.encode(0, len(self._values))
            self._exchange(_TRANSMIT, round_, 0, len(self._order))
        else:
            self._exchange(SEND, round_, 0, len(self._order))
        if self._hearing.first_copy:
            own, altered = self._hearing.latest.heard[: len(self._values)], self._altered
            own[...], own[altered] = self._copies[: len(own)], self.outbox.values[altered]
        return self.durations(round_, 1)[0]

    def deliver(self, interior: bool) -> Ints:
        middle = len(self.routes.interior)
        first, last = (0, middle) if interior else (middle, len(self._order))
        return self._stepping[
            first : first + self._exchange(DELIVER, self.links.round, first, last)
        ]

    def finish(self) -> None:
        super().finish()
        if self._repeats and not self._is_steady[0]:
            self._is_steady[0], (by_agent, by_link) = True, self._bill
            self._bill = self.ledger.by_agent - by_agent, self.ledger.by_link - by_link

    def limit(self, begins: Any, ends: Any) -> None:
        super().limit(begins, ends)
        self._repeats = self._is_steady[0] = False

    def read_from(self, outbox: Outbox) -> None:
        """Its rounds then go through Python, which copies the messages."""
        self.outbox, self.is_compiled = outbox, False

    def reorder(self, interior: Ints) -> None:
        """Step the interior in this order."""
        self._order[: len(interior)] = self._stepping[: len(interior)] = interior

    def compiled_rounds(self, first: int, most: int) -> tuple[int, Ints, Exchange]:
        """How many rounds from the `first` on need no Python, and what `run_task` takes for them.

        `durations` completes them.
        """
        is_steady = bool(self._is_steady[0])
        rounds = most if is_steady else min(most, MOST_ROUNDS, self.links.horizon)
        if not self.is_compiled or self._repeats != is_steady:
            rounds = 0
        if not is_steady:
            self._stepping[:] = self._order
        self.links.move_through(first, rounds)
        is_copy = is_steady and not self.conditions.codec.differences
        return rounds, self._stepping, Exchange(self._exchange.handle, first, is_copy)

    def durations(self, first: int, rounds: int) -> list[float]:
        """The simulated seconds of the rounds that were just sent. Steady ones are billed here."""
        if self._is_steady[0]:
            self.links.dates.fill(first + rounds - 1)
            self.ledger.add(*self._bill, rounds)
            return [self._seconds] * rounds
        found = [self._duration(each) for each in range(first, first + rounds)]
        self._seconds = found[-1]
        return found

    def bundle(self, peer: int) -> list[Any]:
        """Each link's fate, each stream's length, the headers, and the coded runs."""
        crossing, batch = self._crossings[peer], self.batch
        sent, streams = batch.transmissions[crossing.links_out], crossing.streams_out
        lengths = np.where(batch.packets["size"][streams], batch.parts["whole"][streams] // 8, 0)
        head = np.concatenate([sent["heard"], sent["arrival"], lengths]).astype(np.uint32)
        streams = streams[lengths > 0]
        return [head, self._copies[streams, : self.outbox.header], *self._coder.pack(streams)]

    def receive(self, peer: int, bundle: memoryview) -> None:
        crossing, batch, header = self._crossings[peer], self.batch, self.outbox.header
        links, rows, previous = len(crossing.links_in), crossing.rows_in, self._sending.previous
        head = np.frombuffer(bundle, np.uint32, 2 * links + rows.stop - rows.start).astype(np.int64)
        sources, lengths = self._hearing.sources[crossing.links_in], head[2 * links :]
        batch.transmissions["heard"][sources] = head[:links]
        batch.transmissions["arrival"][sources] = head[links : 2 * links]
        copies, sent = self._copies[rows], np.flatnonzero(lengths)
        if len(previous):
            previous[rows] = copies
        headers = np.frombuffer(bundle, float, len(sent) * header, 4 * len(head))
        copies[sent, :header] = headers.reshape(len(sent), header)
        batch.parts["count"][rows] = np.maximum(0, lengths - header)
        self._coder.unpack(bundle[4 * len(head) + headers.nbytes :])
        self._coder.decode(rows.start, rows.stop)
        for row in sent[lengths[sent] < copies.shape[1]].tolist():
            copies[row, lengths[row] :] = 0.0

    def floats_of(self, agents: Bools) -> Iterator[tuple[int, str, Floats]]:
        senders = self.batch.packets["sender"]
        self._altered |= agents[senders]
        for stream in np.flatnonzero(agents[senders]).tolist():
            yield int(senders[stream]), "", self._body(self._values[stream])

    def floats_heard(self, agents: Bools) -> Iterator[tuple[int, int, str, Floats]]:
        """The latest from each neighbour, however old."""
        (heard, slots, ages), routes = self.inbox, self.routes
        for e in np.flatnonzero(agents[routes.owners] & (ages < NEVER_HEARD)).tolist():
            yield int(routes.owners[e]), int(routes.neighbours[e]), "", self._body(heard[slots[e]])

    def _body(self, row: Floats) -> Floats:
        """A message without its header, with a column for each run."""
        return row[self.outbox.header :].reshape(len(self.outbox.parts), -1).T

    def packets_sent(self) -> slice:
        return slice(0, len(self._values))

    def decoded(self, packet: Any) -> Floats:
        return self._copies[packet].copy()

    def memory(self) -> Memory:
        """`repair` has the bytes that each link is owed, and its losses in a row."""
        agent, link = super().memory().values()
        (heard, slots, ages), receipts = self._hearing.latest, self._sending.receipts
        owed = self.batch.parts["after"][self._sends] - receipts["had"]
        owed *= self.conditions.drops_messages and self.conditions.codec.differences
        agent["active"], repair = self._awake[0], np.c_[owed, self.layer.links["misses"]]
        link |= {"ages": ages, "dates": self.links.dates, "repair": repair}
        if self.conditions.delay:
            link |= {"flight": self._hearing.flight, "due": self._hearing.due}
            link["arrivals"] = receipts["ready"]
        is_altered = self.conditions.alters_messages or self._hearing.first_copy
        if self.conditions.drops_messages or is_altered:
            streams = link if self.outbox.per_link else agent
            streams |= {"copies": self._copies[: len(self._values)], "quiet": self._sending.skipped}
        if self.conditions.drops_messages:
            link |= {"is_stale": slots >= len(heard) - len(slots), "stale": self._stale}
        return {"agent": agent, "link": link}

    def restore(self, saved: Memory) -> None:
        super().restore(saved)
        (heard, slots, _), receipts = self._hearing.latest, self._sending.receipts
        owed, self.layer.links["misses"] = saved["link"]["repair"].T
        receipts["had"] = receipts["offered"] = -owed
        stale = np.flatnonzero(saved["link"].get("is_stale", ()))
        slots[stale] = len(heard) - len(slots) + stale

    def copies_for(self, peer: int) -> list[Any]:
        return [self._copies[self._crossings[peer].streams_out]]

    def take_up(self, copies: dict[int, memoryview]) -> None:
        for peer, rows in copies.items():
            self._copies[self._crossings[peer].rows_in].reshape(-1)[:] = np.frombuffer(rows)
