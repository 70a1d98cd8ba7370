"""Columns in different units: telling whether a table has them, and taking them out."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from decmc.problem.arrays import Floats, Ints
from decmc.problem.observations import Observations

# A tally has a row for each of the input's columns: its entries, their mean, their squared
# distances from it, and how many of them are not, as ratings and counts are, multiples of a half.
COUNT, MEAN, SCATTER, FINE = range(4)


def tally(lines: Ints, values: Floats, size: int) -> Floats:
    """The tally of `size` columns, from each entry's column and value."""
    lines, halves = lines.astype(np.intp), 2 * values
    counts = np.bincount(lines, minlength=size)
    means = np.bincount(lines, values, size) / np.maximum(counts, 1)
    means += np.bincount(lines, values - means[lines], size) / np.maximum(counts, 1)
    scatter = np.bincount(lines, (values - means[lines]) ** 2, size)
    fine = np.bincount(lines, np.floor(halves) != halves, size)
    return np.column_stack([counts, means, scatter, fine])


def merged(first: Floats, second: Floats) -> Floats:
    """The tally of the same columns over both sets of entries. A large mean costs no digits."""
    both = first + second
    share = second[:, COUNT] / np.maximum(both[:, COUNT], 1)
    step = second[:, MEAN] - first[:, MEAN]
    both[:, MEAN] = first[:, MEAN] + share * step
    both[:, SCATTER] += first[:, COUNT] * share * step**2
    return both


def deviations(table: Floats) -> Floats:
    """Each column's standard deviation. Rounding errors are none."""
    found = np.sqrt(table[:, SCATTER] / np.maximum(table[:, COUNT], 1))
    return np.where(found > 1e-14 * np.abs(table[:, MEAN]), found, 0.0)


def badly_scaled(table: Floats) -> Ints:
    """The columns that vary far too little, beside all the data, to be in the same units.

    The test of a column needs its own entries, and the mean and deviation of all the data. Its
    bounds leave room for what chance does among many columns, and for ratings that hardly vary.
    """
    if not deviations(table).any():
        return np.arange(0)
    counts = table[:, COUNT]
    mean = np.average(table[:, MEAN], weights=counts)
    scatter = table[:, SCATTER].sum() + counts @ (table[:, MEAN] - mean) ** 2
    return badly_scaled_beside(table, mean, np.sqrt(scatter / counts.sum()), len(table))


def badly_scaled_beside(table: Floats, mean: Any, overall: Any, size: int) -> Ints:
    """That test, for some of `size` columns, given the mean and the deviation of all the data."""
    counts, own, gaps = table[:, COUNT], deviations(table), np.abs(table[:, MEAN] - mean)
    at_most = own * (100.0 * size) ** (1 / np.maximum(counts - 1, 1))
    factor = np.where(table[:, FINE] > 0, max(20, 4 * size**0.5), max(30, 4 * size**0.5))
    factor = np.where((table[:, FINE] > 0) & (gaps > 5 * at_most), 10, factor)
    tells = own > np.where(table[:, FINE] > 0, 0.0, 0.25)
    return np.flatnonzero(tells & (overall > factor * at_most))


@dataclass(frozen=True, eq=False)
class Units:
    """A value is its column's level, plus its scale times a standardized value.

    A column that never varies has the scale 0. If `on_rows`, the input's columns are the rows of
    the matrices and factors that are passed in.
    """

    levels: Floats
    scales: Floats
    on_rows: bool = False

    @classmethod
    def of(cls, table: Floats, on_rows: bool = False) -> Self:
        """From a tally. An empty column gets the median of the levels."""
        seen, means = table[:, COUNT] > 0, table[:, MEAN]
        levels = np.where(seen, means, np.median(means[seen]) if seen.any() else 0.0)
        return cls(levels, deviations(table), on_rows)

    @property
    def inverses(self) -> Floats:
        return np.divide(1, self.scales, out=np.zeros(len(self.scales)), where=self.scales > 0)

    def against(self, frame: "Units | None") -> tuple[Floats, Floats]:
        """The factors and the shifts that turn values in these units into values in the frame's."""
        if frame is None:
            return self.scales, self.levels
        factors = np.divide(
            self.scales, frame.scales, out=np.ones(len(self.scales)), where=frame.scales > 0
        )
        return factors, (self.levels - frame.levels) * frame.inverses

    def for_columns(self, columns: Ints) -> Self:
        """What a host with these columns of the problem needs."""
        if self.on_rows:
            return self
        return replace(self, levels=self.levels[columns], scales=self.scales[columns])

    def standardized(self, data: Observations) -> Observations:
        lines = data.rows if self.on_rows else data.columns
        return replace(data, values=(data.values - self.levels[lines]) * self.inverses[lines])

    def into(self, public: Floats, private: Floats) -> tuple[Floats, Floats]:
        """Factors of standardized values, in these units. The levels are one more component."""
        last = np.ones((len(public), 1, public.shape[2]))
        if self.on_rows:
            public = np.concatenate([public * self.scales, last * self.levels], axis=1)
            return public, np.column_stack([private, np.ones(len(private))])
        private = np.column_stack([private * self.scales[:, None], self.levels])
        return np.concatenate([public, last], axis=1), private

    def out_of(self, public: Floats, private: Floats) -> tuple[Floats, Floats]:
        """The inverse of `into`."""
        if self.on_rows:
            return public[:, :-1] * self.inverses, private[:, :-1]
        return public[:, :-1], private[:, :-1] * self.inverses[:, None]
