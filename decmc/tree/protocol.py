# mypy: disable-error-code="return-value, arg-type"
"""The kernel that keeps the tree: it reads the inbox, decides, and writes the next messages.

Of a pass it reads and writes only the first part. It lists the passes as events, and a transport
sees to what they carry.
"""

from typing import Any

from decmc.kernels.closure import closure
from decmc.kernels.jit import inlined
from decmc.kernels.simd import larger, smaller
from decmc.kernels.views import between
from decmc.network.link.batch import EXACT, NEVER, add_part
from decmc.tree import election, mending
from decmc.tree.state import (
    BRIEF,
    CHECK,
    DOWN,
    ELECTING,
    FINISHED,
    IDLE,
    JOIN,
    LATER,
    MEMBER,
    OFFER,
    PAUSED,
    PING,
    REPORT,
    SEEK,
    SHOW,
    STRANDED,
    TOKEN,
    UP,
    WORD,
    Tree,
    post,
)

HEAR, DECIDE, SPEAK = range(3)
MOST_NUMBERS = 9  # In a message's first part.


@inlined
def _note(t: Tree, a: int, e: int, packet: int, kind: int, stamp: int) -> None:
    event = t.events[t.counts[0].events]
    event.agent, event.link, event.packet, event.kind, event.stamp = a, e, packet, kind, stamp
    event.root = t.nodes[a].root
    t.counts[0].events += 1


@inlined
def _hear(t: Tree, a: int, now: int) -> None:
    node, ties = t.nodes[a], t.ties
    for n in range(t.first[a], t.last[a]):
        e, p = t.entries[n].link, t.entries[n].packet
        if p < 0:
            if node.role == ELECTING:
                election.fail(node, ties, e, now)
            else:
                mending.fail(node, ties, e, now)
            continue
        packet, tie = t.batch.packets[p], ties[e]
        start = 2 * t.batch.parts[packet.first_part].offset
        said, is_latest = between(t.numbers, start, start + MOST_NUMBERS), packet.round >= tie.heard
        tie.heard = larger(tie.heard, packet.round)
        node.latest_epoch = larger(node.latest_epoch, said[1])
        mending.welcome(node, tie)
        if said[0] > WORD:
            if is_latest:  # Else the neighbour has moved on since.
                mending.hear(node, ties, e, said, now)
        elif mending.hear_pass(node, ties, e, said, now):
            _note(t, a, e, p, said[0], said[3])


@inlined
def _tell(node: Any, ties: Any, now: int) -> None:
    """Say where the agent stands to those who are owed that, and try the absent ones at times."""
    is_time, is_owing = now >= node.beacon, False
    for e in range(node.first, node.last):
        tie = ties[e]
        if not tie.owed or not node.epoch:
            continue
        if tie.owed == LATER and not is_time:
            is_owing = True
            continue
        tie.owed = 0
        if node.role == ELECTING:
            post(node, tie, SHOW)
            if tie.told:
                post(node, tie, REPORT)
        elif e != node.parent and (not tie.child or node.role == STRANDED):
            post(node, tie, OFFER if node.role == MEMBER else SEEK)
    node.beacon = smaller(node.beacon, now + node.patience // 3) if is_owing else NEVER


@inlined
def _decide(t: Tree, a: int, now: int) -> None:
    node, ties = t.nodes[a], t.ties
    if node.role != ELECTING and mending.decide(node, ties, now):
        t.work[a] += node.cost * node.usable
        if node.depth:
            post(node, ties[node.parent], UP)
    if node.role == ELECTING:
        election.decide(node, ties, now)
        node.latest_epoch = larger(node.latest_epoch, node.epoch)
    _tell(node, ties, now)
    t.alarms[a] = smaller(node.timer, node.beacon)
    if node.role == MEMBER and not node.depth:
        is_woken = node.objects if node.phase == FINISHED else now >= node.timer
        if node.phase == IDLE or (node.phase >= PAUSED and is_woken):
            t.roots[t.counts[0].roots] = a
            t.counts[0].roots += 1


@inlined
def _write(t: Tree, a: int, kind: int, packet: Any, now: int) -> None:
    """The packet's first part, and its tries."""
    node, batch = t.nodes[a], t.batch
    size = 9 if kind in (DOWN, WORD) else 8 if kind in (UP, REPORT) else 7 if kind == PING else 6
    tag = t.pass_tag if kind <= WORD else t.control_tag
    start = 2 * add_part(batch, packet, tag, size, 0, 4 * size, EXACT)
    say = between(t.numbers, start, start + MOST_NUMBERS)
    say[0], say[1], say[2], say[3], say[4] = kind, node.epoch, node.root, node.rank, node.depth
    say[5], packet.tries = node.stamp, node.patience
    if kind <= WORD:
        say[3], say[7] = node.stamp, 0
    if kind == UP:
        say[4], say[5], say[6] = node.height, node.members, node.fresh
    elif kind <= WORD:
        say[4] = 0 if node.due == NEVER else node.due + node.depth * node.slack - node.stamp
        say[5], say[6], say[8] = node.slack << 8 | node.rank, node.depth, node.stamp - node.since
        if kind == DOWN and node.due != NEVER:
            packet.tries = larger(BRIEF, node.due - now)
    elif kind == SHOW:
        say[5] = node.last - node.first
    elif kind == REPORT:
        say[5], say[6], say[7] = t.ties[node.parent].neighbour, node.height, node.members
    elif kind == TOKEN:
        say[5], node.token = node.token - 1, -1
    elif kind == PING:
        say[6] = node.objects
    is_urgent = kind == CHECK and (node.reported or node.role != ELECTING)
    if kind > WORD and not (is_urgent or kind in (TOKEN, JOIN, PING)):
        packet.tries = BRIEF


@inlined
def _speak(t: Tree, a: int, now: int) -> None:
    node, batch, used = t.nodes[a], t.batch, t.batch.used[0]
    for kind in range(DOWN, PING + 1):
        e = node.first if node.send >> kind & 1 else node.last
        while e < node.last:
            packet = batch.packets[used.packets]
            packet.sender, packet.first, packet.to_all = a, used.transmissions, 0
            is_single = kind == DOWN and not t.together
            while e < node.last and not (is_single and used.transmissions > packet.first):
                if t.ties[e].send >> kind & 1:
                    t.ties[e].send ^= 1 << kind
                    sent = batch.transmissions[used.transmissions]
                    sent.link, sent.seat = e, used.transmissions - packet.first
                    used.transmissions += 1
                e += 1
            if used.transmissions > packet.first:
                packet.last, packet.first_part = used.transmissions, used.parts
                _write(t, a, kind, packet, now)
                if kind <= WORD:
                    link = batch.transmissions[packet.first].link
                    _note(t, a, link, used.packets, kind, node.stamp)
                used.packets += 1
    node.send = 0


@closure
def protocol(t: Tree, what: int, now: int, count: int, _: int) -> int:
    """One stage, for the first `count` of the chosen agents."""
    t.counts[0].events = t.counts[0].roots = 0
    for a in between(t.chosen, 0, count):
        if what == HEAR:
            _hear(t, a, now)
        elif what == DECIDE:
            _decide(t, a, now)
        elif t.nodes[a].send:
            _speak(t, a, now)
    return 0
