"""The masked transport: answers are whole numbers, of which only the root sees the sum.

A series of sums begins with a *roll call*, whose answers name the members and carry their public
keys. The next pass has the roster, and the keys that each subtree needs. Every member then sends
up its masked words plus its children's, and only at the root have all masks cancelled. So a sum
needs every member of its roster. If one is gone, that sum is never completed, and the root calls
the roll anew.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from decmc.network.link.batch import Pool
from decmc.network.link.messages import Inbox, Whole, attach, part_view
from decmc.problem.arrays import Floats, Ints
from decmc.store import nested
from decmc.tree.job import Parts, Stamp, Word
from decmc.tree.masks import Keys, Words, masked, pair_key, partners, public_key
from decmc.tree.row_lists import pack_rows, unpack_rows
from decmc.tree.state import DOWN, VERSION
from decmc.tree.transport import PASS, PAUSE, WORD, Next, Transport

Lie = Callable[[Floats], Floats]
"""What an agent makes of its numbers before it masks them. An honest one returns them."""


class MaskedJob(ABC):
    """One agent's part in a series of sums. `state` is plain, and has all that changes.

    Of the parts of a pass, only "X" goes through the codec. `work` counts multiplications, and must
    not depend on the data, as it sets the clock.
    """

    state: dict[str, Any]
    work = 0

    def recall(self, lists: list[Parts]) -> Parts:
        """What a subtree tells a root of earlier sums, given what the children told."""
        return {}

    @abstractmethod
    def open(self, recalled: Parts, members: int, now: int) -> Parts | Word:
        """At the root: the first question to a roster."""

    @abstractmethod
    def answer(self, parts: Parts, members: int, stamp: Stamp, lie: Lie) -> Words: ...

    @abstractmethod
    def conclude(self, total: Words, members: int, now: int) -> Parts | Word:
        """At the root: the next question."""

    @abstractmethod
    def hear(self, word: Parts, members: int, stamp: Stamp) -> None: ...


class Masked(Transport):
    """With fewer than `least` of all `agents` no sum is made, and each keeps the model it has."""

    waits = True

    def __init__(
        self, jobs: list[MaskedJob], keys: Keys, colluders: int, least: int, agents: int
    ) -> None:
        super().__init__()
        self.jobs, self._keys, self._colluders = jobs, keys, colluders
        self._least, self._agents, nobody = least, agents, np.zeros(0, np.int64)
        # What it passes on, its own words, and its children's answers by their ids.
        blank: dict[str, Any] = {"down": {}, "words": None, "answers": {}}
        blank |= {"below": nobody, "roster": nobody}
        self.members: list[dict[str, Any]] = [blank | {"sums": 0, "counted": 0} for _ in jobs]
        self._alter: Callable[..., Floats] = lambda agent, name, values: values

    def sums(self) -> Ints:
        return np.array([member["sums"] for member in self.members])

    def has_too_few(self) -> Any:
        return np.array([len(member["roster"]) < self._least for member in self.members])

    def take(self, events: Any, inbox: Inbox) -> None:
        self._alter = inbox.alter
        for a, e, packet, kind, stamp, root in events.tolist():
            parts, member = dict(inbox.message(packet).parts), self.members[a]
            version, node = int(parts.pop("pass")[VERSION]), self.nodes[a]
            if kind != DOWN:
                if stamp == node["stamp"]:
                    member["answers"] = member["answers"] | {int(self.ties["neighbour"][e]): parts}
            else:
                node["mapped"] = version if version == stamp else node["mapped"]
                self._begin(a, parts, (stamp, root), version == node["mapped"] != 0)

    def write(self, events: Any, pool: Pool, now: int) -> None:
        for a, _, packet, kind, _, _ in events.tolist():
            node, first = self.nodes[a], pool.tables["packets"]["first_part"][packet]
            part_view(pool, first)[1][VERSION] = node["mapped"] * node["usable"]
            parts = self.members[a]["down"] if kind == DOWN else self._answer(a)
            marked = {k: v if k == "X" else Whole(v, True) for k, v in parts.items()}
            attach(pool, np.array([packet]), marked)

    def ask(self, root: int, is_first: bool, has_total: bool, pool: Pool, now: int) -> Next:
        node, member, job = self.nodes[root], self.members[root], self.jobs[root]
        stamp, total = (now, int(node["id"])), self._answer(root) if has_total else {}
        told: Parts = {}
        if not has_total or ("masked" in total and node["fresh"] != len(member["roster"])):
            node["mapped"] = now
            self._begin(root, {}, stamp, True)
            return Next(PASS)
        if "masked" in total:
            asked = job.conclude(total["masked"], len(member["roster"]), now)
        else:
            roster, counted = unpack_rows(total), member["counted"]
            member["counted"] = len(roster)
            if len(roster) not in (self._agents, counted):  # Others may be on their way back.
                return Next(PAUSE)
            member["counted"], keys = 0, total.pop("keys")
            told = {"roster": np.packbits(np.bincount(roster, minlength=self._agents))}
            recalled = {k: v for k, v in total.items() if k not in ("rows", "bitmap")}
            asked = job.open(recalled, len(roster), now) if len(roster) >= self._least else Word({})
            told |= {} if isinstance(asked, Word) else {"keys": keys, "owners": roster}
        if isinstance(asked, Word):
            self.known[stamp] = told | asked.parts | {"roll": np.array(node["mapped"], np.int32)}
            self.hear(np.array([root]), self.known[stamp], stamp)
            return Next(WORD)
        self._begin(root, told | asked, stamp, True)
        return Next(PASS)

    def hear(self, agents: Ints, word: Parts, stamp: Stamp) -> None:
        """It means nothing to an agent that is not on the roster which led to it."""
        for a in agents[self.nodes["mapped"][agents] == word["roll"]].tolist():
            member = self.members[a]
            if "roster" in word:
                member["roster"] = np.flatnonzero(np.unpackbits(word["roster"]))
            if self._is_listed(a):
                self.jobs[a].hear(word, len(member["roster"]), stamp)

    def save(self) -> tuple[dict[str, Any], dict[str, Any]]:
        states = nested.dump_each(job.state for job in self.jobs)
        return {"masking": nested.dump_each(self.members), "jobs": states}, {}

    def load(self, by_agent: dict[str, Any], by_link: dict[str, Any]) -> None:
        self.members = [nested.load(each) for each in by_agent["masking"]]
        for job, packed in zip(self.jobs, by_agent["jobs"], strict=True):
            job.state = nested.load(packed)

    def _is_listed(self, a: int) -> bool:
        """Whether the agent is on a roster that is long enough."""
        roster = self.members[a]["roster"]
        return len(roster) >= self._least and self.nodes["id"][a] in roster

    def _begin(self, a: int, parts: Parts, stamp: Stamp, takes_part: bool) -> None:
        """A pass has reached the agent."""
        node, member, job = self.nodes[a], self.members[a], self.jobs[a]
        is_roll_call, me = node["mapped"] == stamp[0], int(node["id"])
        if takes_part and (is_roll_call or "roster" in parts):
            member["roster"] = np.flatnonzero(np.unpackbits(parts.get("roster", np.uint8(0))))
        node["usable"] = takes_part = takes_part and (is_roll_call or self._is_listed(a))
        member.update(down=parts if takes_part else {}, words=None, answers={})
        if is_roll_call or not takes_part:
            return
        if "roster" in parts:
            needed = partners(member["below"], member["roster"], self._colluders)
            owners = needed.astype(np.min_scalar_type(self._agents))
            keys = parts["keys"][parts["owners"].searchsorted(needed)]
            member["down"] = parts | {"owners": owners, "keys": keys}
        roster = member["roster"]
        words = job.answer(parts, len(roster), stamp, partial(self._alter, a, "terms"))
        others = partners([me], roster, self._colluders).tolist()
        pairs = {other: pair_key(self._keys, me, other) for other in others}
        member["words"] = masked(words, me, pairs, (int(node["epoch"]), stamp[1], stamp[0]))
        member["sums"] += 1
        node["cost"], job.work = job.work + len(words) * len(pairs), 0

    def _answer(self, a: int) -> Parts:
        """The subtree's, from the children that it still has."""
        node, member = self.nodes[a], self.members[a]
        if not node["usable"]:
            return {}
        ties = self.ties[node["first"] : node["last"]]
        children = ties["neighbour"][(ties["child"] > 0) & (ties["answered"] == node["stamp"])]
        answers = [each for k in children.tolist() if (each := member["answers"].get(k))]
        own, member["words"], member["answers"] = member["words"], None, {}
        if own is not None:
            return {"masked": sum((each["masked"] for each in answers), own)}
        members = np.concatenate([[node["id"]], *map(unpack_rows, answers)]).astype(np.int64)
        mine = public_key(self._keys, int(node["id"]))
        keys = np.vstack([mine, *(each["keys"] for each in answers)])
        member["below"], order = members[1:], np.unique(members, return_index=True)[1]
        listed = pack_rows(members[order], self._agents) | {"keys": keys[order]}
        return listed | self.jobs[a].recall(answers)
