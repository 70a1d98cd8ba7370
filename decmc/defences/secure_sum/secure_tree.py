"""The form that secure sums give dec-tree, for any series of sums."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decmc.defences.base import Defended
from decmc.engine.plan import Plan
from decmc.engine.stopping import Schedule
from decmc.errors import require
from decmc.methods.dec_tree import DecTree
from decmc.methods.group import Group, Public
from decmc.methods.on_tree import State, TreeMethod, serve
from decmc.network.conditions import Conditions
from decmc.tree.masked import Masked, MaskedJob


@dataclass(frozen=True)
class SecureTree(TreeMethod, Defended[State]):
    name = "dec-tree"

    plain: DecTree
    colluders: int

    @abstractmethod
    def jobs(self, group: Group) -> tuple[list[MaskedJob], Any]:
        """Each agent's, and what they have in common on this host, with `save` and `load`."""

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

    def start(self, group: Group) -> State:
        """No cost follows from the observations, which the timing of messages would give away."""
        (jobs, common), public = self.jobs(group), group.public
        transport = Masked(jobs, self.secret, self.colluders, self.fewest_members, public.agents)
        costs = np.full(len(group.agents), float(public.shape[0] * public.rank))
        return State(serve(group, transport, costs, tries=self.plain.tries), common)

    def progress(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        transport, finished = state.tree.transport, state.tree.finished
        assert isinstance(transport, Masked)
        return {
            "finished": finished,
            "sweeps": transport.sums(),
            "gave_up": finished & transport.has_too_few(),
        }
