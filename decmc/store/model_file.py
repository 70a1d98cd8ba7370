"""`model.npz`: plain arrays, never pickled."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from decmc.problem.fitted import SharedCopies
from decmc.problem.labels import as_text
from decmc.problem.model import Model
from decmc.problem.observations import Observations
from decmc.problem.synthetic import Synthetic
from decmc.problem.text import holds_text, text_index
from decmc.problem.units import Units
from decmc.specs import parse_spec
from decmc.store.array_file import write_arrays

_ARRAYS = ("public", "private", "owner", "row_counts", "column_counts")
_OPTIONAL = ("held_out", "limits", "times", "pulls", "crashed", "released")


def write_model(model: Model, path: Path) -> None:
    arrays: dict[str, Any] = {
        name: value
        for name in (*_ARRAYS, *_OPTIONAL, "rank", "transposed", "diverged", "is_bayesian")
        if (value := getattr(model, name)) is not None
    }
    if model.units:
        arrays |= {"levels": model.units.levels, "scales": model.units.scales}
    if isinstance(model.public, SharedCopies):
        arrays |= {"public": model.public.distinct, "copies": model.public.of_agent}
    arrays |= pack_labels("row_labels", model.row_labels)
    arrays |= pack_labels("column_labels", model.column_labels)
    if isinstance(model.observed, Synthetic):
        arrays["synthetic"] = model.observed.origin
    elif model.observed is not None:
        arrays |= pack_observations("observed", model.observed)
    write_arrays(path, arrays)


def read_model(path: Path) -> Model:
    with np.load(path, allow_pickle=False) as arrays:
        observed: Observations | Synthetic | None = unpack_observations("observed", arrays)
        if "synthetic" in arrays:
            observed = parse_spec(str(arrays["synthetic"]), {"synthetic": Synthetic}, "data")
        found = {name: arrays[name] for name in _ARRAYS}
        found |= {name: arrays[name] for name in _OPTIONAL if name in arrays}
        if "scales" in arrays:
            found["units"] = Units(arrays["levels"], arrays["scales"])
        if "copies" in arrays:
            found["public"] = SharedCopies(found["public"], arrays["copies"])
        return Model(
            **found,
            rank=int(arrays["rank"]),
            transposed=bool(arrays["transposed"]),
            row_labels=unpack_labels("row_labels", arrays),
            column_labels=unpack_labels("column_labels", arrays),
            observed=observed,
            diverged=bool(arrays.get("diverged", False)),
            is_bayesian=bool(arrays.get("is_bayesian", False)),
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
    """Their text, for any reader; and where they are not text, what restores their type."""
    if labels is None:
        return {}
    arrays = {key: np.array(as_text(labels), str), f"{key}_name": str(labels.name or "")}
    if holds_text(labels) and isinstance(labels.name, str | None):
        return arrays
    try:
        frame = pd.DataFrame(index=labels.set_names([None] * labels.nlevels))
        table = pa.Table.from_pandas(frame.assign(place=False))
        stream = pa.BufferOutputStream()
        with pa.ipc.new_stream(stream, table.schema) as writer:
            writer.write_table(table)
        typed: Any = {f"{key}_arrow": np.frombuffer(stream.getvalue(), np.uint8)}
    except (pa.ArrowException, OverflowError):  # Labels of mixed types.
        typed = {f"{key}_json": json.dumps(labels.tolist(), default=_in_json)}
    return arrays | typed | {f"{key}_names": json.dumps(list(labels.names), default=_in_json)}


def unpack_labels(key: str, arrays: Mapping[str, Any]) -> pd.Index | None:
    if key not in arrays:
        return None
    if f"{key}_arrow" in arrays:
        table = pa.ipc.open_stream(arrays[f"{key}_arrow"].tobytes()).read_all()
        table.validate(full=True)
        labels = table.to_pandas().index
    elif f"{key}_json" in arrays:
        labels = pd.Index(_from_json(arrays[f"{key}_json"]), dtype=object)
    else:
        return text_index(arrays[key], name=str(arrays[f"{key}_name"]) or None)
    names = _from_json(arrays[f"{key}_names"])
    return labels.set_names(names) if len(names) == labels.nlevels else labels


def _in_json(value: Any) -> Any:
    return value.item() if isinstance(value, np.number) else str(value)


def _from_json(text: Any) -> list[Any]:
    return [tuple(item) if isinstance(item, list) else item for item in json.loads(str(text))]
