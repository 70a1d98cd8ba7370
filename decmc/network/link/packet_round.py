# mypy: disable-error-code="return-value, arg-type"
"""The kernel of the general channel: what becomes of a batch's packets, up to the inbox.

A packet stays in the batch for as long as it is to be resent, or a *letter* says that a receiver
has yet to read it. Its contents are replaced by what the receivers decode.
"""

from typing import Any, NamedTuple

import numpy as np

from decmc.kernels.closure import closure, invoke
from decmc.kernels.jit import inlined
from decmc.kernels.random import derive
from decmc.kernels.simd import larger, smaller
from decmc.kernels.views import between, move
from decmc.network.codecs.coding import DECODE, ENCODE, SLACK
from decmc.network.link import transmit as rules
from decmc.network.link.batch import DIFFERENCE, EXACT, NEVER, WHOLE, Batch, records, words
from decmc.problem.arrays import Bools, Floats, Ints

RECYCLE, BEGIN, MAKE_ROOM, TRANSMIT, POST, DELIVER, INDEX = range(7)
CODE, PREPARE, COMPLETE, ENCODE_PREPARED = range(7, 11)
NO_ROOM = -1

# With the tag 0, a row stands for a route itself, and holds what silence needs.
STREAM = records(
    *("agent", "route", "tag", "shape"),
    *("copy", "count"),  # Where its copy lies among the `copies`.
    *("receipts", "seats"),  # Its receipts. It has none if it is another host's.
    "total",  # The bytes of all its differences.
    *("last", "skipped"),  # The packet that was last sent on the route, and the skips since.
    *("audience", "room"),  # Those of its last packet, and the most that its copy can grow to.
)
LETTER = records("link", "packet", "arrival", "next")  # The arrival is 0 once it has been read.
ENTRY = records("link", "packet", "letter")
PORT = records(  # For each link.
    "back",  # See `Routes`.
    "mark",  # A random key for the neighbour, from which those of routes are made.
    "letter",  # The first that waits, in the order of their sending; or -1.
)
NOW = records(
    *("first", "fresh", "last"),  # The round's own packets. Those before the fresh are resent.
    "oldest",  # No packet before it is to be resent.
    *("waiting", "speakers", "serial"),  # Counts of letters, of agents that speak, and of packets.
    "soonest",  # No agent has anything to do before this round.
)


class Streams(NamedTuple):
    rows: Any
    slots: Ints  # A hash table of the rows' numbers plus one, at most half full.
    receipts: Any
    copies: Floats
    coder: Ints
    coding: int  # The most that the codec does to a part: EXACT, WHOLE or DIFFERENCE.
    clips: bool
    differences: bool  # Whether the codec sends them. Else a stream only keeps the last part.
    # See `PacketSource.tables`. The receivers may then read them `in_place`, from the copies.
    are_tables: bool
    in_place: bool
    has_peers: bool


class Mail(NamedTuple):
    letters: Any
    ports: Any
    owners: Ints  # Of the links.
    earliest: Ints  # For each agent, the first round in which it has something to read.
    entries: Any
    first: Ints
    last: Ints


class Turns(NamedTuple):
    alarms: Ints
    work: Ints  # Empty if every step is one unit.
    speaks: Bools  # Whether the agent has stepped since it was last asked for packets.
    speakers: Ints
    order: Ints  # The agents, the interior first.
    stepping: Ints


class Round(NamedTuple):
    layer: rules.LinkLayer
    batch: Batch
    streams: Streams
    mail: Mail
    turns: Turns
    now: Any
    wanted: Any


@inlined
def _slot(s: Streams, agent: int, route: int, tag: int, shape: int) -> int:
    """The place of a stream in the index, or the free one where it would be."""
    mask, shape = len(s.slots) - 1, 0 if s.are_tables else shape
    slot = np.int64(derive(derive(np.uint64(route ^ tag), agent), shape) & np.uint64(mask))
    while s.slots[slot]:
        row = s.rows[s.slots[slot] - 1]
        is_alike = (row.agent == agent) & (row.route == route) & (row.tag == tag)
        if is_alike & ((row.shape == shape) | s.are_tables):
            break
        slot = (slot + 1) & mask
    return slot


