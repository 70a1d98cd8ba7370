"""What secure sums give away once agents drop out: smaller sums, and their differences.

Each new roster has sums of its own. The first roster's sum less a later one's is that of the
agents who left. A root has both sums exactly. Everyone else hears the tables that the roots make
of them, in which a row's weight is close to its number of entries.
"""

from collections.abc import Iterator, Mapping
from typing import TypeVar

import numpy as np

from decmc.audits.tree_sums import Agents, Tree
from decmc.methods.dec_tree import from_grid, layout
from decmc.problem.arrays import Floats
from decmc.tree.row_lists import has_rows, unpack_rows

T = TypeVar("T")
Tables = dict[int, Floats]
"""By sweep, x and the weight of every row; zero where unknown. Sweep 0 is the list of rows."""


def differences(sums: Mapping[Agents, T]) -> Iterator[tuple[Agents, T, list[T]]]:
    """Who is left of a sum when others within it are taken off; that sum; and those others."""
    by_size = sorted(sums, key=len, reverse=True)
    for whole in by_size:
        for first in (each for each in by_size if each < whole):
            left, parts = whole - first, [sums[first]]
            for other in by_size:
                if other < left:
                    left, parts = left - other, [*parts, sums[other]]
            yield left, sums[whole], parts


def published(tree: Tree, height: int) -> tuple[Floats | None, Tables]:
    """The rows' counts, if the root told them, and the tables that came down."""
    if not (listed := next(filter(has_rows, tree.downs.values()), None)):
        return None, {}
    rows, counts = unpack_rows(listed), listed.get("counts")
    tables = {0: np.bincount(rows, minlength=height).astype(float)[:, None]}
    for parts in tree.downs.values():
        if (sent := parts.get("levels", parts.get("X"))) is not None and sent.size:
            header = parts["header"]
            found = from_grid(header, sent) if "levels" in parts else sent
            table = tables[int(header[layout.PASSES])] = np.zeros((height, found.shape[1]))
            table[rows] = np.c_[found[:, :-1], header[layout.DOUBT] * np.exp(found[:, -1])]
    return None if counts is None else np.bincount(rows, counts, height).astype(float), tables


def rows_left(whole: Tables, parts: list[Tables]) -> Floats:
    """For each row, a number that grows with its entries in the whole that are in no part."""
    sweeps = set(whole).intersection(*parts)
    weighted = [sweep for sweep in sweeps if sweep and whole[sweep][:, -1].any()]
    if weighted:
        return whole[max(weighted)][:, -1] - sum(each[max(weighted)][:, -1] for each in parts)
    lost = whole[0][:, 0] * ~np.any([each[0][:, 0] for each in parts], axis=0)
    if not parts or 1 not in sweeps:
        return lost
    # Both fits start from the same columns, so rows that lost no entry differ only by a basis.
    ours, theirs = whole[1], np.hstack([each[1] for each in parts])
    misses = np.linalg.norm(ours - theirs @ np.linalg.lstsq(theirs, ours)[0], axis=1)
    return lost + misses / (misses.max() or 1.0)
