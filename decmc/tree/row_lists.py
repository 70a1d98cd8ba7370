# mypy: disable-error-code="return-value, arg-type"
"""A set of rows with their counts, as the parts of a message.

A "list" has a number for each row, at 7 bits a byte: twice its count, plus one if it does not
follow the row before it. Then the number of rows between the two comes next.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from decmc.kernels.jit import lean
from decmc.problem.arrays import Bytes, Ints

ROW, COUNT = range(2)  # The columns of a table of cells.
MOST_BYTES = 10  # For a row.


@lean
def _put(out: Bytes, at: int, number: int) -> int:
    while number >= 128:
        out[at], at, number = 128 | number & 127, at + 1, number >> 7
    out[at] = number
    return at + 1


@lean
def _take(data: Bytes, at: int) -> tuple[int, int]:
    number: Any = 0
    shift = 0
    while data[at] >= 128:
        number, shift, at = number | np.int64(data[at] & 127) << shift, shift + 7, at + 1
    return number | np.int64(data[at]) << shift, at + 1


@lean
def write_list(cells: Ints, out: Bytes, at: int) -> int:
    """Returns the byte after the last."""
    following = 0
    for n in range(len(cells)):
        gap, following = cells[n, ROW] - following, cells[n, ROW] + 1
        at = _put(out, at, 2 * cells[n, COUNT] + (gap > 0))
        if gap:
            at = _put(out, at, gap)
    return at


@lean
def read_list(data: Bytes, cells: Ints) -> int:
    """Returns the number of rows."""
    at, row, size = 0, 0, 0
    while at < len(data):
        number, at = _take(data, at)
        if number & 1:
            gap, at = _take(data, at)
            row += gap
        cells[size, ROW], cells[size, COUNT], row, size = row, number >> 1, row + 1, size + 1
    return size


def pack_rows(rows: Ints, height: int) -> dict[str, Any]:
    """Without counts: as numbers of the narrowest type or as a bitmap, whichever is shorter."""
    listed = rows.astype(np.min_scalar_type(height))
    if 8 * listed.nbytes > height:
        return {"bitmap": np.packbits(np.bincount(rows, minlength=height))}
    return {"rows": listed}


def has_rows(parts: Mapping[str, Any]) -> bool:
    return not {"list", "rows", "bitmap"}.isdisjoint(parts)


def unpack_rows(parts: Mapping[str, Any]) -> Ints:
    if "bitmap" in parts:
        return np.flatnonzero(np.unpackbits(parts["bitmap"]))
    return (_cells(parts["list"])[:, ROW] if "list" in parts else parts["rows"]).astype(np.int64)


def unpack_counts(parts: Mapping[str, Any]) -> Ints:
    return (_cells(parts["list"])[:, COUNT] if "list" in parts else parts["counts"]).astype(
        np.int64
    )


def _cells(data: Bytes) -> Ints:
    cells = np.zeros((len(data), 2), np.int32)
    return cells[: read_list(np.array(data), cells)]
