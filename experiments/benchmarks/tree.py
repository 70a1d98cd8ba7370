"""dec-tree with its defaults, against centralized als on the same splits.

python -m experiments.benchmarks.tree [--data FOLDER] [--seeds 5] [PART ...]

Figures are medians over the seeds. `tree_speed` has the times.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import decmc
from experiments.benchmarks.real_data import CASES, case

FOUR_BITS = "quantize:bits=4"
load = cache(case)


def fit(name: str, folder: Path, method: str, rank: int, seed: int, **more: Any) -> decmc.Result:
    data, share, network = load(name, folder)
    return decmc.run(data, method, rank, holdout=share, seed=seed, **network | more)


@cache
def central(name: str, folder: Path, rank: int, seed: int) -> dict[str, Any]:
    return fit(name, folder, "als", rank, seed).summary


def cost_within(result: decmc.Result, target: float) -> list[float]:
    """Broadcast MB, unicast MB, rounds, sweeps and seconds until the test RMSE is at the target.

    The history scores the root's X, which agents have only after the last pass, so that is added.
    """
    history = result.history[["bytes_broadcast", "bytes_unicast", "round", "sweeps", "seconds"]]
    if not (reached := result.history["test_rmse"] <= target).any():
        return [np.inf] * 5
    last_pass = history.iloc[-1] - history.iloc[-1 - result.agents["depth"].max()]
    return ((history[reached].iloc[0] + last_pass) / [1e6, 1e6, 1, 1, 1]).tolist()


def table(
    header: str,
    rows: Iterable[tuple[str, Callable[[int], list[float]]]],
    seeds: int,
    over: Any = np.median,
) -> None:
    print(f"\n| {header} |\n" + "| --- " * (header.count("|") + 1) + "|")
    for name, measure in rows:
        found = over([measure(seed) for seed in range(seeds)], axis=0)
        print(f"| {name} | {' | '.join(f'{value:,.4g}' for value in found)} |", flush=True)


def accuracy(folder: Path, seeds: int) -> None:
    def real(name: str, rank: int) -> Callable[[int], list[float]]:
        def measure(seed: int) -> list[float]:
            result = fit(name, folder, "dec-tree", rank, seed, record_every=20)
            ours, theirs = (
                result.summary["test_rmse"],
                central(name, folder, rank, seed)["test_rmse"],
            )
            return [theirs, ours, ours / theirs, result.history["sweeps"].max()]

        return measure

    def exact(rank: int) -> Callable[[int], list[float]]:
        return lambda seed: [
            decmc.run("synthetic:", "dec-tree", rank, seed=seed, record_every=20).summary[
                "relative_error"
            ]
        ]

    rows = [(f"{name} | {rank}", real(name, rank)) for name in CASES for rank in (5, 10)]
    table("Data | Rank | als | dec-tree | Ratio | Sweeps", rows, seeds)
    table(
        "Fig. 1's setting, at rank | Relative error",
        [(str(r), exact(r)) for r in (4, 5, 10)],
        seeds,
    )


def cost(folder: Path, seeds: int) -> None:
    def row(name: str, codec: str) -> Callable[[int], list[float]]:
        def measure(seed: int) -> list[float]:
            result = fit(name, folder, "dec-tree", 5, seed, codec=codec)
            within = cost_within(result, 1.01 * central(name, folder, 5, seed)["test_rmse"])
            handled = (result.agents["bytes_broadcast"] + result.agents["bytes_received"]) / 1e6
            whole = result.summary["bytes_broadcast"] / 1e6
            return [*within[:4], whole, handled.max(), handled.max() / handled.mean()]

        return measure

    rows = [
        (f"{n} | {c}", row(n, c)) for n in ("molene", "movielens") for c in ("float64", FOUR_BITS)
    ]
    table(
        "Data | Codec | MB broadcast | MB unicast | Rounds | Sweeps | Whole run, MB | "
        "Its busiest agent, MB | Times the mean",
        rows,
        seeds,
    )


def faults(folder: Path, seeds: int) -> None:
    def row(name: str, rank: int, codec: str) -> Callable[[int], list[float]]:
        def measure(seed: int) -> list[float]:
            def run(**more: Any) -> decmc.Result:
                return fit(
                    name, folder, "dec-tree", rank, seed, codec=codec, record_every=20, **more
                )

            clean = run()
            lossy = run(loss=0.2).summary["bytes_broadcast"] / clean.summary["bytes_broadcast"]
            agents, root = len(clean.agents), clean.agents["depth"].idxmin()
            others = np.random.default_rng(seed).permutation(np.delete(np.arange(agents), root))
            gone = clean.agents["name"][[root, *others[: -(-agents // 10)]]]
            crashed = run(crash=dict.fromkeys(gone, clean.summary["rounds"] // 2))
            return [
                lossy,
                *(crashed.summary["test_rmse"] / x for x in on_survivors(name, folder, crashed)),
            ]

        return measure

    cases = [
        (n, r, c)
        for n in ("molene", "movielens")
        for r, c in ((5, "float64"), (5, FOUR_BITS), (10, "float64"))
    ]
    rows = [(" | ".join(map(str, each)), row(*each)) for each in cases]
    table(
        "Data | Rank | Codec | Bytes at 20% loss | "
        "After crashes, to als on the survivors' data | To als on all data",
        rows,
        seeds,
    )


def on_survivors(name: str, folder: Path, crashed: decmc.Result) -> list[float]:
    """als's test RMSE on the survivors' lines, if it is fitted to those, and if to all."""
    config, (data, share, _) = crashed.summary["config"], load(name, folder)
    alive = crashed.agents["alive"].to_numpy()[crashed.model.owner]
    train, test = decmc.hold_out(data, share, config["seed"])
    own, test = (
        part.where(alive[part.rows if crashed.model.transposed else part.columns])
        for part in (train, test)
    )
    return [
        decmc.run(part, "als", config["rank"], test=test, seed=config["seed"]).summary["test_rmse"]
        for part in (own, train)
    ]


def churn(folder: Path, seeds: int) -> None:
    def real(name: str, **more: Any) -> Callable[[int], list[float]]:
        def measure(seed: int) -> list[float]:
            result = fit(name, folder, "dec-tree", 5, seed, record_every=50, **more)
            return [
                result.summary["test_rmse"] / central(name, folder, 5, seed)["test_rmse"],
                result.summary["rounds"],
            ]

        return measure

    def exact(**more: Any) -> Callable[[int], list[float]]:
        def measure(seed: int) -> list[float]:
            data = "synthetic:rows=40,cols=60,rank=3,fraction=0.5"
            found = decmc.run(data, "dec-tree", agents=10, seed=seed, record_every=50, **more)
            return [found.summary["relative_error"], found.summary["rounds"]]

        return measure

    users = {"agents": 610, "topology": "regular:degree=8", "codec": FOUR_BITS, "max_rounds": 3000}
    rows = [
        ("molene, outages", real("molene", outage="0.3,length=50")),
        ("movielens, 610 sleepy users", real("movielens", sleep="0.2,length=20", **users)),
    ]
    table("Worst seed | Test RMSE, to als | Rounds", rows, seeds, np.max)
    rows = [
        ("A path with outages", exact(topology="path", outage="0.1,length=50")),
        ("A star whose hub is away", exact(topology="star", crash="0@10-300")),
    ]
    table("Worst of 20 seeds | Relative error | Rounds", rows, 20, np.max)


def rank(folder: Path, seeds: int) -> None:
    def row(name: str) -> Callable[[int], list[float]]:
        def measure(seed: int) -> list[float]:
            def run(rank: Any) -> decmc.Result:
                if name in CASES:
                    return fit(name, folder, "dec-tree", rank, seed, record_every=50)
                return decmc.run(name, "dec-tree", rank, holdout=0.2, seed=seed, record_every=50)

            ours, theirs = run("auto"), run("central")
            chosen = [each.model.private.shape[1] - 2 for each in (ours, theirs)]
            return [
                *chosen,
                ours.summary["test_rmse"] / theirs.summary["test_rmse"],
                ours.summary["bytes_broadcast"] / run(chosen[0]).summary["bytes_broadcast"],
            ]

        return measure

    made = [f"synthetic:rows=100,cols=600,rank={r},fraction=0.4,noise=0.3" for r in (2, 5, 10)]
    header = "Data | Auto | Central | Test RMSE, to central | Bytes, to a run at that rank"
    table(header, [(name, row(name)) for name in (*CASES, *made)], seeds)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, cost, faults, churn, rank)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"unknown part {', '.join(sorted(unknown))}; choose from {', '.join(parts)}")
    warnings.simplefilter("ignore", decmc.Notice)
    for part in given.parts or parts:
        parts[part](given.data, given.seeds)
