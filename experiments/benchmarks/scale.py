"""Time and memory against the number of agents, and the cost model fitted to them.

python -m experiments.benchmarks.scale
"""

import multiprocessing
import resource
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import decmc

AGENTS = (3_000, 10_000, 30_000, 100_000)


def measure(agents: int) -> tuple[float, float, float]:
    """Seconds a round, seconds of set-up, and the peak GiB of a run that writes its folder."""
    warnings.simplefilter("ignore", decmc.Notice)
    problem = decmc.Synthetic(100, 10 * agents, 4, 0.2)
    shape = {"agents": agents, "topology": "regular:degree=6"}
    with tempfile.TemporaryDirectory() as folder:
        result = decmc.run(problem, "dec-gs", **shape, max_rounds=30, record_every=5, out=folder)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30
    return (
        np.median(np.diff(result.history["seconds"])) / 5,
        result.summary["seconds"]["setup"],
        peak,
    )


def main() -> None:
    print("| Agents | Round (ms) | Set-up (s) | Peak memory (GiB) |\n| --- | --- | --- | --- |")
    rows = []
    for agents in AGENTS:  # A process each, so that each peak is its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(pool.submit(measure, agents).result())
        round_, setup, peak = rows[-1]
        print(f"| {agents:,} | {1e3 * round_:.1f} | {setup:.1f} | {peak:.2f} |", flush=True)
    print(f"100,000 against 10,000 agents: {rows[3][0] / rows[1][0]:.1f}× the time a round")
    slopes, intercepts = np.polyfit(AGENTS, rows, 1)
    for name, slope, intercept in zip(
        ("round s", "set-up s", "GiB"), slopes, intercepts, strict=True
    ):
        print(
            f"{name}: {intercept:.3g} + {slope:.3g} × agents; {intercept + slope * 1e6:.3g} at 10^6"
        )


if __name__ == "__main__":
    main()
