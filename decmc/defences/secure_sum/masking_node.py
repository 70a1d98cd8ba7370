"""An agent in a series of secure sums.

The lists on the way up name the members and carry their public keys. The first pass down has the
roster, and the keys that each subtree needs. In each release every member sends up its masked
words plus its children's, and only at the root have all masks cancelled. A crash makes a new
tree and a new roster, and the release that it interrupted is never completed.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from decmc.defences.secret import Secret
from decmc.defences.secure_sum.masks import Words, masked, pair_key, partners, public_key
from decmc.methods.dec_tree.election import Election
from decmc.methods.dec_tree.node import DOWN, LISTS, UP, Common, Node
from decmc.methods.dec_tree.row_lists import pack_rows, unpack_rows
from decmc.problem.arrays import Floats

Parts = dict[str, Any]


class Course(ABC):
    """What is summed, and what comes of the sums. `state` is plain, and has all that changes.

    `work` counts multiplications, and must not depend on the data, as it sets the clock.
    """

    state: dict[str, Any]
    work = 0

    def recall(self, lists: list[Parts]) -> Parts:
        """What a subtree tells a new root of earlier releases, given what the children told."""
        return {}

    @abstractmethod
    def open(self, recalled: Parts) -> Parts:
        """At the root: the first pass down."""

    @abstractmethod
    def answer(self, parts: Parts, members: int, release: tuple[int, ...]) -> Words | None:
        """The agent's words for a pass; or None if the course is over."""

    @abstractmethod
    def conclude(self, total: Words) -> Parts:
        """At the root: the next pass down."""

    @abstractmethod
    def estimate(self) -> tuple[Any, Floats]:
        """A key that agents with one X share, and the private factor."""

    @abstractmethod
    def public(self) -> Floats:
        """The agent's X."""


class MaskingNode(Node):
    """With fewer than `least` members no sum is made, and each keeps the model that it has."""

    PLAIN = (*Node.PLAIN, "children", "below", "roster")

    def __init__(
        self,
        place: int,
        election: Election,
        common: Common,
        patience: int,
        course: Course,
        secret: Secret,
        colluders: int,
        least: int,
        agents: int,
    ) -> None:
        super().__init__(place, election, common, patience)
        self.course, self.secret, self.colluders, self.agents = course, secret, colluders, agents
        self.least = least
        self.children: tuple[int, ...] = ()
        self.below = self.roster = np.zeros(0, np.int64)

    @property
    def has_too_few(self) -> bool:
        """Whether its tree has too few members for a sum."""
        return len(self.roster) < self.least

    def saved(self) -> dict[str, Any]:
        return super().saved() | {"course": self.course.state}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.course.state = saved["course"]

    def _list(self, lists: dict[int, Any]) -> None:
        me, listed = self.election.me, [unpack_rows(each) for each in lists.values()]
        members = np.concatenate([[me], *listed]).astype(np.int64)
        keys = np.vstack([public_key(self.secret, me), *(each["keys"] for each in lists.values())])
        self.children, self.below, order = tuple(lists), members[1:], np.argsort(members)
        recalled = self.course.recall(list(lists.values()))
        if self.election.depth:
            parts = pack_rows(members[order], self.agents) | {"keys": keys[order]} | recalled
            self._send((self.election.parent,), self._tag(LISTS) | parts)
            return
        everyone = np.packbits(np.bincount(members, minlength=self.agents))
        own = {"roster": everyone, "keys": keys[order], "owners": members[order]}
        self._take(DOWN, self.common.round, own | self.course.open(recalled))

    def _take(self, kind: int, left: int, parts: Parts) -> None:
        me, (epoch, _, root) = self.election.me, self.election.term
        if "roster" in parts:
            self.roster = np.flatnonzero(np.unpackbits(parts["roster"]))
            needed = partners(self.below, self.roster, self.colluders)
            owners = needed.astype(np.min_scalar_type(self.agents))
            parts = parts | {
                "owners": owners,
                "keys": parts["keys"][parts["owners"].searchsorted(needed)],
            }
        self._send(self.children, self._tag(DOWN, left) | parts)
        words, release = None, (epoch, -root, left)
        if not self.has_too_few:
            words = self.course.answer(parts, len(self.roster), release)
        self.work, self.course.work = self.work + self.course.work, 0
        if words is None:
            self.is_finished = True
            return
        keys = {
            k: pair_key(self.secret, me, k)
            for k in partners([me], self.roster, self.colluders).tolist()
        }
        self.waiting, self.answer = UP, masked(words, me, keys, release)
        self.work, self.sweeps = self.work + len(words) * len(keys), self.sweeps + 1

    def _sum_up(self, own: Words, answers: dict[int, Any]) -> None:
        total = sum((each["masked"] for each in answers.values()), own)
        if self.election.depth:
            self._send((self.election.parent,), self._tag(UP) | {"masked": total})
        else:
            self._take(DOWN, self.common.round, self.course.conclude(total))
