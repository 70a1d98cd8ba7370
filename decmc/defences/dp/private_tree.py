"""dec-tree under differential privacy: a programme of noisy secure sums, and a fit at home.

Every total goes back down to everyone, and each agent works out the same public state and the
next question from it. So no message, nor its size or time, depends on an agent's data except
through its masked words.
"""

import hashlib
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from decmc.defences.dp.shared.programme import Programme, Question
from decmc.defences.secret import Secret
from decmc.defences.secure_sum.secure_tree import SecureTree
from decmc.engine.plan import Plan
from decmc.methods.base import Factors, Saved
from decmc.methods.group import Group
from decmc.methods.on_tree import State
from decmc.problem.observations import Observations
from decmc.store import nested
from decmc.tree.job import Parts, Stamp, Word
from decmc.tree.masked import Lie, MaskedJob
from decmc.tree.masks import Words


class NoisySums(MaskedJob):
    """`known` is the public state. `spent` is the share of the budget that is gone, whether or not
    the releases were completed, and `asked` what was gone, among how many, at the last question.
    """

    def __init__(
        self,
        programme: Programme,
        block: Observations,
        agent: int,
        secret: Secret,
        shared: dict[Any, Any],
    ) -> None:
        self.programme, self.block, self.agent = programme, block, agent
        self.secret, self.shared = secret, shared
        known = self.shared.get("first") or self.shared.setdefault("first", programme.begin())
        self.state = {"known": known, "spent": 0.0, "asked": None, "answers": 0, "own": {}}
        self._fit()

    def recall(self, lists: list[Parts]) -> Parts:
        """The most that anyone has spent, and the state after the most releases."""
        state = self.state
        spent = max([state["spent"], *(float(each["spent"]) for each in lists)])
        best = max(lists, key=lambda each: int(each["releases"]), default={"releases": 0})
        recalled = {"spent": np.array(spent), "releases": np.array(best["releases"], np.int16)}
        if (releases := state["known"]["releases"]) > best["releases"]:
            packed = np.frombuffer(nested.dump(state["known"]), np.uint8)
            return recalled | {"releases": np.array(releases, np.int16), "known": packed}
        return recalled | ({"known": best["known"]} if "known" in best else {})

    def open(self, recalled: Parts, members: int, now: int) -> Parts | Word:
        return recalled if self._next(recalled, members, (now, self.agent))[1] else Word(recalled)

    def answer(self, parts: Parts, members: int, stamp: Stamp, lie: Lie) -> Words:
        state = self.state
        state["known"], question = self._next(parts, members, stamp)
        assert question
        state["asked"], state["answers"] = (state["spent"], members), state["answers"] + 1
        state["spent"] += question.share
        random = self.secret.stream("shared noise", self.agent, state["answers"])
        words = self.programme.answer(question, state["known"], self.block, state["own"], random)
        self.work += question.size * self.block.shape[1]
        # Floats hold these whole numbers exactly.
        told = np.nan_to_num(lie(words.astype(float))).clip(-(2.0**52), 2.0**52)
        return np.rint(told).astype(np.int64).astype(np.uint32)

    def conclude(self, total: Words, members: int, now: int) -> Parts | Word:
        parts = {"total": total.view(np.int32)}
        return parts if self._next(parts, members, (now, self.agent))[1] else Word(parts)

    def hear(self, word: Parts, members: int, stamp: Stamp) -> None:
        self.state["known"] = self._next(word, members, stamp)[0]
        self._fit()

    def _next(self, parts: Parts, members: int, stamp: Stamp) -> tuple[Any, Question | None]:
        """The public state after a pass, and its question. All agents would work out the same."""
        state = self.state
        state["spent"] = max(state["spent"], float(parts.get("spent", 0)))
        if stamp not in self.shared:
            known = self._known_after(parts)
            self.shared[stamp] = known, self.programme.question(known, state["spent"], members)
        return self.shared[stamp]

    def _known_after(self, parts: Parts) -> dict[str, Any]:
        known = self.state["known"]
        if "total" not in parts:
            return nested.load(parts["known"].tobytes()) if "known" in parts else known
        question: Question | None = self.programme.question(known, *self.state["asked"])
        assert question
        return self.programme.absorb(known, question, parts["total"].astype(np.int64))

    def _fit(self) -> None:
        public, private, _ = self.programme.fit(self.state["known"], self.block, self.state["own"])
        digest = hashlib.sha256(public.tobytes()).hexdigest()
        self.state.update(
            public=self.shared.setdefault(digest, public), private=private, digest=digest
        )


@dataclass(frozen=True)
class PrivateTree(SecureTree):
    programme: Programme

    def guarantee(self, plan: Plan) -> dict[str, Any]:
        return {"defence": "dp", **self.trust(plan), **self.programme.guarantee()}

    def jobs(self, group: Group) -> tuple[list[MaskedJob], Any]:
        shared: dict[Any, Any] = {}
        blocks = (
            group.data.take_columns(np.arange(*ends)) for ends in pairwise(group.column_starts)
        )
        agents = zip(blocks, group.agents.tolist(), strict=True)
        jobs = _Agents(NoisySums(self.programme, *each, self.secret, shared) for each in agents)
        return jobs, jobs

    def factors(self, group: Group, state: State) -> Factors:
        """The last component is what an agent's own entries add to the rows' offsets."""
        states = [job.state for job in state.job]
        publics = {each["digest"]: each["public"] for each in states}
        number = {digest: at for at, digest in enumerate(publics)}
        public, copies = (
            np.array([*publics.values()]),
            np.array([number[each["digest"]] for each in states]),
        )
        private = np.concatenate([each["private"] for each in states])
        return Factors(
            public, private, self.programme.ranks(public)[copies], copies, public[:, :-1]
        )


class _Agents(list[MaskedJob]):
    """They have no state in common."""

    def save(self) -> Saved:
        return Saved()

    def load(self, saved: Saved) -> None:
        pass
