"""What runs on a tree: a series of questions from the root, which every agent answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from decmc.problem.arrays import Floats, Ints

# How answers combine. POOL takes the first three numbers as a count, a mean and a deviation, and
# adds up the rest. BEST keeps the answer whose first number is greatest.
SUM, POOL, BEST = range(3)

Parts = dict[str, Any]
Stamp = tuple[int, int]
"""The round in which a pass left its root, and that root."""


class Form(NamedTuple):
    """The shape of a pass: so many columns go `down` and come `up`, beside a `summary`.

    Tables go through the codec unless they are `exact`. A summary is always exact.
    """

    summary: int
    down: int = 0
    up: int = 0
    summaries: int = SUM
    terms: int = SUM
    exact: bool = False


@dataclass(frozen=True)
class Query:
    """An exact header, and a table with a row for each of the tree's rows.

    If it `continues` the last, an agent that is late is stood in for by its answer to that.
    """

    header: Floats
    table: Floats | None = None
    continues: bool = False


@dataclass(frozen=True)
class Word:
    """The end of a job. Its parts reach every agent exactly."""

    parts: Parts


@dataclass(frozen=True)
class Total:
    """The combined answers, for the `rows` that the tree's members have, `counts` times each.

    Of these `members`, the share `fresh` has answered this very query.
    """

    rows: Ints
    counts: Ints
    summary: Floats
    terms: Floats
    members: int
    fresh: float
    height: int  # Of the tree.


class Rows(NamedTuple):
    """Agent a has the `rows` from `starts[a]` up to the next, which rise, `counts` times each."""

    starts: Ints
    rows: Ints
    counts: Ints


Answer = Callable[[Ints, Floats, Floats, Floats], None]
"""Takes some agents, their tables, and room for their summaries and terms, which is zero.

Tables and terms have a column for each of the agents' own rows, end to end. Threads may call it at
once, for different agents.
"""


class Job(ABC):
    """One host's part. Agents are given by their index on the host.

    An agent objects to a word unless it has given `enough` answers, and the root is asked again.
    """

    rows: Rows
    height: int  # Above every row.
    most: int  # Above every count, even of the whole tree.
    enough = 1

    @abstractmethod
    def form(self, header: Floats) -> Form: ...

    @abstractmethod
    def ask(self, root: int, total: Total | None, now: int) -> Query | Word:
        """At a root. There is no total for a new tree's first question, nor after an objection."""

    @abstractmethod
    def answerer(self, header: Floats, stamp: Stamp) -> Answer: ...

    @abstractmethod
    def hear(self, agents: Ints, word: Parts, stamp: Stamp) -> None:
        """The word has reached these agents."""

    def depose(self, root: int) -> None:  # noqa: B027
        """This agent is the root of a new tree, so what it kept as the root of another is void."""
