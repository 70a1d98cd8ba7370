"""What a method hands to the network, and what it gets back."""

from dataclasses import dataclass
from typing import NamedTuple

from decmc.problem.arrays import Floats, Ints

NEVER_HEARD = 1 << 30


@dataclass(frozen=True)
class Outbox:
    """The arrays from which a group's messages are read at the start of every round.

    `values` is C-contiguous, with a row for each agent, or for each link if `per_link`. A row
    is `header` numbers that travel exactly, followed by `parts`: runs of numbers of like size,
    such as a column of X, which a codec scales one by one. If `lengths` is given, only that
    many numbers of each row are sent, ending where a part ends; the rest arrive as zeros.
    """

    values: Floats
    parts: tuple[int, ...]
    header: int = 0
    per_link: bool = False
    lengths: Ints | None = None


class Inbox(NamedTuple):
    """The latest message that has arrived on each of a group's links. Read-only.

    On link `e` it is `heard[slots[e]]`, and `ages[e]` is how many steps the agent has taken
    since it came: 0 if it is new, `NEVER_HEARD` or more if none has. Row `i` of `heard` is row
    `i` of the outbox as the neighbours decode it. An agent reads its own rows and slots only.
    """

    heard: Floats
    slots: Ints
    ages: Ints
