"""Drives a run to its end: it keeps the history and the checkpoints, and finds the stop reason."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from decmc.engine.checkpoints import Checkpoints
from decmc.engine.frames import Frames
from decmc.engine.host import HostResult
from decmc.engine.interrupts import deferred_interrupt
from decmc.engine.observer import ERRORS, Observation, Observer, Table, published
from decmc.engine.play import HostLost, Hosts, play
from decmc.engine.stopping import Schedule, Stop
from decmc.errors import RunError, notify
from decmc.problem.arrays import Ints
from decmc.store.checkpoint_parts import RunState
from decmc.store.replay_file import Replay

Progress = Callable[[dict[str, Any], int], None]
"""Called with each row of the history, and the most rounds that the run may take."""

_LEADING: dict[str, Any] = dict.fromkeys(
    ("round", *ERRORS, "bytes_broadcast", "bytes_unicast", "seconds", "simulated_seconds")
)
_RESTARTS = 4  # In a row, without reaching a new checkpoint.
_LONGEST_CALL = 1.0  # Seconds, so that Ctrl-C is answered.


@dataclass(frozen=True)
class Outcome:
    """A run so far. `sizes` has what each agent's squared errors are divided by."""

    course: RunState
    stop: Stop
    agents: Table
    holdings: list[HostResult]
    placement: Ints
    sizes: Table
    nodes: int = 1
    began: float = 0.0  # When the rounds did, by `time.perf_counter`.
    observing_seconds: float = 0.0
    restarts: int = 0
    replay: Replay | None = None


