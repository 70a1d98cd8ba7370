"""Timing that the benchmarks share."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import decmc

HERE = Path(decmc.__file__).parent.parent


@contextmanager
def side(tree: Path) -> Iterator[Callable[..., Any]]:
    """Calls the jobs of `release_side` by name, in a process that has the decmc in this folder."""
    command = [sys.executable, "-P", Path(__file__).resolve().with_name("release_side.py")]
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    pipes["cwd"] = tree  # Ray's actors import from there first.
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(tree)}, **pipes) as process:

        def ask(*job: Any) -> Any:
            print(json.dumps(job), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask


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
