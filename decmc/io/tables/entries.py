"""From records to observations: the order of labels, and pairs that occur twice."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from decmc.errors import InputError, notify
from decmc.io import limits
from decmc.io.options import ReadOptions
from decmc.io.tables.numbers import plain_numbers
from decmc.lazy import sparse
from decmc.problem.arrays import Floats, Ints
from decmc.problem.labels import as_text, from_levels, in_plain_spelling
from decmc.problem.observations import Observations

_MANY = 300_000


def in_label_order(codes: Ints, labels: pd.Index) -> tuple[Ints, pd.Index]:
    """Renumber in an order that the records' does not change: as numbers, else as they sort."""
    try:
        order = labels.argsort()
    except TypeError:
        order = labels.map(str).argsort()
    if labels.inferred_type == "string":
        numbers = plain_numbers(pa.array(labels[order].astype("str").array))
        order = order if numbers is None else order[np.argsort(numbers, kind="stable")]
    place = np.empty(len(order), np.int32)
    place[order] = np.arange(len(order))
    return place[codes], labels[order]


def joined(axes: list[tuple[Ints, pd.Index]]) -> tuple[Ints, pd.Index]:
    """One axis from the codes and labels of its levels."""
    if len(axes) == 1:
        return axes[0]
    distinct, codes = np.unique([codes for codes, _ in axes], axis=1, return_inverse=True)
    return codes.ravel(), from_levels(
        [axis[1][at] for axis, at in zip(axes, distinct, strict=True)]
    )


def mention_twins(name: str, labels: pd.Index) -> None:
    """Labels stay as typed, but two spellings such as 12 and 12.0 are seldom meant."""
    if labels.nlevels == 1 and labels.str.contains("[.]0+$|[\u0300-\u036f]|^ | $").any():
        plain = in_plain_spelling(labels)
        if len(twins := labels[plain == plain[plain.duplicated().argmax()]]) > 1:
            notify(f"{name} has both {twins[0]!a} and {twins[1]!a}, which are read as two labels")


def assemble(
    name: str,
    entries: tuple[Ints, Ints, Floats],
    shape: tuple[int, int],
    options: ReadOptions,
    place: Callable[[int], str],
    advice: str = "",
    **fields: Any,
) -> Observations:
    """Observations from entries that may be NaN or repeated. `place(i)` says where entry `i` is."""
    rows, columns, values = entries
    limits.check_shape(name, *shape, len(values))
    if options.stands_alone:
        limits.check_filled(name, *shape, len(values))
    kept = None
    if (gaps := np.isnan(values)).any():
        kept = np.flatnonzero(~gaps)
        rows, columns, values = rows[kept], columns[kept], values[kept]
    if (ordered_entries := _by_column(rows, columns, values, shape)) is not None:
        return Observations(shape, *ordered_entries, **fields).checked()

    pairs = columns.astype(np.int64) * shape[0] + rows
    # Sums are taken in the order of the values, so that the order of the lines changes no digit.
    adds = options.duplicates in ("mean", "sum")
    order = np.lexsort((values, pairs)) if adds else np.argsort(pairs, kind="stable")
    is_new = np.r_[True, np.diff(pairs[order]) != 0]
    firsts, ordered = np.flatnonzero(is_new), values[order]
    lasts = np.r_[firsts[1:], len(order)] - 1
    if options.duplicates is None:
        clashes = np.flatnonzero(~is_new[1:] & (ordered[1:] != ordered[:-1]))
        if len(clashes):
            at = clashes[np.argmin(order[clashes + 1])]
            one, other = order[at : at + 2]
            row, column = (
                index[one] if fields.get(axis) is None else as_text(fields[axis])[index[one]]
                for index, axis in ((rows, "row_labels"), (columns, "column_labels"))
            )
            places = [place(int(each if kept is None else kept[each])) for each in (one, other)]
            raise InputError(
                f"{name}: row {row}, column {column} occurs twice, as {values[one]:.15g} "
                f"({places[0]}) and as {values[other]:.15g} ({places[1]}); remove one, or use "
                f"--duplicates mean, last or sum{advice}"
            )
        notify(
            f"{name} repeats {len(order) - len(firsts):,} entries with the same value; each "
            "counts once (--duplicates sum would add them)"
        )
    merged = np.add.reduceat(ordered, firsts) if adds else ordered[lasts]
    if options.duplicates == "mean":
        merged /= lasts - firsts + 1
    chosen = order[firsts]
    return Observations.from_triplets(rows[chosen], columns[chosen], merged, shape, **fields)


def from_matrix(
    name: str,
    matrix: Floats,
    labels: tuple[pd.Index | None, pd.Index | None],
    options: ReadOptions,
    place: Callable[[int, int], str],
    origin: str,
    advice: str = "",
) -> Observations:
    """A wide table, in which lines of one label become one. `place(i, j)` says where a cell is."""
    limits.check_shape(name, matrix.shape[0], matrix.shape[1], 0)
    if all(axis is None or axis.is_unique for axis in labels):
        return Observations.from_dense(
            matrix, row_labels=labels[0], column_labels=labels[1], origin=origin
        )
    distinct = [None if axis is None else axis.unique() for axis in labels]
    codes = [
        np.arange(size) if once is None else once.get_indexer(axis)
        for size, axis, once in zip(matrix.shape, labels, distinct, strict=True)
    ]
    rows, columns = np.nonzero(~np.isnan(matrix))
    merged = assemble(
        name,
        (codes[0][rows], codes[1][columns], matrix[rows, columns]),
        (int(codes[0].max()) + 1, int(codes[1].max()) + 1),
        options,
        lambda at: place(rows[at], columns[at]),
        advice,
        row_labels=distinct[0],
        column_labels=distinct[1],
        origin=origin,
    )
    if options.duplicates is None:
        notify(f"{name} repeats a label; its rows or columns agree and were merged")
    return merged


def _by_column(
    rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]
) -> tuple[Ints, Ints, Floats] | None:
    """The arrays of `Observations`; None if a pair occurs twice."""
    if len(values) < _MANY:
        matrix = sparse.coo_array((values, (rows, columns)), shape=shape).tocsc()
        arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
        return arrays if matrix.nnz == len(values) else None
    from decmc.io.tables.column_order import in_column_order  # numba is slow to import.

    return in_column_order(rows, columns, values, shape)
