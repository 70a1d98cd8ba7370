"""The path of a message, against the release ede62eb unpacked in FOLDER.

python -m experiments.benchmarks.channel FOLDER [channel codec protocol faults checkpoints bundles]
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmarks.timing import HERE, side

LOSSY = {"codec": "quantize:bits=4", "loss": 0.1}
Sides = tuple[Callable[..., Any], Callable[..., Any]]


def best(sides: Sides, turns: int, *job: Any) -> Any:
    """The sides take turns, and each one's least figures count."""
    return np.min([[each(*job) for each in sides] for _ in range(turns)], axis=0)


def row(name: str, before: float, now: float, unit: str) -> None:
    print(
        f"| {name} | {before:,.4g} {unit} | {now:,.4g} {unit} | {before / now:.3g}× |", flush=True
    )


def channel(sides: Sides) -> None:
    for name, every, conditions, as_objects in (
        ("10,000 speakers, 4 bits, 10% loss", 1, LOSSY, False),
        ("The same as Python objects", 1, LOSSY, True),
        ("10,000 speakers, ideal links", 1, {}, False),
        ("100 speakers of 10,000, 4 bits, 10% loss", 100, LOSSY, False),
        ("One speaker of 10,000", 10_000, LOSSY, False),
    ):
        row(name, *1e3 * best(sides, 1, "channel", 10_000, every, conditions, as_objects), "ms")


def codec(sides: Sides) -> None:
    for run in (40, 1000):
        plain, clipped = (1e9 * sides[1]("codec", run, clips) for clips in (False, True))
        print(f"Runs of {run}: {plain:.2f} ns a number, and {clipped:.2f} with clipping")


def protocol(sides: Sides) -> None:
    usual = {"method": None, "agents": 1000, "topology": "regular:degree=6", "rank": 4, "tol": 0}
    for name, conditions in (("ideal links", {}), ("4 bits, 10% loss", LOSSY)):
        job = usual | {"max_rounds": 50, "threads": 1} | conditions
        before, now = best(sides, 3, "run", (40, 2000, 4, 0.5), job)
        assert before[1:].tolist() == now[1:].tolist()
        row(f"A `Protocol` on 1,000 agents, {name}", before[0], now[0], "s")


def faults(sides: Sides) -> None:
    for method, rounds in (("dec-sor", 10_000), ("dec-als", 2000)):
        usual = {"method": method, "max_rounds": rounds, "record_every": 100, "rank": 4, "tol": 0}
        jobs = usual, usual | LOSSY | {"loss": 0.2}
        turns = [[best(sides, 1, "run", (40, 500, 4, 0.8), job) for job in jobs] for _ in range(7)]
        plain, lossy = 1e6 / rounds * np.min(turns, axis=0)[:, :, 0]
        row(f"A plain round of `{method}`", *plain, "µs")
        row("With 4 bits and 20% loss", *lossy, "µs")
        print("As a multiple of the plain round: {:.2f}× and {:.2f}×".format(*lossy / plain))


def checkpoints(sides: Sides) -> None:
    for rounds in (400, 4000):
        before, now = best(sides, 2, "checkpoints", rounds)
        row(f"{rounds:,} rounds, with a checkpoint every 10", before[0], now[0], "s")
        row("Written", before[1] / 2**20, now[1] / 2**20, "MiB")


def bundles(sides: Sides) -> None:
    job = {"method": "gradient-tracking", "agents": 200, "max_rounds": 30, "codec": LOSSY["codec"]}
    before, now = best(sides, 1, "bundles", job | {"topology": "regular:degree=6"}) / 1e6
    row(f"Between two actors, of {now[1]:.1f} MB on all links", before[0], now[0], "MB")


if __name__ == "__main__":
    parts = channel, codec, protocol, faults, checkpoints, bundles
    print("| Work | Release | Now | Ratio |\n| --- | --- | --- | --- |")
    with side(Path(sys.argv[1]).resolve()) as theirs, side(HERE) as ours:
        for part in parts:
            if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
                part((theirs, ours))
