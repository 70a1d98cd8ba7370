"""Observations from a file or from an object in memory."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from decmc.errors import InputError, notify, require
from decmc.io.content import Content, read_content
from decmc.io.encoding import as_utf8
from decmc.io.options import ReadOptions, unused_by
from decmc.io.tables import binary
from decmc.io.tables.dialect import read_grid, split_text
from decmc.io.tables.in_memory import from_object
from decmc.io.tables.layout import Axes
from decmc.io.tables.matrix_market import is_matrix_market, read_matrix_market
from decmc.io.tables.text_table import read_table_of_values
from decmc.problem.observations import Observations

__all__ = ["ReadOptions", "read_observations"]

_LARGE = 4 << 20


def read_observations(data: Any, options: ReadOptions, like: Any = None) -> Observations:
    """The format is known from the content, never from the file's name.

    `like` is the data that a test or truth file goes with. Its labels settle what a small file
    leaves open.
    """
    try:
        return _read(data, options if like is None else options.for_part(), like)
    except InputError as error:
        if options.binding or not re.search(r" --(?!missing|duplicates)", str(error)):
            raise
        note = "a test or truth file has no flags of its own, so correct the file itself"
        raise InputError(f"{error} ({note})") from None


def _read(data: Any, options: ReadOptions, like: Any) -> Observations:
    if isinstance(data, Observations):
        return data
    if options.binding and any("," in marker for marker in options.markers):
        notify("a marker with a comma counts as one; repeat --missing to give several")
    axes = None if like is None else _axes(like)
    if not isinstance(data, str | os.PathLike) and not hasattr(data, "read"):
        options.mention_unused("data in memory", *unused_by("object"), "sheet", "variable")
        return from_object(data, options, axes)
    if isinstance(data, str) and not os.path.exists(data):  # noqa: PTH110 (it never raises)
        path, _, part = data.rpartition(":")
        if os.path.isfile(path):  # noqa: PTH113
            data, options = Path(path), replace(options, sheet=part, variable=part)
    is_mapped = False
    if _is_large_text(data, options):
        from decmc.io.tables import long_lists  # Its kernels are not worth a small file.

        if (mapped := long_lists.map_plain_text(Path(data))) is not None:
            is_mapped = True
            named = Content(Path(data).name, b"", "text")
            if found := long_lists.read_long_list(named, mapped, "utf-8", options, axes):
                return found
    content = read_content(data)
    if options.binding and (options.sheet is None) != (options.variable is None):
        flag, kinds = (
            ("sheet", ["excel"]) if options.variable is None else ("variable", ["mat", "npz"])
        )
        require(content.kind in kinds, f"{content.name} has no {flag}s; leave out --{flag}")
    options.mention_unused(content.name, *unused_by(content.kind))
    if content.kind == "parquet":
        return binary.read_parquet(content, options, axes)
    if content.kind == "excel":
        return read_table_of_values(read_grid(content, options), options, axes)
    if content.kind != "text":
        reader = {"npy": binary.read_npy, "npz": binary.read_npz, "mat": binary.read_mat}
        return reader[content.kind](content, options)
    text, encoding = as_utf8(content, options)
    if is_matrix_market(text):
        of_tables = ("layout", "fields", "labels", "separator", "decimal", "header", "comments")
        options.mention_unused("a Matrix Market file", *of_tables, "drop_lines")
        return read_matrix_market(content.name, text, options)
    require(
        ".mtx" not in Path(content.name.lower()).suffixes or options.layout,
        f"{content.name} lacks the %%MatrixMarket banner, so its first line may be a size or an "
        "entry; add the banner, or give its --layout",
    )
    if len(text) > _LARGE and not is_mapped:
        from decmc.io.tables.long_lists import read_long_list

        if (found := read_long_list(content, text, encoding, options, axes)) is not None:
            return found
    grid = split_text(content, text, encoding, options, numeric=True)
    del content, text  # The grid has its own copy.
    return read_table_of_values(grid, options, axes)


def _is_large_text(data: Any, options: ReadOptions) -> bool:
    """Whether nothing but its content speaks against reading a large file where it lies."""
    if hasattr(data, "read") or not os.path.isfile(data):  # noqa: PTH113
        return False
    path, others = Path(data), (options.encoding, options.sheet, options.variable)
    return (
        path.stat().st_size > _LARGE and others == (None,) * 3 and ".mtx" not in path.name.lower()
    )


def _axes(data: Any) -> Axes:
    rows, columns = (
        pd.RangeIndex(size) if (labels := getattr(data, name, None)) is None else labels
        for name, size in zip(("row_labels", "column_labels"), data.shape, strict=True)
    )
    return rows, columns
