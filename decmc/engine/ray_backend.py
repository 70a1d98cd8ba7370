"""Hosts in Ray actors."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from decmc.engine.actor import HostActor
from decmc.engine.backend import HostLost, Hosts
from decmc.engine.placement import place
from decmc.engine.plan import HostPlan, Plan
from decmc.engine.ray_runtime import embedded_ray
from decmc.errors import InputError, RunError
from decmc.kernels.jit import default_threads
from decmc.methods.decentralized.adapter import PerAgent


class RayHosts:
    def __init__(self, ray: Any) -> None:
        self.ray = ray
        self.actors: list[Any] = []

    def start(self, plan: Plan, count: int, threads: int | None) -> None:
        self.placement = place(plan.network, np.ones(plan.network.agents), count)
        kind = self.ray.remote(num_cpus=0, max_concurrency=2)(HostActor)
        self.actors = [kind.remote() for _ in range(count)]
        pending = []
        for number, actor in enumerate(self.actors):
            piece = plan.for_host(self.placement, number)
            peers = {peer: self.actors[peer] for peer in piece.routes.peers}
            self._get([actor.connect.remote(number, peers)])
            pending.append(actor.load.remote(pickled(piece), threads, count))
            if number == 0 and count > default_threads():
                self._get(pending)  # Let one actor compile the kernels for the rest.
        self._get(pending)

    def call(self, name: str, *arguments: Any) -> list[Any]:
        return self._get([actor.call.remote(name, *arguments) for actor in self.actors])

    def call_on(self, host: int, name: str, *arguments: Any) -> Any:
        return self._get([self.actors[host].call.remote(name, *arguments)])[0]

    def release(self) -> None:
        while self.actors:
            self.ray.kill(self.actors.pop())

    def _get(self, references: list[Any]) -> list[Any]:
        """Results as they come, since the peers of a failed host wait for it for ever."""
        ray, results, pending = self.ray, {}, references
        try:
            while pending:
                (ready,), pending = ray.wait(pending)
                results[ready] = ray.get(ready)
        except ray.exceptions.RayTaskError as error:
            if isinstance(error.cause, InputError | RunError):
                raise error.cause from None
            raise error.cause from error
        except ray.exceptions.RayError as error:
            raise HostLost(f"an actor or its node died ({type(error).__name__})") from error
        return [results[reference] for reference in references]


@contextmanager
def ray_hosts(plan: Plan, actors: int, threads: int | None) -> Iterator[Hosts]:
    """Start the actors, and release them however the run ends."""
    with embedded_ray() as ray:
        hosts = RayHosts(ray)
        try:
            hosts.start(plan, actors, threads)
            yield hosts
        finally:
            hosts.release()


def pickled(plan: HostPlan) -> bytes:
    """A user's method travels by value, since the actors may not find its module."""
    from ray import cloudpickle

    method = plan.method.method if isinstance(plan.method, PerAgent) else plan.method
    module = sys.modules.get(type(method).__module__)
    if module is None or module.__name__.partition(".")[0] == "decmc":
        return cloudpickle.dumps(plan)
    cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(plan)
    finally:
        cloudpickle.unregister_pickle_by_value(module)
