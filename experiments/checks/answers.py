"""The figures of docs/answers.md: mixed units, time order, intervals and the choice of a rank.

python -m experiments.checks.answers ../shared/data [units] [imputer] [ordered] [intervals] [rank]
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn import datasets
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import decmc
from decmc.problem.arrays import Floats

SEEDS = range(10, 15)
METHODS = ("als", "dec-als", "dec-tree")
SETS = {"Molène": "molene/temperature.csv", "ml-latest-small": "ml-latest-small/ratings.csv"}
Rows = Iterator[dict[str, Any]]


def tables() -> Iterator[tuple[str, int, Floats, Floats]]:
    """Each of scikit-learn's tables, with a fifth hidden."""
    for name in ("breast_cancer", "wine", "diabetes"):
        truth = getattr(datasets, f"load_{name}")().data
        for seed in SEEDS:
            hide = np.random.default_rng(seed).random(truth.shape) < 0.2
            yield name, seed, np.where(hide, np.nan, truth), truth


def column_errors(filled: Any, seen: Floats, truth: Floats) -> Floats:
    misses = np.where(np.isnan(seen), (filled - truth) / truth.std(axis=0), np.nan)
    return np.sqrt(np.nanmean(misses**2, axis=0))


def units(_: Path) -> Rows:
    """The largest change in any column's error, when the columns get other units."""
    for name, seed, seen, truth in tables():
        rng = np.random.default_rng(seed)
        factors = rng.permutation(np.logspace(-6, 6, truth.shape[1]))
        shifts = 100 * factors * rng.normal(size=len(factors))
        for method in METHODS:
            before, after = (
                column_errors(decmc.run(seen * f + s, method).model.complete(), seen, truth * f + s)
                for f, s in ((1.0, 0.0), (factors, shifts))
            )
            yield {"case": f"{name}, {method}", "change": np.abs(after / before - 1).max()}


def imputer(_: Path) -> Rows:
    for name, _seed, seen, truth in tables():
        levels, scales = np.nanmean(seen, axis=0), np.nanstd(seen, axis=0)
        theirs = IterativeImputer().fit_transform((seen - levels) / scales) * scales + levels
        errors = [
            np.linalg.norm((each - truth) / truth.std(axis=0))
            for each in (decmc.Imputer("auto").fit_transform(seen), theirs)
        ]
        yield {"case": name, "against IterativeImputer": errors[0] / errors[1]}


def ordered(data: Path) -> Rows:
    table = pd.read_csv(data / SETS["Molène"], index_col=0)
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        days = rng.random((len(table) // 24, table.shape[1])) < 0.2
        for gaps, hide in (("random", rng.random(table.shape) < 0.3), ("days", days.repeat(24, 0))):
            for method in METHODS:
                plain, timed = (
                    decmc.run(
                        table.mask(hide), method, test=table.where(hide), ordered=flag
                    ).summary
                    for flag in (False, True)
                )
                found = {"plain": plain["test_rmse"], "ordered": timed["test_rmse"]}
                yield {
                    "case": f"{gaps}, {method}",
                    "lines": plain["interpolation_test_rmse"],
                } | found


def intervals(data: Path) -> Rows:
    for name, file in SETS.items():
        whole = decmc.load(data / file)
        assert isinstance(whole, decmc.Observations)
        network: Any = {} if name == "Molène" else {"owners": "rows", "agents": 25}
        for seed in SEEDS[:3]:
            test = decmc.hold_out(whole, 0.2, seed)[1]
            for method in METHODS:
                result = decmc.run(whole, method, holdout=0.2, seed=seed, max_rounds=400, **network)
                low, high = result.model.interval_at(test.rows, test.columns)
                held = np.mean((low <= test.values) & (test.values <= high))
                yield {"case": f"{name}, {method}", "held": held}


def rank(data: Path) -> Rows:
    for name, file in SETS.items():
        for seed in SEEDS[:3]:
            ranks: Any = ("central", 2, 5, 10, 20)
            auto, *fixed = (
                decmc.run(data / file, "als", each, holdout=0.2, seed=seed).summary
                for each in ranks
            )
            best = min(each["test_rmse"] for each in fixed)
            yield {"case": name, "rank": auto["rank"], "against the best": auto["test_rmse"] / best}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for check in (units, imputer, ordered, intervals, rank):
        if check.__name__ in sys.argv[2:] or not sys.argv[2:]:
            found = pd.DataFrame(check(Path(sys.argv[1]))).groupby("case", sort=False)
            print(found.agg(["mean", "min", "max"]).round(4).to_string(), flush=True)
