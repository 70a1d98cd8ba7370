"""The options of `dp`, and the pace that it sets for its releases."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

from decmc.defences.base import Defence, Defended
from decmc.defences.dp.accounting import noise_multiplier
from decmc.defences.dp.private_als import SWEEPS, FloatNoiseALS, PrivateALS
from decmc.defences.dp.private_tree import PrivateTree
from decmc.defences.dp.shared.programme import Programme
from decmc.defences.secret import Secret
from decmc.engine.plan import Plan
from decmc.engine.stopping import Schedule
from decmc.errors import notify, require
from decmc.methods.dec_als.method import DecALS
from decmc.methods.dec_tree import DecTree
from decmc.network.spectrum import mixing_rate

_AGREEMENT = 1e-3  # What gossip may leave of the agents' disagreement.
_MOST_GOSSIP = 500


@dataclass(frozen=True)
class DP(Defence):
    """(ε, δ)-differential privacy for each column, or each entry, over all releases together.

    With dec-tree the agents share the noise, and all but `colluders` of them must be honest. An
    entry as the `unit` needs the values' range, from `low` to `high`. With dec-als each agent adds
    the full noise to a number of `releases`, and the unit is a column.
    """

    name = "dp"
    serves = (DecALS, DecTree)
    limit = "it must know how far one column can move a message"
    splits_by_entry = hides_values = True
    noise_factor: ClassVar[float] = 1.0  # A subclass with less shows that an audit can fail.

    epsilon: float
    delta: float = 1e-5
    releases: int = 3
    unit: Literal["column", "entry"] = "column"
    colluders: int = 1
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        require(
            1e-6 <= self.epsilon <= 1e9,
            "dp: epsilon must be from 1e-6 to 1e9; for no noise, leave out --defence",
        )
        require(1e-100 <= self.delta < 1, "dp: delta must lie between 0 and 1, such as 1e-5")
        require(self.releases >= 1, "dp: releases must be 1 or more")
        require(self.unit in ("column", "entry"), "dp: unit must be column or entry")
        require(self.colluders >= 0, "dp: colluders must be 0 or more")
        require(
            self.unit == "column"
            or (
                self.low is not None and self.high is not None and 0 < self.high - self.low < 1e100
            ),
            "dp: unit=entry needs the public range of the values, such as low=0.5,high=5",
        )

    def protect(
        self, plan: Plan, schedule: Schedule, asked: Any, secret: Secret
    ) -> tuple[Defended[Any], Schedule]:
        if asked.tol:
            notify("under dp, --tol is ignored: stopping by the error would depend on the data")
        schedule = replace(schedule, tol=0.0)
        if isinstance(plan.method, DecTree):
            return self._with_shared_noise(plan, secret), schedule
        return self._with_full_noise(plan, schedule, asked, secret)

    def _with_shared_noise(self, plan: Plan, secret: Secret) -> PrivateTree:
        assert isinstance(plan.method, DecTree)
        if self.releases != DP.releases:
            notify("under dp, dec-tree picks its own number of releases; ignoring `releases`")
        public, limits = (
            plan.public,
            (self.low, self.high) if self.unit == "entry" else (None, None),
        )
        programme = Programme(
            self.epsilon,
            self.delta,
            self.unit,
            *limits,
            self.colluders,
            public.shape,
            public.rank,
            public.seed,
            self.noise_factor,
        )
        return PrivateTree(plan.method, self.colluders, programme, secret=secret)

    def _with_full_noise(
        self, plan: Plan, schedule: Schedule, asked: Any, secret: Secret
    ) -> tuple[PrivateALS, Schedule]:
        require(self.unit == "column", "dp: unit=entry is for dec-tree; use --method dec-tree")
        if plan.method != DecALS().suited_to(plan.conditions):
            notify("under dp, dec-als takes its private form, which ignores the method's options")
        rate = mixing_rate(plan.network)
        steady = not (plan.conditions.drops_messages or plan.conditions.alters_messages)
        momentum = 2 / (1 + math.sqrt(1 - rate**2)) - 1 if steady else 0.0
        rate = max(math.sqrt(momentum) if steady else rate, _AGREEMENT)
        gossip = min(math.ceil(math.log(_AGREEMENT) / math.log(rate)), _MOST_GOSSIP)
        rounds = asked.max_rounds
        if rounds is None:
            rounds = self.releases * gossip + SWEEPS
        require(
            rounds >= self.releases,
            f"dp makes {self.releases} releases, a round each at least; raise --max-rounds",
        )
        gossip = min(gossip, max(1, (rounds - min(SWEEPS, rounds // 3)) // self.releases))
        kind = PrivateALS if secret.revision > 1 else FloatNoiseALS
        epsilon, delta = self.epsilon * kind.covered, self.delta * kind.covered
        multiplier = noise_multiplier(epsilon, self.releases, delta)
        pace = self.releases, gossip, momentum, self.noise_factor
        method = kind(multiplier, self.delta, *pace, secret=secret)
        return method, replace(schedule, max_rounds=rounds)
