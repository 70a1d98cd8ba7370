"""dec-tree's processor time against that of als, with a user an agent, at 4 bits.

python -m experiments.benchmarks.tree_speed [--data FOLDER] [million jester ten-million]

It needs an idle machine. Memory is the process's peak so far, so the largest case comes last.
"""

import argparse
import resource
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import decmc

NETWORK: dict[str, Any] = {"topology": "regular:degree=8", "codec": "quantize:bits=4"}


def ratings(users: int, items: int, count: int, rank: int = 10) -> decmc.Observations:
    """Noisy ratings, with log-normal counts for the users and for the items."""
    random = np.random.default_rng(1)
    by_user, by_item = random.lognormal(0, 1, users), random.lognormal(0, 1.3, items)
    user, item = (
        random.choice(len(each), int(1.25 * count), p=each / each.sum())
        for each in (by_user, by_item)
    )
    user, item = np.divmod(random.permutation(np.unique(user * items + item))[:count], items)
    tastes = 0.45 * random.standard_normal((users, rank)) / np.sqrt(np.arange(1, rank + 1))
    values = np.einsum("ek,ek->e", tastes[user], random.standard_normal((items, rank))[item])
    values += 0.4 * random.standard_normal(users)[user] + 0.4 * random.standard_normal(items)[item]
    values += 3.5 + 0.8 * random.standard_normal(len(user))
    return decmc.Observations.from_triplets(item, user, values, (items, users))


def jester(folder: Path) -> decmc.Observations:
    table = pd.read_csv(folder / "jester/jester-data-1.zip", header=None).to_numpy()[:, 1:]
    return decmc.Observations.from_dense(np.where(table == 99, np.nan, table).T)


def timed(data: decmc.Observations, method: str, rank: int, threads: int = 1) -> Any:
    """The processor's and the clock's seconds for a whole run, and its result."""
    network = NETWORK | {"agents": data.shape[1]} if method == "dec-tree" else {}
    began = np.array([time.process_time(), time.perf_counter()])
    result = decmc.run(data, method, rank, holdout=0.2, threads=threads, **network)
    return *([time.process_time(), time.perf_counter()] - began), result


def compare(name: str, data: decmc.Observations, rank: int, repeats: int) -> None:
    def best(*arguments: Any) -> Any:
        return min((timed(data, *arguments) for _ in range(repeats)), key=lambda each: each[1])

    (theirs, _, central), (ours, clock, result) = best("als", rank), best("dec-tree", rank)
    error = result.summary["test_rmse"] / central.summary["test_rmse"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    row = f"| {name} | {theirs:.2f} | {ours:.2f} | {ours / theirs:.1f} | {error:.4f} | {peak:.1f} |"
    if repeats > 1:
        _, shared, again = best("dec-tree", rank, 2)
        assert np.array_equal(again.model.private, result.model.private)
        row += f" {clock / shared:.2f} |"
    print(row, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["million", "jester", "ten-million"])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    given = parser.parse_args()
    warnings.simplefilter("ignore", decmc.Notice)
    for method in ("als", "dec-tree"):  # Loads the kernels.
        timed(ratings(50, 40, 600), method, 2)
    print("| Data | als, s | dec-tree, s | Ratio | Test RMSE, to als | GiB | Two threads' gain |")
    print("| --- " * 7 + "|")
    if "million" in given.cases:
        compare("A million ratings", ratings(6000, 3700, 10**6), 10, 2)
    if "jester" in given.cases:
        compare("Jester", jester(given.data), 5, 2)
    if "ten-million" in given.cases:
        compare("Ten million ratings", ratings(70_000, 10_000, 10**7), 10, 1)
