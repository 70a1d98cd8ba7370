"""Untuned `als` beside fancyimpute and cmfrec, on the same splits, two threads and float64.

python -m venv peer && peer/bin/pip install cmfrec fancyimpute "scikit-learn<1.6"
python -m experiments.benchmarks.against_completion_peers peer/bin/python [DATA FOLDER]
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import decmc
from experiments.benchmarks.timing import seconds

RANK = 10


def heavy_tailed_ratings(users: int = 20_000, films: int = 5000, count: int = 1_000_000) -> Any:
    """Half stars from offsets, tastes and noise. Users and films are drawn by Pareto weights."""
    rng = np.random.default_rng(0)
    weights = (np.minimum(1 + rng.pareto(1.2, size), 300) for size in (users, films))
    ends = [rng.choice(len(each), 2 * count, p=each / each.sum()) for each in weights]
    first = np.sort(np.unique(ends[0] * films + ends[1], return_index=True)[1])[:count]
    rows, columns = ends[0][first], ends[1][first]
    tastes = rng.normal(size=(users, RANK)) * np.geomspace(0.35, 0.1, RANK)
    stars = np.einsum("ik,ik->i", tastes[rows], rng.normal(size=(films, RANK))[columns])
    stars += rng.normal(3.3, 0.4, users)[rows] + rng.normal(0, 0.4, films)[columns]
    stars = np.clip(np.round(2 * rng.normal(stars, 0.7)) / 2, 0.5, 5)
    return decmc.Observations.from_triplets(rows, columns, stars, (users, films))


def best_of_peer(python: str, peer: str, grid: list[dict[str, Any]], split: Any) -> dict[str, Any]:
    """The setting with the lowest test RMSE, at its fastest."""
    arrays = {
        prefix + name: getattr(part, name)
        for prefix, part in zip(("", "test_"), split, strict=True)
        for name in ("rows", "columns", "values")
    }
    script = Path(__file__).with_name("completion_peers_side.py")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "split.npz")
        np.savez(path, shape=split[0].shape, **arrays)
        command = [python, "-I", script, path, peer, json.dumps(grid)]
        scores = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return min(scores, key=lambda score: (round(score["rmse"], 9), score["seconds"]))


def accuracy(python: str, name: str, split: Any, peer: str, grid: list[dict[str, Any]]) -> str:
    theirs = best_of_peer(python, peer, grid, split)
    ours = [decmc.run(split[0], "als", rank, test=split[1]).summary for rank in (5, RANK)]
    errors = " | ".join(f"{summary['test_rmse']:.4f}" for summary in ours)
    return f"| {name} | {errors} | {theirs['rmse']:.4f} | {peer} {theirs['settings']} |"


def speed(python: str) -> str:
    train, test = split = decmc.hold_out(heavy_tailed_ratings(), 0.1, 0)
    grid = [{"k": RANK, "lambda_": ridge} for ridge in (1, 3, 6, 10)]
    best = best_of_peer(python, "cmfrec", grid, split)["settings"]
    theirs = best_of_peer(python, "cmfrec", [best] * 3, split)
    history = decmc.run(train, "als", RANK, test=test, threads=2).history
    rounds = int(history["round"][history["test_rmse"] <= theirs["rmse"]].min())

    def fit(most: int | None) -> None:
        fresh = decmc.Observations(train.shape, train.starts, train.rows, train.values)
        decmc.run(fresh, "als", RANK, threads=2, max_rounds=most)

    ours = min(seconds(lambda: fit(rounds)) for _ in range(3))
    return (
        f"A million ratings, {np.median(train.counts(0)):.0f} to the median user and "
        f"{train.counts(0).max():,} to the busiest.\n"
        f"cmfrec {best}: RMSE {theirs['rmse']:.4f} in {theirs['seconds']:.3f} s.\n"
        f"als: that RMSE after {rounds} rounds in {ours:.3f} s, set-up included, which is "
        f"{ours / theirs['seconds']:.2f} of the time; left to stop by itself, "
        f"{history['test_rmse'].iloc[-1]:.4f} after {len(history) - 1} rounds in "
        f"{seconds(lambda: fit(None)):.2f} s."
    )


def main(python: str, folder: str = "../shared/data") -> None:
    print(f"| Data | als, rank 5 | als, rank {RANK} | Peer | Peer's best |\n" + "| --- " * 5 + "|")
    split = decmc.hold_out(decmc.load(Path(folder, "molene/temperature.csv")), 0.3, 0)
    print(accuracy(python, "Molène", split, "soft_impute", [{}]), flush=True)
    grid: list[dict[str, Any]] = [{"shrinkage_value": each} for each in (2, 5, 10, 20)]
    print(accuracy(python, "Molène", split, "soft_impute", grid), flush=True)
    split = decmc.hold_out(decmc.load(Path(folder, "ml-latest-small/ratings.csv")), 0.2, 0)
    grid = [{"k": rank, "lambda_": ridge} for rank in (5, 10, 40) for ridge in (5, 10, 15, 25)]
    print(accuracy(python, "ml-latest-small", split, "cmfrec", grid), flush=True)
    print(f"\n{speed(python)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
