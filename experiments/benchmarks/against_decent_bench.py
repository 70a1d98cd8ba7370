"""Rounds a second beside decent-bench 0.3.0, for the same Dec-GS update from the same start.

python3.13 -m venv peer && peer/bin/pip install decent-bench==0.3.0
python -m experiments.benchmarks.against_decent_bench peer/bin/python
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import decmc
from experiments.benchmarks.timing import seconds

# Agents, radius, and the peer's rounds. Both graphs have a degree near ten.
CASES = [(50, 30, 200), (1000, 6, 20)]
ROUNDS = 2000


def compare(python: str, agents: int, radius: float, their_rounds: int) -> str:
    data = decmc.Synthetic(40, 10 * agents, 4, 0.8).observations()

    def run(rounds: int) -> decmc.Result:
        shape = {"agents": agents, "topology": f"geometric:radius={radius}"}
        return decmc.run(data, "dec-gs", 4, **shape, max_rounds=rounds, tol=0, record_every=100)

    start, turns = run(0), []
    edges = start.links[["sender", "receiver"]].to_numpy()
    script = Path(__file__).with_name("decent_bench_side.py")
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "exchange.npz")
            np.savez(
                path, X=start.model.public, Y=start.model.private, W=data.to_dense(), edges=edges
            )
            subprocess.run([python, "-I", script, path, str(their_rounds)], check=True)
            peer = dict(np.load(path))
        turns.append((seconds(lambda: run(ROUNDS)) / ROUNDS, peer["seconds"]))
    ours, theirs = np.min(turns, axis=0)
    gap = np.abs(run(their_rounds).model.public - peer["X"]).max() / np.abs(peer["X"]).max()
    return (
        f"| {agents:,} | {1 / ours:,.0f} | {1 / theirs:,.1f} | {theirs / ours:.0f}× | {gap:.0e} |"
    )


if __name__ == "__main__":
    print("| Agents | decmc | decent-bench | Ratio | Difference in X |\n" + "| --- " * 5 + "|")
    for case in CASES:
        print(compare(sys.argv[1], *case), flush=True)
