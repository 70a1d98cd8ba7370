"""`model.npz`: plain arrays, never pickled."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from decmc.io.atomic import atomic_file
from decmc.problem.model import Model
from decmc.problem.observations import Observations
from decmc.problem.synthetic import Synthetic
from decmc.specs import parse_spec

_ARRAYS = ("public", "private", "owner", "row_counts", "column_counts")


def write_model(model: Model, path: Path) -> None:
    arrays: dict[str, Any] = {
        name: getattr(model, name) for name in (*_ARRAYS, "rank", "transposed")
    }
    arrays |= pack_labels("row_labels", model.row_labels)
    arrays |= pack_labels("column_labels", model.column_labels)
    if isinstance(model.observed, Synthetic):
        arrays["synthetic"] = model.observed.origin
    elif model.observed is not None:
        arrays |= pack_observations("observed", model.observed)
    with atomic_file(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_model(path: Path) -> Model:
    with np.load(path, allow_pickle=False) as arrays:
        observed: Observations | Synthetic | None = unpack_observations("observed", arrays)
        if "synthetic" in arrays:
            observed = parse_spec(str(arrays["synthetic"]), {"synthetic": Synthetic}, "data")
        return Model(
            **{name: arrays[name] for name in _ARRAYS},
            rank=int(arrays["rank"]),
            transposed=bool(arrays["transposed"]),
            row_labels=unpack_labels("row_labels", arrays),
            column_labels=unpack_labels("column_labels", arrays),
            observed=observed,
        )


def pack_observations(key: str, data: Observations) -> dict[str, Any]:
    """The arrays of observations, without their labels."""
    return {f"{key}_{name}": getattr(data, name) for name in ("shape", "starts", "rows", "values")}


def unpack_observations(key: str, arrays: Mapping[str, Any]) -> Observations | None:
    if f"{key}_shape" not in arrays:
        return None
    shape = tuple(arrays[f"{key}_shape"].tolist())
    return Observations(shape, *(arrays[f"{key}_{name}"] for name in ("starts", "rows", "values")))


def pack_labels(key: str, labels: pd.Index | None) -> dict[str, Any]:
    if labels is None:
        return {}
    return {key: np.array(labels.astype(str), str), f"{key}_name": str(labels.name or "")}


def unpack_labels(key: str, arrays: Mapping[str, Any]) -> pd.Index | None:
    return pd.Index(arrays[key], name=str(arrays[f"{key}_name"]) or None) if key in arrays else None
