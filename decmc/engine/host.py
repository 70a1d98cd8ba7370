"""A host: a group of agents, stepped together."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from decmc.engine.plan import HostPlan
from decmc.engine.scoring import Limbs, Scorer, squared_distances, sum_copies
from decmc.engine.stage import Stage
from decmc.methods.base import (
    CentralizedMethod,
    DecentralizedMethod,
    Factors,
    Saved,
)
from decmc.methods.group import Group
from decmc.network.link.channel import Channel, Filter
from decmc.network.link.state import LinkState
from decmc.problem.arrays import Floats, Ints
from decmc.problem.split import Problem
from decmc.store.checkpoint_parts import joined, parted


class Post(Protocol):
    """Carries bundles straight from host to host."""

    def send(self, peer: int, round_: int, bundle: list[Any]) -> int:
        """Send the buffers as one, and return its bytes."""

    def wait(self, peer: int, round_: int) -> memoryview: ...


@dataclass(slots=True)
class Reading:
    """What a host tells the observer. `agents` has one value for each of its agents."""

    agents: dict[str, NDArray[Any]]
    seconds: float
    durations: list[float] = field(default_factory=list)  # Simulated, of each round.
    copies: Limbs | None = None
    totals: dict[str, int] = field(default_factory=dict)  # Of the ledger.
    is_whole: bool = True  # Whether none of its agents ever crashes or lies.
    settled: bool | None = None
    offered: dict[Any, Any] | None = None  # Then the scores are yet to be had, from `read`.


@dataclass
class HostResult:
    """What a host hands over when the run has ended."""

    columns: Ints
    factors: Factors
    row_counts: Ints
    column_counts: Ints
    details: dict[str, Any]
    links: dict[str, Ints] = field(default_factory=dict)
    bytes_sent: int = 0  # To other hosts, for real.
    row_systems: Floats | None = None


class Host:
    def __init__(self, plan: HostPlan, threads: int) -> None:
        shard = plan.data.shard(plan.columns) if isinstance(plan.data, Problem) else plan.data
        self.plan, self.routes = plan, (routes := plan.routes)
        self.group = Group(
            plan.public,
            routes.agents,
            shard.train,
            plan.columns,
            plan.column_starts,
            routes.link_starts,
            routes.neighbours,
            LinkState(routes, plan.conditions),
            threads,
            tolerance=plan.tolerance,
        )
        self.scorer = Scorer(self.group, shard)
        self.method: Any = plan.method
        self.round = 0
        if plan.liars:
            own = plan.column_starts, routes.agents, plan.public.seed
            self.group = replace(self.group, data=plan.liars.data(shard.train, *own))
        self.group = replace(self.group, start=plan.start, frame=plan.units)
        if plan.units:
            self.scorer.take_units(plan.units)
        if plan.units and not plan.public.survey:  # Each agent has its own columns' units.
            self.group = replace(self.group, data=plan.units.standardized(self.group.data))
        self.state = self._start()

    def _start(self) -> Any:
        return self.method.start(self.group)

    def sizes(self) -> dict[str, Floats]:
        return self.scorer.sizes()

    def factors(self) -> Factors:
        return self.method.factors(self.group, self.state)

    def identities(self) -> dict[str, Ints]:
        """What the rows of the saved arrays stand for."""
        return {
            "agent": self.routes.agents,
            "column": self.group.columns,
            "link": self.routes.links,
        }

    def save(self) -> dict[str, NDArray[Any]]:
        """The host's part of a checkpoint."""
        ids = {f"ids/{axis}": each for axis, each in self.identities().items()}
        return joined(ids | self.method.save(self.group, self.state).flat("method"))

    def load(self, arrays: dict[str, NDArray[Any]], round_: int) -> None:
        self.round = self.group.links.round = round_
        self.method.load(self.group, self.state, Saved.from_flat("method", parted(arrays)))

    def reconnect(self) -> None:
        """Called on all hosts at once, after all have loaded."""

    def _details(self) -> dict[str, Any]:
        return self.method.details(self.group, self.state)

    def holdings(self, final: bool = True) -> HostResult:
        data, details = self.group.data, self._details()
        return HostResult(
            self.group.columns, self.factors(), data.counts(0), data.counts(1), details
        )


class CentralHost(Host):
    method: CentralizedMethod[Any]

    def advance(self, rounds: int, scores: bool = True) -> Reading:
        began = time.perf_counter()
        for _ in range(rounds):
            self.method.step(self.group, self.state)
        self.round += rounds
        seconds = time.perf_counter() - began
        errors = self.scorer.errors(self.factors()) if scores else {}
        return Reading(
            errors, seconds, settled=self.method.settled(self.state, self.plan.tolerance)
        )


