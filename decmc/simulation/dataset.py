"""From the data settings to a problem."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from decmc.errors import notify, require, some
from decmc.io.agent_files import AgentFiles
from decmc.io.load import ReadOptions, read_observations
from decmc.problem.arrays import Bools, Floats, Ints
from decmc.problem.labels import locate
from decmc.problem.observations import Observations
from decmc.problem.split import LowRank, Problem, Source, hold_out, hold_out_by_entry
from decmc.problem.synthetic import Synthetic
from decmc.simulation.settings import Settings
from decmc.specs import declared, parse_spec


@dataclass(frozen=True)
class Entries:
    """Entries by position, −1 where the data does not have the label."""

    rows: Ints
    columns: Ints
    values: Floats


_NONE = Entries(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True)
class Dataset:
    """`source` is as the user gave it, and `problem` has the agents' axis along its columns.

    `unseen` are the test entries whose row or column the data does not have.
    """

    source: Source
    problem: Problem
    transposed: bool
    unseen: Entries

    @property
    def files(self) -> pd.Index | None:
        """The file of each owned row or column, where there is one for each agent."""
        source = self.source
        return (
            source.owners
            if isinstance(source, AgentFiles) and source.stacked == self.transposed
            else None
        )

    @property
    def owned_labels(self) -> pd.Index:
        return labels_of(self.source, 0 if self.transposed else 1)

    def block(self, owned: Ints) -> "Dataset":
        """These owned lines as data of their own, of which the training entries are observed."""
        part, public = self.problem.shard(owned), labels_of(self.source, int(self.transposed))
        source = replace(part.train, row_labels=public, column_labels=self.owned_labels[owned])
        problem = Problem(part.train, part.test, part.truth)
        return Dataset(
            source.transposed if self.transposed else source, problem, self.transposed, _NONE
        )

    def unseen_of(self, owned: Bools) -> Entries:
        """The `unseen` entries that lie in these owned lines, or in a line that nobody owns."""
        unseen = self.unseen
        kept = np.append(owned, True)[unseen.rows if self.transposed else unseen.columns]
        return Entries(unseen.rows[kept], unseen.columns[kept], unseen.values[kept])


@dataclass(frozen=True)
class Opened:
    """What `open_data` gave, so that it is not opened, or warned of, a second time."""

    source: Any


def open_data(
    data: Any, reading: ReadOptions, owners: str = "columns"
) -> Observations | Synthetic | AgentFiles:
    """Observations, or a source from which the hosts make or read their own."""
    if isinstance(data, Opened):
        return data.source
    if isinstance(data, str) and data.partition(":")[0] == "synthetic":
        data = parse_spec(data, {"synthetic": Synthetic}, "data")
    if isinstance(data, Synthetic | AgentFiles | Observations):
        kind = "synthetic data" if isinstance(data, Synthetic) else "data that is loaded already"
        reading.mention_unused(kind, *declared(ReadOptions))
        return data
    if isinstance(data, str | Path) and data and Path(data).is_dir():
        return AgentFiles.scan(Path(data), reading, stacked=owners == "rows")
    return read_observations(data, reading)


def labels_of(source: Source, axis: int) -> pd.Index:
    labels = getattr(source, ("row_labels", "column_labels")[axis], None)
    return pd.RangeIndex(source.shape[axis]) if labels is None else labels


def prepare(data: Any, settings: Settings, transposed: bool, by_entry: bool = False) -> Dataset:
    """Splits are made before transposing, so that they do not depend on who owns what."""
    source = open_data(data, settings.reading, settings.owners)
    if isinstance(source, Synthetic) and source.seed is None:
        source = replace(source, seed=settings.seed)
    require(len(source), f"there are no observations in {source.origin}; check the data")
    problem = Problem(source, truth=source if isinstance(source, Synthetic) else None)
    unseen = _NONE
    if settings.truth is not None:
        problem = replace(problem, truth=_truth(source, settings))
    if settings.test is not None:
        test, unseen = _aligned(source, settings.test, settings, "test")
        problem = replace(problem, test=test)
    elif settings.holdout and isinstance(source, Observations):
        split = hold_out_by_entry if by_entry else hold_out
        train, test = split(source, settings.holdout, settings.seed)
        problem = replace(problem, train=train, test=test)
    elif settings.holdout:
        problem = replace(problem, holdout=settings.holdout, seed=settings.seed)
    return Dataset(source, problem.transposed() if transposed else problem, transposed, unseen)


def _truth(source: Source, settings: Settings) -> Observations | LowRank:
    if isinstance(given := settings.truth, Synthetic):
        require(given.shape == source.shape, f"the truth is {given.shape}, the data {source.shape}")
        return LowRank(given.left, given.right(np.arange(given.cols)))
    truth, beyond = _aligned(source, given, settings, "truth")
    if len(beyond.values):
        notify(f"{len(beyond.values)} entries of the truth lie outside the data and are not scored")
    if len(truth) < source.shape[0] * source.shape[1]:
        notify(f"the truth is incomplete; the relative error is over its {len(truth)} entries")
    return truth


def _aligned(
    source: Source, given: Any, settings: Settings, what: str
) -> tuple[Observations, Entries]:
    """A second matrix in the data's positions: by label if it has labels, else as it lies."""
    other = read_observations(given, settings.reading.for_companion(), like=source)
    places = []
    for axis, labels in enumerate((other.row_labels, other.column_labels)):
        require(
            labels is not None or other.shape[axis] == source.shape[axis],
            f"the {what} data is {other.shape[0]} × {other.shape[1]} without labels, but the data "
            f"is {source.shape[0]} × {source.shape[1]}; give it the same shape, or labels",
        )
        ours = labels_of(source, axis)
        places.append(np.arange(len(ours)) if labels is None else locate(ours, labels))
    rows, columns = places[0][other.rows], places[1][other.columns]
    known = (rows >= 0) & (columns >= 0)
    require(
        known.any(),
        f"no entry of the {what} data has a row and a column of the data (its rows are "
        f"{some(other.labels(0), 3)}); check its labels and orientation",
    )
    inside = Observations.from_triplets(
        rows[known], columns[known], other.values[known], source.shape
    )
    return inside, Entries(rows[~known], columns[~known], other.values[~known])
