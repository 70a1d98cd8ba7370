"""What ten times the observations cost each first-order method, in time an epoch and in memory.

python -m experiments.benchmarks.epoch_scaling [OBSERVATIONS IN THE SMALLER PROBLEM]
"""

import sys
import tracemalloc

import numpy as np

import decmc

METHODS = ("als", "lmafit", "rcd", "sgd", "scaled-sgd", "adaptive-impute")
RANK, EPOCHS = 5, 10


def cost(method: str, data: decmc.Observations) -> np.ndarray:
    """The seconds of the fastest epoch, and the peak bytes of a run beyond its data."""
    options = {"problems": 1} if method == "rcd" else {}
    tracemalloc.start()
    decmc.run(data, method, RANK, options=options, max_rounds=1, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    result = decmc.run(data, method, RANK, options=options, max_rounds=EPOCHS, tol=0, threads=1)
    return np.array([result.history["seconds"].diff().min(), peak])


def problem(side: float, observed: int) -> decmc.Observations:
    side = round(side)
    return decmc.Synthetic(side, side, RANK, observed / side**2, condition=2).observations()


def main(observed: int = 200_000) -> None:
    side = observed / 100
    small = problem(side, observed)
    denser, larger = problem(side, 10 * observed), problem(10 * side, 10 * observed)
    print("| Method | Epoch (ms) | Denser: time | memory | Larger: time | memory |")
    print("| --- " * 6 + "|")
    for method in METHODS:
        cost(method, problem(100, 5000))  # Load the kernels.
        base = cost(method, small)
        ratios = np.r_[cost(method, denser) / base, cost(method, larger) / base]
        cells = " | ".join(f"{ratio:.1f}×" for ratio in ratios)
        print(f"| `{method}` | {1e3 * base[0]:.1f} | {cells} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
