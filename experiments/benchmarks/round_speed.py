"""Time per dec-gs round through the public API, against the same update in batched NumPy.

python -m experiments.benchmarks.round_speed
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

import decmc
from experiments.benchmarks.timing import seconds

# Agents, problem, radius and rounds. The last radius keeps the degree near the first's ten.
CASES = [
    (50, decmc.Synthetic(40, 500, 4, 0.8, seed=0), 30, 3000),
    (25, decmc.Synthetic(300, 500, 10, 0.5, seed=0), 30, 1000),
    (1000, decmc.Synthetic(200, 50_000, 5, 0.1, seed=0), 6, 500),
]


def batched_numpy(start: decmc.Result, matrix: np.ndarray) -> Callable[[], np.ndarray]:
    """Equations (9) to (12) for all agents at once. Each call takes a round and returns X."""
    agents, rank, rows = start.model.public.shape
    blocks = np.ascontiguousarray(matrix.reshape(rows, agents, -1).transpose(1, 0, 2))
    seen, W = ~np.isnan(blocks), np.nan_to_num(blocks)
    ends = start.links["sender"], start.links["receiver"]
    adjacency = sparse.csr_array((np.ones(len(start.links)), ends))
    degree = adjacency.sum(axis=1)[:, None, None]
    adjacency = adjacency.toarray() if agents <= 100 else adjacency  # Whichever is faster.
    X = start.model.public.transpose(0, 2, 1).copy()
    Y = start.model.private.reshape(agents, -1, rank).transpose(0, 2, 1).copy()
    Z, alpha = W.copy(), np.zeros_like(X)
    around = (adjacency @ X.reshape(agents, -1)).reshape(X.shape)

    def one_round() -> np.ndarray:
        nonlocal X, Y, Z, alpha, around
        X = (Z @ Y.transpose(0, 2, 1) - alpha + degree * X + around) / (1 + 2 * degree)
        around = (adjacency @ X.reshape(agents, -1)).reshape(X.shape)
        alpha += degree * X - around
        Xt = X.transpose(0, 2, 1)
        Y = np.linalg.solve(Xt @ X, Xt @ Z)
        Z = np.where(seen, W, X @ Y)
        return X

    return one_round


def compare(agents: int, problem: decmc.Synthetic, radius: float, rounds: int) -> str:
    data = problem.observations()

    def run(count: int) -> decmc.Result:
        shape = {"agents": agents, "topology": f"geometric:radius={radius}"}
        return decmc.run(
            data, "dec-gs", problem.rank, **shape, max_rounds=count, tol=0, record_every=100
        )

    numpy_round = batched_numpy(run(0), data.to_dense())
    theirs = [numpy_round() for _ in range(3)][-1]
    np.testing.assert_allclose(run(3).model.public, theirs.transpose(0, 2, 1), atol=1e-8)
    # The whole call is timed, set-up and scoring included. Turns alternate; the best counts.
    turns = [
        (seconds(lambda: run(rounds)) / rounds, seconds(numpy_round, rounds // 50))
        for _ in range(7)
    ]
    ours, baseline = 1e3 * np.min(turns, axis=0)
    size = f"{problem.rows} × {problem.cols:,}, rank {problem.rank}, {problem.fraction:.0%}"
    return f"| {agents:,} agents, {size} | {ours:.3f} | {baseline:.3f} | {baseline / ours:.1f}× |"


if __name__ == "__main__":
    print("| Setting | decmc (ms) | NumPy (ms) | Ratio |\n| --- | --- | --- | --- |")
    for case in CASES:
        print(compare(*case), flush=True)
