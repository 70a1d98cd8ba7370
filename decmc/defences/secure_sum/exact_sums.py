"""A job of the plain transport, with every answer summed in secret, and no noise.

The first sum counts each row's entries, in place of the row lists. The counts stay at the root,
which tells only which rows have any. With a new roster the job starts again, since what an agent
remembers of it may not be sent in the clear.
"""

from typing import Any

import numpy as np

from decmc.defences.secure_sum.fixed_point import MEASURES, SUMMARIES, TERMS
from decmc.problem.arrays import Floats, Ints
from decmc.tree.job import POOL, Form, Job, Parts, Query, Stamp, Total, Word
from decmc.tree.masked import Lie, MaskedJob
from decmc.tree.masks import Words
from decmc.tree.row_lists import has_rows, pack_rows, unpack_rows


class ExactSums(MaskedJob):
    """For the agent with this index in the `job`, which owns so many `columns`.

    `rows` are those that any member has. A root also has their `counts`, and the `header` that it
    last sent.
    """

    def __init__(self, job: Job, agent: int, columns: int, shared: dict[bytes, Ints]) -> None:
        self._job, self._agent, self._columns, self._shared = job, agent, columns, shared
        self._own = slice(*job.rows.starts[agent : agent + 2])
        self.state = {"rows": None, "counts": None, "header": None}

    def open(self, recalled: Parts, members: int, now: int) -> Parts:
        self.state["counts"] = None
        return {}

    def answer(self, parts: Parts, members: int, stamp: Stamp, lie: Lie) -> Words:
        job, (_, own, counts) = self._job, self._job.rows
        if "header" not in parts:
            return np.bincount(own[self._own], counts[self._own], job.height).astype(np.uint64)
        if has_rows(parts):
            self.state["rows"] = self._shared.setdefault(
                (rows := unpack_rows(parts)).tobytes(), rows
            )
        rows, header = self.state["rows"], parts["header"].copy()
        form, places = job.form(header), rows.searchsorted(own[self._own])
        table = (
            np.ascontiguousarray(parts["X"][places].T)
            if "X" in parts
            else np.zeros((0, len(places)))
        )
        summary, terms = np.zeros((1, form.summary)), np.zeros((form.up, len(places)))
        job.answerer(header, stamp)(np.array([self._agent]), table, summary, terms)
        self.work += self._columns * len(rows) * max(1, form.up - 1)
        if form.summaries == POOL:
            count, mean, deviation = summary[0, :3]
            return MEASURES.encode(count * np.array([1, mean, mean**2 + deviation**2]), members)
        spread = np.zeros((len(rows), form.up))
        spread[places] = terms.T
        if (told := lie(spread)) is not spread:  # A liar takes care not to overflow the sum.
            spread = np.nan_to_num(told).clip(-(most := TERMS.most(members) / 2), most)
        return np.concatenate([SUMMARIES.encode(summary, members), TERMS.encode(spread, members)])

    def conclude(self, total: Words, members: int, now: int) -> Parts | Word:
        job, state, told = self._job, self.state, {}
        if state["counts"] is None:
            rows = np.flatnonzero(total)
            state["counts"], told = total[rows].astype(np.int64), pack_rows(rows, job.height)
            job.depose(self._agent)
            asked = job.ask(self._agent, None, now)
        else:
            sums = decoded(job.form(state["header"]), total, len(state["rows"]))
            asked = job.ask(
                self._agent, Total(state["rows"], state["counts"], *sums, members, 1, 0), now
            )
        if not isinstance(asked, Query):
            return asked
        state["header"] = asked.header.copy()
        return told | {"header": asked.header} | ({} if asked.table is None else {"X": asked.table})

    def hear(self, word: Parts, members: int, stamp: Stamp) -> None:
        self._job.hear(np.array([self._agent]), word, stamp)


def decoded(form: Form, total: Words, rows: int) -> tuple[Floats, Any]:
    """The summary and the terms in a sum of answers of this form."""
    if form.summaries == POOL:
        (count, first, second), summary = MEASURES.decode(total), np.zeros(form.summary)
        mean = first / max(count, 1)
        # What the subtraction loses to rounding is found by measuring again, around this mean.
        summary[:3] = count, mean, np.sqrt(max(second / max(count, 1) - mean**2, 1e-14 * mean**2))
        return summary, np.zeros((rows, 0))
    sums, terms = np.split(total, [len(total) - rows * form.up])
    return SUMMARIES.decode(sums), TERMS.decode(terms).reshape(rows, form.up)
