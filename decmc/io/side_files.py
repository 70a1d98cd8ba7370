"""Partition files, and what all the small files beside the data share."""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from decmc.errors import InputError, Notice, require, some
from decmc.io.content import read_content
from decmc.io.options import ReadOptions, unused_by
from decmc.io.tables import words
from decmc.io.tables.binary import parquet_frame
from decmc.io.tables.dialect import read_grid, without_footer, without_titles
from decmc.io.tables.grid import Grid, usual
from decmc.io.tables.numbers import as_number, is_missing
from decmc.problem.labels import as_text, locate
from decmc.specs import declared

_AGENT = frozenset(["agent", "owner", "node", "part", "partition", "group", "cluster", "client"])
_EDITS = {
    "encoding": "save the file as UTF-8",
    "decimal": "write the numbers with a decimal point and no mark between thousands",
    "comments": "remove the comments, and put quotes around such names",
    "variable": "save the one that is meant in a file of its own",
    "sheet": "save the one that is meant in a file of its own",
    "duplicates": "list each entry once",
}
_SEEN = 30  # Rows in which a header is looked for.


@contextmanager
def without_flags() -> Iterator[None]:
    """Around a file that the data's flags do not reach, so that no message advises one."""
    notices: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as notices:
            warnings.simplefilter("always", Notice)
            yield
    except InputError as error:
        raise InputError(_own_remedies(str(error))) from None
    finally:
        for notice in notices:
            warnings.warn(_own_remedies(str(notice.message)), notice.category, stacklevel=3)


def _own_remedies(message: str) -> str:
    """Each clause that names a flag of the data's gives way to a change to the file."""
    flags = "|".join(name.replace("_", "-") for name in declared(ReadOptions))
    found = rf"(?P<lead>[,;] or |; (if [^,;]*, )?)[^;]*?--(?P<flag>{flags})\b.*?(?=\. As |$)"

    def replacement(clause: re.Match[str]) -> str:
        if ", or " in (before := clause[0][: clause.start("flag") - clause.start()]):
            before = before[: before.rindex(", or ")]
            return before + (f", or {_EDITS[clause['flag']]}" if clause["flag"] in _EDITS else "")
        return clause["lead"] + _EDITS.get(clause["flag"], "edit the file")

    return re.sub(found, replacement, message)


def read_partition(source: str | Path, labels: pd.Index) -> pd.Series:
    """Agent names, indexed by unique labels. The data's labels help to spot a header."""
    grid = side_grid(source, ReadOptions(), numeric=False)
    grid = grid[grid.filled > 0]
    require(grid.width > 1, f"{grid.name} must have a label and an agent on each line; check it")
    matches = [np.sum(locate(labels, grid.key(at)[1]) >= 0) for at in range(min(grid.width, 20))]
    rows = (grid.row(row) for row in range(min(_SEEN, len(grid))))
    agent = next((at for row in rows if (at := words.find(row, _AGENT)) is not None), None)
    # Of several columns that list all labels, the last before the agent's is not an index.
    best = [at for at, count in enumerate(matches) if count == max(matches)]
    label = next((at for at in best if at != agent and (grid.row(0, at + 1)[at] or at)), best[0])
    require(
        matches[label],
        f"{grid.name} has none of the data's labels ({some(labels, 3)}); give label and agent",
    )
    codes, distinct = grid.key(label)
    known = np.flatnonzero((locate(labels, distinct) >= 0)[codes])
    names = grid.row(known[0] - 1) if known[0] else None
    body = grid[known[0] : known[-1] + 1]
    agent = words.find(["" if at == label else name for at, name in enumerate(names or [])], _AGENT)
    agent = (label + 1 if label + 1 < body.width else label - 1) if agent is None else agent
    require_fields(body, names if names and len(names) > 1 else None, [label, agent])
    table = pd.DataFrame({"agent": whole_names(labels_in(body, agent))}, labels_in(body, label))
    return once_each(table, body)["agent"]


