# mypy: disable-error-code="return-value, arg-type"
"""The link layer: who is awake, what is skipped, repaired, lost or late, and what all that costs.

Every message of every method passes through `transmit`. The sender's host decides each link's
fate, from random streams that are keyed by link and round. So the placement, the method and the
order of evaluation change nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from decmc.kernels.jit import inlined, lean
from decmc.kernels.random import derive, unit_interval
from decmc.kernels.simd import larger, smaller
from decmc.network.link.batch import FRAME, Batch, records
from decmc.problem.arrays import Bools, Floats, Ints

# The columns of the ledger's two tables.
STEPS, BROADCAST, BROADCAST_OVERHEAD, RECEIVED = range(4)
MESSAGES, LOST, UNICAST, UNICAST_OVERHEAD = range(4)
# The state of a link in a round. On one that is absent, a packet for all is not sent, and one that
# insists waits.
UP, LOSING, ABSENT = range(3)
# After this many packets in a row are lost on a link, repairs wait until one gets through.
REPAIR_TRIES = 4

AGENT = records(
    *("id", "first", "last"),  # With its links.
    "period",  # A step that outlasts the deadline lasts so many rounds.
    *("begins", "ends"),  # The rounds in which it takes part, if the run has several stages.
    "crash",  # Its first row among the crashes, or -1.
    "load",  # The bytes that its radio sends in this round.
    # The multiplications in a unit of its work, and the seconds of the step before this round.
    floats=("operations", "slowness", "computing"),
)
LINK = records(
    *("id", "reverse", "neighbour"),
    "crash",  # The neighbour's.
    "misses",  # Packets lost in a row.
    "load",  # The bytes that it carries in this round, on a wire.
    floats=("latency", "seconds_per_byte"),
)


class Chain(NamedTuple):
    """A `network.faults.Spells` with its random stream."""

    key: int
    rate: float
    renewal: float


class Rules(NamedTuple):
    """The `Conditions`, as numbers."""

    loss: Chain
    outage: Chain
    sleep: Chain
    jitter_key: int
    jitter: float
    deadline: float
    packet_size: int
    packet_overhead: int
    radio: bool
    operations_per_second: float
    delay_key: int
    delay: int
    drops: bool  # Whether a neighbour may miss a message at all.
    threshold: float  # These three are those of the silence.
    decay: float
    patience: int


class LinkLayer(NamedTuple):
    """One host's agents and links."""

    rules: Rules
    crashes: Ints  # A row for each, by agent: the agent, its first round down, and its first back.
    agents: Any
    links: Any
    states: Any  # A row for each of the next rounds, at the round modulo their number.
    undelivered: Bools  # For each link, whether a packet has failed in all its tries.
    by_agent: Ints
    by_link: Ints
    durations: Floats  # In simulated seconds; likewise at the round modulo their number.


@inlined
def is_on(chain: Chain, identity: int, round_: int) -> bool:
    """The chain's state, found by looking back to its last renewal, so that none is stored."""
    if chain.rate == 0.0:
        return False
    key = derive(np.uint64(chain.key), identity)
    if chain.renewal < 1.0:
        while round_ > 0 and unit_interval(derive(key, 2 * round_ + 1)) >= chain.renewal:
            round_ -= 1
    return unit_interval(derive(key, 2 * round_)) < chain.rate


@inlined
def _is_down(crashes: Ints, row: int, agent: int, round_: int) -> bool:
    while 0 <= row < len(crashes) and crashes[row, 0] == agent:
        if crashes[row, 1] <= round_ < crashes[row, 2]:
            return True
        row += 1
    return False


@inlined
def is_awake(agent: Any, sleep: Chain, crashes: Ints, round_: int) -> bool:
    """Whether the agent may send and step in this round."""
    if not agent.begins <= round_ < agent.ends or (agent.period > 1 and round_ % agent.period):
        return False
    return not (_is_down(crashes, agent.crash, agent.id, round_) or is_on(sleep, agent.id, round_))


@inlined
def computing_time(agent: Any, work: int, operations_per_second: float) -> float:
    """An agent whose step outlasts the deadline speaks at the start of a later round instead."""
    seconds = work * agent.operations / operations_per_second * agent.slowness
    return seconds if agent.period == 1 else 0.0


@lean
def add_change(new: Floats, old: Floats, change: float, size: float) -> tuple[float, float]:
    """The squared norms that `may_skip` compares, with these numbers added."""
    for n in range(len(new)):
        change += (new[n] - old[n]) * (new[n] - old[n])
        size += new[n] * new[n]
    return change, size


@inlined
def silence_threshold(rules: Rules, round_: int) -> float:
    return rules.threshold * rules.decay ** float(round_)


@inlined
def may_skip(threshold: float, patience: int, skipped: int, change: float, size: float) -> bool:
    """The rule for silence, after so many messages in a row have been `skipped`."""
    return skipped < patience and change <= threshold * threshold * size