@dataclass
class Driver:
    """`launch(recovering)` starts the hosts, which exchange messages among themselves.

    `on_start` is called when the hosts are first up, and `checkpoints` whenever one is needed.
    With checkpoints, an interrupt waits for the round's end. If the run ends there anyway, it
    returns with `interrupted` set. `scores` adds to a row of the history, from the run so far.
    `frames` collects the replay of a network. `review` sees the run when the schedule would stop
    it, and gives the reason that stands, or None to go on.
    """

    launch: Callable[[bool], AbstractContextManager[Hosts]]
    schedule: Schedule
    progress: Progress | None = None
    checkpoints: Callable[[], Checkpoints] | None = None
    on_start: Callable[[], object] | None = None
    resumes: bool = False
    scores: Callable[[Outcome], dict[str, float]] | None = None
    frames: Frames | None = None
    review: Callable[[Outcome], Stop | None] | None = None
    interrupted: threading.Event = field(default_factory=threading.Event, init=False)
    _stride: int = field(default=1, init=False)
    _saved: int = field(default=0, init=False)

    def run(self) -> Outcome:
        """When a host dies, start again from the last checkpoint."""
        restarts, failures = 0, 0
        while True:
            saved = self._saved
            try:
                with self.launch(restarts > 0) as hosts:
                    return self._attempt(hosts, restarts)
            except np.linalg.LinAlgError as error:
                raise RunError(
                    f"the method's linear algebra broke down ({error}); try --scale columns, a "
                    "lower rank or another method"
                ) from error
            except HostLost as error:
                if self.interrupted.is_set():  # A scheduler signals the hosts as well.
                    raise KeyboardInterrupt from error
                if not self.schedule.checkpoint_every:
                    raise RunError(f"{error}; use --checkpoint-every N to survive that") from error
                restarts, failures = restarts + 1, 1 if self._saved > saved else failures + 1
                if failures > _RESTARTS:
                    raise RunError(
                        f"{error}, {failures} times in a row; see to the cluster's memory and "
                        "nodes, then use `decmc resume`"
                    ) from error
                notify(f"{error}; going back to the last checkpoint")

    def _attempt(self, hosts: Hosts, restarts: int) -> Outcome:
        if self.on_start:
            self.on_start()
            self.on_start = None
        course, frames = RunState(), None
        if self.checkpoints and (self.resumes or restarts):
            course, frames = self.checkpoints().restore(hosts)
            self._saved = course.round
        if self.frames:
            self.frames.restore(frames)
        observer = Observer(hosts)
        began, solving = time.perf_counter(), course.seconds
        with deferred_interrupt(self.interrupted) if self.checkpoints else nullcontext():
            outcome = self._loop(hosts, observer, course)
        return replace(
            outcome,
            nodes=hosts.nodes,
            began=began,
            observing_seconds=max(0.0, time.perf_counter() - began - (course.seconds - solving)),
            restarts=restarts,
            replay=self.frames.replay(observer.sizes) if self.frames else None,
        )

    def _loop(self, hosts: Hosts, observer: Observer, course: RunState) -> Outcome:
        schedule, self._stride = self.schedule, 1
        if course.history and course.history[-1]["round"] == course.round:
            course.history.pop()  # It is observed again, with a verdict under today's limits.
        before = course.round, course.seconds
        for readings in play(hosts, course, self._pauses(course)):
            records, end = schedule.records(course.round), None
            if not records:
                agents = observer.join([reading.agents for reading in readings])
                if records := schedule.has_stopped_itself(
                    course.round, agents, readings[0].settled
                ):
                    readings = hosts.call("advance", 0, True)
            if records:
                now = observer.observe(readings)
                agents, end = now.agents, self._record(observer, course, now, readings[0].settled)
            every = schedule.checkpoint_every
            if every and (end.stop != Stop.DIVERGED if end else course.round % every == 0):
                self._checkpoint(hosts, course)
            if end:
                return end
            if self.interrupted.is_set():
                self._checkpoint(hosts, course)
                notify(f"interrupted; `decmc resume` goes on from round {self._saved}")
                raise KeyboardInterrupt
            rounds, seconds = course.round - before[0], course.seconds - before[1]
            if rounds and not schedule.watches_each_round(agents):
                self._stride = max(1, int(_LONGEST_CALL * rounds / (seconds or 1e-9)))
            before = course.round, course.seconds
        raise AssertionError("the pauses never end")

    def _pauses(self, course: RunState) -> Iterator[tuple[int, bool]]:
        """At once; then for each record and each checkpoint, and at least once in a stride."""
        schedule, pause = self.schedule, course.round
        periods = [*filter(None, (schedule.record_every, schedule.checkpoint_every))]
        while True:
            yield pause, schedule.records(pause)
            due = (pause + every - pause % every for every in periods)
            pause = min(*due, schedule.max_rounds, pause + self._stride)

    def _record(
        self, observer: Observer, course: RunState, now: Observation, settled: bool | None
    ) -> Outcome | None:
        """Add a row to the history. Returns the outcome if the run ends with it."""
        hosts, frames = observer.hosts, self.frames
        course.history.append(_row(course, now.scores))
        stop, so_far = self.schedule.verdict(course.history, now, settled), None
        if stop or self.scores:
            tables = observer.by_agent(now), hosts.call("holdings", bool(stop))
            so_far = Outcome(
                course, stop or Stop.MAX_ROUNDS, *tables, hosts.placement, observer.sizes
            )
            if stop and self.review:
                stop = self.review(so_far)
            if self.scores:
                course.history[-1] |= self.scores(so_far)
        if frames and (stop or course.round >= frames.due):
            frames.keep(course.round, now.agents, is_last=bool(stop))
        if self.progress:
            self.progress(published(course.history[-1]), self.schedule.max_rounds)
        return replace(so_far, stop=stop) if so_far and stop else None

    def _checkpoint(self, hosts: Hosts, course: RunState) -> None:
        assert self.checkpoints
        checkpoints = self.checkpoints()  # Even at round 0, which the inputs alone can restore.
        frames = self.frames.saved() if self.frames else None
        if course.round > self._saved and checkpoints.write(hosts, course, frames):
            self._saved = course.round


def _row(course: RunState, scores: dict[str, Any]) -> dict[str, Any]:
    row = _LEADING | scores
    row["round"], row["seconds"] = course.round, course.seconds
    row["simulated_seconds"] = None if scores["joules"] is None else course.simulated_seconds
    return row
