"""Timing that the benchmarks share."""

import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import decmc


def seconds(call: Callable[[], object], times: int = 1) -> float:
    """The mean wall-clock time of a call."""
    began = time.perf_counter()
    for _ in range(times):
        call()
    return (time.perf_counter() - began) / times


def round_times(data: Any, rounds: int, every: int, **settings: Any) -> list[float]:
    """Seconds a round in each stretch of `every` rounds, as the driver sees them.

    Scoring is included. Set-up and the first stretch are not.
    """
    stamps: list[float] = []
    decmc.run(
        data,
        max_rounds=rounds,
        record_every=every,
        tol=0,
        progress=lambda row, most: stamps.append(time.perf_counter()),
        **settings,
    )
    return [(later - earlier) / every for earlier, later in pairwise(stamps[1:])]
