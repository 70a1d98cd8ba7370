"""The matrix-free paths at size: a citation graph, and HM-IRLS at 3,000 × 3,000.

python -m experiments.benchmarks.large_problems
"""

import resource
import time
from typing import Any

import numpy as np

import decmc


def citation_graph(nodes: int, edges: int, topics: int = 5) -> decmc.Observations:
    """Each node cites higher numbers, four times in five within its own topic."""
    rng = np.random.default_rng(0)
    first, second = rng.integers(nodes, size=(2, 2 * edges))
    alike = second - (second - first) % topics
    second = np.where((rng.random(2 * edges) < 0.8) & (alike >= 0), alike, second)
    cells = (np.minimum(first, second) * nodes + np.maximum(first, second))[first != second]
    rows, columns = np.divmod(rng.permutation(np.unique(cells))[:edges], nodes)
    return decmc.Observations.from_triplets(rows, columns, np.ones(len(rows)), (nodes, nodes))


def measure(name: str, data: Any, method: str, **settings: Any) -> str:
    began = time.perf_counter()
    summary = decmc.run(data, method, 5, **settings).summary
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    error = "" if summary["relative_error"] is None else f", error {summary['relative_error']:.0e}"
    return (
        f"{name}: {summary['stop_reason']} after {summary['rounds']} rounds and "
        f"{time.perf_counter() - began:.1f} s{error}; the process has peaked at {peak:.0f} MiB"
    )


if __name__ == "__main__":
    graph, upper = citation_graph(30_000, 350_000), {"observed": "upper-triangle"}
    print(measure("30,000 nodes", graph, "adaptive-impute", options=upper), flush=True)
    problem = decmc.Synthetic(3000, 3000, 5, 3 * 5 * 5995 / 3000**2)
    print(measure("3,000 × 3,000, rank 5, oversampling 3", problem, "hm-irls"))
