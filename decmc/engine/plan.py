"""What a run is, and the piece of it that each host is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from decmc.methods.base import Method
from decmc.methods.group import Public
from decmc.network.conditions import Conditions
from decmc.network.filters.lies import Liars
from decmc.network.filters.recorder import Recording
from decmc.network.graph import Network
from decmc.network.routes import Routes
from decmc.problem.arrays import Ints, starts_of
from decmc.problem.split import Problem, Shard
from decmc.problem.start import Start
from decmc.problem.units import Units


@dataclass(frozen=True)
class HostPlan:
    """All that travels to one host. It holds no other host's observations."""

    method: Method[Any]
    public: Public
    routes: Routes
    columns: Ints
    column_starts: Ints
    data: Shard | Problem  # A problem, where the host reads or generates its own shard.
    conditions: Conditions
    tap: Recording | None
    units: Units | None = None
    ordered: bool = False  # Whether the agents go on to refine their series.
    start: Start | None = None
    liars: Liars | None = None
    tolerance: float = 0.0


@dataclass(frozen=True)
class Plan:
    """A run. A centralized method has a network of one agent.

    `units` are those in which the run is scored and its model is kept. Under a survey the agents
    do not have them, and must find their own.
    """

    method: Method[Any]
    public: Public
    problem: Problem
    network: Network
    owner: Ints
    conditions: Conditions
    tap: Recording | None = None
    units: Units | None = None
    ordered: bool = False  # Whether the agents go on to refine their series.
    start: Start | None = None
    liars: Liars | None = None
    tolerance: float = 0.0

    def for_host(self, placement: Ints, host: int) -> HostPlan:
        routes = Routes.of(self.network, placement, host)
        columns = np.flatnonzero(placement[self.owner] == host)
        columns = columns[np.argsort(self.owner[columns], kind="stable")]
        starts = starts_of(np.bincount(self.owner, minlength=self.network.agents)[routes.agents])
        data = self.problem.shard(columns) if self.problem.in_memory else self.problem
        conditions = self.conditions.on_links(routes.links)
        units = self.units and self.units.for_columns(columns)
        shared = self.method, self.public, routes, columns, starts, data, conditions, self.tap
        start = self.start and self.start.for_columns(columns)
        return HostPlan(*shared, units, self.ordered, start, self.liars, self.tolerance)
