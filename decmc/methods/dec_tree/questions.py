"""The root's series of questions, from a new tree to the last pass.

    measure ─ survey the units ─ measure ─ recall the last model, or start ─ sweep ─ last pass
                                                                   choose the rank ┘

Up to five passes without tables find the data's centre and scale, with its outliers tamed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from decmc.methods.dec_tree import layout
from decmc.methods.dec_tree.layout import (
    CENTRE,
    HELD_OUT,
    KIND,
    MEASURE,
    NOISE,
    PASSES,
    RANK,
    RECALL,
    REMEMBER,
    SCALE,
    SCALED,
    SUPPORT,
    TALLY,
    UNITS,
    VALIDATE,
    VARIANCE,
)
from decmc.methods.dec_tree.root import Root
from decmc.methods.dec_tree.tables import to_grid
from decmc.methods.group import Public
from decmc.methods.shared.survey import agreed_units, is_worth_asking
from decmc.problem.arrays import Floats
from decmc.problem.start import Start
from decmc.problem.streams import stream
from decmc.tree.job import Query, Total, Word
from decmc.tree.row_lists import pack_rows

_MOST_MEASURES = 5
_FIRST_RANK = 3
_CLOSE = 1e-3  # A lower rank is taken if its validation error is higher by no more than this share.
_GAIN = 3e-3  # A rank is not doubled again after a doubling that gained less.
_EXACT = 1e-4  # In deviations of the data: a validation error that leaves nothing to gain.
_MOST_TRIAL_SWEEPS = 30
_TRIAL_TOL = 1e-7


@dataclass(frozen=True)
class Questions:
    """A root's `state` is plain. It has the `header` last asked, and once it has any, a `fit`."""

    public: Public
    tol: float
    start: Start | None
    is_masked: bool

    def next(self, state: dict[str, Any], total: Total | None, now: int) -> Query | Word:
        if "header" not in state:
            asked: Query | Word = self._first()
        elif total is None and "fit" in state:  # An agent has objected to the last pass.
            asked = self._sweep(state)
        elif total is None:
            asked = self._first()
        else:
            asked = self._after(state, total, now)
        if isinstance(asked, Query):
            state["header"] = asked.header
        return asked

    def _first(self) -> Query:
        public, header = self.public, np.zeros(layout.PRIORS)
        rank = min(public.rank, _FIRST_RANK) if public.chooses_rank else public.rank
        header[[RANK, SCALE, VARIANCE, NOISE, HELD_OUT]] = rank, 1, 1, 1, public.chooses_rank
        return Query(header)

    def _after(self, state: dict[str, Any], total: Total, now: int) -> Query | Word:
        header, summary = state["header"].copy(), total.summary
        kind = header[KIND]
        if kind == MEASURE:
            return self._measured(state, header, total)
        if kind == TALLY:
            assert self.public.survey
            units = agreed_units(total, self.public.shape[0], self.public.survey.judges)
            if units is None:
                return Query(state["measuring"])
            state["units"], state["measuring"] = units, self._first().header
            state["measuring"][SCALED] = state["scaled"] = now * self.public.agents + state["id"]
            return self._units(state, total)
        if kind == UNITS:
            return self._sweep(state, total) if "fit" in state else Query(state["measuring"])
        if kind == REMEMBER:
            header = summary[2 : 2 + layout.header_size(int(summary[2 + RANK]))].copy()
            is_alike = bool(header[SCALED]) == bool(state["measuring"][SCALED])
            if is_alike and 2 * header[SUPPORT] >= total.members:
                state["recalled"] = header
                return Query(np.r_[RECALL, header[RANK], summary[:2]])
        if kind == RECALL and total.terms[:, -1].any():
            header, table = state.pop("recalled"), total.terms[:, :-1]
            header[[KIND, SCALED]] = layout.SWEEP, state["measuring"][SCALED]
            table = table / np.maximum(total.terms[:, -1:], 1)
            state["fit"] = Root.at(header, table, total.rows, total.counts).state
            return self._sweep(state)
        if kind in (REMEMBER, RECALL):
            return self._begin(state, total)
        if kind == VALIDATE:
            return self._judged(state, total)
        return self._swept(state, total)

    def _measured(self, state: dict[str, Any], header: Floats, total: Total) -> Query | Word:
        """Measure again as long as taming shrinks the deviation."""
        summary, survey = total.summary, self.public.survey
        if not total.counts.any():
            return (
                Word(self._last(header, np.zeros((0, 0)), total.rows))
                if self.tol
                else Query(header)
            )
        if summary[layout.UNSCALED]:
            state["measuring"] = header
            return self._units(state, total)
        if not summary[layout.COUNT]:  # All who have data were late.
            return Query(header)
        if summary[layout.UNLIKE]:
            header = self._first().header
            header[SCALED] = 1
            return Query(header)
        is_first = not (header[PASSES] or header[SCALED])
        header[PASSES] += 1
        deviation, again = summary[layout.DEVIATION], header[PASSES] > 1
        header[CENTRE] += header[SCALE] * summary[layout.MEAN]
        header[SCALE] *= max(deviation, 1e-3) if again else deviation or abs(header[CENTRE]) or 1
        state["measuring"] = header
        if is_first and survey and survey.on_rows and is_worth_asking(total, self.public):
            return Query(np.array([TALLY], float))
        if deviation and header[PASSES] < _MOST_MEASURES and not (again and deviation > 0.9):
            return Query(header)
        if summary[layout.REMEMBERING] and not self.is_masked:
            return Query(np.array([REMEMBER], float))
        return self._begin(state, total)

    def _units(self, state: dict[str, Any], total: Total) -> Query:
        return Query(np.array([UNITS, state["scaled"]], float), state["units"].T[total.rows])

    def _begin(self, state: dict[str, Any], total: Total) -> Query:
        state["fit"] = Root.begin(state["measuring"], total.rows, total.counts, self.start).state
        return self._sweep(state)

    def _sweep(self, state: dict[str, Any], total: Total | None = None) -> Query:
        root = Root(state["fit"])
        if total:
            root.take_rows(total.rows, total.counts)
        header, table = root.state["header"], root.state["table"]
        if self.is_masked and table.size and not header[layout.DOUBT]:
            # No agent reads the weights yet, and the first would name each row's columns.
            table = np.c_[table[:, :-1], np.zeros(len(table))]
        return Query(header, table if layout.table_width(header) else None)

    def _swept(self, state: dict[str, Any], total: Total) -> Query | Word:
        """An objection is upheld only if the tree has more entries than it ever had."""
        root, is_trial = Root(state["fit"]), bool(state["header"][HELD_OUT])
        if 0 < 2 * state["header"][SUPPORT] < total.members:  # Too few have shaped its model.
            del state["fit"]
            return self._first()
        root.take_rows(total.rows, total.counts)
        held = root.state["table"]
        if not root.state["done"]:
            root.step(total, max(self.tol, _TRIAL_TOL) if is_trial else self.tol)
        header, table = root.state["header"], root.state["table"]
        if total.summary[layout.LACKING]:
            return self._units(state, total)
        if is_trial and (root.state["done"] or header[PASSES] >= _MOST_TRIAL_SWEEPS):
            head = header[: layout.PRIORS].copy()
            head[KIND] = VALIDATE
            return Query(np.r_[head, root.principal_axes(held).ravel()])
        if not root.state["done"]:
            return self._sweep(state)
        word = self._last(header, table, total.rows)
        return Word(word | ({"units": state["units"]} if "units" in state else {}))

    def _judged(self, state: dict[str, Any], total: Total) -> Query:
        """Double the rank while most of its components help. Then keep those that do."""
        root, count = Root(state["fit"]), total.summary[0]
        root.take_rows(total.rows, total.counts)
        errors, rank = np.sqrt(total.summary[2:] / max(count, 1)), root.rank
        good = max((1 + _CLOSE) * errors.min(), _EXACT)
        best = 1 + int(np.argmax(errors <= good)) if count else rank
        state["trials"] = (errors * root.state["header"][SCALE]).tolist()
        has_gained = _EXACT < errors.min() < (1 - _GAIN) * state.get("error", np.inf)
        if 3 * best > 2 * rank and has_gained and rank < self.public.rank:
            random = stream(self.public.seed, "dec-tree growth", rank)
            root, state["error"] = root.grown(min(2 * rank, self.public.rank), random), errors.min()
        else:
            root = root.truncated(best)
            root.state["header"][HELD_OUT] = 0
        state["fit"] = root.state
        return self._sweep(state)

    def _last(self, header: Floats, table: Floats, rows: Any) -> dict[str, Any]:
        header, levels = to_grid(header, table)
        return {"header": header, "levels": levels, **pack_rows(rows, self.public.shape[0])}
