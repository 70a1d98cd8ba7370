"""dec-tree under differential privacy: a programme of noisy secure sums, and a fit at home.

Every total goes back down to everyone, and each agent works out the same public state and the
next question from it. So no message, nor its size or time, depends on an agent's data except
through its masked words.
"""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from decmc.defences.dp.shared.programme import Programme, Question
from decmc.defences.secret import Secret
from decmc.defences.secure_sum.masking_node import Course, Parts
from decmc.defences.secure_sum.masks import Words
from decmc.defences.secure_sum.secure_tree import SecureTree
from decmc.engine.plan import Plan
from decmc.methods.base import Factors
from decmc.methods.dec_tree.node import Common
from decmc.methods.dec_tree.tree_method import State
from decmc.methods.group import Group
from decmc.problem.arrays import Floats
from decmc.problem.observations import Observations
from decmc.store import nested


class NoisyCourse(Course):
    """`known` is the public state. `spent` is the share of the budget that is gone, whether or not
    the releases were completed, and `asked` what was gone, among how many, at the last question.
    """

    def __init__(
        self, programme: Programme, block: Observations, agent: int, secret: Secret, common: Common
    ) -> None:
        self.programme, self.block, self.agent = programme, block, agent
        self.secret, self.shared = secret, common.shared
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

    def open(self, recalled: Parts) -> Parts:
        return recalled

    def answer(self, parts: Parts, members: int, release: tuple[int, ...]) -> Words | None:
        state = self.state
        state["spent"] = max(state["spent"], float(parts.get("spent", 0)))
        if release not in self.shared:  # All agents would work out the same.
            known = self._known_after(parts)
            self.shared[release] = known, self.programme.question(known, state["spent"], members)
        state["known"], question = self.shared[release]
        if question is None:
            self._fit()
            return None
        state["asked"], state["answers"] = (state["spent"], members), state["answers"] + 1
        state["spent"] += question.share
        random = self.secret.stream("shared noise", self.agent, state["answers"])
        words = self.programme.answer(question, state["known"], self.block, state["own"], random)
        self.work += question.size * self.block.shape[1]
        return words.astype(np.uint32)

    def conclude(self, total: Words) -> Parts:
        return {"total": total.view(np.int32)}

    def estimate(self) -> tuple[Any, Floats]:
        return self.state["digest"], self.state["private"]

    def public(self) -> Floats:
        return self.state["public"]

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

    def factors(self, group: Group, state: State) -> Factors:
        """The last component is what an agent's own entries add to the rows' offsets."""
        found = super().factors(group, state)
        ranks = self.programme.ranks(found.public)[found.by_agent]
        return replace(found, rank=ranks, released=found.public[:, :-1])

    def course(self, group: Group, place: int, common: Common) -> NoisyCourse:
        block = group.data.take_columns(np.arange(*group.column_starts[place : place + 2]))
        return NoisyCourse(self.programme, block, int(group.agents[place]), self.secret, common)
