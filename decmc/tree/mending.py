"""How a standing tree keeps its passes going, and mends itself where it has broken.

A parent answers when its children have, or else when the pass is due. An agent whose parent is
gone asks its neighbours, and moves to one with its whole subtree. That makes no loop, because it
takes only an offer that is *nearer* to the root: from a later pass, or from a lesser depth in the
same one. Where two trees meet, the members of the weaker join the stronger, one after another.
"""

from typing import Any

from decmc.kernels.jit import lean
from decmc.kernels.simd import larger
from decmc.network.link.batch import NEVER
from decmc.tree import election
from decmc.tree.state import (
    AGE,
    ARRIVED,
    CHECK,
    DEPTH,
    DOWN,
    ELECTING,
    EPOCH,
    FINISHED,
    FRESH,
    HEIGHT,
    IDLE,
    JOIN,
    KIND,
    LATER,
    LEAST_SLACK,
    MEMBER,
    MEMBERS,
    NOW,
    OFFER,
    PACE,
    PATIENCE_BY_SLACK,
    PAUSED,
    PING,
    ROOT,
    SEEK,
    SEEKING,
    SPAN,
    STAMP,
    STRANDED,
    UP,
    WAITING,
    WORD,
    forget_neighbours,
    post,
)

_MOST_PATIENCE = 1 << 16
_WORTH_A_MOVE = 3


@lean
def _is_nearer(stamp: int, depth: int, other_stamp: int, other_depth: int) -> bool:
    return stamp > other_stamp or (stamp == other_stamp and depth < other_depth)


@lean
def _worth(node: Any) -> int:
    """The gain in depth for which a member changes its parent. At first that costs nothing."""
    return _WORTH_A_MOVE if node.answers else 1


@lean
def _drop(node: Any, tie: Any) -> None:
    if tie.child:
        tie.child, tie.send, node.changed = 0, 0, 1


@lean
def _seek(node: Any, ties: Any, role: int, now: int) -> None:
    """Ask the neighbours for a place, and allow them the time for their next pass."""
    if node.role >= role:
        return
    for e in range(node.first, node.last):
        ties[e].owed = NOW
    span = 0 if node.due == NEVER else node.due - node.stamp + node.depth * node.slack
    node.role, node.timer, node.phase = role, now + node.patience // 3 + span, IDLE


@lean
def _object(node: Any, ties: Any, now: int) -> None:
    """Have the root take up a job that it has ended."""
    if node.phase == FINISHED and not node.objects:
        node.objects, node.timer = 1, now


@lean
def _join(node: Any, ties: Any, e: int, said: Any, now: int) -> None:
    is_foreign = (node.role == ELECTING) | (node.epoch != said[1]) | (node.root != said[2])
    is_rising = (node.role == MEMBER) & (e != node.parent) & (node.answers == 0)
    if is_foreign or is_rising or node.role == STRANDED:
        forget_neighbours(node, ties)
    if is_foreign or node.waits or e == node.parent or said[5] - node.stamp > 2 * node.patience:
        node.answers = node.has_objected = 0
    if node.parent >= 0:
        old = ties[node.parent]
        old.forsaken, old.owed, old.send = node.role == SEEKING and node.parent != e, NOW, 0
    node.epoch, node.root, node.rank, node.depth = said[1], said[2], said[3], said[4] + 1
    node.role, node.parent, node.stamp, node.phase, node.objects = MEMBER, e, said[5], IDLE, 0
    node.relist, node.mapped, node.timer, node.due = 1, 0, now + node.patience, NEVER
    post(node, ties[e], JOIN)


