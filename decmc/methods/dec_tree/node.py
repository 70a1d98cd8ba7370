"""An agent in a tree that mends itself, whatever the passes down and up that tree carry.

Once the tree stands, the root asks everyone for their lists; what follows is a subclass's matter.
A pass is known by its stamp: the round in which it left the root, and that root.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from decmc.methods.dec_tree.election import Election
from decmc.network.link.messages import Message, Packet, Whole
from decmc.problem.start import Start

ASK, LISTS, DOWN, UP, LAST = range(5)
_CODED = ("X", "terms")  # Other floats travel exactly.

Stamp = tuple[int, int]


@dataclass
class Common:
    """What the agents of a host have alike. `shared` stores once what several of them hold."""

    height: int
    rank: int
    together: bool
    start: Start | None = None
    tol: float = 0.0
    round: int = 0
    shared: dict[Any, Any] = field(default_factory=dict)


class Node(ABC):
    """`waiting` is the kind of message that the children owe, and `answers` those that have come.

    `work` counts multiplications that are yet to be billed.
    """

    PLAIN: ClassVar[tuple[str, ...]] = (
        *("patience", "sweeps", "is_asked", "is_finished", "waiting", "answer", "answers"),
    )

    def __init__(self, place: int, election: Election, common: Common, patience: int) -> None:
        self.place, self.election, self.common, self.patience = place, election, common, patience
        self.sweeps = self.work = 0
        self.outbox: list[Packet] = []
        self._leave()

    def _leave(self) -> None:
        """Forget the tree."""
        self.is_asked = self.is_finished = False
        self.waiting: int | None = None
        self.answer: Any = None  # The agent's own, until its children's have come.
        self.answers: dict[int, Any] = {}

    @abstractmethod
    def _list(self, lists: dict[int, Any]) -> None:
        """With the children's lists: send the subtree's up, or at the root begin the first pass."""

    @abstractmethod
    def _take(self, kind: int, left: int, parts: dict[str, Any]) -> None:
        """A pass from the parent."""

    @abstractmethod
    def _sum_up(self, own: Any, answers: dict[int, Any]) -> None:
        """With the children's answers: send the sum up, or at the root begin the next pass."""

    def step(self, inbox: list[Message], failed: list[int], is_due: bool) -> None:
        """`is_due` means that the agent has heard nothing for long."""
        election = self.election
        if failed or is_due or not all(self._is_in_tree(message) for message in inbox):
            self._keep_tree(inbox, failed, is_due)
        if not election.is_settled:
            return
        if election.depth == 0 and not self.is_asked:
            self._ask()
        for message in inbox:
            if "pass" in message.parts:
                self._hear(message)
        if self.waiting is not None and self.answers.keys() >= set(election.children):
            kind, own, answers = self.waiting, self.answer, dict(sorted(self.answers.items()))
            self.waiting, self.answer, self.answers = None, None, {}
            if kind == LISTS:
                self._list(answers)
            else:
                self._sum_up(own, answers)

    def _is_in_tree(self, message: Message) -> bool:
        return "pass" in message.parts and message.sender in self.election.living

    def _keep_tree(self, inbox: list[Message], failed: list[int], is_due: bool) -> None:
        election, term = self.election, self.election.term
        broken = [election.lose(other) for other in failed]
        back = {message.sender for message in inbox}.difference(election.living)
        for other in back:
            election.welcome(other)
            self.patience *= 2  # It may only have been slow to reach.
        for message in inbox:
            if "wave" in message.parts:
                election.hear(message.sender, message.parts["wave"].tolist())
        if back or (any(broken) and not self.is_finished) or (is_due and not election.has_begun):
            election.stand()
        elif is_due:
            self._send(election.needed(), {"ping": np.zeros(0, np.uint8)})
        for to, numbers in election.speak():
            self._send(to, {"wave": np.array(numbers, np.int32)})
        if election.term != term:
            self._leave()

    @property
    def is_busy(self) -> bool:
        """Whether it has something to do in the next round though nobody speaks: a lone root."""
        return self.waiting is not None and not self.election.children

    def saved(self) -> dict[str, Any]:
        return {
            **{name: getattr(self, name) for name in self.PLAIN},
            "election": vars(self.election),
            "outbox": [(packet.to, _bare(packet.parts), packet.tries) for packet in self.outbox],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update({name: saved[name] for name in self.PLAIN})
        vars(self.election).update(saved["election"])
        for packet in saved["outbox"]:
            self._send(*packet)

    def _send(self, to: tuple[int, ...], parts: dict[str, Any], tries: int = 0) -> None:
        if to:
            exact = {k: v for k, v in parts.items() if v.dtype.kind == "f" and k not in _CODED}
            marked = parts | {name: Whole(values, True) for name, values in exact.items()}
            self.outbox.append(Packet(self.place, to, marked, tries or self.patience))

    def _tag(self, kind: int, left: int = 0) -> dict[str, Any]:
        epoch, _, root = self.election.term
        return {"pass": np.array([kind, epoch, -root, left], np.int32)}

    def _hear(self, message: Message) -> None:
        election, parts = self.election, dict(message.parts)
        kind, epoch, root, left = parts.pop("pass").tolist()
        if (epoch, -root) != election.term[::2]:
            return
        if kind in (LISTS, UP):
            self.answers[message.sender] = parts
        elif message.sender == election.parent and kind == ASK:
            self._ask()
        elif message.sender == election.parent:
            self._take(kind, left, parts)

    def _ask(self) -> None:
        self.is_asked, self.waiting = True, LISTS
        self._send(tuple(self.election.children), self._tag(ASK))


def _bare(parts: dict[str, Any]) -> dict[str, Any]:
    return {name: part.values if isinstance(part, Whole) else part for name, part in parts.items()}
