"""The numbers that a fit leaves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from decmc.errors import InputError
from decmc.problem.arrays import Bools, Floats, Ints
from decmc.problem.observations import Observations
from decmc.problem.synthetic import Synthetic
from decmc.problem.units import Units


@dataclass(frozen=True, eq=False)
class SharedCopies:
    """The agents' copies of X, with equal ones stored once: agent a's is `distinct[of_agent[a]]`.

    It is indexed like the array of all copies, and `np.asarray` makes that array.
    """

    distinct: Floats
    of_agent: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self.distinct.shape[1:]

    def __len__(self) -> int:
        return len(self.of_agent)

    def __getitem__(self, index: Any) -> Floats:
        first, *rest = index if isinstance(index, tuple) else (index,)
        if isinstance(first, slice) or first is ...:  # A slice must not pair up with other indices.
            return self.distinct[self.of_agent[first]][
                (first if first is ... else slice(None), *rest)
            ]
        return self.distinct[(self.of_agent[first], *rest)]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return self.distinct[self.of_agent].astype(dtype or float, copy=False)


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """Each agent's columns, predicted with that agent's own copy of the public factor.

    Entry (i, j) is `public[owner[j], :, i] @ private[j]`. Offsets are further components, so
    there may be more than `rank`. If `transposed`, the agents owned the input's rows and i and
    j swap. The numbers of a run that `diverged` may be finite, and mean nothing.

    Under differential privacy each agent refines its copy with its own data, without noise.
    `released` is then a copy as it was before that, and is all that the guarantee covers.

    `held_out` has the rows and the columns of the observed entries that the fit did not see. With
    `units`, the method fitted standardized columns, and the last component is their levels.
    `limits` are the lowest and the highest prediction, for all columns or for each. `times` are
    the rows', if their order is used; see `in_time` for the `pulls`. `crashed` are the agents
    that were down at the end, whose factors are those that they last held.
    """

    public: Floats | SharedCopies
    private: Floats
    owner: Ints
    rank: int
    row_counts: Ints
    column_counts: Ints
    transposed: bool = False
    row_labels: pd.Index | None = None
    column_labels: pd.Index | None = None
    observed: Observations | Synthetic | None = None
    diverged: bool = False
    is_bayesian: bool = False
    held_out: Ints | None = None
    units: Units | None = None
    limits: Floats | None = None
    times: Floats | None = None
    pulls: Floats | None = None
    crashed: Ints | None = None
    released: Floats | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_counts), len(self.column_counts)

    @property
    def copies(self) -> SharedCopies:
        """`public`, whether or not any copies are shared."""
        if isinstance(self.public, SharedCopies):
            return self.public
        return SharedCopies(self.public, np.arange(len(self.public)))

    def labels(self, axis: int) -> pd.Index:
        """The labels of an axis; its positions if it has none."""
        labels = (self.row_labels, self.column_labels)[axis]
        return pd.RangeIndex(self.shape[axis]) if labels is None else labels

    def lost(self, axis: int) -> Bools:
        """The rows (axis 0) or columns (axis 1) whose owner was down at the end."""
        if self.crashed is None or axis == self.transposed:
            return np.zeros(self.shape[axis], bool)
        return np.isin(self.owner, self.crashed)

    @cached_property
    def entries(self) -> Observations:
        """All that was observed."""
        if self.observed is None:
            raise InputError("this model does not hold the observed values")
        return self.observed.take_columns(np.arange(self.shape[1]))

    @cached_property
    def trained(self) -> Observations:
        """The entries that the fit saw."""
        if self.held_out is None:
            return self.entries
        data, height = self.entries, np.int64(self.shape[0])
        keys = self.held_out[1] * height + self.held_out[0]
        own = np.append(data.columns * height + data.rows, -1)  # They rise, up to this end.
        places, is_kept = own[:-1].searchsorted(keys), np.ones(len(data), bool)
        is_kept[places[own[places] == keys]] = False
        return data.where(is_kept)

    @cached_property
    def typical_agent(self) -> int:
        """Of the agents that were up, the one whose copy is nearest to their mean."""
        public, agents = self.copies.distinct, np.arange(len(self.public))
        if self.crashed is not None and len(self.crashed) < len(agents):
            agents = np.delete(agents, self.crashed)
        copies = self.copies.of_agent[agents]
        mean = np.average(public, axis=0, weights=np.bincount(copies, minlength=len(public)))
        return int(agents[np.argmin(((public - mean) ** 2).sum(axis=(1, 2))[copies])])

    @property
    def factors(self) -> tuple[Floats, Floats]:
        """A factor for each row and one for each column. The public one is `released`, if any."""
        return self.typical_factors if self.released is None else self._beside(self.released)

    @property
    def typical_factors(self) -> tuple[Floats, Floats]:
        """The same with the typical agent's own copy, from which it predicts."""
        return self._beside(self.public[self.typical_agent])

    def with_released(self, copies: Floats | SharedCopies) -> Self:
        """From each agent's released components. Which are typical depends on them alone."""
        typical = copies[replace(self, public=copies).typical_agent]
        missing = self.private.shape[1] - len(typical)
        return replace(self, released=np.pad(typical, ((0, missing), (0, 0))))

    def standardized(self) -> Self:
        """The fit as the method had it, before its columns got their units back."""
        if self.units is None:
            return self
        turned = replace(self.units, on_rows=self.transposed)
        observed = None if self.observed is None else self.units.standardized(self.entries)
        bare = replace(self, units=None, limits=None, observed=observed)
        return bare._with_factors(*turned.out_of(self.copies.distinct, self.private))

    def in_units(self, units: Units) -> Self:
        """The factors of a standardized fit in these units. `observed` is left as it is."""
        turned = replace(units, on_rows=self.transposed)
        factors = turned.into(self.copies.distinct, self.private)
        return replace(self, units=replace(units, on_rows=False))._with_factors(*factors)

    def _beside(self, copy: Floats) -> tuple[Floats, Floats]:
        return (self.private, copy.T) if self.transposed else (copy.T, self.private)

    def _with_factors(self, distinct: Floats, private: Floats) -> Self:
        shared = isinstance(self.public, SharedCopies)
        public = replace(self.copies, distinct=distinct) if shared else distinct
        return replace(self, public=public, private=private)