class NetworkHost(Host):
    """Its method and its channel are one `stage`. A subclass may play several side by side."""

    method: DecentralizedMethod[Any]

    def __init__(
        self, plan: HostPlan, threads: int, post: Post | None, taps: Sequence[Filter] = ()
    ) -> None:
        super().__init__(plan, threads)
        self.post, self.taps, self.bytes_sent = post, taps, 0
        self._read: tuple[Floats, Ints | None] | None = None
        self.stages: dict[str, Stage] = {}
        self._open_stages()

    def _open_stages(self) -> None:
        self.stages[""] = Stage(self.plan, self.method, self.group, self.state, self.taps)
        self.channel = self.stages[""].channel

    def advance(self, rounds: int, scores: bool = True) -> Reading:
        began = time.perf_counter()
        durations: list[float] = []
        while (left := rounds - len(durations)) > 0:
            durations += self._rounds(left)
        seconds = time.perf_counter() - began
        if not scores:  # The driver still has to know whether the agents have finished.
            agents = {"alive": self.channel.alive(self.round), **self._progress()}
            return Reading(agents, seconds, durations)
        if (offered := self.offered()) is not None:
            return Reading({}, seconds, durations, offered=offered)
        reading = self.read({})
        reading.seconds, reading.durations = seconds, durations
        return reading

    def offered(self) -> dict[Any, Any] | None:
        return self.method.offered(self.group, self.state)

    def take(self, offered: dict[Any, Any]) -> None:
        """What all hosts have `offered`."""
        seen = {key: self.group.seen[key] if new is None else new for key, new in offered.items()}
        self.group.seen.clear()
        self.group.seen.update(seen)

    def read(self, offered: dict[Any, Any]) -> Reading:
        self.take(offered)
        factors, liars = self.factors(), self.plan.liars
        alive, (billed, totals) = self.channel.alive(self.round), self._summed(Stage.billed)
        agents = {**self.scorer.errors(factors), **billed, "alive": alive, **self._progress()}
        if liars:
            agents["liar"] = np.isin(self.routes.agents, liars.agents)
            alive = alive & ~agents["liar"]
        if factors.copies is None:
            counts = alive.astype(np.int64)
        else:
            counts = np.bincount(factors.copies[alive], minlength=len(factors.public))
        copies = np.ascontiguousarray(factors.public).reshape(len(counts), -1)
        self._read, summed = (
            (copies, factors.copies),
            sum_copies(copies, counts, self.group.threads),
        )
        return Reading(agents, 0.0, [], summed, totals, not (liars or self.plan.conditions.crashes))

    def distances(self, centre: Floats) -> Floats:
        """Each agent's squared distance from the mean copy of X, as of the last `read`."""
        assert self._read
        (copies, of_agent), self._read = self._read, None
        found = squared_distances(copies, centre, self.group.threads)
        return found if of_agent is None else found[of_agent]

    def save(self) -> dict[str, NDArray[Any]]:
        saved = {f"ids/{axis}": each for axis, each in self.identities().items()}
        for name, stage in self.stages.items():
            saved |= {name + key: array for key, array in stage.save().items()}
        return joined(saved)

    def load(self, arrays: dict[str, NDArray[Any]], round_: int) -> None:
        self.round, arrays = round_, parted(arrays)
        for name, stage in self.stages.items():
            stage.load(
                {key.removeprefix(name): v for key, v in arrays.items() if key.startswith(name)},
                round_,
            )

    def reconnect(self) -> None:
        """Fetch the other hosts' messages as they stood, under a round that no run has."""
        self._send(0, lambda channel, peer: channel.copies_for(peer))
        copies = {peer: self._wait(peer, 0) for peer in self.routes.peers}
        for name, stage in self.stages.items():
            stage.channel.take_up({peer: own[name] for peer, own in copies.items() if name in own})

    def holdings(self, final: bool = True) -> HostResult:
        for stage in self.stages.values() if final else ():
            stage.flush()
        holdings = super().holdings()
        (holdings.links,) = self._summed(lambda stage: (stage.channel.ledger.links(),))
        holdings.bytes_sent = self.bytes_sent
        if self.plan.ordered:
            holdings.row_systems = self._row_systems()
        return holdings

    def _progress(self) -> dict[str, NDArray[Any]]:
        return self.method.progress(self.group, self.state)

    def _row_systems(self) -> Floats:
        return self.method.row_systems(self.group, self.state)

    def _summed(self, tables: Callable[[Stage], tuple[Any, ...]]) -> tuple[Any, ...]:
        """Some tables of the ledger, over all stages."""
        first, *others = map(tables, self.stages.values())
        for other in others:
            first = tuple({k: a[k] + b[k] for k in a} for a, b in zip(first, other, strict=True))
        return first

    def _rounds(self, most: int) -> list[float]:
        """Play one round, or up to so many that need no Python. Returns their durations."""
        playing, first = [*self.stages.values()], self.round + 1
        if len(playing) > 1:
            playing = [stage for stage in playing if not stage.is_idle(first)]
        if len(playing) == 1 and (found := playing[0].compiled_rounds(first, most)):
            self.round = self.group.links.round = self.round + len(found)
            for stage in self.stages.values() if len(self.stages) > 1 else ():
                stage.group.links.move_to(self.round)
            return found
        self.round += 1
        return [self._round()]

    def _round(self) -> float:
        """Interior agents step while the bundles for the boundary agents are on their way."""
        duration = max([stage.channel.send(self.round) for stage in self.stages.values()])
        self.bytes_sent += self._send(self.round, lambda channel, peer: channel.bundle(peer))
        for stage in self.stages.values():
            stage.step(interior=True)
        if self.routes.peers:
            for peer in self.routes.peers:
                for name, bundle in self._wait(peer, self.round).items():
                    self.stages[name].channel.receive(peer, bundle)
            for stage in self.stages.values():
                stage.step(interior=False)
        for stage in self.stages.values():
            stage.channel.finish()
        return duration

    def _send(self, round_: int, make: Callable[[Channel, int], list[Any]]) -> int:
        """A bundle to each peer. Returns their bytes."""
        post, peers = self.post, self.routes.peers
        return (
            sum(post.send(peer, round_, make(self.channel, peer)) for peer in peers) if post else 0
        )

    def _wait(self, peer: int, round_: int) -> dict[str, memoryview]:
        """A peer's bundle for each stage."""
        assert self.post
        return {"": self.post.wait(peer, round_)}
