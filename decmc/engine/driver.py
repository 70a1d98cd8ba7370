"""The one round loop. It owns the history, the divergence check and the stop reason."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from decmc.engine.backend import Hosts
from decmc.engine.host import Holdings, Reading
from decmc.engine.observer import ERRORS, Observer, Table
from decmc.engine.stopping import Schedule, Stop
from decmc.problem.arrays import Ints

Progress = Callable[[dict[str, Any], int], None]
"""Called with each row of the history, and the most rounds that the run may take."""


@dataclass
class Course:
    """How far a run has come."""

    round: int = 0
    seconds: float = 0.0
    simulated_seconds: float = 0.0
    history: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Outcome:
    course: Course
    stop: Stop
    agents: Table
    holdings: list[Holdings]
    placement: Ints
    test_count: int
    loop_seconds: float


def drive(hosts: Hosts, schedule: Schedule, progress: Progress | None) -> Outcome:
    """Advance the hosts until the run ends. The hosts exchange messages among themselves."""
    observer, course = Observer(hosts), Course()
    began, rounds = time.perf_counter(), 0
    while True:
        readings: list[Reading] = hosts.call("advance", rounds, schedule.tol)
        _account(course, rounds, readings)
        now = observer.observe(readings)
        course.history.append(_row(course, now.scores))
        if progress:
            progress(course.history[-1], schedule.max_rounds)
        if stop := schedule.verdict(course.history, now, readings[0].settled):
            break
        rounds = min(schedule.record_every, schedule.max_rounds - course.round)
    seconds = time.perf_counter() - began
    tested = int(np.sum(observer.sizes.get("test_count", 0)))
    agents, holdings = observer.by_agent(now), hosts.call("holdings")
    return Outcome(course, stop, agents, holdings, hosts.placement, tested, seconds)


def _account(course: Course, rounds: int, readings: list[Reading]) -> None:
    """A round lasts as long as its slowest message."""
    course.round += rounds
    course.seconds += max(reading.seconds for reading in readings)
    for duration in np.max([reading.durations for reading in readings], axis=0).tolist():
        course.simulated_seconds += duration


def _row(course: Course, scores: dict[str, Any]) -> dict[str, Any]:
    leading = {name: scores[name] for name in (*ERRORS, "bytes_broadcast", "bytes_unicast")}
    simulated = None if scores["joules"] is None else course.simulated_seconds
    times = {"seconds": course.seconds, "simulated_seconds": simulated}
    return {"round": course.round, **leading, **times, **scores}
