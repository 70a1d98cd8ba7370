"""All that an attack is handed. It holds no seed, no path and no way to get more."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from decmc.problem.arrays import Bools, Floats, Ints


class Heard(NamedTuple):
    """One link over the view's rounds. `message` is a row of the view's values, or −1."""

    sent: Bools
    message: Ints


class Start(NamedTuple):
    """A sum of answers to the pass that begins dec-tree's fit.

    A value is centre + scale·(b_j + e_ij). `factors` are the columns' public f_j. By row, `terms`
    are Σ e_ij·f_j and `weights` Σ ‖f_j‖². `offsets` are Σ b_j·f_j over columns and over entries.
    """

    centre: float
    scale: float
    factors: Floats
    terms: Floats
    weights: Floats
    offsets: Floats


@dataclass(frozen=True)
class Isolated:
    """The smallest sum in a tree that has the target's answers: that of these `agents`.

    They have `width` columns, with the target's at the places `own`, and `counts` entries by row.
    Under dp the counts are noisy, and so are `levels`, the rows' sums of centred values.

    The `source` is `answers` on their way up, what a root `published` of a sum, or the `difference`
    of several sums. From published tables the counts are estimates. `closer` is a sum over fewer
    agents, of which only the counts are known.
    """

    agents: tuple[int, ...]
    width: int
    own: Ints
    counts: Floats
    start: Start | None
    levels: Floats | None = None
    source: str = "answers"
    closer: "Isolated | None" = None


class Intercepted(NamedTuple):
    """A message that was sent in this `round` and delivered, as the receiver decodes it."""

    round: int
    sender: int
    receiver: int
    parts: Mapping[str, Any]


@dataclass(frozen=True, repr=False)
class AttackView:
    """What a user's attack is handed: the public knowledge, and all that the adversary heard.

    The `target` owns `width` columns. `members` are the adversary's own agents, and `links` all
    the network's, as (sender, receiver). `messages` are by round, then by link.
    """

    method: str
    options: dict[str, Any]
    defence: dict[str, Any]
    shape: tuple[int, int]
    rank: int
    agents: int
    target: int
    width: int
    neighbours: tuple[int, ...]
    members: tuple[int, ...]
    links: tuple[tuple[int, int], ...]
    masks: dict[int, Floats]
    messages: tuple[Intercepted, ...]

    def sent_by(self, agent: int) -> list[Intercepted]:
        """The agent's messages in order. One that was heard on several links is listed once."""
        own = [each for each in self.messages if each.sender == agent]
        return list({(each.round, id(each.parts)): each for each in own}.values())


@dataclass(frozen=True)
class View:
    """What an adversary knows that bears on one target.

    `rounds` are consecutive. `links` are by (sender, receiver). `width` is the number of the
    target's columns, and `masks` are those on its links that the adversary holds, by neighbour.
    """

    method: str
    options: dict[str, Any]
    defence: dict[str, Any]
    shape: tuple[int, int]
    rank: int
    agents: int
    may_be_silent: bool
    is_uneven: bool  # Whether the network is directed, changing, late or from a trace.
    target: int
    width: int
    neighbours: tuple[int, ...]
    rounds: Ints
    links: dict[tuple[int, int], Heard]
    values: Floats
    masks: dict[int, Floats]
    isolated: Isolated | None = None

    def hears(self, agent: int) -> bool:
        return any(sender == agent for sender, _ in self.links)

    def hears_all(self) -> bool:
        """Whether the target and all its neighbours are heard."""
        return all(map(self.hears, (self.target, *self.neighbours)))

    def steps(self, agent: int) -> Ints:
        """The places in `rounds` at which the agent stepped: those in which it spoke."""
        sent = [link.sent for ends, link in self.links.items() if ends[0] == agent]
        return np.flatnonzero(np.any(sent, axis=0) | self.may_be_silent)

    def broadcast(self, agent: int) -> Ints:
        """The agent's message in each round, from whichever link delivered it."""
        rows = [link.message for ends, link in self.links.items() if ends[0] == agent]
        return np.max(rows, axis=0)

    def inbound(self, other: int) -> Ints:
        """What reached the target of a neighbour's broadcasts: all, unless its link says less."""
        link = self.links.get((other, self.target))
        return self.broadcast(other) if link is None else link.message

    def latest(self, message: Ints, width: int | None = None) -> Floats:
        """In each round, the last of these messages so far, or its start; zeros before any."""
        values = self.values[:, :width]
        last = np.maximum.accumulate(np.where(message >= 0, np.arange(len(message)), -1))
        held = np.zeros((len(message), values.shape[1]))
        held[last >= 0] = values[message[last[last >= 0]]]
        return held

    def inboxes(self, start_apart: bool) -> list[Floats]:
        """What the target held of each neighbour's broadcast in each round, as best is known."""
        held = {j: self.latest(self.inbound(j)) for j in filter(self.hears, self.neighbours)}
        if len(held) == len(self.neighbours):
            return list(held.values())
        guess = self.stand_in(
            [self.latest(self.broadcast(self.target)), *held.values()], start_apart
        )
        return [held.get(other, guess) for other in self.neighbours]

    def stand_in(self, heard: list[Floats], start_apart: bool) -> Floats:
        """A guess at an unheard agent's series: the mean of the heard ones."""
        guess = sum(heard[1:], heard[0]) / len(heard)
        if self.rounds[0] == 1 and start_apart:
            guess[0] = 0.0  # The first copies are independent draws.
        return guess
