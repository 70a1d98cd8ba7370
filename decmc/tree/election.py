"""How agents without a tree find a root near the middle, and a shallow tree around it.

A wave is a breadth-first search with an echo. Each agent shows its neighbours its depth, and
reports to those above it once all those below it have. There are three waves, one after another:
from the lowest candidate, from the agent farthest from that one, and from the middle of the
longest path of the second. A sink skips them, and starts a fourth.

A wave's *term* orders (epoch, wave, −root), and a higher term sweeps a lower one away. Nobody
waits long for a neighbour that cannot be reached: it joins the tree later, or its own tree merges.
"""

from typing import Any

from decmc.kernels.jit import lean
from decmc.kernels.simd import larger
from decmc.network.link.batch import NEVER
from decmc.tree.state import (
    BRIEF,
    CHECK,
    ELECTING,
    LATER,
    MEMBER,
    NOW,
    REPORT,
    SHOW,
    SINK,
    TOKEN,
    forget_neighbours,
    post,
)

_LAST_WAVE, _SINKS_WAVE = 2, 3


@lean
def term_of(epoch: int, wave: int, root: int) -> int:
    return (4 * epoch + wave << 32) - root


@lean
def enter(node: Any, ties: Any, epoch: int, wave: int, root: int, depth: int, now: int) -> None:
    """Take part in a wave, and leave whatever tree or wave the agent was in."""
    if node.role != ELECTING:
        node.role, node.lost_root, node.lost_stamp = ELECTING, node.root, node.stamp
    if node.is_sink:
        wave, root, depth = _SINKS_WAVE, node.id, 0
    forget_neighbours(node, ties)
    node.epoch, node.rank, node.root, node.depth = epoch, wave, root, depth
    node.reported, node.token, node.began, node.timer = 0, -1, now, now + BRIEF


@lean
def hear(node: Any, ties: Any, tie: Any, said: Any, now: int) -> None:
    """A message of a wave, or a CHECK: its kind, epoch, root, wave and depth, and then its own."""
    kind, depth = said[0], said[4]
    term, own = term_of(said[1], said[3], said[2]), term_of(node.epoch, node.rank, node.root)
    if kind == TOKEN:
        node.token = said[5] if term == own else node.token
    elif kind == CHECK:
        tie.owed = NOW if term < own else tie.owed
    else:
        if (tie.term != term) | (tie.depth != depth):
            tie.term, tie.depth, tie.report = term, depth, 0
        if kind == SHOW:
            tie.degree = said[5]
        else:
            tie.report, tie.height, tie.members = 1 + (said[5] == node.id), said[6], said[7]
        if term > own or (term == own and depth + 1 < node.depth):
            enter(node, ties, said[1], said[3], said[2], depth + 1, now)


@lean
def take_office(node: Any, ties: Any) -> None:
    """The last wave has made a tree. Neighbours that it has missed are offered a place."""
    term = term_of(node.epoch, node.rank, node.root)
    for e in range(node.first, node.last):
        tie = ties[e]
        tie.child = (tie.term == term) & (tie.depth == node.depth + 1) & (tie.report == 2)
        tie.owed = NOW if tie.term != term or tie.absent else 0
        tie.joined = tie.asked = tie.answered = tie.missed = tie.version = tie.kept = 0
    node.due = NEVER
    node.role, node.stamp, node.answers, node.has_objected = MEMBER, 0, 0, 0
    node.changed, node.relist, node.mapped = 1, 1, 0


@lean
def _report(node: Any, ties: Any, now: int) -> int:
    """Report once all below have. Returns the link to the deepest child, or -1.

    The parent is the best-linked agent above, so that few agents have to relay.
    """
    term, is_late = term_of(node.epoch, node.rank, node.root), now >= node.timer
    awaited, best, parent, deepest, height, members = 0, -1, -1, -1, 0, 1
    for e in range(node.first, node.last):
        tie = ties[e]
        step = tie.depth - node.depth if tie.term == term else 2
        if step > 0 and (step > 1 or not tie.report):
            if not (tie.absent or node.reported):
                awaited += 1
                if is_late:
                    post(node, tie, CHECK)
        elif step == 1 and tie.report == 2:
            members += tie.members
            if tie.height >= height:
                deepest, height = e, tie.height + 1
        elif step == -1 and tie.degree * (not tie.absent) > best:
            best, parent = tie.degree * (not tie.absent), e
    if awaited:
        if is_late:
            node.timer = now + BRIEF + (now - node.began) // 2
        return deepest
    if not node.reported:
        node.reported, node.parent, node.height, node.members = 1, parent, height, members
        node.began = NEVER
        node.timer = now + node.patience // 3 + (0 if node.depth else 2 * BRIEF * height)
        if not node.depth and node.rank < _LAST_WAVE:
            node.token = height // (1 + node.rank)
    for e in range(node.first, node.last):
        tie = ties[e]
        if tie.term == term and tie.depth == node.depth - 1 and not tie.told:
            tie.told = 1
            post(node, tie, REPORT)
    return deepest


@lean
def decide(node: Any, ties: Any, now: int) -> None:
    """Act on what was heard, and on the time. The root of the last wave leaves as a MEMBER."""
    if not node.epoch:
        if now < node.timer:
            return
        enter(node, ties, node.latest_epoch + 1, 0, node.id, 0, now)
    while True:
        deepest = _report(node, ties, now)
        if node.reported and not node.depth and node.rank >= _LAST_WAVE:
            take_office(node, ties)
            node.rank = SINK if node.is_sink else 0
            return
        if node.token > 0 and deepest >= 0:
            post(node, ties[deepest], TOKEN)
            return
        if node.token < 0 and not (node.reported and now >= node.timer):
            return
        if node.token < 0 and node.depth:  # The next wave is overdue: is the parent still there?
            node.began, node.timer = now, now + node.patience + 1
            post(node, ties[node.parent], CHECK)
            return
        enter(node, ties, node.epoch, node.rank + 1, node.id, 0, now)


@lean
def fail(node: Any, ties: Any, e: int, now: int) -> None:
    """A message has not reached this neighbour. If that is the parent, and for long, start anew."""
    tie = ties[e]
    tie.absent, tie.owed = 1, larger(tie.owed, LATER)
    if e == node.parent and now - larger(tie.heard, node.began) >= node.patience:
        enter(node, ties, node.latest_epoch + 1, 0, node.id, 0, now)
