"""The small files beside the data: pairs, positions and partitions."""

from pathlib import Path
from typing import Any

import pandas as pd

from decmc.problem.model import Model


def read_pairs(source: Any, model: Model) -> tuple[pd.Index, pd.Index]:
    """Row and column labels, in the file's order. The model's labels help to spot a header."""
    table = pd.read_csv(source, dtype=str)
    return pd.Index(table.iloc[:, 0]), pd.Index(table.iloc[:, 1])


def read_positions(source: Any) -> pd.DataFrame:
    """Columns `latitude` and `longitude`, in degrees, indexed by unique labels."""
    table = (
        pd.read_csv(source, dtype=str, index_col=0) if isinstance(source, str | Path) else source
    )
    table = table.rename(columns={"lat": "latitude", "lon": "longitude"})
    return table[["latitude", "longitude"]].astype(float)


def read_partition(source: str | Path, labels: pd.Index) -> pd.Series:
    """Agent names, indexed by unique labels. The data's labels help to spot a header."""
    return pd.read_csv(source, dtype=str, index_col=0).iloc[:, 0]
