"""A worksheet as a grid of text."""

import datetime
import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

from decmc.errors import require, some
from decmc.io import limits
from decmc.io.content import Content, damaged
from decmc.io.options import ReadOptions
from decmc.io.tables.grid import Grid

_UNCOMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def read_sheet(content: Content, options: ReadOptions) -> Grid:
    from openpyxl import load_workbook

    with damaged(content.name, "Excel"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles that it cannot keep.
        book = load_workbook(io.BytesIO(content.data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # What a file says of its extent is often wrong.
        sheet = _choose(content.name, book.worksheets, options)
        with zipfile.ZipFile(io.BytesIO(content.data)) as archive:
            formula = _UNCOMPUTED.search(archive.read(sheet._worksheet_path))
        require(
            not formula,
            f"{content.name}, cell {formula[1].decode() if formula else ''}: the formula has no "
            "saved value; open the file in a spreadsheet and save it",
        )
        rows, width = {}, 0
        for line, cells in enumerate(sheet.iter_rows(), 1):
            require(
                line <= limits.LAST_SHEET_ROW,
                f"{content.name} has a row beyond the limit of {limits.LAST_SHEET_ROW:,}; check it",
            )
            if any(row := [_text(cell) for cell in cells]):
                rows[line], width = row, max(width, len(row))
                limits.check_cells(content.name, line * width, limits.MOST_SHEET_CELLS)
    require(rows, f"the sheet {sheet.title} of {content.name} is empty; choose one with --sheet")
    lines = range(min(rows), max(rows) + 1)
    left = min(next(at for at, cell in enumerate(row) if cell) for row in rows.values())
    padded = [(rows.get(line, []) + [""] * width)[:width] for line in lines]
    grid = Grid.from_rows(content.name, padded, lines).noting(f"Excel sheet {sheet.title}")
    return grid.from_column(left)


def _choose(name: str, sheets: list[Any], options: ReadOptions) -> Any:
    """By name, or by position from 1; or else the only sheet with a table."""
    titles, asked = [sheet.title for sheet in sheets], str(options.sheet)
    if options.sheet is not None:
        for sheet in sheets:
            if sheet.title.casefold() == asked.casefold():
                return sheet
        if asked.isdecimal() and 1 <= int(asked) <= len(sheets):
            return sheets[int(asked) - 1]
        require(
            not options.names_a_part,
            f"{name} has no sheet {asked!r}; give --sheet one of {some(titles, 8)}, or a "
            "position from 1",
        )
    tables = [sheet for sheet in sheets if len(sheets) > 1 and _has_table(sheet)] or sheets[:1]
    flag = "--sheet NAME" if options.binding else "FILE:NAME"
    require(len(tables) == 1, f"{name} has the sheets {some(titles, 8)}; choose one with {flag}")
    return tables[0]


def _has_table(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), 200)
    return sum(sum(cell is not None for cell in row) > 1 for row in rows) > 1


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00" if "h" not in cell.number_format.lower() else "")
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # An id that is shown with its zeros.
    return str(value).strip()
