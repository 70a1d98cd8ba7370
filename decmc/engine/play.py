"""Playing a run on its hosts: the one loop that the driver, the audits and the checks share.

The hosts are Ray actors (`engine.ray`), or an `InProcessCluster`.
"""

import importlib
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from decmc.engine.host import CentralHost, Host, NetworkHost, Post, Reading
from decmc.engine.plan import HostPlan, Plan
from decmc.engine.surveying import SurveyingHost
from decmc.errors import RunError
from decmc.kernels.jit import default_threads
from decmc.methods.base import CompiledMethod, DecentralizedMethod
from decmc.methods.on_tree import TreeMethod
from decmc.network.link.channel import Filter
from decmc.problem.arrays import Ints
from decmc.store.checkpoint_parts import RunState


class HostLost(RunError):
    """A host's process or node died."""


class Hosts(Protocol):
    """The running hosts. `placement` gives each agent's host."""

    placement: Ints
    nodes: int

    def call(self, name: str, *arguments: Any) -> list[Any]:
        """Call a `Host` method on every host at once."""

    def call_on(self, host: int, name: str, *arguments: Any) -> Any:
        """Call a `Host` method on one host."""


def make_host(
    plan: HostPlan, threads: int, post: Post | None = None, taps: Sequence[Filter] = ()
) -> Host:
    if not isinstance(plan.method, DecentralizedMethod):
        return CentralHost(plan, threads)
    has_stages = plan.public.survey and not isinstance(plan.method, TreeMethod)
    return (SurveyingHost if has_stages else NetworkHost)(plan, threads, post, taps)


def play(
    hosts: Hosts, run: RunState, pauses: Iterable[tuple[int, bool]]
) -> Iterator[list[Reading]]:
    """Play up to each pause in turn, keep `run` up to date, and yield what the hosts then report.

    A pause is a round, and whether the agents are to be scored in it. A round lasts as long as its
    slowest message on any host.
    """
    for round_, scores in pauses:
        readings: list[Reading] = hosts.call("advance", round_ - run.round, scores)
        run.round = round_
        run.seconds += max([reading.seconds for reading in readings])
        for durations in zip(*[reading.durations for reading in readings], strict=True):
            run.simulated_seconds += max(durations)
        yield readings


@cache
def _libraries(has_scipy: bool) -> ThreadpoolController:
    """Finding them takes milliseconds, which an actor would pay at every call."""
    return ThreadpoolController()


@contextmanager
def repeatable_arithmetic(method: object = None) -> Iterator[None]:
    """One BLAS thread, as more change the rounding; and overflow left for the observer to judge."""
    if not isinstance(method, CompiledMethod):  # SciPy has its own BLAS, which must be there first.
        importlib.import_module("scipy.linalg")
    with (
        _libraries("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"),
        np.errstate(over="ignore", invalid="ignore"),
    ):
        yield


class InProcessCluster:
    """Hosts in this process: one, unless a `placement` spreads the agents over several.

    Those then share nothing, as actors do not, and may `advance` by only one round at a time.
    """

    nodes = 1

    def __init__(
        self, plan: Plan, threads: int, placement: Ints | None = None, taps: Sequence[Filter] = ()
    ) -> None:
        self.placement: Ints = np.zeros(plan.network.agents, np.int64)
        self.run, self.bundles = RunState(), dict[tuple[int, int], bytes]()
        self.calls: dict[int, Callable[[], None]] = {}  # Those of a `call` that have yet to begin.
        if placement is None:
            self.hosts: list[Any] = [
                make_host(plan.for_host(self.placement, 0), threads, None, taps)
            ]
            return
        self.placement = placement
        plans = (deepcopy(plan.for_host(placement, host)) for host in range(placement.max() + 1))
        self.hosts = [make_host(own, threads, _Post(self, k), taps) for k, own in enumerate(plans)]

    def call(self, name: str, *arguments: Any) -> list[Any]:
        if len(self.hosts) == 1:
            return [self.call_on(0, name, *arguments)]
        found: list[Any] = [None] * len(self.hosts)

        def on(host: int) -> Callable[[], None]:
            return lambda: found.__setitem__(host, self.call_on(host, name, *arguments))

        self.calls = {host: on(host) for host in range(len(self.hosts))}
        while self.calls:
            self.calls.pop(min(self.calls))()
        return found

    def call_on(self, host: int, name: str, *arguments: Any) -> Any:
        return getattr(self.hosts[host], name)(*arguments)

    def rounds(self, last: int) -> Iterator[list[Reading]]:
        """`play` one round at a time, without scores, up to this one."""
        return play(self, self.run, ((t + 1, False) for t in range(self.run.round, last)))


@dataclass(frozen=True)
class _Post:
    """A host sends all its bundles before it waits, so the host that it waits for can go on."""

    cluster: InProcessCluster
    host: int

    def send(self, peer: int, round_: int, bundle: list[Any]) -> int:
        self.cluster.bundles[self.host, peer] = packed = b"".join(bundle)
        return len(packed)

    def wait(self, peer: int, round_: int) -> memoryview:
        if (peer, self.host) not in self.cluster.bundles:
            self.cluster.calls.pop(peer)()
        return memoryview(self.cluster.bundles.pop((peer, self.host)))


@contextmanager
def in_process(
    plan: Plan, threads: int | None = 1, placement: Ints | None = None, taps: Sequence[Filter] = ()
) -> Iterator[InProcessCluster]:
    """The plan's hosts before round 1. With None they use all threads."""
    with repeatable_arithmetic(plan.method):
        yield InProcessCluster(plan, threads or default_threads(), placement, taps)
