"""New columns for a fitted model, without fitting it again."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from decmc.errors import InputError, notify, require, some
from decmc.lazy import sparse
from decmc.problem.arrays import Floats
from decmc.problem.fitted import Fitted, SharedCopies
from decmc.problem.labels import appended, locate
from decmc.problem.observations import Observations
from decmc.problem.posterior import grams_of
from decmc.problem.times import times_of
from decmc.problem.units import Units, tally

M = TypeVar("M", bound=Fitted)

_BATCH = 4096
_COLUMNS_FOR_NOISE = 2000


@dataclass(frozen=True)
class ColumnPrior:
    """A column is `basis @ (mean + spread @ z)` plus noise, with standard normal z.

    The mean and the spread are those of the fitted columns. That suits every method: a component
    that is a constant offset has no spread, and a column with few entries stays near the mean.
    """

    basis: Floats
    mean: Floats
    spread: Floats
    noise: float

    @classmethod
    def learn(cls, basis: Floats, fitted: Floats, sample: Observations) -> Self:
        """The variance of the noise is the sample's residual over its degrees of freedom."""
        mean = fitted.mean(axis=0)
        _, sizes, directions = np.linalg.svd(fitted - mean, full_matrices=False)
        spread = directions.T * sizes / np.sqrt(max(len(fitted) - 1, 1))
        floor = 1e-12 * (float(np.mean((basis @ spread) ** 2)) or 1.0)
        left = sample.values - (basis @ mean)[sample.rows]
        prior = cls(basis, mean, spread, max(float(left @ left) / max(len(left), 1), floor))
        for _ in range(12):
            vectors, used = prior._solve(sample)
            left = sample.values - np.einsum(
                "ik,ik->i", basis[sample.rows], vectors[sample.columns]
            )
            prior = replace(prior, noise=max(float(left @ left) / max(len(left) - used, 1), floor))
        return prior

    def vectors(self, data: Observations) -> Floats:
        """Each column's most probable factor, from its own entries alone."""
        return self._solve(data)[0]

    def _solve(self, data: Observations) -> tuple[Floats, float]:
        """The factors, and the degrees of freedom that they use up."""
        loadings, size = self.basis @ self.spread, self.spread.shape[1]
        centred = data.values - (self.basis @ self.mean)[data.rows]
        vectors, used = np.empty((data.shape[1], len(self.mean))), 0.0
        by_column = sparse.csr_array((centred, data.rows, data.starts), data.shape[::-1])
        for first in range(0, data.shape[1], _BATCH):
            batch = by_column[first : first + _BATCH]
            seen = sparse.csr_array((np.ones(batch.nnz), batch.indices, batch.indptr), batch.shape)
            gram = grams_of(seen, loadings)
            inverse = np.linalg.inv(gram + self.noise * np.eye(size))
            z = np.einsum("jkl,jl->jk", inverse, batch @ loadings)
            vectors[first : first + _BATCH] = self.mean + z @ self.spread.T
            used += float(np.einsum("jkl,jlk->", inverse, gram))
        return vectors, used


