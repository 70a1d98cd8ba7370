"""The form that secure sums give dec-tree, for any course of releases."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decmc.defences.base import Defended
from decmc.defences.secure_sum.masking_node import Course, MaskingNode
from decmc.engine.plan import Plan
from decmc.engine.stopping import Schedule
from decmc.errors import require
from decmc.methods.base import Factors
from decmc.methods.dec_tree.election import Election
from decmc.methods.dec_tree.method import DecTree
from decmc.methods.dec_tree.node import Common
from decmc.methods.dec_tree.tree_method import State, TreeMethod
from decmc.methods.group import Group, Public
from decmc.network.conditions import Conditions
from decmc.problem.arrays import Floats


@dataclass(frozen=True)
class SecureTree(TreeMethod, Defended[State]):
    name = "dec-tree"

    plain: DecTree
    colluders: int

    @abstractmethod
    def course(self, group: Group, place: int, common: Common) -> Course: ...

    @property
    def fewest_members(self) -> int:
        """No sum is made over fewer. With one less, the colluders would have one agent's terms."""
        return self.colluders + 2

    def check(self, public: Public, observed: int) -> None:
        require(
            public.agents >= self.colluders + 2,
            f"{self.colluders} colluder(s) among {public.agents} agent(s) could subtract their own "
            f"terms and be left with one agent's; use at least {self.colluders + 2} agents, or "
            "fewer colluders",
        )

    def warning(self, conditions: Conditions) -> str | None:
        if conditions.alters_messages:
            return "masked sums are whole numbers, which no codec shortens and silence never skips"
        return None

    def trust(self, plan: Plan) -> dict[str, object]:
        """What every guarantee on secure sums says."""
        return {
            "colluders": self.colluders,
            "trusted": "every agent to follow the protocol, and all but "
            f"{self.colluders} of them to keep their keys and their noise to themselves",
        }

    def published(self) -> DecTree:
        return self.plain

    def pace(self, schedule: Schedule) -> float:
        """The root's tolerance, which has a say in whether a pass is repeated."""
        return schedule.tol

    def numbers_held(self, public: Public, links: int) -> float:
        return public.agents * public.shape[0] / 2

    def operations(self, group: Group) -> Floats:
        """Not from the number of observations, which the timing of messages would give away."""
        return np.full(len(group.agents), float(group.public.shape[0] * group.public.rank))

    def start(self, group: Group) -> State:
        def node(place: int, election: Election, common: Common) -> MaskingNode:
            own = self.course(group, place, common), self.secret, self.colluders
            sizes = self.fewest_members, group.public.agents
            return MaskingNode(place, election, common, self.plain.tries, *own, *sizes)

        return State.of(group, node, together=True)

    def progress(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        gave_up = [each.is_finished and each.has_too_few for each in state.members]
        return super().progress(group, state) | {"gave_up": np.array(gave_up)}

    def factors(self, group: Group, state: State) -> Factors:
        keys, private = zip(*(member.course.estimate() for member in state.members), strict=True)
        holders = dict(zip(keys, state.members, strict=True))
        number = {key: at for at, key in enumerate(holders)}
        copies = np.array([member.course.public() for member in holders.values()])
        by_agent = np.array([number[key] for key in keys])
        return Factors(copies, np.concatenate(private), group.public.rank, by_agent)
