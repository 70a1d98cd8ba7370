"""dec-tree's own passes, with every answer summed in secret, and no noise.

The first sum counts each row's entries, in place of the row lists. The counts stay at the root,
which tells only which rows have any. After a crash the fit starts again, since what an agent
remembers of it may not be sent in the clear.
"""

from typing import Any

import numpy as np

from decmc.defences.secure_sum.fixed_point import MEASURES, SUMMARIES, TERMS
from decmc.defences.secure_sum.masking_node import Course, Parts
from decmc.defences.secure_sum.masks import Words
from decmc.methods.dec_tree import layout
from decmc.methods.dec_tree.block import Block
from decmc.methods.dec_tree.conditioning import down_weights
from decmc.methods.dec_tree.node import Common
from decmc.methods.dec_tree.root import Root
from decmc.methods.dec_tree.row_lists import pack_rows, unpack_rows
from decmc.methods.dec_tree.tables import from_grid, public
from decmc.problem.arrays import Floats


class ExactCourse(Course):
    """`held` is the last pass that had a table, with the rows and counts that go with it.

    `totals` are the rows' counts, at the root. `counts` weight the table on its way down. They are
    all 1, except in stored runs of revision 1, whose root `tells_counts`.
    """

    def __init__(self, block: Block, common: Common, tells_counts: bool) -> None:
        self.block, self.common, self.tells_counts = block, common, tells_counts
        self._state: dict[str, Any] = {"rows": None, "counts": None, "held": None, "root": None}

    @property
    def state(self) -> dict[str, Any]:
        return self._state | {"block": self.block.state}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        self.block.state, self._state = state.pop("block"), state

    def open(self, recalled: Parts) -> Parts:
        self._state["root"] = None
        return {}

    def answer(self, parts: Parts, members: int, release: tuple[int, ...]) -> Words | None:
        block, state, height = self.block, self._state, self.common.height
        if "header" not in parts:
            return np.bincount(block.rows, block.counts, height).astype(np.uint64)
        if has_rows(parts):
            rows = unpack_rows(parts)
            listed = rows, parts.get("counts", np.ones(len(rows))).astype(np.int64)
            state["rows"], state["counts"] = self.common.shared.setdefault(release, listed)
        rows, header = state["rows"], parts["header"].copy()
        own, table = rows.searchsorted(block.rows), parts.get("levels", parts.get("X"))
        if table is None:
            summary, terms = block.respond(header, np.zeros((len(own), 0)))
        else:
            state["held"] = header, table, rows, state["counts"]
            summary, terms = block.respond(
                header, table_of(header, table[own], state["counts"][own])
            )
        self.work += len(block.private) * len(rows) * (self.common.rank + 1)
        if header[layout.KIND] == layout.LAST:
            return None
        if header[layout.KIND] == layout.MEASURE:
            count, mean, deviation = summary[1:]
            return MEASURES.encode(count * np.array([1, mean, mean**2 + deviation**2]), members)
        spread = np.zeros((len(rows), terms.shape[1]))
        spread[own] = terms
        return np.concatenate([SUMMARIES.encode(summary, members), TERMS.encode(spread, members)])

    def conclude(self, total: Words) -> Parts:
        state, common = self._state, self.common
        if state["root"] is None:
            rows = np.flatnonzero(total)
            counts = total[rows].astype(np.int64)
            root = Root(common.rank, rows, counts)
            state["root"], state["totals"] = root.state, counts
            told = counts if self.tells_counts else None
            return {"header": root.first()[0]} | pack_rows(rows, common.height, told)
        root = Root(common.rank, state["rows"], state.get("totals", state["counts"]), common.tol)
        root.state = state["root"]
        header, table = root.step(*decoded(root.first()[0], total, len(state["rows"])))
        if root.done:
            return dict(zip(("header", "levels"), root.final(), strict=True))
        if table.size and not (header[layout.DOUBT] or self.tells_counts):
            # No agent reads the weights yet, and the first would name each row's columns.
            table = np.c_[table[:, :-1], np.zeros(len(table))]
        return {"header": header} | (
            {"X": table * down_weights(state["counts"])} if table.size else {}
        )

    def estimate(self) -> tuple[Any, Floats]:
        held = self._state["held"]
        return held and id(held[1]), self.block.private

    def public(self) -> Floats:
        common, nothing = self.common, np.zeros(0, np.int64)
        if not self._state["held"]:
            return public(*Root(common.rank, nothing, nothing).first(), nothing, common.height)
        header, table, rows, counts = self._state["held"]
        return public(header, table_of(header, table, counts), rows, common.height)


def has_rows(parts: Parts) -> bool:
    """Whether this is the pass that lists the observed rows."""
    return "rows" in parts or "bitmap" in parts


def decoded(header: Floats, total: Words, rows: int) -> tuple[Floats, Floats]:
    """The summary and the terms in a sum of answers to this header."""
    width = layout.terms_width(header)
    if header[layout.KIND] == layout.MEASURE:
        count, first, second = MEASURES.decode(total)
        mean = first / max(count, 1)
        # What the subtraction loses to rounding is found by measuring again, around this mean.
        variance = max(second / max(count, 1) - mean**2, 1e-14 * mean**2)
        return np.array([layout.MEASURE, count, mean, np.sqrt(variance)]), np.zeros((rows, 0))
    sums, terms = np.split(total, [len(total) - rows * width])
    summary = SUMMARIES.decode(sums)
    summary[layout.KIND] = header[layout.KIND]
    return summary, TERMS.decode(terms).reshape(rows, width)


def table_of(header: Floats, sent: Any, counts: Any) -> Floats:
    """The table that a pass down stands for."""
    return (
        from_grid(header, sent)
        if header[layout.KIND] == layout.LAST
        else sent / down_weights(counts)
    )