@lean
def _hear_offer(node: Any, ties: Any, e: int, said: Any, now: int) -> None:
    tie, root, strength, depth, stamp = ties[e], said[2], said[3], said[4], said[5]
    _drop(node, tie)
    is_barred = node.is_sink or (root == node.lost_root and stamp <= node.lost_stamp)
    if node.role == ELECTING:
        takes, tie.absent = not is_barred, is_barred
    elif said[1] == node.epoch and root == node.root:
        takes = _is_nearer(stamp, depth, node.stamp, node.depth)
        if e != node.parent and node.role == MEMBER:
            takes &= (depth + _worth(node) < node.depth) & (node.phase != FINISHED)
            tie.owed = NOW if node.depth + _WORTH_A_MOVE < depth else tie.owed
    else:
        is_stronger = strength - node.rank or node.root - root or said[1] - node.epoch
        takes = not is_barred and (is_stronger > 0 or node.role == STRANDED)
        tie.owed = NOW if is_stronger < 0 else LATER
        _object(node, ties, now)
    if takes:
        _join(node, ties, e, said, now)
    elif e == node.parent and node.role != ELECTING:
        _seek(node, ties, SEEKING, now)


@lean
def hear(node: Any, ties: Any, e: int, said: Any, now: int) -> None:
    """A message that is no pass: its kind, epoch, root, rank and depth, and then its own."""
    tie, kind = ties[e], said[0]
    is_ours = (said[1] == node.epoch) & (said[2] == node.root)
    if kind == OFFER:
        _hear_offer(node, ties, e, said, now)
    elif node.role == ELECTING:
        if kind <= CHECK:
            election.hear(node, ties, tie, said, now)
        elif kind != SEEK:
            tie.owed = NOW
    elif kind <= CHECK:
        if said[1] > node.epoch and (node.role != MEMBER or e == node.parent):
            if kind != CHECK:
                election.hear(node, ties, tie, said, now)
            return
        if said[1] > node.epoch:
            _drop(node, tie)
        tie.owed = NOW
        if not is_ours:
            _object(node, ties, now)
    elif kind == SEEK:
        _drop(node, tie)
        if e == node.parent:
            _seek(node, ties, STRANDED, now)
        elif node.role == MEMBER:
            can_take = not is_ours or _is_nearer(node.stamp, node.depth, said[5], said[4])
            tie.owed = NOW if can_take else LATER
            if not (is_ours and can_take):
                _object(node, ties, now)
    elif kind == JOIN and is_ours and _is_nearer(node.stamp, node.depth, said[5], said[4]):
        tie.child, tie.joined, tie.members, node.changed = 1, said[5], 1, 1
        tie.asked = tie.answered = tie.missed = tie.height = tie.version = tie.kept = 0
        tie.owed = NOW
    elif kind == PING and is_ours and tie.child:
        tie.owed = NOW
        if said[6] and said[5] == node.stamp:
            _object(node, ties, now)
    elif e == node.parent:  # Two trees have met, and each of the two has joined the other.
        _seek(node, ties, SEEKING, now)
    else:
        _drop(node, tie)
        tie.owed = NOW


@lean
def hear_pass(node: Any, ties: Any, e: int, said: Any, now: int) -> bool:
    """Returns whether the transport is to take it."""
    tie, kind, stamp = ties[e], said[KIND], said[STAMP]
    is_ours = (said[EPOCH] == node.epoch) & (said[ROOT] == node.root)
    if is_ours and node.role == ELECTING and e == node.parent and kind != UP:
        election.take_office(node, ties)
    if not is_ours or node.role == ELECTING or not (tie.child if kind == UP else e == node.parent):
        tie.owed = NOW
        return False
    if kind == UP:
        if stamp > larger(tie.joined, tie.answered):
            tie.height, tie.members, tie.fresh = said[HEIGHT], said[MEMBERS], said[FRESH]
            tie.answered, tie.missed = stamp, 0
        return stamp > tie.joined
    if stamp < node.stamp + (kind == DOWN or node.phase == FINISHED):
        return False
    if node.role != MEMBER and node.patience < _MOST_PATIENCE:  # It was only slow to reach.
        node.patience *= 2
    node.role, node.stamp, node.since, node.objects = MEMBER, stamp, stamp - said[AGE], 0
    node.depth, node.slack, node.rank = said[DEPTH] + 1, said[PACE] >> 8, said[PACE] & 255
    node.due = stamp + said[SPAN] - node.depth * node.slack if said[SPAN] else NEVER
    if node.slack > LEAST_SLACK:
        node.patience = larger(node.patience, PATIENCE_BY_SLACK * node.slack)
    node.phase, node.timer = ARRIVED if kind == DOWN else FINISHED, NEVER
    if kind == WORD and node.answers < node.enough and not node.has_objected:
        node.has_objected = 1
        _object(node, ties, now)
    return True