def split_header(
    grid: Grid, options: ReadOptions, is_header: Callable[[list[str]], bool]
) -> tuple[list[str] | None, Grid]:
    """The header, if one is known by its names, and the records after it or after any title."""
    if options.header is None:
        for row in range(min(_SEEN, len(grid))):
            if is_header(grid.row(row)):
                grid = without_footer(grid[row:], grid.filled[row])
                return grid.row(0), grid[1:][grid.filled[1:] > 0]
    grid = without_titles(grid, options)
    grid = grid[grid.filled > 0]
    return (grid.row(0), grid[1:]) if options.header else (None, grid)


def without_units(body: Grid) -> tuple[list[str], Grid]:
    """The row of units below a header, if there is one, and the records.

    It has no number, and either words above numbers, or nothing but words in brackets.
    """
    if len(body) < 2 or any(as_number(cell) is not None for cell in body.row(0)):
        return [], body
    first, below = body.row(0), body[1:]
    known = {cell for at in range(min(body.width, 20)) for cell in below.key(at)[1]}
    marks = [(at, cell) for at, cell in enumerate(first[:20]) if not is_missing(cell)]
    is_bracketed = all(re.fullmatch(r"[(\[][^,]*[)\]]", cell) for _, cell in marks)
    above_numbers = any(
        {as_number(cell) is None for cell in below.sample(at) if not is_missing(cell)} == {False}
        for at, _ in marks
    )
    is_units = (is_bracketed or above_numbers) and known.isdisjoint(cell for _, cell in marks)
    return (first, below) if is_units else ([], body)


def whole_names(names: pd.Index) -> pd.Index:
    """Agents that a program wrote as 3.0 or 3.000e+00 are 3."""
    numbers = {name: as_number(name) for name in names.unique()}
    if not all(number is not None and number.is_integer() for number in numbers.values()):
        return names
    spelled = re.compile(r"\.0+$|[eE][+-]?\d+$")
    return names.map({k: f"{v:.0f}" if spelled.search(k) else k for k, v in numbers.items()})


def side_grid(
    source: Any, options: ReadOptions, numeric: bool, name: str = "the DataFrame"
) -> Grid:
    if isinstance(source, str | os.PathLike):
        content = read_content(source)
        options.mention_unused(
            content.name, *unused_by(content.kind), *["sheet"] * (content.kind != "excel")
        )
        if content.kind != "parquet":
            return read_grid(content, options, numeric)
        name, source = content.name, parquet_frame(content)
    require(isinstance(source, pd.DataFrame), f"expected a file or a DataFrame, not {type(source)}")
    if source.index.name is not None or source.index.dtype.kind not in "iu":
        source = source.rename_axis(source.index.name or "label").reset_index(allow_duplicates=True)
    columns = [as_text(pd.Index(c)).where(c.notna().to_numpy(), "") for _, c in source.items()]
    rows = [list(as_text(source.columns)), *zip(*columns, strict=True)]
    grid = Grid.from_rows(name, rows, range(1, len(rows) + 1))
    return grid[1:] if isinstance(source.columns, pd.RangeIndex) else grid


def require_fields(body: Grid, names: list[str] | None, fields: list[int]) -> None:
    expected = len(names) if names else usual(body.counts[:1000])
    least = max(fields) + 1
    if body.separator == " ":
        least = max(least, min(expected, usual(body.counts[:1000])))
    body.require_cells(least, max(least, expected))


def labels_in(body: Grid, field: int) -> pd.Index:
    body.require_labels(field)
    codes, distinct = body.key(field)
    return distinct[codes]


def once_each(table: pd.DataFrame, body: Grid) -> pd.DataFrame:
    fresh = np.flatnonzero(~table.reset_index().duplicated())
    table = table.iloc[fresh]
    if not table.index.is_unique:
        label = table.index[table.index.duplicated()][0]
        first, second = body.lines[fresh[table.index == label][:2]]
        raise InputError(
            f"{body.name} lists {label} twice, differently (lines {first} and {second}); remove one"
        )
    return table
