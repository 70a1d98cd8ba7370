"""What each agent knows of the tree, and the messages by which it learns that.

A *pass* is one question on its way down and the answers on their way up. Its *stamp* is the round
in which it left the root. A *word* is a last pass, which needs no answer. A tree is known by its
root, and by the *epoch* of the election that made it.
"""

from typing import Any, NamedTuple

from decmc.kernels.jit import inlined
from decmc.network.link.batch import Batch, records
from decmc.problem.arrays import Ints

# The kinds of message. The first three are passes, whose first part is named "pass".
DOWN, UP, WORD = 2, 3, 4
SHOW, REPORT, TOKEN, CHECK, OFFER, SEEK, JOIN, PING = range(5, 13)
# A message's first part is int32. It has the sender's kind, epoch and root, and then for a pass:
KIND, EPOCH, ROOT, STAMP = range(4)
SPAN, PACE, DEPTH, VERSION, AGE = range(4, 9)  # On the way down.
HEIGHT, MEMBERS, FRESH = range(4, 7)  # On the way up, with a VERSION too.

# An agent's role. One that has lost its parent first seeks another for its whole subtree. If
# that fails it tells its children, who are then stranded with it.
ELECTING, MEMBER, SEEKING, STRANDED = range(4)
# A member's phase. A pass has just arrived, its answer is due, or the root rests between passes.
IDLE, ARRIVED, WAITING, PAUSED, FINISHED = range(5)
# When a neighbour is to be told where the agent stands.
LATER, NOW = 1, 2

BRIEF = 8  # Tries of a message to a neighbour that the tree can do without.
LEAST_SLACK = 4  # The rounds that a pass allows for each hop, at first.
PATIENCE_BY_SLACK = 16  # Where passes need more, a neighbour is waited for longer.
SINK = 64  # The strength of a tree whose root the user has named.

NODE = records(
    *("id", "first", "last", "is_sink"),  # With its links.
    "patience",  # Tries before a parent or a child counts as gone.
    "waits",  # Whether a pass waits for every child, however long.
    "enough",  # The answers that it must have given, to accept a word.
    "cost",  # The multiplications of an answer.
    *("role", "epoch", "root", "latest_epoch"),
    "rank",  # In an election, the wave. In a tree, its strength: the bits of its size.
    *("depth", "parent"),  # The link to the parent, or -1.
    *("height", "members", "fresh"),  # Of its subtree. The fresh have answered the last pass.
    *("reported", "token"),  # Of its wave. The token has so many hops to go, or is -1.
    "began",  # The round in which it entered the wave; after its report, that of its last CHECK.
    *("timer", "beacon"),  # The rounds in which it acts unasked, and tells those owed LATER.
    *("stamp", "phase"),
    *("due", "slack"),  # The round by which it answers, and how much sooner its children must.
    "since",  # Answers to passes from this stamp on can stand in for late ones.
    "answers",  # How many passes it has answered since its answers were last left out.
    *("objects", "has_objected"),  # To a word that was reached without it.
    *("lost_root", "lost_stamp"),  # The last that it heard of a tree that has failed it.
    "send",  # A bit for each kind that one of its ties has to `send`.
    # For the transport: whether it can answer this pass, whether its children have changed,
    # whether its parent lacks its list, and the list's version that the parent's tables follow.
    *("usable", "changed", "relist", "mapped"),
)
TIE = records(  # For each link.
    *("neighbour", "heard"),  # With the round in which its latest message was sent.
    "absent",  # Whether a message has failed to reach it since then.
    *("owed", "send"),
    *("term", "depth", "degree"),  # As it has shown them in an election.
    *("report", "told"),  # 1 once it has reported, and 2 as a child; and whether it has ours.
    *("child", "joined"),  # With the stamp at which it became one.
    *("height", "members", "fresh"),
    *("asked", "answered", "missed"),  # Two stamps, and the passes in a row that it has missed.
    "forsaken",  # Whether it was given up.
    *("version", "kept"),  # For the transport: that of its list, and the stamp of its answer.
)
# A pass that has arrived or is to be sent. A root's has no link and no packet.
EVENT = records("agent", "link", "packet", "kind", "stamp", "root")


class Tree(NamedTuple):
    """One host's part. `counts` says how many `events` and `roots` there are."""

    nodes: Any
    ties: Any
    alarms: Ints
    work: Ints
    batch: Batch
    numbers: Any  # The batch's buffer, as int32.
    entries: Any  # These three are the inbox.
    first: Ints
    last: Ints
    chosen: Ints  # The agents that the kernel is called for.
    events: Any
    roots: Ints  # Those that have to ask their next question.
    counts: Any
    control_tag: int
    pass_tag: int
    together: bool  # Whether a parent sends one message for all its children.


@inlined
def post(node: Any, tie: Any, kind: int) -> None:
    """Send a message of this kind on the link, in the agent's next round."""
    tie.send |= 1 << kind
    node.send |= 1 << kind


@inlined
def forget_neighbours(node: Any, ties: Any) -> None:
    """Be nobody's parent or child, and owe everyone the news."""
    for e in range(node.first, node.last):
        tie = ties[e]
        tie.child = tie.send = tie.told = 0
        tie.owed = NOW
    node.parent, node.phase, node.objects, node.changed = -1, IDLE, 0, 1
