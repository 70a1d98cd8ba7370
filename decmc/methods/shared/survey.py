"""The survey of units: each column's count, mean and deviation, pooled up a tree."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from decmc.methods.base import Factors, Saved
from decmc.methods.group import Group, Public
from decmc.methods.on_tree import State, TreeMethod, own_rows, serve
from decmc.network.link.batch import NEVER, spans
from decmc.problem import units
from decmc.problem.arrays import Bools, Floats, Ints, run_of, starts_of
from decmc.store import nested
from decmc.tree.job import POOL, Answer, Form, Job, Parts, Query, Rows, Stamp, Total, Word
from decmc.tree.plain import Plain
from decmc.tree.service import TRIES

TALLIES = Form(summary=1, up=4, terms=POOL, exact=True)
UNITS = Form(summary=1, down=2, exact=True)
# Agents that own rows survey only columns with this many entries on average, or this share of all.
_FEWEST, _SPARSEST = 20, 0.25


_POOL, _TEST, _TALLY = range(3)  # The kinds of pass of a `SurveyJob`.


def is_dense_enough(entries: Any, shape: tuple[int, int]) -> Any:
    return entries / shape[0] >= min(_FEWEST, _SPARSEST * shape[1])


def is_worth_asking(total: Total, public: Public) -> bool:
    assert public.survey
    return not public.survey.judges or bool(is_dense_enough(total.counts.sum(), public.shape))


def tallies(lines: Ints, values: Floats, size: int) -> Floats:
    """An answer's terms: a `units.tally`, with deviations in place of the squared distances."""
    table = units.tally(lines, values, size)
    table[:, units.SCATTER] = np.sqrt(
        table[:, units.SCATTER] / np.maximum(table[:, units.COUNT], 1)
    )
    return table.T


def agreed_units(total: Total, height: int, judges: bool) -> Floats | None:
    """The level and the scale of every line; or None if they are judged to be alike."""
    table = np.zeros((height, 4))
    table[total.rows] = np.nan_to_num(total.terms, posinf=0, neginf=0)  # A liar may say anything.
    table[:, units.COUNT] = np.abs(table[:, units.COUNT])
    table[:, units.SCATTER] = table[:, units.COUNT] * table[:, units.SCATTER] ** 2
    table[~np.isfinite(table).all(axis=1)] = 0.0
    if judges and not (table[:, units.COUNT].any() and len(units.badly_scaled(table))):
        return None
    found = units.Units.of(table)
    return np.array([found.levels, found.scales])


