"""A model's full matrix and its predictions, as files."""

from pathlib import Path

import numpy as np
import pandas as pd

from decmc.io.atomic import atomic_file, write_text
from decmc.io.tables import write_table
from decmc.problem.model import Model


def write_matrix(model: Model, path: Path, keep_observed: bool = False) -> None:
    matrix = model.complete(keep_observed)
    if path.suffix == ".npy":
        with atomic_file(path) as file:
            np.save(file, np.asarray(matrix))
    else:
        write_text(path, pd.DataFrame(matrix).to_csv())


def write_predictions(model: Model, rows: pd.Index, columns: pd.Index, path: Path) -> pd.Series:
    """Returns each pair's flag."""
    places = model.locate(rows, columns)
    table = pd.DataFrame({"row": rows, "column": columns, "prediction": model.predict_at(*places)})
    table["flag"] = model.flags(*places)
    write_table(path, table)
    return table["flag"]
