"""dec-tree as a job on the tree: how a host's agents answer each pass, and what they hold."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from decmc.methods.base import Saved
from decmc.methods.dec_tree import layout
from decmc.methods.dec_tree.blocks import Blocks
from decmc.methods.dec_tree.layout import (
    CENTRE,
    KIND,
    LAST,
    MEASURE,
    PASSES,
    RANK,
    RECALL,
    REMEMBER,
    SCALE,
    SCALED,
    SWEEP,
    TALLY,
    UNITS,
    VALIDATE,
)
from decmc.methods.dec_tree.questions import Questions
from decmc.methods.dec_tree.response import Sweep
from decmc.methods.dec_tree.tables import from_grid
from decmc.methods.group import Group
from decmc.methods.shared import survey
from decmc.network.link.batch import records
from decmc.problem.arrays import Bools, Floats, Ints
from decmc.problem.units import Units, badly_scaled_beside, tally
from decmc.store import nested
from decmc.tree.job import BEST, POOL, Answer, Form, Job, Parts, Query, Stamp, Total, Word
from decmc.tree.row_lists import unpack_rows

_KEPT = 3  # Tables that a root keeps for the observer, as some agents still work with older ones.
MEMORY = records(
    *("stamp", "root", "rank"),  # Of the last table that the agent's columns were fitted to.
    "sweeps",
    *("scaled", "scaled_in"),  # The name of its units, and the round in which it took them.
    "changes",  # Of its estimate.
)


class Fit(Job):
    """`passes` has by stamp the header of each table that an agent holds, and all of a last pass.

    `roots` has the state of each agent that is or was a root. If the job `is_masked`, a new root
    starts afresh.
    """

    enough = 4

    def __init__(self, group: Group, is_masked: bool = False) -> None:
        self.group, known = group, group.public
        self.blocks = blocks = Blocks(group, known.rank, known.chooses_rank)
        self.rows, (self.height, self.most) = blocks.rows, known.shape
        self._questions = Questions(known, group.tolerance, group.start, is_masked)
        self.memory, self.passes = np.zeros(len(group.agents), MEMORY), dict[Stamp, Parts]()
        self.roots: dict[int, dict[str, Any]] = {}
        self.on_rows = bool(known.survey and known.survey.on_rows)
        lines = len(self.rows.rows) if self.on_rows else len(group.columns) * bool(known.survey)
        self.units = np.array([np.zeros(lines), np.ones(lines)])  # Of each agent's own.
        self._sweeps: dict[Stamp, Sweep] = {}

    def form(self, header: Floats) -> Form:
        kind = header[KIND]
        if kind == MEASURE:
            return Form(layout.MEASURES, summaries=POOL)
        if kind in (TALLY, UNITS):
            return survey.TALLIES if kind == TALLY else survey.UNITS
        if kind == REMEMBER:
            return Form(2 + layout.header_size(self.group.public.rank), summaries=BEST)
        rank = int(header[RANK])
        if kind in (RECALL, VALIDATE):
            return Form(1, up=rank + 3, exact=True) if kind == RECALL else Form(rank + 2)
        return Form(layout.summary_size(rank), layout.table_width(header), rank + 2)

    def depose(self, root: int) -> None:
        kept = self.roots.get(root, {}).get("recent", {})
        self.roots[root] = {"id": int(self.group.agents[root]), "recent": kept}

    def ask(self, root: int, total: Total | None, now: int) -> Query | Word:
        state = self.roots[root]
        asked = self._questions.next(state, total, now)
        if isinstance(asked, Query) and asked.header[KIND] == SWEEP:
            table = asked.header, asked.table, state["fit"]["rows"], state.get("units")
            recent = [*state["recent"].items(), ((now, state["id"]), table)]
            state["recent"] = dict(recent[-_KEPT:])
        return asked

    def answerer(self, header: Floats, stamp: Stamp) -> Answer:
        if (kind := header[KIND]) in (layout.START, SWEEP):
            if stamp not in self._sweeps:
                self._sweeps = dict([*self._sweeps.items(), (stamp, Sweep.of(header))][-_KEPT:])
                self._forget()
            self.passes[stamp] = {"header": header}
            return partial(self._respond, self._sweeps[stamp], stamp)
        others: dict[int, Callable[..., None]] = {
            MEASURE: self._measure,
            TALLY: self._tally,
            UNITS: self._take_units,
        }
        others |= {REMEMBER: self._remember, RECALL: self._recall, VALIDATE: self._validate}
        return partial(others[int(kind)], header)

    def hear(self, agents: Ints, word: Parts, stamp: Stamp) -> None:
        """Fit the columns to the last X. It may lack the rows of an agent that joined late."""
        header, own = word["header"], self.rows.rows[self.blocks.rows_of(agents)]
        if header[KIND] != LAST:
            return
        self.passes[stamp] = word
        if "units" in word:
            self._rescale(agents, word["units"][:, own], header[SCALED])
        tables = np.zeros((word["levels"].shape[1], self.height))
        tables[:, unpack_rows(word)] = from_grid(header, word["levels"]).T
        nothing = np.zeros((len(agents), 0)), np.zeros((0, len(own)))
        self._respond(Sweep.of(header), stamp, agents, tables.take(own, axis=1), *nothing)

    def _respond(
        self,
        sweep: Sweep,
        stamp: Stamp,
        agents: Ints,
        tables: Floats,
        summaries: Floats,
        terms: Floats,
    ) -> None:
        header, has_units = sweep.header, self._follow_units(agents, sweep.header)
        if has_units.all():
            self.blocks.respond(sweep, agents, tables, summaries, terms)
        else:
            rows = np.repeat(has_units, np.diff(self.rows.starts)[agents])
            some = summaries[has_units], terms.compress(rows, axis=1)
            self.blocks.respond(sweep, agents[has_units], tables.compress(rows, axis=1), *some)
            summaries[has_units], terms[:, rows], agents = *some, agents[has_units]
            summaries[~has_units, layout.LACKING] = 1
        if len(tables):
            memory = self.memory[agents]
            memory["stamp"], memory["root"], memory["rank"] = *stamp, header[RANK]
            memory["sweeps"] += header[KIND] == SWEEP
            memory["changes"] += 1
            self.memory[agents] = memory

    def _measure(
        self, header: Floats, agents: Ints, _: Floats, found: Floats, terms: Floats
    ) -> None:
        has_units, judges = self._follow_units(agents, header), self.group.public.survey
        found[:, : layout.REMEMBERING] = self.blocks.measure(agents, header) * has_units[:, None]
        found[:, layout.REMEMBERING] = self.memory["stamp"][agents] > 0
        found[:, layout.UNSCALED] = ~has_units
        if judges and not (self.on_rows or header[SCALED]) and header[PASSES] == 1:
            columns, entries, owners = self.blocks.parts_of(agents)
            table = tally(owners, self.blocks.columns.given[entries], len(columns))
            unlike = badly_scaled_beside(table, header[CENTRE], header[SCALE], self.most)
            found[:, layout.UNLIKE] = np.isin(agents, self.group.owner[columns[unlike]])

    def _tally(self, header: Floats, agents: Ints, _: Floats, found: Floats, terms: Floats) -> None:
        entries = self.blocks.parts_of(agents)[1]
        values = self.group.data.values[entries]
        terms[...] = survey.tallies(self._lines(agents), values, terms.shape[1])

    def _take_units(self, header: Floats, agents: Ints, table: Floats, *_: Floats) -> None:
        self._rescale(agents, table, header[1])

    def _remember(
        self, header: Floats, agents: Ints, _: Floats, found: Floats, terms: Floats
    ) -> None:
        """The best model is that of the most agents, and of those the latest."""
        for row, memory in zip(found, self.memory[agents], strict=True):
            if known := self.passes.get((memory["stamp"], memory["root"])):
                header = known["header"][: layout.header_size(memory["rank"])]
                row[: 2 + len(header)] = (
                    int(header[layout.SUPPORT]) * 2.0**32 + memory["stamp"],
                    memory["root"],
                    *header,
                )

    def _recall(
        self, header: Floats, agents: Ints, _: Floats, found: Floats, terms: Floats
    ) -> None:
        """Those that hold a table of that root and rank add it, and a one for each row."""
        memory = self.memory[agents]
        has_it = (
            (memory["stamp"] > 0)
            & (memory["root"] == header[-1])
            & (memory["rank"] == header[RANK])
        )
        terms[:-1], terms[-1] = (
            self.blocks.columns.held[: len(terms) - 1, self.blocks.rows_of(agents)],
            1,
        )
        terms *= np.repeat(has_it, np.diff(self.rows.starts)[agents])

    def _validate(
        self, header: Floats, agents: Ints, _: Floats, found: Floats, terms: Floats
    ) -> None:
        rank = int(header[RANK])
        found[...] = self.blocks.validate(
            agents, header, header[layout.PRIORS :].reshape(rank, rank)
        )
        found[self.memory["rank"][agents] != rank] = 0.0

    def _follow_units(self, agents: Ints, header: Floats) -> Bools:
        """Take the units that the header names, where an agent can. Returns who has them."""
        others = agents[self.memory["scaled"][agents] != header[SCALED]]
        if len(others) and not (self.on_rows and header[SCALED]):
            columns, entries, owners = self.blocks.parts_of(others)
            size = len(self.blocks.rows_of(others)) if self.on_rows else len(columns)
            table = np.array([np.zeros(size), np.ones(size)])
            if header[SCALED]:
                own = tally(owners, self.group.data.values[entries], size)
                table = np.array([own[:, 1], Units.of(own).scales])
            self._rescale(others, table, header[SCALED])
        return self.memory["scaled"][agents] == header[SCALED]

    def _lines(self, agents: Ints) -> Ints:
        """For each of these agents' entries, its row's place among all their own, end to end."""
        sizes, entries = np.diff(self.rows.starts)[agents], self.blocks.parts_of(agents)[1]
        firsts = np.repeat(sizes.cumsum() - sizes, self.group.observed[agents])
        return firsts + self.blocks.columns.places[entries]

    def _rescale(self, agents: Ints, table: Floats, name: float) -> None:
        """From the levels and the scales of these agents' own lines."""
        if (self.memory["scaled"][agents] == name).all():
            return
        columns, entries, owners = self.blocks.parts_of(agents)
        self.units[:, self.blocks.rows_of(agents) if self.on_rows else columns] = table
        lines, is_new = (
            self._lines(agents) if self.on_rows else owners,
            self.memory["scaled"][agents] != name,
        )
        units = Units(*table)
        scaled = (self.group.data.values[entries] - units.levels[lines]) * units.inverses[lines]
        self.blocks.columns.given[entries], agents = scaled, agents[is_new]
        self.blocks.describe(agents)
        memory = self.memory[agents]
        memory["scaled"], memory["scaled_in"], memory["stamp"] = name, self.group.links.round, 0
        memory["changes"] += 1
        self.memory[agents] = memory

    def _forget(self) -> None:
        held = set(np.unique(self.memory["stamp"]).tolist())
        self.passes = {stamp: parts for stamp, parts in self.passes.items() if stamp[0] in held}

    def save(self) -> Saved:
        self._forget()
        cuts = (self.rows.starts if self.on_rows else self.group.column_starts)[1:-1]
        units = np.array([each.tobytes() for each in np.split(self.units.T, cuts)], object)
        roots = nested.dump_each(map(self.roots.get, range(len(self.memory))))
        by_agent = {name: self.memory[name] for name in MEMORY.names or ()}
        by_agent |= self.blocks.save() | {"units": units, "roots": roots}
        whole = {
            f"table {round_} {root}": np.frombuffer(nested.dump(parts), np.uint8)
            for (round_, root), parts in self.passes.items()
        }
        return Saved({f"fit {name}": each for name, each in by_agent.items()}, whole=whole)

    def load(self, kept: Saved) -> None:
        by_agent, whole = kept.agent, kept.whole
        saved = {
            name.removeprefix("fit "): each for name, each in by_agent.items() if name[:4] == "fit "
        }
        for name in MEMORY.names or ():
            self.memory[name] = saved[name]
        self.blocks.load(saved)
        self.units[...] = np.frombuffer(b"".join(saved["units"])).reshape(-1, 2).T
        self.roots = {a: each for a, each in enumerate(map(nested.load, saved["roots"])) if each}
        for name, packed in whole.items():
            if name.startswith("table "):
                _, round_, root = name.split()
                self.passes[int(round_), int(root)] = nested.load(packed.tobytes())
