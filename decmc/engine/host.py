"""A host: a group of agents, stepped together."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from decmc.engine.plan import HostPlan
from decmc.engine.scoring import Limbs, Scorer, squared_distances, sum_copies
from decmc.kernels.parallel_rounds import run_task
from decmc.methods.base import (
    CentralizedMethod,
    CompiledMethod,
    DecentralizedMethod,
    Factors,
    Saved,
)
from decmc.methods.group import Group
from decmc.network.filters.lies import Lying
from decmc.network.filters.recorder import Recorder
from decmc.network.link.channel import Channel, Filter
from decmc.network.link.dense import DenseChannel, Outbox
from decmc.network.link.packets import PacketChannel
from decmc.network.link.state import LinkState
from decmc.problem.arrays import Floats, Ints
from decmc.problem.split import Problem
from decmc.store.checkpoint_parts import joined, parted
from decmc.user_classes import is_decmcs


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
        if not (plan.agreement and plan.units):
            self._standardize()
        self.state = plan.method.start(self.group)

    def _standardize(self) -> None:
        """The group as the method has it from its last start on."""
        self.group = replace(self.group, start=self.plan.start)
        if units := self.plan.units:
            self.group = replace(self.group, data=units.standardized(self.group.data))
            self.scorer.take_units(units)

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

    def holdings(self, final: bool = True) -> HostResult:
        data, details = self.group.data, self.method.details(self.group, self.state)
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
    method: DecentralizedMethod[Any]

    def __init__(
        self, plan: HostPlan, threads: int, post: Post | None, taps: Sequence[Filter] = ()
    ) -> None:
        super().__init__(plan, threads)
        self.post, self.taps, self.bytes_sent = post, taps, 0
        self._read: tuple[Floats, Ints | None] | None = None
        self._connect()

    def _connect(self) -> None:
        plan, method, group, routes = self.plan, self.method, self.group, self.routes
        self.lying = plan.liars and Lying(plan.liars, routes.agents, plan.public.seed)
        filters = [self.lying, plan.tap and Recorder(plan.tap, routes.links), *self.taps]
        outbox = method.outbox(group, self.state)
        kind: Any = DenseChannel if isinstance(outbox, Outbox) else PacketChannel
        operations = group.operations if outbox.operations is None else outbox.operations
        arguments = plan.conditions, group.links, operations, plan.public.seed
        self.channel: Channel = kind(routes, *arguments, outbox, [*filter(None, filters)])
        self._task = None
        # A user's subclass may do more in its `step`, which then has to be called.
        if is_decmcs(type(method)) and isinstance(method, CompiledMethod):
            assert isinstance(self.channel, DenseChannel)
            outbox = self.channel.outbox
            self.channel.reorder(routes.neighbourly(routes.interior, outbox.values.strides[0]))
            self._task = method.task(group, self.state, self.channel.inbox)
        method.step(group, self.state, self.channel.inbox, group.places[:0])

    def _flush(self) -> None:
        for each in self.channel.filters:
            each.flush(self.channel)

    def _restart(self) -> None:
        """Begin again on standardized values. All that stays is the ledger."""
        ledger = self.channel.ledger
        self._flush()
        self._standardize()
        self.state = self.method.start(self.group)
        self._connect()
        self.channel.ledger.by_agent[:] = ledger.by_agent
        self.channel.ledger.by_link[:] = ledger.by_link

    def advance(self, rounds: int, scores: bool = True) -> Reading:
        began = time.perf_counter()
        durations: list[float] = []
        while (left := rounds - len(durations)) > 0:
            durations += self._compiled_rounds(left) or [self._next()]
        seconds = time.perf_counter() - began
        if not scores:  # The driver still has to know whether the agents have finished.
            progress = self.method.progress(self.group, self.state)
            return Reading(
                {"alive": self.channel.alive(self.round), **progress}, seconds, durations
            )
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
        factors, channel = self.factors(), self.channel
        alive, conditions = channel.alive(self.round), channel.conditions
        billed, totals = channel.ledger.agents(conditions.hardware, channel.operations)
        agents = {
            **self.scorer.errors(factors),
            **billed,
            "alive": alive,
            **self.method.progress(self.group, self.state),
        }
        if self.lying:
            agents["liar"] = self.lying.is_liar
            alive = alive & ~self.lying.is_liar
        if factors.copies is None:
            counts = alive.astype(np.int64)
        else:
            counts = np.bincount(factors.copies[alive], minlength=len(factors.public))
        copies = np.ascontiguousarray(factors.public).reshape(len(counts), -1)
        self._read, summed = (
            (copies, factors.copies),
            sum_copies(copies, counts, self.group.threads),
        )
        return Reading(agents, 0.0, [], summed, totals, not (self.lying or conditions.crashes))

    def distances(self, centre: Floats) -> Floats:
        """Each agent's squared distance from the mean copy of X, as of the last `read`."""
        assert self._read
        (copies, of_agent), self._read = self._read, None
        found = squared_distances(copies, centre, self.group.threads)
        return found if of_agent is None else found[of_agent]

    def save(self) -> dict[str, NDArray[Any]]:
        self._flush()
        saved = super().save() | joined(Saved(**self.channel.memory()).flat("channel"))
        return saved | joined({k: v for f in self.channel.filters for k, v in f.memory().items()})

    def load(self, arrays: dict[str, NDArray[Any]], round_: int) -> None:
        if self.plan.units and self.plan.agreement and round_ >= self.plan.agreement.last:
            self._restart()
        super().load(arrays, round_)
        self.channel.restore(Saved.from_flat("channel", parted(arrays)).tables())
        for each in self.channel.filters:
            each.restore(parted(arrays))

    def reconnect(self) -> None:
        """Fetch the other hosts' messages as they stood, under a round that no run has."""
        channel, post = self.channel, self.post
        if post:
            for peer in self.routes.peers:
                post.send(peer, 0, channel.copies_for(peer))
        channel.take_up({peer: post.wait(peer, 0) for peer in self.routes.peers} if post else {})

    def holdings(self, final: bool = True) -> HostResult:
        if final:
            self._flush()
        holdings = super().holdings()
        holdings.links, holdings.bytes_sent = self.channel.ledger.links(), self.bytes_sent
        if self.plan.ordered:
            holdings.row_systems = self.method.row_systems(self.group, self.state)
        return holdings

    def _compiled_rounds(self, most: int) -> list[float]:
        """Play in one call as many rounds as need no Python. Returns their simulated seconds."""
        agreement, channel, first = self.plan.agreement, self.channel, self.round + 1
        if self._task is None or (agreement and self.round < agreement.last):
            return []
        assert isinstance(channel, DenseChannel)
        rounds, places, exchange = channel.compiled_rounds(first, most)
        if not rounds:
            return []
        self.round += rounds
        run_task(self._task, places, self.group.threads, rounds, exchange)
        return channel.durations(first, rounds)

    def _next(self) -> float:
        """A round, and its simulated seconds. A survey is billed in the round in which it ends."""
        agreement = self.plan.agreement
        if agreement is None or self.round >= agreement.last:
            return self._round()
        if agreement.waits:
            self.round, duration = self.round + 1, agreement.seconds / agreement.last
        else:
            duration = self._round()
        if self.round == agreement.last:
            self.channel.ledger.add(agreement.by_agent, agreement.by_link)
            if self.plan.units:
                self._restart()
        return duration

    def _round(self) -> float:
        """Interior agents step while the bundles for the boundary agents are on their way."""
        channel, routes, post = self.channel, self.routes, self.post
        self.round += 1
        duration = channel.send(self.round)
        if post:
            for peer in routes.peers:
                self.bytes_sent += post.send(peer, self.round, channel.bundle(peer))
        self._step(channel.deliver(interior=True))
        if post:
            for peer in routes.peers:
                channel.receive(peer, post.wait(peer, self.round))
            self._step(channel.deliver(interior=False))
        channel.finish()
        return duration

    def _step(self, places: Ints) -> None:
        if len(places):
            self.method.step(self.group, self.state, self.channel.inbox, places)


def make_host(
    plan: HostPlan, threads: int, post: Post | None = None, taps: Sequence[Filter] = ()
) -> Host:
    if isinstance(plan.method, DecentralizedMethod):
        return NetworkHost(plan, threads, post, taps)
    return CentralHost(plan, threads)
