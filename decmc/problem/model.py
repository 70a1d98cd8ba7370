"""The fitted model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from decmc.errors import RunError, notify, require
from decmc.lazy import csgraph, sparse, special
from decmc.problem.arrays import Bools, Floats, Ints, groups
from decmc.problem.fitted import Fitted
from decmc.problem.fold_in import fold_in
from decmc.problem.in_time import InTime
from decmc.problem.labels import as_text, locate
from decmc.problem.observations import Observations
from decmc.problem.posterior import Posterior

_BATCH = 1 << 13  # The factors of so many entries stay in the processor's cache.


@dataclass(frozen=True, eq=False, repr=False)
class Model(Fitted):
    """Predicts with the factors. Labels, counts and all methods are in the input's orientation."""

    def __repr__(self) -> str:
        return f"Model({self.shape[0]} × {self.shape[1]}, rank {self.rank})"

    def predict(self, rows: Any, columns: Any) -> Floats:
        """Predictions for pairs of labels. An unseen label gets a fallback, with a notice."""
        rows, columns = self.locate(rows, columns)
        if unseen := int(np.sum((rows < 0) | (columns < 0))):
            notify(f"{unseen} of {len(rows)} pairs name an unseen row or column and got a fallback")
        return self.predict_at(rows, columns)

    def locate(self, rows: Any, columns: Any) -> tuple[Ints, Ints]:
        """Positions of pairs of labels, −1 where unseen.

        Pairs of integers are taken as positions where they cannot be labels, because an axis
        has no label that is a whole number.
        """
        asked = [_as_index(axis) for axis in (rows, columns)]
        require(
            len(asked[0]) == len(asked[1]) or 1 in map(len, asked),
            f"got {len(asked[0])} rows and {len(asked[1])} columns; give one of each for a pair",
        )
        if all(axis.dtype.kind in "iu" for axis in asked) and not self._has_integer_labels:
            found = [axis.to_numpy() for axis in asked]
        else:
            found = [locate(self.labels(axis), asked[axis]) for axis in (0, 1)]
        rows, columns = np.broadcast_arrays(*found)
        return rows, columns

    def predict_at(self, rows: Ints, columns: Ints) -> Floats:
        """Predictions by position. At −1, an unseen line, it is the mean over the seen ones."""
        rows, columns = np.asarray(rows), np.asarray(columns)
        for index, size in zip((rows, columns), self.shape, strict=True):
            require(
                np.all((index >= -1) & (index < size)),
                f"a position lies outside the {self.shape[0]} × {self.shape[1]} matrix",
            )
        self._require_usable()
        lines, owned = (columns, rows) if self.transposed else (rows, columns)
        predictions = np.empty(len(rows))
        for first in range(0, len(rows), _BATCH):
            batch = slice(first, first + _BATCH)
            predictions[batch] = self._products(lines[batch], owned[batch])
        if self.times is not None:
            seen = (rows >= 0) & (columns >= 0) & ~self._is_lost(rows, columns)
            predictions[seen] = self._refined(rows[seen], columns[seen])[0]
        return self._clipped(predictions, columns)

    def interval(self, rows: Any, columns: Any, level: float = 0.9) -> tuple[Floats, Floats]:
        """For pairs of labels, the ends between which a new value falls with this chance."""
        return self.interval_at(*self.locate(rows, columns), level)

    def interval_at(self, rows: Ints, columns: Ints, level: float = 0.9) -> tuple[Floats, Floats]:
        """The same by position. An unseen line gets the width that the data itself has.

        A crashed agent's entry gets the range in which that share of the agent's own values lie.
        """
        require(
            0 < level < 1, f"the interval's level must lie between 0 and 1, as 0.9: not {level}"
        )
        require(
            self.is_bayesian and self.observed is not None,
            "this model has no intervals; they need a new run of als, dec-als or dec-tree, with "
            "no ridge or defence, on data that one process can hold",
        )
        rows, columns = np.asarray(rows), np.asarray(columns)
        predictions, lost = self.predict_at(rows, columns), self._is_lost(rows, columns)
        seen = (rows >= 0) & (columns >= 0) & ~lost
        values, tails = self._bare.trained.values, [(1 - level) / 2, (1 + level) / 2]
        margins = np.repeat(np.quantile(values - values.mean(), tails)[:, None], len(rows), axis=1)
        if seen.any() and self._trained_by_survivors.values.size:
            margins[:, seen] = self._posterior.margins(rows[seen], columns[seen], level)
        if lost.any():
            cells = rows[lost], columns[lost]
            margins[:, lost] = self._owners_range(*cells, level) - self._bare.predict_at(*cells)
        if self.units:
            margins *= np.append(self.units.scales, np.nan)[columns]
        if self.times is not None:
            widths = np.outer(special.ndtri(tails), self._refined(rows[seen], columns[seen])[1])
            margins[:, seen] = np.where(np.isnan(widths), margins[:, seen], widths)
        low, high = self._clipped(predictions + margins, columns)
        return np.minimum(low, predictions), np.maximum(high, predictions)

    def copy_of(self, agent: int) -> Floats:
        """This agent's X, with a row for each public line. Offsets are further columns."""
        agents = len(self.public)
        require(
            isinstance(agent, int | np.integer) and 0 <= agent < agents,
            f"there is no agent {agent!r}; give its number, from 0 to {agents - 1}",
        )
        return self.public[agent].T.copy()

    def undetermined(self, axis: int) -> Bools:
        """Rows (axis 0) or columns (axis 1) with fewer training entries than the rank."""
        return (self.row_counts, self.column_counts)[axis] < max(self.rank, 1)

    @cached_property
    def blocks(self) -> tuple[Ints, Ints]:
        """A number for each row and column, equal where a chain of training entries links them."""
        rows, size = self.shape[0], sum(self.shape)
        found = np.zeros(size, np.int32)
        if isinstance(self.observed, Observations):  # Synthetic data would have to be made again.
            data = self.trained
            starts = np.append(np.zeros(rows, np.int64), data.starts)
            links = sparse.csr_array((np.ones(len(data), bool), data.rows, starts), (size, size))
            found = csgraph.connected_components(links, directed=False)[1]
        return found[:rows], found[rows:]

    def flags(self, rows: Ints, columns: Ints) -> np.ndarray:
        """For each pair of positions, why its prediction is doubtful; empty where it is not."""
        weak = self.undetermined(0)[rows] | self.undetermined(1)[columns]
        weak |= self.blocks[0][rows] != self.blocks[1][columns]
        reasons = {
            "unseen row and column": (rows < 0) & (columns < 0),
            "unseen row": rows < 0,
            "unseen column": columns < 0,
            "undetermined": weak,
            "owner crashed": self._is_lost(rows, columns),
        }
        return np.select(list(reasons.values()), list(reasons), "")

    def complete(self, keep_observed: bool = False) -> Floats | pd.DataFrame:
        """The full matrix: a DataFrame if the input had labels, else an array."""
        matrix = self.block(0, self.shape[0], keep_observed)
        if self.row_labels is None and self.column_labels is None:
            return matrix
        return pd.DataFrame(matrix, self.labels(0).copy(), self.labels(1).copy())

    def fold_in(self, data: Any, axis: int | None = None) -> "Model":
        """A model that also has the new columns of `data`. What is fitted does not change.

        `data` is a wide array or DataFrame, or what `decmc.load` returns. With `axis=0`, or
        where its columns are the model's and its rows are not, it adds rows.
        """
        self._require_usable()
        return fold_in(self, data, axis)

    def block(self, first: int, last: int, keep_observed: bool = False) -> Floats:
        """Rows `first` up to `last` of the full matrix."""
        self._require_usable()
        window, every = slice(first, last), slice(None)
        lines, owned = (every, window) if self.transposed else (window, every)
        public, private = self.copies.distinct[:, :, lines], self.private[owned]
        owner = self.copies.of_agent[self.owner[owned]]
        block = np.zeros((len(owner), public.shape[2]))
        for component in range(private.shape[1]):
            block += public[owner, component] * private[:, component, None]
        block = block if self.transposed else np.ascontiguousarray(block.T)
        if self.times is not None:
            cells = np.nonzero(~(self.lost(0)[window, None] | self.lost(1)))
            block[cells] = self._refined(cells[0] + first, cells[1])[0]
        block = self._clipped(block, np.arange(self.shape[1]))
        if keep_observed:
            known = self.entries.transposed.take_columns(np.arange(first, last))
            block[known.columns, known.rows] = known.values
        return block

    def _is_lost(self, rows: Ints, columns: Ints) -> Bools:
        """Whether each pair is in a line of a crashed agent, which could refine nothing."""
        if self.crashed is None:
            return np.zeros(np.shape(rows), bool)
        return np.append(self.lost(0), False)[rows] | np.append(self.lost(1), False)[columns]

    def _owners_range(self, rows: Ints, columns: Ints, level: float) -> Floats:
        """Two of the owner's standardized training values, with a new one between them.

        By their ranks, that has at least the chance `level`, whatever the owner's fit is worth.
        An end is infinite where the owner has too few values.
        """
        data, ends = self._bare.trained, np.empty((2, len(rows)))
        owners = self.owner[rows if self.transposed else columns]
        holders = self.owner[data.rows if self.transposed else data.columns]
        for at in groups(owners):
            values = np.r_[-np.inf, np.sort(data.values[holders == owners[at[0]]]), np.inf]
            outer = int((len(values) - 1) * (1 - level) / 2)
            ends[:, at] = values[[outer, -1 - outer], None]
        return ends

    def _products(self, lines: Ints, owned: Ints) -> Floats:
        if self._only_copy is None:
            public = self.public[self.owner[owned], :, lines]
        else:
            public = self._only_copy.take(lines, axis=0)
        products = np.einsum("ik,ik->i", public, self.private.take(owned, axis=0))
        if (lines < 0).any() or (owned < 0).any():
            of_lines, of_owned = self._means
            products = np.where(owned < 0, of_lines[lines], products)
            products = np.where((lines < 0) & (owned >= 0), of_owned[owned], products)
        return products

    @cached_property
    def _only_copy(self) -> Floats | None:
        """A lone agent's public factor with a row for each line, which is quicker to look up."""
        return np.ascontiguousarray(self.public[0].T) if len(self.public) == 1 else None

    @cached_property
    def _means(self) -> tuple[Floats, Floats]:
        """The mean prediction of each line, then of all; and of each owned one."""
        counts = (self.row_counts, self.column_counts)
        lines, owned = counts[::-1] if self.transposed else counts
        line_shares, owned_shares = ((count > 0) / np.sum(count > 0) for count in (lines, owned))
        public, owner = self.copies.distinct, self.copies.of_agent[self.owner]
        by_agent = np.zeros(public.shape[:2])
        np.add.at(by_agent, owner, self.private * owned_shares[:, None])
        of_lines = np.einsum("aki,ak->i", public, by_agent)
        of_owned = np.einsum("jk,jk->j", (public @ line_shares)[owner], self.private)
        return np.append(of_lines, of_lines @ line_shares), of_owned

    def _refined(self, rows: Ints, columns: Ints) -> Floats:
        """The predictions that use the rows' order, and their deviations."""
        found = np.empty((2, len(rows)))
        for at in groups(columns):
            series = self._in_time.column(int(columns[at[0]]))
            found[:, at] = series.values[rows[at]], series.deviations[rows[at]]
        if self.units:
            found *= self.units.scales[columns]
            found[0] += self.units.levels[columns]
        return found

    def _clipped(self, values: Floats, columns: Ints) -> Floats:
        if (limits := self.limits) is None:
            return values
        if limits.shape[1] > 1:
            limits = np.column_stack([limits, [-np.inf, np.inf]])[:, columns]
        return np.clip(values, *limits)

    @cached_property
    def _bare(self) -> "Model":
        """Standardized, and with neither limits nor order."""
        return replace(self.standardized(), limits=None, times=None)

    @cached_property
    def _in_time(self) -> InTime:
        return InTime(replace(self._bare, times=self.times))

    @cached_property
    def _trained_by_survivors(self) -> Observations:
        """Standardized. A crashed agent's residuals say nothing of the others' fit."""
        data = self._bare.trained
        return data if self.crashed is None else data.where(~self._is_lost(data.rows, data.columns))

    @cached_property
    def _posterior(self) -> Posterior:
        bare, data = self._bare, self._trained_by_survivors
        residuals = data.values - bare.predict_at(data.rows, data.columns)
        return Posterior.of(bare.factors, data, residuals)

    @cached_property
    def _has_integer_labels(self) -> bool:
        return all(
            labels is None or as_text(labels).str.fullmatch(r"-?\d+(\.0)?").any()
            for labels in (self.row_labels, self.column_labels)
        )

    @cached_property
    def _is_finite(self) -> bool:
        return bool(np.isfinite(self.copies.distinct).all() and np.isfinite(self.private).all())

    def _require_usable(self) -> None:
        if self.diverged or not self._is_finite:
            raise RunError("the run diverged, so its model cannot predict; try another method")


def _as_index(labels: Any) -> pd.Index:
    if isinstance(labels, pd.Index):
        return labels
    return pd.Index(labels if pd.api.types.is_list_like(labels) else [labels])