@lean
def fail(node: Any, ties: Any, e: int, now: int) -> None:
    """A message has not reached this neighbour."""
    tie = ties[e]
    tie.absent, is_silent = 1, now - tie.heard >= node.patience
    if e == node.parent:
        node.relist = 1
        if is_silent:
            _seek(node, ties, SEEKING, now)
        return
    if tie.child and is_silent and (node.waits or node.phase == FINISHED):
        _drop(node, tie)
        tie.forsaken = 1
    tie.owed = larger(tie.owed, LATER)


@lean
def welcome(node: Any, tie: Any) -> None:
    """A neighbour has been heard. If it had been given up, the agent is more patient in future."""
    if tie.forsaken and node.patience < _MOST_PATIENCE:
        node.patience *= 2
    if tie.absent and tie.owed:
        tie.owed = NOW
    tie.absent = tie.forsaken = 0


@lean
def _close(node: Any, ties: Any, now: int) -> None:
    """End the pass here. A child that has long been silent is given up."""
    node.height, node.members, node.fresh = 0, 1, node.usable
    for e in range(node.first, node.last):
        tie = ties[e]
        if not tie.child:
            continue
        tie.missed += tie.answered < node.stamp
        # A dead child makes the passes slower, which must not be a reason to keep waiting for it.
        is_stretched = node.slack > LEAST_SLACK and node.patience <= PATIENCE_BY_SLACK * node.slack
        longest = node.patience // 2 if is_stretched else 2 * node.patience
        if tie.missed > 3 and now - tie.heard >= longest:
            _drop(node, tie)
            tie.forsaken, tie.owed = 1, LATER
        else:
            node.height = larger(node.height, tie.height + 1)
            node.members += tie.members
            node.fresh += tie.fresh * (tie.answered == node.stamp)
    node.phase, node.answers, node.has_objected = IDLE, node.answers + node.usable, 0
    node.timer = larger(now, 0 if node.waits else node.due + 2 * node.depth * node.slack)
    node.timer += node.patience // 3


@lean
def decide(node: Any, ties: Any, now: int) -> bool:
    """Act on what was heard, and on the time. Returns whether the agent has ended a pass."""
    is_late = now >= node.timer
    if node.role != MEMBER:
        if is_late and node.role == SEEKING:
            _seek(node, ties, STRANDED, now)
        elif is_late:
            election.enter(node, ties, node.latest_epoch + 1, 0, node.id, 0, now)
        return False
    if not node.depth and node.timer < now - node.patience and not node.is_sink:
        node.rank = 0  # Its tree may have gone on without it.
    awaited = 0
    for e in range(node.first, node.last):
        tie = ties[e]
        if tie.child and tie.asked < node.stamp and node.phase in (ARRIVED, FINISHED):
            tie.asked = node.stamp
            post(node, tie, DOWN if node.phase == ARRIVED else WORD)
        if node.phase == ARRIVED and tie.owed and not tie.absent:
            tie.owed = NOW
        if tie.child and tie.answered < tie.asked == node.stamp and node.phase < PAUSED:
            awaited += 1
            if is_late and node.phase == WAITING and node.waits:
                post(node, tie, CHECK)
    if node.phase in (ARRIVED, WAITING):
        is_new, node.phase = node.phase == ARRIVED, WAITING
        if now > node.stamp and (not awaited or now >= node.due):
            _close(node, ties, now)
            return True
        if is_new or is_late:
            node.timer = now + node.patience if node.waits else node.due
            node.timer = node.timer if awaited else now + 1
    elif is_late and node.depth:
        post(node, ties[node.parent], PING)
        node.timer = now + node.patience + 1
    return False
