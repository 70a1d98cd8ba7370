"""Observations from a file or from an object in memory."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from decmc.errors import InputError, require
from decmc.problem.observations import Observations


@dataclass(frozen=True)
class ReadOptions:
    """What to take as given instead of detecting it."""

    layout: Literal["wide", "triplets"] | None = None
    missing: str | None = None

    def for_companion(self) -> "ReadOptions":
        """The options that carry over from the data file to a test or truth file."""
        return self


def read_observations(data: Any, options: ReadOptions) -> Observations:
    if isinstance(data, Observations):
        return data
    if not isinstance(data, str | Path):
        return Observations.from_dense(data, origin="an array")
    path = Path(data)
    require(path.is_file(), f"there is no file {path}; check the path")
    if path.suffix == ".npy":
        return Observations.from_dense(np.load(path, allow_pickle=False), origin=path.name)
    try:
        table = pd.read_csv(path, dtype=str, na_values=options.missing)
        if options.layout == "triplets" or (options.layout is None and table.shape[1] <= 4):
            rows, row_labels = pd.factorize(table.iloc[:, 0])
            columns, column_labels = pd.factorize(table.iloc[:, 1])
            return Observations.from_triplets(
                rows,
                columns,
                table.iloc[:, 2].astype(float),
                (len(row_labels), len(column_labels)),
                row_labels=row_labels,
                column_labels=column_labels,
                origin=f"{path.name} as triplets",
            )
        table = table.set_index(table.columns[0]).astype(float)
        table.index.name = None if table.index.name == "Unnamed: 0" else table.index.name
    except (ValueError, IndexError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    return Observations.from_dense(
        table,
        row_labels=table.index,
        column_labels=table.columns,
        origin=f"{path.name} as a wide table",
    )
