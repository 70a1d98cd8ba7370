"""All that a method may know: the public knowledge, and its own agents' data and links."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from decmc.kernels.jit import in_threads
from decmc.kernels.random import normal_rows
from decmc.network.link.state import LinkState
from decmc.problem.arrays import Floats, Ints, run_of
from decmc.problem.observations import Observations
from decmc.problem.start import Start
from decmc.problem.streams import stream_key
from decmc.problem.units import Units


@dataclass(frozen=True)
class Survey:
    """The agents are to agree on the units of the input's columns, which may be their rows.

    If they `judge`, they use them only if they find the columns in different units.
    """

    on_rows: bool
    judges: bool


@dataclass(frozen=True)
class Public:
    """What every agent knows. `graph` holds what the method's `graph_knowledge` declared."""

    shape: tuple[int, int]
    rank: int
    agents: int
    seed: int
    graph: dict[str, float] = field(default_factory=dict)
    sink: int | None = None  # The root of any tree.
    survey: Survey | None = None
    chooses_rank: bool = False  # Then `rank` is the most to choose.

    def normal(self, purpose: str, identities: Ints, width: int, threads: int = 1) -> Floats:
        """A row of standard normal draws for each identity, the same on any host."""
        return normal_rows(
            stream_key(self.seed, purpose), identities.astype(np.int64), width, threads
        )


@dataclass(frozen=True)
class Group:
    """The agents of one host; for a centralized method, a single agent that owns everything.

    The agent in place `a` has the id `agents[a]`. It owns the columns of `data` from
    `column_starts[a]` up to the next agent's, whose ids are in `columns`, and the links from
    `link_starts[a]` up to the next agent's, which lead to `neighbours`, in id order.
    `links` has the round, and those of the links that exist in it. `start` is a saved model
    to begin from, for these columns.
    """

    public: Public
    agents: Ints
    data: Observations
    columns: Ints
    column_starts: Ints
    link_starts: Ints
    neighbours: Ints
    links: LinkState
    threads: int = 1
    start: Start | None = None
    tolerance: float = 0.0  # The user's, for a method that decides when to stop.
    # What all hosts have `offered` for scoring. It is the observer's, and no step may read it.
    seen: dict[Any, Any] = field(default_factory=dict)
    frame: Units | None = None  # Under a survey, the units in which the observer wants `factors`.

    @cached_property
    def owner(self) -> Ints:
        """For each column of `data`, its agent's place."""
        return run_of(self.column_starts)

    @cached_property
    def places(self) -> Ints:
        """0, 1, ... for all agents of the group."""
        return np.arange(len(self.agents))

    @cached_property
    def observed(self) -> Ints:
        """The number of each agent's observations."""
        return np.diff(self.data.starts[self.column_starts])

    @cached_property
    def operations(self) -> Floats:
        """The usual multiplications in an agent's step: its data, its factors and its inbox."""
        rows, rank = self.public.shape[0], self.public.rank
        lines, degrees = rows + np.diff(self.column_starts), np.diff(self.link_starts)
        return 3.0 * rank * (self.observed + rank * lines) + degrees * rows * rank

    def each(self, kernel: Callable[..., None], places: Ints, *arguments: Any) -> None:
        """Run `kernel(places, *arguments)`, threaded over agents."""
        in_threads(kernel, places, self.operations, self.threads, *arguments)