@inlined
def _stream(
    s: Streams, batch: Batch, packet: Any, tag: int, shape: int, count: int, is_new: bool
) -> int:
    """The stream's number. A new one begins with a copy of zeros.

    So does that of a table whose shape or receivers have changed. Another host says if it `is_new`.
    """
    used, slot = batch.used[0], _slot(s, packet.agent, packet.route, tag, shape)
    if not s.slots[slot]:
        row = s.rows[used.streams]
        row.agent, row.route, row.tag, row.shape, row.room = packet.agent, packet.route, tag, -1, 0
        s.slots[slot] = used.streams = used.streams + 1
    row, is_own = s.rows[s.slots[slot] - 1], packet.sender >= 0
    if row.shape != shape or (row.audience != packet.audience if is_own else is_new):
        if count > row.room:
            row.copy, row.room = used.copies, count + (count // 2 if row.room else 0)
            used.copies += row.room
        else:
            for n in range(count):
                s.copies[np.uint64(row.copy + n)] = 0.0
        row.shape, row.count, row.audience = shape, count, packet.audience
        row.receipts, row.seats = used.receipts, (packet.last - packet.first) * is_own
        row.total, row.last, row.skipped = 0, -1, 0
        for seat in range(row.seats):
            s.receipts[used.receipts + seat].link = batch.transmissions[packet.first + seat].link
        used.receipts += row.seats
    return s.slots[slot] - 1


@inlined
def _repeats(batch: Batch, packet: Any, last: Any, law: rules.Rules, skipped: int) -> bool:
    """Whether a packet has the parts of the `last`, with floats that have hardly changed."""
    change, size, matched = 0.0, 0.0, 0
    for p in range(packet.first_part, packet.last_part):
        for q in range(last.first_part, last.last_part):
            part, other = batch.parts[p], batch.parts[q]
            if part.tag == other.tag and part.shape == other.shape:
                new = between(batch.buffer, part.offset, part.offset + words(part.length))
                old = between(batch.buffer, other.offset, other.offset + len(new))
                matched += 1
                if part.tag & 1:  # Floats.
                    change, size = rules.add_change(new, old, change, size)
                    continue
                for n in range(len(new)):
                    if np.float64(new[n]).view(np.int64) != np.float64(old[n]).view(np.int64):
                        return False
    threshold = rules.silence_threshold(law, packet.round)
    is_alike = matched == packet.last_part - packet.first_part == last.last_part - last.first_part
    return is_alike and rules.may_skip(threshold, law.patience, skipped, change, size)


@inlined
def _address(d: Round, p: int, round_: int) -> bool:
    """Fill in a fresh packet's head. Returns whether it is sent: to someone, and not skipped."""
    layer, batch, s, now = d.layer, d.batch, d.streams, d.now[0]
    packet, turn, present, route = batch.packets[p], round_ % len(layer.states), False, 1
    for t in range(packet.first, packet.last):
        e = batch.transmissions[t].link
        present |= not packet.to_all or layer.states[turn, e] != rules.ABSENT
        route ^= d.mail.ports[e].mark
    packet.agent, packet.round = layer.agents[packet.sender].id, round_
    packet.audience, packet.insists = 0 if packet.to_all else route, packet.tries > 1
    packet.route = 1 if s.are_tables and packet.last > packet.first + 1 else packet.audience
    packet.serial, packet.size, packet.sendings = now.serial, 0, 0
    now.serial += 1
    if present and layer.rules.patience and packet.tries == 1:
        row = s.rows[_stream(s, batch, packet, 0, 0, 0, False)]
        if row.last >= 0 and _repeats(
            batch, packet, batch.packets[row.last], layer.rules, row.skipped
        ):
            row.skipped, present = row.skipped + 1, False
        else:
            row.last, row.skipped = p, 0
    if not present:
        packet.last, packet.last_part, packet.tries = packet.first, packet.first_part, 0
    return present


@inlined
def _prepare(s: Streams, batch: Batch, packet: Any) -> None:
    """Tell the codec which copy each part is coded against. That of a whole part is scratch."""
    for p in range(packet.first_part, packet.last_part):
        part = batch.parts[p]
        part.coding = larger(EXACT, smaller(part.coding, s.coding))
        part.stream, part.receipts, part.size = -1, -1, 0
        part.count = part.length // 8 if part.coding != EXACT else 0
        part.clips = s.clips and part.coding == DIFFERENCE
        if part.coding == DIFFERENCE:
            is_new = s.are_tables and not part.before
            part.stream = _stream(s, batch, packet, part.tag, part.shape, part.count, is_new)
            row = s.rows[part.stream]
            part.copy, part.receipts = row.copy, row.receipts if s.differences else -1
    scratch = batch.used[0].copies
    for p in range(packet.first_part, packet.last_part):
        if batch.parts[p].coding == WHOLE:
            batch.parts[p].copy, scratch = scratch, scratch + batch.parts[p].count


@inlined
def _complete(s: Streams, batch: Batch, packet: Any) -> None:
    """Put what was decoded in place of the contents, and count the bytes."""
    for p in range(packet.first_part, packet.last_part):
        part = batch.parts[p]
        if not s.in_place:
            move(batch.buffer, 8 * part.offset, s.copies, 8 * part.copy, 8 * part.count)
        packet.size += part.frame + (part.size if part.count else part.length)
        if part.coding == WHOLE:
            for n in range(part.copy, part.copy + part.count):
                s.copies[np.uint64(n)] = 0.0
        elif part.coding == DIFFERENCE:
            row = s.rows[part.stream]
            part.before, part.after, part.whole = row.total, row.total + part.size, part.length
            row.total = part.after


@inlined
def _post(d: Round, e: int, p: int, sent: Any) -> None:
    """A transmission has come in on link `e`."""
    mail, packets, used, now = d.mail, d.batch.packets, d.batch.used[0], d.now[0]
    d.layer.by_agent[mail.owners[e], rules.RECEIVED] += sent.heard
    if not sent.arrival:
        return
    before, after = -1, mail.ports[e].letter
    while after >= 0 and packets[mail.letters[after].packet].round <= packets[p].round:
        before, after = after, mail.letters[after].next
    letter = mail.letters[used.letters]
    letter.link, letter.packet, letter.arrival, letter.next = e, p, sent.arrival, after
    if before < 0:
        mail.ports[e].letter = used.letters
    else:
        mail.letters[before].next = used.letters
    used.letters, now.waiting = used.letters + 1, now.waiting + 1
    mail.earliest[mail.owners[e]] = smaller(mail.earliest[mail.owners[e]], sent.arrival)
    now.soonest = smaller(now.soonest, sent.arrival)


@inlined
def _hand_over(d: Round, a: int, round_: int) -> None:
    """List the agent's letters that have arrived, and its undelivered packets, as its entries."""
    mail, used, agent, earliest = d.mail, d.batch.used[0], d.layer.agents[a], NEVER
    mail.first[a] = used.entries
    for e in range(agent.first, agent.last):
        if d.layer.undelivered[e]:
            entry, d.layer.undelivered[e] = mail.entries[used.entries], False
            entry.link, entry.packet, used.entries = e, -1, used.entries + 1
        before, at = -1, mail.ports[e].letter
        while at >= 0:
            letter = mail.letters[at]
            if letter.arrival > round_:
                before, earliest = at, smaller(earliest, letter.arrival)
            else:
                entry, letter.arrival = mail.entries[used.entries], 0
                entry.link, entry.packet, entry.letter = e, letter.packet, at
                used.entries, d.now[0].waiting = used.entries + 1, d.now[0].waiting - 1
                if before < 0:
                    mail.ports[e].letter = letter.next
                else:
                    mail.letters[before].next = letter.next
            at = letter.next
    mail.last[a], mail.earliest[a] = used.entries, earliest


@inlined
def _resend(d: Round, round_: int) -> bool:
    """Append anew, for those who lack it, each packet that has tries left. False for no room."""
    layer, (counts, packets, parts, transmissions, _), now = d.layer, d.batch, d.now[0]
    used, wanted = counts[0], d.wanted[0]
    wanted.packets, wanted.transmissions = used.packets, used.transmissions
    for p in range(now.oldest, used.packets):
        if packets[p].tries:
            wanted.packets += 1
            wanted.transmissions += packets[p].last - packets[p].first
    if wanted.packets > len(packets) or wanted.transmissions > len(transmissions):
        return False
    now.first = used.packets
    for p in range(now.oldest, now.first):
        old = packets[p]
        if not old.tries or old.sender < 0:
            continue
        for q in range(old.first_part, old.last_part):  # A table whose stream has begun anew.
            if 0 <= parts[q].receipts != d.streams.rows[parts[q].stream].receipts:
                old.tries = 0
        if old.tries and rules.is_awake(
            layer.agents[old.sender], layer.rules.sleep, layer.crashes, round_
        ):
            packets[used.packets] = old
            packet, old.tries, used.packets = packets[used.packets], 0, used.packets + 1
            packet.first, packet.to_all = used.transmissions, 0
            for t in range(old.first, old.last):
                if not transmissions[t].arrival:
                    transmissions[used.transmissions] = transmissions[t]
                    used.transmissions += 1
            packet.last = used.transmissions
    now.fresh = used.packets
    return True


@inlined
def _call_speakers(d: Round, round_: int) -> None:
    """List the agents that are asked for packets, and bill the steps that they have taken."""
    layer, turns, now, soonest = d.layer, d.turns, d.now[0], NEVER
    for a in range(len(turns.alarms)):
        agent = layer.agents[a]
        is_due = turns.speaks[a] or turns.alarms[a] <= round_
        if is_due and rules.is_awake(agent, layer.rules.sleep, layer.crashes, round_):
            work, turns.speaks[a] = np.int64(turns.speaks[a]), False
            if len(turns.work):
                work, turns.work[a] = turns.work[a], 0
            layer.by_agent[a, rules.STEPS] += work
            agent.computing = rules.computing_time(agent, work, layer.rules.operations_per_second)
            turns.speakers[now.speakers], now.speakers = a, now.speakers + 1
        soonest = smaller(soonest, smaller(turns.alarms[a], d.mail.earliest[a]))
        soonest = 0 if turns.speaks[a] else soonest
    now.soonest = soonest


@inlined
def _has_room(d: Round, first: int, last: int) -> bool:
    """Whether these packets can be coded, and all the round's posted and handed over."""
    batch, s, used, wanted = d.batch, d.streams, d.batch.used[0], d.wanted[0]
    wanted.streams, wanted.receipts, wanted.copies = used.streams, used.receipts, used.copies
    wanted.letters = used.letters
    for p in range(smaller(first, d.now[0].first), last):
        wanted.letters += batch.packets[p].last - batch.packets[p].first
    for p in range(first, last):
        packet, streams = batch.packets[p], np.int64(d.layer.rules.patience > 0)
        for q in range(packet.first_part, packet.last_part):
            if smaller(batch.parts[q].coding, s.coding) > EXACT:
                streams, wanted.copies = streams + 1, wanted.copies + batch.parts[q].length // 5
        wanted.streams += streams
        wanted.receipts += streams * (packet.last - packet.first)
    wanted.entries = wanted.letters + len(d.mail.ports)
    return (
        (wanted.streams <= len(s.rows))
        & (wanted.receipts <= len(s.receipts))
        & (wanted.copies <= len(s.copies))
        & (wanted.letters <= len(d.mail.letters))
        & (wanted.entries <= len(d.mail.entries))
    )


@inlined
def _transmit(d: Round, round_: int) -> None:
    layer, batch, now = d.layer, d.batch, d.now[0]
    now.last = batch.used[0].packets
    duration = rules.transmit(layer, batch, d.streams.receipts, round_, now.first, now.last)
    for a in between(d.turns.speakers, 0, now.speakers):
        duration, layer.agents[a].computing = larger(duration, layer.agents[a].computing), 0.0
    layer.durations[round_ % len(layer.durations)] = duration
    for p in range(now.first, now.last):
        packet, missed = batch.packets[p], False
        for t in range(packet.first, packet.last):
            sent = batch.transmissions[t]
            missed |= not sent.arrival
            if sent.heard and d.mail.ports[sent.link].back >= 0:
                _post(d, d.mail.ports[sent.link].back, p, sent)
        packet.tries, packet.sendings = (packet.tries - 1) * missed, packet.sendings + 1
        if missed and packet.insists and not packet.tries:
            d.mail.earliest[packet.sender] = now.soonest = 0


@closure
def packet_round(d: Round, what: int, round_: int, first: int, last: int) -> int:
    """One stage of a round, for the packets or the agents from `first` up to `last`.

    CODE is PREPARE, the compiled codec, and COMPLETE, packet by packet. It encodes the host's own,
    and decodes the others. ENCODE_PREPARED is its last two steps, and is safe in threads.
    """
    batch, s, turns, used, now = d.batch, d.streams, d.turns, d.batch.used[0], d.now[0]
    if what == RECYCLE:
        while now.oldest < used.packets and not batch.packets[now.oldest].tries:
            now.oldest += 1
        if now.oldest == used.packets and not now.waiting and not d.layer.rules.patience:
            used.packets = used.parts = used.transmissions = used.buffer = used.letters = 0
            now.oldest = 0
        used.entries = now.speakers = 0
        return used.buffer + 16 * used.parts + 4 * used.transmissions
    if what == BEGIN:
        if not _resend(d, round_):
            return NO_ROOM
        if round_ >= now.soonest:
            _call_speakers(d, round_)
        return now.speakers
    if what == MAKE_ROOM:
        return 0 if _has_room(d, first, last) else NO_ROOM
    if what >= CODE:
        at, is_first = 0, True  # On the wire.
        for p in range(first, last):
            packet = batch.packets[p]
            if what <= PREPARE and (packet.sender < 0 or _address(d, p, round_)):
                _prepare(s, batch, packet)
            if packet.first_part == packet.last_part:
                continue
            head = batch.parts[packet.first_part]
            if what == PREPARE:  # Room enough for threads to code packets side by side.
                head.wire, at = at, at + 2 * SLACK
                for q in range(packet.first_part, packet.last_part):
                    at += 12 * batch.parts[q].count
                continue
            if what != COMPLETE and s.coding != EXACT:
                if what == ENCODE_PREPARED and is_first:
                    at, is_first = head.wire, False
                head.wire, way = at, DECODE if packet.sender < 0 else ENCODE
                end = invoke(s.coder, way, packet.first_part, packet.last_part, 0)
                at = end if s.has_peers else at  # Else nobody reads the bytes again.
            _complete(s, batch, packet)
    elif what == TRANSMIT:
        _transmit(d, round_)
    elif what == POST:
        for p in range(first, last):
            for t in range(batch.packets[p].first, batch.packets[p].last):
                _post(d, batch.transmissions[t].link, p, batch.transmissions[t])
    elif what == DELIVER and round_ >= now.soonest:
        count, law = 0, d.layer.rules
        for a in between(turns.order, first, last):
            is_due = smaller(turns.alarms[a], d.mail.earliest[a]) <= round_
            if is_due and rules.is_awake(d.layer.agents[a], law.sleep, d.layer.crashes, round_):
                _hand_over(d, a, round_)
                turns.stepping[first + count], turns.speaks[a], count = a, True, count + 1
        return count
    elif what == INDEX:
        for number in range(used.streams):
            row = s.rows[number]
            s.slots[_slot(s, row.agent, row.route, row.tag, row.shape)] = number + 1
    return 0