@inlined
def _overhead(size: int, packet_size: int, each: int) -> int:
    return each * (-(-size // packet_size) if packet_size else smaller(size, 1))


@inlined
def _repaired(packet: Any, parts: Any, receipts: Any, seat: int, misses: int) -> tuple[int, bool]:
    """The bytes that go to one receiver, and whether it can decode them.

    They include the differences that it missed, or the whole copy if that is shorter. A receiver
    that has stopped answering gets no repairs, and of a packet that insists only a frame.
    """
    repairs, is_behind = 0, False
    for p in range(packet.first_part, packet.last_part):
        part = parts[p]
        owed = part.before - receipts[part.receipts + seat].offered if part.receipts >= 0 else 0
        if owed > 0:
            repairs += larger(0, smaller(owed, part.whole - (part.after - part.before)))
            is_behind = True
    if misses >= REPAIR_TRIES and (packet.insists or is_behind):
        return np.int64(FRAME if packet.insists else packet.size), False
    for p in range(packet.first_part, packet.last_part):
        if parts[p].receipts >= 0:
            receipt = receipts[parts[p].receipts + seat]
            receipt.offered = larger(parts[p].after, receipt.had)
    return packet.size + repairs, True


@inlined
def _acknowledge(packet: Any, parts: Any, receipts: Any, seat: int, arrival: int) -> int:
    """Note what the receiver now has. A difference can be read only after the one before it."""
    for p in range(packet.first_part, packet.last_part):
        if parts[p].receipts >= 0 and arrival:
            arrival = larger(arrival, receipts[parts[p].receipts + seat].ready)
    for p in range(packet.first_part, packet.last_part):
        if parts[p].receipts >= 0:
            receipt = receipts[parts[p].receipts + seat]
            if arrival:
                receipt.had, receipt.ready = larger(parts[p].after, receipt.had), arrival
            receipt.offered = receipt.had
    return arrival


@inlined
def _arrival(rules: Rules, crashes: Ints, link: Any, round_: int) -> int:
    """The one fault model: the round of arrival, or 0. The receiver must then be up and awake."""
    arrival = round_
    if rules.delay:
        draw = unit_interval(derive(derive(np.uint64(rules.delay_key), link.id), round_))
        arrival += int(draw * (rules.delay + 1))
    is_lost = (
        _is_down(crashes, link.crash, link.neighbour, arrival)
        | is_on(rules.outage, smaller(link.id, link.reverse), round_)
        | is_on(rules.sleep, link.neighbour, arrival)
        | is_on(rules.loss, link.id, round_)
    )
    return 0 if is_lost else arrival


@inlined
def transmit(
    layer: LinkLayer, batch: Batch, receipts: Any, round_: int, first: int, last: int
) -> float:
    """Send these packets, which are all that their senders have in this round, and bill them.

    Fills in their transmissions, and returns the seconds until the last has crossed its link.
    """
    rules, crashes, agents, links, states, undelivered, by_agent, by_link, _ = layer
    _, packets, parts, transmissions, _ = batch
    turn, duration = round_ % len(states) if len(states) > 1 else 0, 0.0
    for p in range(first, last):
        packet, payload = packets[p], 0
        for t in range(packet.first, packet.last):
            sent, size, is_usable = transmissions[t], packet.size, True
            link = links[sent.link]
            if (packet.to_all | packet.insists) and states[turn, sent.link] == ABSENT:
                size = 0
            if size and rules.drops:
                size, is_usable = _repaired(packet, parts, receipts, sent.seat, link.misses)
            sent.size, sent.arrival, payload = size, is_usable and size > 0, larger(payload, size)
            sent.heard = size + _overhead(size, rules.packet_size, rules.packet_overhead)
            link.load += sent.heard
        overhead = _overhead(payload, rules.packet_size, rules.packet_overhead)
        by_agent[packet.sender, BROADCAST] += payload
        by_agent[packet.sender, BROADCAST_OVERHEAD] += overhead
        agents[packet.sender].load += payload + overhead
    for p in range(first, last):
        packet = packets[p]
        sender = agents[packet.sender]
        for t in range(packet.first, packet.last):
            sent = transmissions[t]
            if sent.size == 0:
                undelivered[sent.link] |= packet.insists & (packet.tries == 1)
                continue
            e, link = sent.link, links[sent.link]
            load = sender.load if rules.radio else link.load
            seconds = sender.computing + load * link.seconds_per_byte + link.latency
            if rules.jitter:
                key = derive(derive(np.uint64(rules.jitter_key), link.id), round_)
                seconds -= rules.jitter * np.log1p(-unit_interval(key))
            duration, arrival = larger(duration, seconds), round_
            by_link[e, MESSAGES] += 1
            by_link[e, UNICAST] += sent.size
            by_link[e, UNICAST_OVERHEAD] += sent.heard - sent.size
            if rules.drops:
                is_open = seconds <= rules.deadline and states[turn, e] == UP
                arrival = _arrival(rules, crashes, link, round_) if is_open else 0
                link.misses, sent.heard = (0, sent.heard) if arrival else (link.misses + 1, 0)
                arrival = _acknowledge(packet, parts, receipts, sent.seat, arrival * sent.arrival)
                by_link[e, LOST] += arrival == 0
                undelivered[e] |= (arrival == 0) & (packet.tries == 1)
            sent.arrival = arrival
    for p in range(first, last):
        packet = packets[p]
        agents[packet.sender].load = 0
        for t in range(packet.first, packet.last):
            links[transmissions[t].link].load = 0
    return duration
