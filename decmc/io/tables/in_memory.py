"""Observations from arrays and DataFrames, which are never changed."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from decmc.errors import InputError, notify, require
from decmc.io import limits
from decmc.io.options import ReadOptions
from decmc.io.tables import words
from decmc.io.tables.decision import counted
from decmc.io.tables.entries import assemble, from_matrix, in_label_order, joined
from decmc.io.tables.layout import Axes, Roles, called
from decmc.io.tables.numbers import parse_numbers, without_markers
from decmc.io.tables.profile import Profile
from decmc.io.tables.readings import choose_layout, describe_roles, is_named_as_triplets
from decmc.lazy import is_sparse, sparse
from decmc.problem.arrays import Floats, Ints
from decmc.problem.labels import from_levels, levels_of
from decmc.problem.observations import Observations


def from_object(data: Any, options: ReadOptions, like: Axes | None) -> Observations:
    if not isinstance(data, pd.DataFrame | pd.Series) and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if isinstance(data, pd.Series) and data.index.nlevels > 1:
        data = data.to_frame("value")
    if isinstance(data, pd.DataFrame):
        return from_frame("the DataFrame", data, options, like)
    return from_array("the sparse array" if is_sparse(data) else "the array", data, options)


def from_array(name: str, data: Any, options: ReadOptions) -> Observations:
    """NaN and masked cells are missing. Of a sparse array, the stored entries are observed."""
    if not is_sparse(data):
        try:
            data = data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
        except ValueError:
            raise InputError(f"the rows of {name} differ in length; fill them with NaN") from None
    if data.dtype.names and data.ndim == 1:
        return from_frame(name, pd.DataFrame(data), options, None)
    require(
        data.ndim or data.dtype != object,
        "the data must be a file, an array, a SciPy sparse array or a DataFrame",
    )
    what = "a vector" if data.ndim == 1 else f"of shape {data.shape}"
    require(data.ndim == 2, f"{name} is {what}, not a matrix; give two dimensions")
    _require_real(name, data.dtype)
    if is_sparse(data):
        options.mention_unused(name, "layout", "fields", "labels")
        return _from_sparse(name, data, options)
    if options.binding and (options.layout == "triplets" or options.fields is not None):
        fields = [f"field {at + 1}" for at in range(data.shape[1])]
        return from_frame(name, pd.DataFrame(data, columns=fields).infer_objects(), options, None)
    options.mention_unused(name, "labels")
    limits.check_shape(name, data.shape[0], data.shape[1], 0)
    if data.dtype.kind in "biuf":
        matrix = without_markers(np.asarray(data), options)
    else:
        matrix = values_of(
            name, pd.DataFrame(np.asarray(data)).mask(np.ma.getmaskarray(data)), options
        )
    if np.ma.is_masked(data):
        matrix = np.where(data.mask, np.nan, matrix)
    return Observations.from_dense(matrix, origin=f"{name} as a matrix")


def _from_sparse(name: str, data: Any, options: ReadOptions) -> Observations:
    limits.check_shape(name, data.shape[0], data.shape[1], data.nnz)
    if data.format == "dia":  # SciPy drops the zeros of this format when it converts it.
        numbered = np.arange(1, data.data.size + 1).reshape(data.data.shape)
        stored = sparse.dia_array((numbered, data.offsets), shape=data.shape).tocoo()
        values = data.data.ravel()[stored.data - 1]
    else:
        stored = data.tocoo()
        values = stored.data
    values = without_markers(values, options)
    is_padded = data.format == "dia" or (data.format == "bsr" and data.blocksize != (1, 1))
    if is_padded and (zeros := values == 0).any():
        notify(
            f"{name} is in {data.format.upper()} format, which fills its gaps with zeros, so its "
            f"{zeros.sum():,} zero(s) count as missing; use COO or CSR to keep observed zeros"
        )
        values = np.where(zeros, np.nan, values)
    return assemble(
        name,
        (stored.row, stored.col, values),
        (int(data.shape[0]), int(data.shape[1])),
        options,
        lambda at: f"stored entry {at}",
        origin=f"{name} as a sparse matrix",
    )


@dataclass(frozen=True, eq=False)
class _Records:
    """A DataFrame as a `layout.Table`."""

    name: str
    frame: pd.DataFrame

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", cache(self.key))

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def width(self) -> int:
        return self.frame.shape[1]

    def key(self, column: int) -> tuple[Ints, pd.Index]:
        return pd.factorize(self.frame.iloc[:, column], use_na_sentinel=False)

    def sample(self, column: int, most: int = 300) -> list[str]:
        cells = self.frame.iloc[:: len(self) // most + 1, column]
        cells = cells.astype("Int8") if cells.dtype.kind == "b" else cells
        return [
            "" if absent else str(cell) for cell, absent in zip(cells, cells.isna(), strict=True)
        ]


def from_frame(
    name: str, frame: pd.DataFrame, options: ReadOptions, like: Axes | None
) -> Observations:
    """A frame with an index of its own is wide. Others may be long, or have a label column."""
    require(frame.size, f"there are no observations in {name}; check the data")
    wide = options.asked_layout == "wide" and options.binding
    depth = frame.index.nlevels
    levels = (1, 1) if like is None else (like[0].nlevels, like[1].nlevels)
    if depth == sum(levels) and frame.shape[1] == 1 and not wide:  # A stacked table.
        frame = frame.reset_index(allow_duplicates=True)
        places = [str(at + 1) for at in range(depth)]
        fields = "+".join(places[: levels[0]]), "+".join(places[levels[0] :]), depth + 1
        options = replace(options, layout="triplets", labels=None, fields=options.fields or fields)
    # Under a header of several rows, the name of a label column is followed by empty ones.
    names = [n[0] if isinstance(n, tuple) and set(n[1:]) == {""} else n for n in frame.columns]
    seen = Profile(_Records(name, frame), names, options, like)
    numbered = frame.index.name is None and frame.index.dtype.kind in "iu"
    asked = options.binding and options.asked_layout
    # Arrays and pivots hold one type, and their columns are numbered or have a name.
    floats = all(dtype.kind == "f" for dtype in frame.dtypes)
    is_matrix = frame.columns.name is not None or frame.columns.nlevels > 1 or floats
    may_be_long = asked or (numbered and not is_matrix) or is_named_as_triplets(seen)
    if may_be_long and (roles := choose_layout(seen)) is not None:
        return _long(frame, seen, roles)
    count = _label_columns(frame, seen, numbered)
    require(
        count < frame.shape[1],
        f"{name} has labels but no values; check it, or give --labels a smaller number",
    )
    origin = f"{name} as a wide table"
    if count:
        own = [] if numbered or options.labels else levels_of(frame.index)
        labels = own + [pd.Index(frame.iloc[:, at]).set_names([names[at]]) for at in range(count)]
        frame = frame.iloc[:, count:].set_axis(from_levels(labels))
        origin += f" ({counted(count, 'label column')}: {called(range(count), names, ', ')})"
    return from_matrix(
        name,
        values_of(name, frame, options),
        (frame.index.copy(), frame.columns.copy()),
        options,
        lambda row, column: f"position {row}, {column}",
        origin,
    )


def _label_columns(frame: pd.DataFrame, seen: Profile, numbered: bool) -> int:
    """How many of the first columns are an index, or more of it, that was not made one."""
    if seen.options.labels is not None and (seen.options.binding or numbered):
        return seen.labels if seen.labels > 1 else min(seen.options.labels, 1)
    first, field = frame.iloc[:, 0], seen.field(0)
    if first.dtype.kind in "fb" or seen.width < 2:
        return 0
    is_named = words.names_labels(field.name) and first.dtype.kind in "iu" and numbered
    is_named = is_named and frame.columns.name is None and first.is_unique
    if field.kind == "text" or (numbered and seen.labels > 1):
        return seen.labels
    return int(is_named)


def _long(frame: pd.DataFrame, seen: Profile, roles: Roles) -> Observations:
    name, names, options = seen.table.name, list(frame.columns), seen.options

    def level(field: int) -> tuple[Ints, pd.Index]:
        codes, labels = seen.table.key(field)
        if (absent := pd.isna(labels)).any():
            raise InputError(
                f"{name}, row {frame.index[np.argmax(absent[codes])]}: {names[field]} is missing; "
                "fill it in, or drop the row"
            )
        if isinstance(labels, pd.CategoricalIndex):
            labels = labels.astype(labels.categories.dtype)
        return in_label_order(codes, labels.rename(names[field]))

    (rows, row_labels), (columns, column_labels) = (joined([*map(level, r)]) for r in roles[:2])
    return assemble(
        name,
        (rows, columns, values_of(name, frame.iloc[:, roles[2]], options)[:, 0]),
        (len(row_labels), len(column_labels)),
        options,
        lambda at: f"record {frame.index[at]}",
        row_labels=row_labels,
        column_labels=column_labels,
        origin=f"{name} as triplets ({describe_roles(seen, roles)})",
    )


def values_of(name: str, frame: pd.DataFrame, options: ReadOptions) -> Floats:
    dtypes = set(frame.dtypes)
    if len(dtypes) == 1 and all(isinstance(d, np.dtype) and d.kind in "biuf" for d in dtypes):
        return without_markers(frame.to_numpy(), options)
    matrix = np.empty(frame.shape, order="F")
    for at, (label, column) in enumerate(frame.items()):
        _require_real(f"column {label} of {name}", column.dtype)
        if column.dtype.kind in "biuf":
            precision = np.float32 if str(column.dtype).lower() == "float32" else float
            matrix[:, at] = without_markers(column.to_numpy(precision, na_value=np.nan), options)
            continue
        cells = [
            "" if absent else str(int(cell) if isinstance(cell, bool) else cell)
            for cell, absent in zip(column, column.isna(), strict=True)
        ]
        matrix[:, at] = parse_numbers(
            pa.array(cells, pa.large_string()),
            options,
            "",
            lambda row, label=label: f"{name}, row {frame.index[row]}, column {label}",  # type: ignore[misc]
        )
    return matrix


def _require_real(name: str, dtype: Any) -> None:
    require(
        dtype.kind != "c",
        f"{name} holds complex values, and decmc completes real matrices; give the real part "
        "or the magnitude",
    )
    require(
        dtype.kind not in "mMV", f"{name} holds {dtype} values, not numbers; convert or drop it"
    )
