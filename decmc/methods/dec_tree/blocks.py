"""The part of a host's agents in a pass, each from its own columns alone."""

import threading
from typing import Any

import numpy as np
import pandas as pd

from decmc.methods.dec_tree import layout
from decmc.methods.dec_tree.layout import CENTRE, HELD_OUT, KIND, PASSES, RANK, SCALE, START
from decmc.methods.dec_tree.response import Columns, Scratch, Sweep, respond
from decmc.methods.group import Group
from decmc.methods.on_tree import own_rows
from decmc.methods.shared.suspects import lie_apart, tamed
from decmc.methods.shared.taming import DEVIATIONS
from decmc.network.link.batch import spans
from decmc.problem.arrays import Floats, Ints, run_of, starts_of
from decmc.problem.streams import keyed_uniform, stream_key

_HELD_OUT = 0.1  # The share of entries on which a rank is judged.


class Blocks:
    """A pass may be repeated, left out or abandoned.

    All that one leaves to the next is how far each outlier was tamed. `rank` is the most that any
    pass has. `measures` are the centre and the scale of each agent's working values.
    """

    def __init__(self, group: Group, rank: int, validates: bool) -> None:
        self._group, data, start = group, group.data, group.start
        self.rows, places = own_rows(group)
        count, self._owners = data.shape[1], data.columns
        is_held_out = np.zeros(len(data), bool)
        if validates:
            key, columns = stream_key(group.public.seed, "validation"), group.columns[self._owners]
            is_held_out = keyed_uniform(key, columns, data.rows.astype(np.int64)) < _HELD_OUT
        signs = (layout.signs(np.arange(data.shape[0])) > 0) @ np.array([1, 2], np.uint8)
        self.columns = Columns(
            firsts=np.array(group.column_starts, np.int64),
            row_starts=np.array(self.rows.starts, np.int64),
            starts=np.array(data.starts, np.int64),
            places=places,
            signs=signs[self.rows.rows],
            given=np.array(data.values, float),
            is_held_out=is_held_out,
            values=np.zeros(len(data)),
            shifts=np.zeros(count),
            least=np.zeros(count),
            guesses=np.zeros((count, rank + 2)),
            private=np.zeros((count, rank + 2)),
            held=np.zeros((rank + 2, len(self.rows.rows)), np.float32),
            may_fail=group.links.may_fail,
        )
        self.measures, self._levels = np.zeros((len(group.agents), 2)), np.zeros(count)
        self._longest, self._scratch = int(data.counts(1).max(initial=0)), threading.local()
        self._misses = start.misses(data) if start else None
        self.describe(group.places)
        if start:
            self.private[:, : start.right.shape[1]] = start.right
            self.private[:, -1] = start.column_offsets

    def compile(self) -> None:
        header, nothing = np.zeros(layout.header_size(1)), np.zeros((0, 0))
        header[RANK], nobody = 1, np.zeros(0, np.int64)
        respond(nobody, self.columns, Sweep.of(header), Scratch.of(1, 1), *[nothing] * 3)

    @property
    def private(self) -> Floats:
        """(v, 1, b) for each column, to go with `tables.public`. At first, b is its median."""
        return self.columns.private

    def parts_of(self, agents: Ints) -> tuple[Ints, Ints, Ints]:
        """These agents' columns and entries; and for each entry, its column's place among those."""
        firsts, starts = self.columns.firsts, self.columns.starts
        columns = spans(firsts[agents], firsts[agents + 1])
        entries = spans(starts[firsts[agents]], starts[firsts[agents + 1]])
        return columns, entries, run_of(starts_of(starts[columns + 1] - starts[columns]))

    def rows_of(self, agents: Ints) -> Ints:
        """The places of these agents' own rows among the host's."""
        return spans(self.rows.starts[agents], self.rows.starts[agents + 1])

    def describe(self, agents: Ints) -> None:
        """Begin anew with the values as they are now `given`."""
        (columns, entries, owners), c = self.parts_of(agents), self.columns
        given = c.given[entries]
        self._levels[columns] = levels = _medians(given, owners, len(columns))
        spreads = 1.4826 * _medians(np.abs(given - levels[owners]), owners, len(columns))
        c.least[columns], self.measures[agents] = DEVIATIONS * spreads, 0.0
        if (is_empty := c.starts[columns + 1] == c.starts[columns]).any():
            holders = self._group.owner[columns]
            levels = np.where(
                is_empty, _medians(given, holders[owners], len(c.firsts))[holders], levels
            )
        c.private[columns] = 0.0
        c.private[columns, -2], c.private[columns, -1] = 1.0, levels

    def measure(self, agents: Ints, header: Floats) -> Floats:
        """Each agent's count, mean and deviation: as given, or later in the header's units."""
        firsts, starts = self.columns.firsts, self.columns.starts
        first, last = starts[firsts[agents]], starts[firsts[agents + 1]]
        values, found = self.columns.given[spans(first, last)], np.zeros((len(agents), 3))
        counts = (last - first)[has := last > first]
        if header[PASSES]:
            values = (values - header[CENTRE]) / header[SCALE]
            far = np.flatnonzero(np.abs(values) > DEVIATIONS)
            values[far] = tamed(values[far], 0.0, DEVIATIONS)
        ends, owners = starts_of(counts)[:-1], np.repeat(np.arange(len(counts)), counts)
        if len(counts):
            means = values[ends] + np.bincount(owners, values - values[ends][owners]) / counts
            values -= means[owners]
            most = np.maximum.reduceat(np.abs(values), ends)  # Squares of the data may overflow.
            values /= np.where(most > 0, most, 1.0)[owners]
            found[has] = np.c_[
                counts, means, most * np.sqrt(np.bincount(owners, values**2) / counts)
            ]
        return found

    def respond(
        self, sweep: Sweep, agents: Ints, tables: Floats, summaries: Floats, terms: Floats
    ) -> None:
        """The arguments are those of a `tree.job.Answer`."""
        header, rank = sweep.header, int(sweep.header[RANK])
        is_new = (self.measures[agents] != header[[CENTRE, SCALE]]).any(axis=1)
        if header[KIND] == START or is_new.any():
            self._standardize(agents[is_new | (header[KIND] == START)], header)
        scratch: Scratch | None
        if header[KIND] == START:  # The tile's rows for x are to be zero.
            scratch = Scratch.of(rank, self._longest)
        elif (scratch := vars(self._scratch).get(str(rank))) is None:
            scratch = vars(self._scratch)[str(rank)] = Scratch.of(rank, self._longest)
        respond(
            np.ascontiguousarray(agents), self.columns, sweep, scratch, tables, summaries, terms
        )

    def validate(self, agents: Ints, header: Floats, axes: Floats) -> Floats:
        """Each agent's held-out entries, and their squared errors with 0, 1, … of these axes."""
        (columns, entries, owners), c, rank = self.parts_of(agents), self.columns, len(axes)
        entries, columns = entries[kept := c.is_held_out[entries]], columns[owners[kept]]
        holders = self._group.owner[columns]
        rows = c.held[: rank + 1, self.rows.starts[holders] + c.places[entries]].astype(float)
        values = (c.given[entries] - c.shifts[columns] - header[CENTRE]) / header[SCALE]
        offsets = (c.private[columns, -1] - c.shifts[columns] - header[CENTRE]) / header[SCALE]
        misses, private = values - offsets - rows[rank], c.private[columns, :rank].T
        limits, at = (
            np.maximum(DEVIATIONS, c.least[columns] / header[SCALE]),
            _places(agents, holders),
        )
        found = [np.bincount(at, minlength=len(agents))]
        for axis in (
            0 * axes[0],
            *axes.T,
        ):  # No matrix product, whose rounding depends on its size.
            misses -= sum(rows[:rank] * axis[:, None]) * sum(private * axis[:, None])
            found.append(np.bincount(at, np.minimum(np.abs(misses), limits) ** 2, len(agents)))
        return np.array(found, float).T

    def save(self) -> dict[str, Any]:
        """By agent."""
        c, ends = self.columns, self.columns.starts[self.columns.firsts[1:-1]]
        pieces = {
            "given": np.split(c.given, ends),
            "values": np.split(c.values, ends),
            "held": np.split(c.held, self.rows.starts[1:-1], axis=1),
            "columns": np.split(np.c_[c.shifts, c.least, self._levels, c.private], c.firsts[1:-1]),
        }
        packed = {k: np.array([each.tobytes() for each in v], object) for k, v in pieces.items()}
        return packed | {"measures": self.measures}

    def load(self, saved: dict[str, Any]) -> None:
        c, self.measures[:] = self.columns, saved["measures"]
        c.given[:], c.values[:] = (np.frombuffer(b"".join(saved[k])) for k in ("given", "values"))
        held = (np.frombuffer(each, np.float32).reshape(len(c.held), -1) for each in saved["held"])
        c.held[:] = np.hstack(list(held))
        table = np.frombuffer(b"".join(saved["columns"])).reshape(-1, 3 + c.private.shape[1])
        c.shifts[:], c.least[:], self._levels[:], c.private[:] = *table.T[:3], table[:, 3:]

    def _standardize(self, agents: Ints, header: Floats) -> None:
        """The working values before a pass has predicted them, and the columns' first guess."""
        (columns, entries, owners), c, rank = self.parts_of(agents), self.columns, int(header[RANK])
        centre, scale = self.measures[agents] = header[[CENTRE, SCALE]]
        gaps, counts = self._levels[columns] - centre, c.starts[columns + 1] - c.starts[columns]
        # A column that lies apart is shifted, so that it is not tamed as a whole.
        is_apart = lie_apart(gaps, c.least[columns] / DEVIATIONS, counts, scale)
        c.shifts[columns] = shifts = np.where(is_apart, gaps, 0.0)
        values = (c.given[entries] - shifts[owners] - centre) / scale
        misses = values if self._misses is None else self._misses[entries] / scale
        far = np.flatnonzero(np.abs(misses) > DEVIATIONS)
        limits = np.maximum(DEVIATIONS, c.least[columns[owners[far]]] / scale)
        values[far] = tamed(values[far], values[far] - misses[far], limits)
        c.values[entries] = values
        if header[KIND] == START:  # Random factors, and shrunken means.
            used = ~c.is_held_out[entries] | (header[HELD_OUT] == 0)
            sums, counts = (
                np.bincount(owners, each, len(columns)) for each in (values * used, used)
            )
            factors = first_factors(self._group.public.seed, self._group.columns[columns], rank)
            c.guesses[columns, : rank + 2] = np.c_[factors, sums / (counts + 1)]


def first_factors(seed: int, columns: Ints, rank: int) -> Floats:
    """(v, 1) for these columns. They follow from the public seed, whoever owns a column."""
    key = stream_key(seed, "dec-tree start")
    draws = keyed_uniform(key, columns[:, None], np.arange(rank)[None])
    return np.c_[np.sqrt(12) * (draws - 0.5), np.ones(len(columns))]


def _medians(values: Floats, groups: Ints, count: int) -> Floats:
    """Of each group, and 0 for an empty one."""
    found = pd.Series(values).groupby(
        pd.Categorical.from_codes(groups, pd.RangeIndex(count)), observed=False
    )
    return np.nan_to_num(found.median().to_numpy())


def _places(agents: Ints, holders: Ints) -> Ints:
    order = np.argsort(agents)
    return order[agents[order].searchsorted(holders)]
