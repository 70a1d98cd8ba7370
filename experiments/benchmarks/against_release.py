"""The time to start, and the time of a round, against another release unpacked in FOLDER.

python -m experiments.benchmarks.against_release FOLDER [start] [rounds]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import decmc
from decmc.engine.play import make_host
from decmc.simulation.settings import Settings
from decmc.simulation.setup import set_up
from experiments.benchmarks.round_speed import CASES, title
from experiments.benchmarks.timing import HERE, seconds, side

STARTS = {
    "`decmc run synthetic:`": ["-m", "decmc", "run", "synthetic:"],
    '`decmc.run("synthetic:")`': ["-c", "import decmc; decmc.run('synthetic:')"],
}
# The method, how often it is scored, and the share of `round_speed`'s rounds that it takes.
ROUNDS = [("dec-gs", 100, 1.0), ("dec-gs", 1, 0.3), ("dec-als", 100, 0.2), ("dec-track", 100, 0.2)]


def starts(release: Path) -> None:
    """Whole processes: a first one with no kernel compiled, and then the best of five."""
    print("| The default method | Release (s) | Now (s) | Share |\n| --- | --- | --- | --- |")
    for name, command in STARTS.items():
        with tempfile.TemporaryDirectory() as folder:

            def start(tree: Path, command: list[str] = command, folder: str = folder) -> float:
                cache = Path(folder, str(tree == HERE))
                variables = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(cache)}
                variables.pop("PYTHONDONTWRITEBYTECODE", None)
                quietly: Any = {"env": variables, "cwd": folder, "capture_output": True}
                return seconds(
                    lambda: subprocess.run([sys.executable, *command], check=True, **quietly)
                )

            first, *later = ([start(release), start(HERE)] for _ in range(6))
        for kind, (theirs, ours) in (("first", first), ("warm", np.min(later, axis=0))):
            print(
                f"| {name}, {kind} | {theirs:.2f} | {ours:.2f} | {ours / theirs:.2f} |", flush=True
            )


def rounds(release: Path) -> None:
    """Whole calls of `decmc.run`, set-up included. Turns alternate, and the best of five counts."""
    limit = _multiplications_a_second()
    print(f"The limit is {limit / 1e9:.0f} billion multiplications a second.\n")
    print("| Method | Setting | Release (ms) | Now (ms) | Ratio | Of the limit |")
    print("| --- | --- | --- | --- | --- | --- |")
    with side(release) as theirs, side(HERE) as ours:
        for method, every, share in ROUNDS:
            for agents, problem, radius, usual in CASES:
                count, numbers = (
                    round(usual * share),
                    (*problem.shape, problem.rank, problem.fraction),
                )
                job = {"method": method, "rank": problem.rank, "agents": agents, "tol": 0}
                job |= {"topology": f"geometric:radius={radius}", "record_every": every}
                early = [
                    each("run", numbers, job | {"max_rounds": 20})[1] for each in (theirs, ours)
                ]
                np.testing.assert_allclose(*early, rtol=1e-6)
                timed = "run", numbers, job | {"max_rounds": count}
                turns = [(theirs(*timed)[0], ours(*timed)[0]) for _ in range(5)]
                before, now = np.min(turns, axis=0) / count
                name = f"`{method}`" + ", scored in every round" * (every == 1)
                print(
                    f"| {name} | {title(agents, problem)} | {1e3 * before:.3g} | {1e3 * now:.3g} | "
                    f"{before / now:.1f}× | {_multiplications(problem, job) / now / limit:.0%} |",
                    flush=True,
                )


def _multiplications_a_second() -> float:
    """What BLAS reaches on all cores, with a large product."""
    square = np.ones((2000, 2000))
    return len(square) ** 3 / min(seconds(lambda: square @ square) for _ in range(10))


def _multiplications(problem: decmc.Synthetic, job: dict[str, Any]) -> float:
    """In a round, by the method's own count, which the simulated clock also uses."""
    plan = set_up(problem, Settings.from_keywords(job)).plan
    host: Any = make_host(plan.for_host(np.zeros(plan.network.agents, np.int64), 0), 1)
    return float(host.channel.operations.sum())


if __name__ == "__main__":
    for part in sys.argv[2:] or ("start", "rounds"):
        {"start": starts, "rounds": rounds}[part](Path(sys.argv[1]).resolve())
