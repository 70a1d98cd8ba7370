"""The table that goes down, as a factor of the model and as whole numbers on a grid."""

import numpy as np

from decmc.methods.dec_tree.layout import KIND, LAST, NOISE, RANK, SCALE, table_width
from decmc.problem.arrays import Floats, Ints

_ROUNDING = 2e-3  # The share of the noise variance that the grid may add: 0.1% of an RMSE.


def public(header: Floats, table: Floats, rows: Ints, count: int) -> Floats:
    """(u, a, 1) for all `count` rows, as columns, in the data's units.

    `table` has those of `rows`. The others get the mean of the rows' prior, which is zero.
    """
    size = int(header[RANK]) + 1
    factor = np.zeros((size + 1, count))
    factor[size] = 1.0
    if table_width(header):
        factor[:size, rows] = header[SCALE] * table[:, :size].T
    return factor


def to_grid(header: Floats, table: Floats) -> tuple[Floats, Ints]:
    """The last pass: each column in equal steps over its range, in the narrowest type that does.

    The header gains each column's middle and step.
    """
    if not table.size:
        return header.copy(), table.astype(np.int8)
    low, high = table.min(axis=0), table.max(axis=0)
    middles = (low + high) / 2
    for kind in (np.int8, np.int16, np.int32, np.int64):
        steps = (high - low) / 2 / min(np.iinfo(kind).max, 2**52)
        if steps[:-1] @ steps[:-1] / 12 <= _ROUNDING * header[NOISE]:
            break
    levels = np.rint((table - middles) / np.where(steps > 0, steps, 1.0))
    last = np.concatenate([header, middles, steps])
    last[KIND] = LAST
    return last, levels.clip(-np.iinfo(kind).max, np.iinfo(kind).max).astype(kind)


def from_grid(header: Floats, levels: Ints) -> Floats:
    """The table for any rows of `to_grid`'s."""
    width = levels.shape[1]
    middles, steps = header[len(header) - 2 * width :].reshape(2, width)
    return middles + steps * levels