class SurveyJob(Job):
    """The survey by itself, for a method that has no tree. An agent keeps the first word it hears.

    Agents that own rows pool their tallies. Those that own columns have their own units, and only
    find out whether any column is `badly_scaled`. `heard` names each agent's units, or is 0, and
    `begins` is the round from which the agent uses them, if ever.
    """

    def __init__(self, group: Group) -> None:
        assert group.public.survey
        self.group, self.on_rows, agents = group, group.public.survey.on_rows, len(group.agents)
        self.heard, self.begins = np.zeros(agents, np.int64), np.full(agents, NEVER)
        self._words, self._roots = dict[int, Floats](), dict[int, dict[str, Any]]()
        self.height, self.most = group.public.shape
        self.rows = Rows(np.zeros(agents + 1, np.int64), *np.zeros((2, 0), np.int32))
        if self.on_rows:
            self.rows, places = own_rows(group)
            lines = np.repeat(self.rows.starts[:-1], group.observed) + places
            self._own = tallies(lines, group.data.values, len(self.rows.rows))
        else:
            self._own = units.tally(group.data.columns, group.data.values, len(group.columns))

    def has_cause(self, overall: Floats) -> Bools:
        """Which agents call for a survey, from each one's count, mean and deviation of all."""
        if self.on_rows:
            return is_dense_enough(overall[:, 0], self.group.public.shape)
        owner = self.group.owner
        means, deviations = overall[owner, 1:].T
        unlike = units.badly_scaled_beside(self._own, means, deviations, self.most)
        return np.isin(self.group.places, owner[unlike])

    def units_of(
        self, agents: Bools, names: Ints, or_none: bool = False
    ) -> Iterator[tuple[Bools, units.Units]]:
        """Sets of these agents with their units; and `or_none`, the rest with those of raw data."""
        size = self.height if self.on_rows else len(self.group.columns)
        if or_none and not agents.all():
            yield ~agents, units.Units(np.zeros(size), np.ones(size), self.on_rows)
        if not self.on_rows:
            yield agents, replace(units.Units.of(self._own), levels=self._own[:, units.MEAN])
        for name in np.unique(names[agents]).tolist() if self.on_rows else ():
            levels, scales = self._words[name]
            yield agents & (names == name), units.Units(levels, scales, on_rows=True)

    def standardized(self, names: Ints) -> Floats:
        """The host's values in the units that each agent has a name of. With 0, rows stay raw."""
        data, values = self.group.data, self.group.data.values.copy()
        for agents, found in self.units_of((names > 0) | (not self.on_rows), names):
            own = np.repeat(agents, self.group.observed)
            values[own] = found.standardized(data).values[own]
        return values

    def form(self, header: Floats) -> Form:
        return TALLIES if header[0] == _TALLY else Form(4, summaries=POOL)

    def depose(self, root: int) -> None:
        """A root that has units hands them on, so that latecomers get the same."""
        self._roots[root] = {"header": np.array([_TALLY if self.on_rows else _POOL], float)}
        if name := self.heard[root]:
            kept = {"units": self._words[name]} if self.on_rows else {}
            self._roots[root]["word"] = {"begins": np.array(self.begins[root], np.int32), **kept}

    def ask(self, root: int, total: Total | None, now: int) -> Query | Word:
        """A question is repeated until all agents have answered, or no more have for long."""
        state, public = self._roots[root], self.group.public
        if total is None:
            return Word(state["word"]) if "word" in state else Query(state["header"])
        if total.summary[-1] > state.get("answers", -1):
            state.update(answers=total.summary[-1], since=now)
        if state["answers"] < public.agents and now - state["since"] < 2 * TRIES:
            return Query(state["header"], continues=True)
        if state["header"][0] == _POOL:
            self._roots[root] = {"header": np.r_[_TEST, total.summary[1:3]]}
            return Query(self._roots[root]["header"])
        assert public.survey
        found = agreed_units(total, self.height, public.survey.judges) if self.on_rows else None
        is_needed = found is not None if self.on_rows else total.summary[0] > 0
        state["word"] = {"begins": np.array((now + total.height + 1) * is_needed, np.int32)}
        state["word"] |= {} if found is None else {"units": found}
        return Word(state["word"])

    def answerer(self, header: Floats, stamp: Stamp) -> Answer:
        return partial(self._answer, header)

    def _answer(
        self, header: Floats, agents: Ints, _: Floats, found: Floats, terms: Floats
    ) -> None:
        found[:, -1], starts = 1, self.group.column_starts
        if header[0] == _TALLY:
            terms[...] = self._own[:, spans(self.rows.starts[agents], self.rows.starts[agents + 1])]
        elif header[0] == _TEST:
            found[:, 0] = self.has_cause(np.tile(header, (len(self.heard), 1)))[agents]
        else:
            table = self._own[spans(starts[agents], starts[agents + 1])]
            owners = run_of(starts_of(np.diff(starts)[agents]))
            counts = np.bincount(owners, table[:, units.COUNT], len(agents))
            shares = table[:, units.COUNT] / np.maximum(counts, 1)[owners]
            means = np.bincount(owners, shares * table[:, units.MEAN], len(agents))
            squares = units.deviations(table) ** 2 + (table[:, units.MEAN] - means[owners]) ** 2
            found[:, :3] = np.c_[
                counts, means, np.bincount(owners, shares * squares, len(agents)) ** 0.5
            ]

    def hear(self, agents: Ints, word: Parts, stamp: Stamp) -> None:
        if word["begins"] and len(agents := agents[self.heard[agents] == 0]):
            digest = hashlib.sha256(word["units"].tobytes() if self.on_rows else b"").digest()
            self.heard[agents] = name = 1 + int.from_bytes(digest[:7])
            self.begins[agents] = max(int(word["begins"]), self.group.links.round + 1)
            self._words |= {name: word["units"].copy()} if self.on_rows else {}

    def save(self) -> Saved:
        roots = nested.dump_each(map(self._roots.get, range(len(self.heard))))
        whole = {f"units {name}": each for name, each in self._words.items()}
        return Saved({"word": self.heard, "begins": self.begins, "roots": roots}, whole=whole)

    def load(self, saved: Saved) -> None:
        self.heard[:], self.begins[:] = saved.agent["word"], saved.agent["begins"]
        self._roots = {
            a: each for a, each in enumerate(map(nested.load, saved.agent["roots"])) if each
        }
        self._words = {
            int(k[6:]): each for k, each in saved.whole.items() if k.startswith("units ")
        }


@dataclass(frozen=True)
class SurveyMethod(TreeMethod):
    name = "survey"

    job: SurveyJob = field(repr=False)

    def start(self, group: Group) -> State:
        assert group.public.survey
        self.job.group, costs = group, group.observed.astype(float)
        return State(
            serve(group, Plain(self.job), costs, asleep=group.public.survey.judges), self.job
        )

    def factors(self, group: Group, state: State) -> Factors:
        raise NotImplementedError("a survey fits nothing")
