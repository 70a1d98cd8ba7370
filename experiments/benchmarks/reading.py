"""Time to load ten million triplets, against `pandas.read_csv` of the same file.

python -m experiments.benchmarks.reading [TRIPLETS]
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import decmc

ROWS, COLUMNS = 70_000, 10_000


def cases(size: int) -> dict[str, pa.Table]:
    generator = np.random.default_rng(0)
    pairs = np.unique(generator.integers(ROWS * COLUMNS, size=int(1.05 * size)))
    pairs = generator.permutation(pairs)[:size]
    ratings = generator.integers(1, 11, size) / 2

    def table(pairs: np.ndarray, values: np.ndarray, **more: np.ndarray) -> pa.Table:
        return pa.table(
            {"user": pairs // COLUMNS, "item": pairs % COLUMNS, "value": values, **more}
        )

    times = generator.integers(10**9, 2 * 10**9, size)
    return {
        "Ratings in random order": table(pairs, ratings),
        "Ratings by user, with timestamps": table(np.sort(pairs), ratings, timestamp=times),
        "Six decimals in random order": table(pairs, generator.standard_normal(size).round(6)),
        "All digits in random order": table(pairs, generator.standard_normal(size)),
    }


def timed(read: Callable[[Path], Any], path: Path) -> tuple[np.ndarray, Any]:
    """Seconds on the clock and of processor time, since both readers use all cores."""
    began = np.array([time.perf_counter(), time.process_time()])
    result = read(path)
    return np.array([time.perf_counter(), time.process_time()]) - began, result


def compare(name: str, table: pa.Table, path: Path) -> str:
    csv.write_csv(table, path)
    turns = []
    for _ in range(3):  # Turns alternate; the best counts.
        (ours, data), (theirs, frame) = timed(decmc.load, path), timed(pd.read_csv, path)
        assert len(data) == len(frame)
        np.testing.assert_allclose(data.values.sum(), frame["value"].sum())
        turns.append((ours, theirs))
    ours, theirs = np.min(turns, axis=0)
    return (
        f"| {name} | " + " | ".join(f"{x:.2f}" for x in (ours[0], theirs[0], *ours / theirs)) + " |"
    )


if __name__ == "__main__":
    print("| File | decmc.load (s) | pandas.read_csv (s) | Ratio | Ratio of processor time |")
    print("| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for case in cases(int(sys.argv[1]) if sys.argv[1:] else 10_000_000).items():
            print(compare(*case, Path(folder, "triplets.csv")), flush=True)
