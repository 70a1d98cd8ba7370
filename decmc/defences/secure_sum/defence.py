"""`secure-sum`: masks without noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from decmc.defences.base import Defence
from decmc.defences.secret import Secret
from decmc.defences.secure_sum.exact_sums import ExactSums
from decmc.defences.secure_sum.secure_tree import SecureTree
from decmc.engine.plan import Plan
from decmc.engine.stopping import Schedule
from decmc.errors import notify, require
from decmc.methods import dec_tree
from decmc.methods.base import Factors
from decmc.methods.dec_tree import DecTree
from decmc.methods.group import Group
from decmc.methods.on_tree import State
from decmc.tree.masked import MaskedJob


@dataclass(frozen=True)
class ExactTree(SecureTree):
    least: int

    @property
    def fewest_members(self) -> int:
        return self.least

    def guarantee(self, plan: Plan) -> dict[str, Any]:
        return {
            "defence": "secure-sum",
            "epsilon": None,
            **self.trust(plan),
            "least": self.least,
            "not_covered": "the sums themselves, which give away rows that few agents observed; "
            "and the rows of an agent that drops out or comes back, by which two sums differ",
        }

    def jobs(self, group: Group) -> tuple[list[MaskedJob], Any]:
        fit, shared = dec_tree.Fit(group, is_masked=True), dict[bytes, Any]()
        widths = enumerate(np.diff(group.column_starts).tolist())
        return [ExactSums(fit, agent, columns, shared) for agent, columns in widths], fit

    def offered(self, group: Group, state: State) -> dict[Any, Any]:
        return dec_tree.offered(state.job)

    def factors(self, group: Group, state: State) -> Factors:
        return dec_tree.factors(state.job)


@dataclass(frozen=True)
class SecureSum(Defence):
    """Only sums over all agents are seen, unless more than `colluders` work together.

    After crashes, no sum is made over fewer than `least` agents. By default that is more than half
    of them, so that at most one part of a broken network goes on.
    """

    name = "secure-sum"
    serves = (DecTree,)
    limit = "it needs a method that only ever sums over all agents"

    colluders: int = 1
    least: int | None = None

    def __post_init__(self) -> None:
        require(self.colluders >= 0, "secure-sum: colluders must be 0 or more")
        require(
            self.least is None or self.least >= self.colluders + 2,
            f"secure-sum: least must be {self.colluders + 2} or more, or the colluders could "
            "subtract their own terms and be left with one agent's",
        )

    def protect(
        self, plan: Plan, schedule: Schedule, asked: Any, secret: Secret
    ) -> tuple[ExactTree, Schedule]:
        assert isinstance(plan.method, DecTree)
        agents, conditions = plan.public.agents, plan.conditions
        require(
            (self.least or 0) <= agents,
            f"secure-sum: least is {self.least}, but there are {agents} agents; lower it",
        )
        majority = agents // 2 + 1 if secret.revision > 1 else 0
        relays = agents - len(np.unique(plan.owner))
        fewest = self.colluders + 2 + relays
        require(
            not relays or fewest <= (self.least or agents),
            f"secure-sum: the {relays} agent(s) without data hide nothing, so a sum needs {fewest} "
            "agents, or the colluders could be left with one agent's terms; raise least, or use "
            "more agents with data or fewer colluders",
        )
        least = self.least or max(fewest, majority)
        if conditions.idles_agents or conditions.outage.rate:
            leak = f", and any later sum shows what it observed; least={agents} or dp prevents that"
            notify(
                f"if an agent drops out of the secure sum, a part of fewer than {least} agents "
                "stops with the model that it has" + leak * (least < agents)
            )
        return ExactTree(plan.method, self.colluders, least, secret=secret), schedule