def column_prior(model: Fitted, new: Observations | None = None) -> tuple[ColumnPrior, int]:
    """The prior, and the agent whose copy it rests on: the one nearest to the agents' mean.

    The noise is learnt from the model's own data, or from `new` if it holds none.
    """
    basis, vectors = model.typical_factors
    counts = model.column_counts
    if (live := np.where(model.lost(1), -1, counts)).max() > 0:
        counts = live
    fitted = vectors[counts >= min(model.rank, np.median(counts[counts > 0]))]
    known = new if model.observed is None else model.observed
    assert known is not None
    sample = known.take_columns(
        np.arange(0, known.shape[1], known.shape[1] // _COLUMNS_FOR_NOISE + 1)
    )
    return ColumnPrior.learn(basis, fitted, sample), model.typical_agent


def flipped(model: M) -> M:
    """The model of the transposed matrix, for a model without units."""
    observed = None if model.observed is None else model.entries.transposed
    return replace(
        model,
        transposed=not model.transposed,
        row_counts=model.column_counts,
        column_counts=model.row_counts,
        row_labels=model.column_labels,
        column_labels=model.row_labels,
        observed=observed,
    )


def fold_in(model: M, data: Any, axis: int | None) -> M:
    new = _as_observations(data)
    require(axis in (None, 0, 1), f"axis must be 0 for rows or 1 for columns, not {axis!r}")
    adds_rows = axis == 0 or (axis is None and _shares(model, new, 1) > _shares(model, new, 0))
    bare, units = model.standardized(), model.units
    words = ("column", "row") if adds_rows else ("row", "column")
    if adds_rows:
        bare, new = flipped(bare), new.transposed
    labels, new = _joined_labels(bare, new, words[1]), _on_rows_of(bare, new, words[0])
    fitted = new
    if units and adds_rows:
        fitted = replace(units, on_rows=True).standardized(new)
    elif units:
        added = Units.of(tally(new.columns, new.values, new.shape[1]))
        fitted = added.standardized(new)
        units = Units(np.r_[units.levels, added.levels], np.r_[units.scales, added.scales])
    grown = replace(_with_columns(bare, fitted), column_labels=labels, observed=None)
    grown = flipped(grown) if adds_rows else grown
    if model.observed is not None:
        observed = _beside(model.entries.transposed if adds_rows else model.entries, new)
        grown = replace(grown, observed=observed.transposed if adds_rows else observed)
    if adds_rows and model.times is not None:
        grown = replace(grown, times=times_of(grown.row_labels, grown.shape[0]))
    limits = model.limits
    if limits is not None and limits.shape[1] > 1 and not adds_rows:
        limits = np.hstack([limits, new.ranges()])
    return replace(grown.in_units(units) if units else grown, limits=limits)


def _beside(old: Observations, new: Observations) -> Observations:
    return Observations(
        (old.shape[0], old.shape[1] + new.shape[1]),
        np.append(old.starts, new.starts[1:] + len(old)),
        np.append(old.rows, new.rows),
        np.append(old.values, new.values),
    )


def _with_columns(model: M, new: Observations) -> M:
    prior, agent = column_prior(model, new)
    vectors = prior.vectors(new)
    if model.transposed:
        distinct = model.copies.distinct
        added = np.broadcast_to(vectors.T, (len(distinct), *vectors.T.shape))
        public: Any = np.concatenate([distinct, added], axis=2)
        if isinstance(model.public, SharedCopies):
            public = replace(model.public, distinct=public)
        model = replace(model, public=public)
        if model.released is not None:  # Nothing was released of a new line.
            model = replace(
                model, released=np.pad(model.released, ((0, 0), (0, len(vectors))), "mean")
            )
    else:
        owner = np.append(model.owner, np.full(len(vectors), agent))
        model = replace(model, private=np.vstack([model.private, vectors]), owner=owner)
    return replace(model, column_counts=np.append(model.column_counts, new.counts(1)))


def _as_observations(data: Any) -> Observations:
    if isinstance(data, Observations):
        return data
    try:
        if isinstance(data, pd.DataFrame | pd.Series):
            frame = pd.DataFrame(data)
            matrix = frame.to_numpy(float, na_value=np.nan)
            labels = {"row_labels": frame.index, "column_labels": frame.columns}
        else:
            matrix, labels = np.ma.filled(np.ma.asarray(data, float), np.nan), {}
    except (TypeError, ValueError):
        raise InputError(
            "give fold_in a wide table of numbers, or what decmc.load returns"
        ) from None
    return Observations.from_dense(matrix[:, None] if matrix.ndim == 1 else matrix, **labels)


def _shares(model: Fitted, new: Observations, axis: int) -> float:
    """How much of an axis of the new data the model has."""
    labels = (new.row_labels, new.column_labels)[axis]
    if labels is None or isinstance(labels, pd.RangeIndex):
        return float(new.shape[axis] == model.shape[axis])
    return float(np.mean(locate(model.labels(axis), labels) >= 0))


def _on_rows_of(model: Fitted, new: Observations, line: str) -> Observations:
    if new.row_labels is None:
        require(
            new.shape[0] == model.shape[0],
            f"the new data has {new.shape[0]} {line}s without labels, and the model "
            f"{model.shape[0]}; give it the same number, or labels",
        )
        return new
    rows = locate(model.labels(0), new.row_labels)[new.rows]
    known = rows >= 0
    require(
        known.any() or not len(new),
        f"the model has none of the new data's {line}s ({some(new.row_labels, 3)}); check them",
    )
    if not known.all():
        notify(f"{np.sum(~known):,} new entries are in {line}s that the model lacks; left out")
    shape = (model.shape[0], new.shape[1])
    return Observations.from_triplets(rows[known], new.columns[known], new.values[known], shape)


def _joined_labels(model: Fitted, new: Observations, line: str) -> pd.Index | None:
    old, added, size = model.labels(1), new.column_labels, model.shape[1]
    if added is None or (isinstance(added, pd.RangeIndex) and added.start == 0):
        if isinstance(old, pd.RangeIndex) and (old.start, old.step) == (0, 1):
            return None if model.column_labels is None else pd.RangeIndex(size + new.shape[1])
        added = pd.Index([f"new {size + at}" for at in range(new.shape[1])])
    taken = added[locate(old, added) >= 0]
    require(
        not len(taken),
        f"the model already has the {line}(s) {some(taken)}; give new ones only, or fit again",
    )
    return appended(old, added)
