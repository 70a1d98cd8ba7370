"""Hosts in Ray actors."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from decmc.engine.plan import Plan
from decmc.engine.play import HostLost, Hosts
from decmc.engine.ray import cluster
from decmc.engine.ray.actor import HostActor
from decmc.engine.ray.placement import estimated_work, place
from decmc.engine.ray.replies import Reply, Told
from decmc.engine.ray.runtime import is_embedded
from decmc.engine.ray.shipping import with_modules
from decmc.errors import RunError, notify, require
from decmc.kernels.jit import default_threads
from decmc.methods.own.adapter import PerAgent
from decmc.user_classes import module_of

_START_SECONDS = 120.0  # Without any further actor coming up.
_QUIET_SECONDS = 2.0  # Without any answer, before the actors are asked for lost bundles.


@dataclass(frozen=True)
class Request:
    """On a cluster, each actor reserves a whole CPU for each thread.

    That is a Ray that the user `named`, or one of several nodes. On this machine's own Ray, any
    number of actors share the CPUs. `told` lasts for the run, however often its actors start.
    """

    actors: int | None
    threads: int | None
    named: bool
    told: Told = field(default_factory=set)

    def granted(self, ray: Any, agents: int, recovering: bool) -> tuple[int, int, float]:
        """The actors, and each one's threads and CPUs."""
        if is_embedded(ray) or not (self.named or cluster.has_several_nodes(ray)):
            actors, cpus = self.actors or min(2, agents), ray.cluster_resources().get("CPU", 0)
            threads = self.threads or max(1, min(default_threads(), int(cpus)) // actors)
            share = cpus / actors
            # Ray takes whole CPUs, or a part of one; and half, so that others' work still fits.
            return actors, threads, 1 / math.ceil(2 / share) if share else 0.0
        threads = self.threads or 1
        room = cluster.room_for(ray, self.actors or agents, threads)
        actors = self.actors or max(1, min(room, agents))
        if recovering and 0 < room < actors:
            notify(f"the cluster has room for {room} of the {actors} actors; going on with those")
            actors = room
        require(
            actors <= room,
            f"the cluster is too small: {actors} actor(s) need {threads} CPU(s) each, and it has "
            f"room for {room}; lower --actors or --threads, or add nodes",
        )
        return actors, threads, threads


class RayHosts:
    def __init__(self, ray: Any, told: Told) -> None:
        self.ray, self.told = ray, told
        self.actors: list[Any] = []

    def start(self, plan: Plan, count: int, threads: int, cpus: float) -> None:
        ray = self.ray
        ray.method(max_task_retries=3)(HostActor.deliver)  # A bundle may safely come twice.
        kind = ray.remote(num_cpus=cpus, max_concurrency=2, scheduling_strategy="SPREAD")(HostActor)
        self.actors = [kind.remote() for _ in range(count)]
        self.placement = place(plan.network, estimated_work(plan), count)
        self.nodes = len(set(self._await_start(cpus)))
        method = plan.method.method if isinstance(plan.method, PerAgent) else plan.method
        modules, pending = [type(each).__module__ for each in (method, plan.conditions.codec)], []
        modules += [module_of(plan.liars.lie)] if plan.liars else []
        for number, actor in enumerate(self.actors):
            piece = plan.for_host(self.placement, number)
            peers = {peer: self.actors[peer] for peer in piece.routes.peers}
            pending.append(actor.load.remote(number, peers, with_modules(piece, modules), threads))
            if number == 0 and count > self.nodes * default_threads():
                self._get(pending)  # Let one actor compile the kernels for the rest.
        self._get(pending)

    def call(self, name: str, *arguments: Any) -> list[Any]:
        return self._get([actor.call.remote(name, *arguments) for actor in self.actors])

    def call_on(self, host: int, name: str, *arguments: Any) -> Any:
        return self._get([self.actors[host].call.remote(name, *arguments)])[0]

    def release(self) -> None:
        while self.actors:
            self.ray.kill(self.actors.pop())

    def _await_start(self, cpus: float) -> list[str]:
        """Each actor's node. Ray would keep an actor that does not fit waiting for ever."""
        asked = pending = [actor.node.remote() for actor in self.actors]
        since = time.monotonic()
        while pending:
            ready, pending = self.ray.wait(pending, timeout=1.0)
            if ready:
                self._get(ready)
                since = time.monotonic()
            elif cpus >= 1 and cluster.capacity(self.ray, cpus) < len(asked):
                raise HostLost("a node died while the actors were starting")
            elif time.monotonic() - since > _START_SECONDS:
                raise RunError(f"{len(pending)} actor(s) did not start; free some of Ray's CPUs")
        return self._get(asked)

    def _get(self, references: list[Any]) -> list[Any]:
        """Results as they come, since the peers of a failed host wait for it for ever.

        So does a host whose bundle was lost, which only the sender knows.
        """
        results: dict[Any, Any] = {}
        checks: list[Any] = []
        pending = list(references)
        while pending:
            ready, _ = self.ray.wait(pending + checks, timeout=_QUIET_SECONDS)
            if not ready:
                checks = checks or [actor.lost_bundle.remote() for actor in self.actors]
            elif ready[0] in checks:
                checks.remove(ready[0])
                if cause := self._fetch(ready[0]):
                    raise HostLost(f"a bundle between two actors was lost ({cause})")
            else:
                pending.remove(ready[0])
                results[ready[0]] = self._fetch(ready[0])
        return [results[reference] for reference in references]

    def _fetch(self, reference: Any) -> Any:
        ray = self.ray
        try:
            reply = ray.get(reference)
        except ray.exceptions.RayTaskError as error:
            if isinstance(error.cause, ray.exceptions.RayError):
                raise HostLost("an actor or its node died, and its data with it") from error
            raise error.cause from error
        except ray.exceptions.RayError as error:
            raise HostLost(f"an actor or its node died ({type(error).__name__})") from error
        if not isinstance(reply, Reply):
            return reply
        reply.tell(self.told)
        if reply.raised:
            raise reply.raised.rebuilt()
        return reply.value


@contextmanager
def ray_hosts(ray: Any, plan: Plan, request: Request, recovering: bool) -> Iterator[Hosts]:
    """Start the actors, and release them however the run ends."""
    hosts = RayHosts(ray, request.told)
    try:
        hosts.start(plan, *request.granted(ray, plan.network.agents, recovering))
        yield hosts
    finally:
        hosts.release()
