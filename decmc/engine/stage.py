"""A decentralized method's state on one host, joined to its channel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from decmc.engine.plan import HostPlan
from decmc.kernels.parallel_rounds import Task, run_task
from decmc.methods.base import CompiledMethod, DecentralizedMethod, Saved
from decmc.methods.group import Group
from decmc.network.filters.lies import Lying
from decmc.network.filters.recorder import Recorder
from decmc.network.link.channel import Channel, Filter
from decmc.network.link.dense import DenseChannel, Outbox
from decmc.network.link.packets import PacketChannel
from decmc.user_classes import is_decmcs


class Stage:
    """A transcript of it goes to this `folder` within the run's."""

    def __init__(
        self,
        plan: HostPlan,
        method: DecentralizedMethod[Any],
        group: Group,
        state: Any,
        taps: Sequence[Filter] = (),
        folder: str = "",
    ) -> None:
        self.method, self.group, self.state, routes = method, group, state, plan.routes
        lying = plan.liars and Lying(plan.liars, routes.agents, plan.public.seed)
        tap = plan.tap and Recorder(
            replace(plan.tap, folder=plan.tap.folder / folder), routes.links
        )
        outbox = method.outbox(group, state)
        kind: Any = DenseChannel if isinstance(outbox, Outbox) else PacketChannel
        operations = group.operations if outbox.operations is None else outbox.operations
        arguments = plan.conditions, group.links, operations, plan.public.seed, outbox
        self.channel: Channel = kind(routes, *arguments, [*filter(None, [lying, tap, *taps])])
        self._task: Task | None = None
        # A user's subclass may do more in its `step`, which then has to be called.
        if is_decmcs(type(method)) and isinstance(method, CompiledMethod):
            channel = self.channel
            assert isinstance(channel, DenseChannel)
            channel.reorder(routes.neighbourly(routes.interior, channel.outbox.values.strides[0]))
            self._task = method.task(group, state, channel.inbox)
        method.step(group, state, self.channel.inbox, group.places[:0])
        self.channel.compile()

    def step(self, interior: bool) -> None:
        if len(places := self.channel.deliver(interior)):
            self.method.step(self.group, self.state, self.channel.inbox, places)

    def go_on_with(self, group: Group, state: Any) -> None:
        """Put another state of the same method in place, between two rounds."""
        self.group, self.state, self._task = group, state, None
        self.channel.read_from(self.method.outbox(group, state))
        self.channel.notice_alarms()

    def is_idle(self, round_: int) -> bool:
        """Whether nothing can happen in it from this round on, so that it need not be played."""
        return not self.channel.filters and self.channel.is_idle(round_)

    def compiled_rounds(self, first: int, most: int) -> list[float]:
        """Play in one call as many rounds as need no Python. Returns their simulated seconds."""
        if self._task is None:
            return []
        assert isinstance(self.channel, DenseChannel)
        rounds, places, exchange = self.channel.compiled_rounds(first, most)
        if not rounds:
            return []
        run_task(self._task, places, self.group.threads, rounds, exchange)
        return self.channel.durations(first, rounds)

    def billed(self) -> tuple[dict[str, Any], dict[str, int]]:
        """The ledger by agent, and in all."""
        return self.channel.ledger.agents(self.channel.conditions.hardware, self.channel.operations)

    def flush(self) -> None:
        for each in self.channel.filters:
            each.flush(self.channel)

    def save(self) -> dict[str, NDArray[Any]]:
        self.flush()
        saved = self.method.save(self.group, self.state).flat("method")
        saved |= Saved(**self.channel.memory()).flat("channel")
        return saved | {k: v for each in self.channel.filters for k, v in each.memory().items()}

    def load(self, arrays: dict[str, NDArray[Any]], round_: int) -> None:
        self.group.links.round = round_
        self.method.load(self.group, self.state, Saved.from_flat("method", arrays))
        self.channel.restore(Saved.from_flat("channel", arrays).tables())
        for each in self.channel.filters:
            each.restore(arrays)
