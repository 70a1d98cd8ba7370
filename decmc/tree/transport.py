"""What a pass carries, apart from how the tree is kept."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from decmc.network.link.batch import Pool
from decmc.network.link.messages import Inbox, attach, read_message
from decmc.problem.arrays import Floats, Ints
from decmc.tree.job import Parts, Stamp

PASS, WORD, PAUSE = range(3)


class Next(NamedTuple):
    """What a root does next. `work` counts the multiplications that deciding took."""

    kind: int
    continues: bool = False
    work: int = 0


class Transport(ABC):
    """Reads and writes all but the first part of passes. Events are rows of `state.EVENT`.

    `known` has the exact parts of each pass that an agent of this host may yet need, by stamp.
    They are the same for all agents, and so are kept once.
    """

    waits = False  # Whether it needs every member's answer to each pass.
    tables = False  # See `PacketSource`.
    enough = 1  # See `Job`.

    def __init__(self) -> None:
        self.known: dict[Stamp, Parts] = {}

    def connect(self, nodes: Any, ties: Any, threads: int) -> None:
        self.nodes, self.ties, self.threads = nodes, ties, threads

    @abstractmethod
    def take(self, events: Any, inbox: Inbox) -> None:
        """Passes have arrived, on their way down or up."""

    def compile(self, inbox: Inbox) -> None:  # noqa: B027
        """Have any kernel ready before the first round."""

    @abstractmethod
    def write(self, events: Any, pool: Pool, now: int) -> None:
        """Complete the packets of passes on their way down or up."""

    @abstractmethod
    def ask(self, root: int, is_first: bool, has_total: bool, pool: Pool, now: int) -> Next:
        """A root's pass is complete, or it is new, or an agent has objected to its word."""

    @abstractmethod
    def hear(self, agents: Ints, word: Parts, stamp: Stamp) -> None:
        """The word has reached these agents."""

    @abstractmethod
    def save(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Arrays by agent, and by link."""

    @abstractmethod
    def load(self, by_agent: dict[str, Any], by_link: dict[str, Any]) -> None: ...

    def take_words(self, events: Any, pool: Pool) -> None:
        for stamp, some in by_stamp(events):
            if stamp not in self.known:
                parts = dict(read_message(pool, some["packet"][0]).parts)
                self.known[stamp] = {name: each for name, each in parts.items() if name != "pass"}
            self.hear(some["agent"], self.known[stamp], stamp)

    def write_words(self, events: Any, pool: Pool) -> None:
        for stamp, some in by_stamp(events):
            attach(pool, some["packet"], self.known[stamp], exact=True)

    def forget(self) -> None:
        """Drop the passes that no agent is at."""
        stamps = set(np.unique(self.nodes["stamp"]).tolist())
        self.known = {stamp: parts for stamp, parts in self.known.items() if stamp[0] in stamps}


def by_stamp(events: Any) -> Iterator[tuple[Stamp, Any]]:
    """The events of each pass, the earliest first."""
    if not len(events):
        return
    keys = events["stamp"] << 32 | events["root"]
    is_one = (keys == keys[0]).all()
    for key in (keys[:1] if is_one else np.unique(keys)).tolist():
        yield (key >> 32, key & 0xFFFFFFFF), events if is_one else events[keys == key]


def down_weights(counts: Ints) -> Floats:
    """As a column: what a table's rows are multiplied by on the way down. See `tables`."""
    return np.sqrt(np.sqrt(np.asarray(counts, np.float64)))[:, None]


def up_weights(counts: Ints) -> Floats:
    """Likewise on the way up."""
    return down_weights(counts) ** -2
