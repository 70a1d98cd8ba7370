"""An epoch of randomized coordinate descent: Algorithm 1 of Callahan, Vu and Raich.

A and B are stored transposed, r × m and r × n, and R = P_Ω(W − A·Bᵀ) in the order of the columns.
"""

from typing import NamedTuple

import numpy as np

from decmc.kernels.jit import lean
from decmc.problem.arrays import Floats, Ints

_UNDERFLOW = 1e-200


class Pattern(NamedTuple):
    """Ω by column, and by row with each entry's place in R."""

    column_starts: Ints
    rows: Ints
    row_starts: Ints
    columns: Ints
    places: Ints


@lean
def descend(draws: Ints, pattern: Pattern, A: Floats, B: Floats, R: Floats) -> None:
    """Minimize along each drawn coordinate in turn. Coordinate k of line l is l·r + k."""
    rank, height = A.shape
    rows, columns, places = pattern.rows, pattern.columns, pattern.places
    for draw in draws:
        line, k = divmod(draw, rank)
        slope, curvature = 0.0, _UNDERFLOW
        if line < height:
            first = np.uint64(pattern.row_starts[line])
            last, other = np.uint64(pattern.row_starts[line + 1]), B[k]
            for p in range(first, last):
                x = other[np.uint32(columns[p])]
                slope += R[np.uint64(places[p])] * x
                curvature += x * x
            gamma = slope / curvature
            A[k, line] += gamma
            for p in range(first, last):
                R[np.uint64(places[p])] -= gamma * other[np.uint32(columns[p])]
        else:
            first = np.uint64(pattern.column_starts[line - height])
            last, other = np.uint64(pattern.column_starts[line - height + 1]), A[k]
            for p in range(first, last):
                x = other[np.uint32(rows[p])]
                slope += R[p] * x
                curvature += x * x
            gamma = slope / curvature
            B[k, line - height] += gamma
            for p in range(first, last):
                R[p] -= gamma * other[np.uint32(rows[p])]
