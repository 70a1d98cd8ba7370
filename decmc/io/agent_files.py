"""A folder with one file for each agent, which the hosts read for themselves."""

import hashlib
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from decmc.errors import Notice, require, some
from decmc.io import limits
from decmc.io.load import ReadOptions, read_observations
from decmc.problem.arrays import Ints, groups, run_of, starts_of
from decmc.problem.labels import locate
from decmc.problem.names import in_name_order
from decmc.problem.observations import Observations


@dataclass(frozen=True, eq=False)
class AgentFiles:
    """The files' blocks side by side, in the order of their names; or stacked, if `stacked`.

    `lines` label the axis that all files share, and `owned` the other. With `turned`, stacked
    files are presented transposed, so that the agents own columns.
    """

    paths: list[Path]
    digests: list[str]
    reading: ReadOptions
    starts: Ints
    height: int
    count: int
    lines: pd.Index | None
    owned: pd.Index | None
    stacked: bool
    turned: bool = False

    @classmethod
    def scan(cls, folder: Path, reading: ReadOptions, stacked: bool) -> Self:
        """Learn the shape and the labels, holding one file at a time."""
        files = {p.name: p for p in folder.absolute().iterdir() if p.is_file() and p.name[0] != "."}
        require(files, f"the folder {folder} has no files; it needs one for each agent")
        paths = [files[name] for name in in_name_order(sorted(files))]
        shared: list[pd.Index | int] = []
        owned, widths, count = [], [], 0
        for path in paths:
            block = _block(path, reading, stacked)
            lines = block.shape[0] if block.row_labels is None else block.row_labels
            if not shared or not np.array_equal(lines, shared[-1]):
                shared.append(lines)
            owned.append(block.column_labels)
            widths.append(block.shape[1])
            count += len(block)
        lines = _shared_labels(shared, folder)
        height, labels = (lines, None) if isinstance(lines, int) else (len(lines), lines)
        digests, starts = [_digest(path) for path in paths], starts_of(np.array(widths))
        limits.check_filled(f"the data in {folder}", height, int(starts[-1]), count)
        return cls(
            paths, digests, reading, starts, height, count, labels, _joined(owned, paths), stacked
        )

    @property
    def shape(self) -> tuple[int, int]:
        width = int(self.starts[-1])
        return (width, self.height) if self._lies_on_its_side else (self.height, width)

    @property
    def row_labels(self) -> pd.Index | None:
        return self.owned if self._lies_on_its_side else self.lines

    @property
    def column_labels(self) -> pd.Index | None:
        return self.lines if self._lies_on_its_side else self.owned

    @property
    def origin(self) -> str:
        return f"{len(self.paths)} agents' files in {self.paths[0].parent.name}"

    @property
    def owners(self) -> pd.Index:
        """For each owned line, the name of its file, without the ending if that is unique."""
        names = pd.Index([path.name.partition(".")[0] for path in self.paths])
        names = names if names.is_unique else pd.Index([path.name for path in self.paths])
        return names[run_of(self.starts)]

    @property
    def transposed(self) -> Self:
        return replace(self, turned=not self.turned)

    def __len__(self) -> int:
        return self.count

    def take_columns(self, columns: Ints) -> Observations:
        """Reads only the files that hold these columns, unless it lies on its side."""
        if self._lies_on_its_side:
            whole = self.transposed.take_columns(np.arange(self.shape[0]))
            return whole.transposed.take_columns(columns)
        files, triplets = self.starts.searchsorted(columns, "right") - 1, []
        for places in groups(files):
            file = files[places[0]]
            path = self.paths[file]
            require(path.is_file(), f"a host cannot find {path}; it must be there on every node")
            require(_digest(path) == self.digests[file], f"{path} has changed since the run began")
            with warnings.catch_warnings(action="ignore", category=Notice):  # `scan` gave them.
                block = _block(path, self.reading, self.stacked)
            part = block.take_columns(columns[places] - self.starts[file])
            rows = (
                part.rows if self.lines is None else locate(self.lines, block.row_labels)[part.rows]
            )
            triplets.append((rows, places[part.columns], part.values))
        rows, owned, values = map(np.concatenate, zip(*triplets, strict=True))
        return Observations.from_triplets(rows, owned, values, (self.height, len(columns)))

    @property
    def _lies_on_its_side(self) -> bool:
        return self.stacked != self.turned


def _block(path: Path, reading: ReadOptions, stacked: bool) -> Observations:
    block = read_observations(path, reading.for_part())
    return block.transposed if stacked else block


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _shared_labels(shared: list[pd.Index | int], folder: Path) -> pd.Index | int:
    if len(shared) == 1:
        return shared[0]
    sizes = sorted({each for each in shared if isinstance(each, int)})
    require(
        not sizes,
        f"the files in {folder} do not line up: without labels they have {some(sizes)} lines on "
        "the shared axis; give all the same size or labels, or change --owners",
    )
    return pd.Index(in_name_order(list({label for each in shared for label in each})))  # type: ignore[union-attr]


def _joined(owned: list[pd.Index | None], paths: list[Path]) -> pd.Index | None:
    """The files' own labels; after the file's name, where they would clash."""
    if any(labels is None for labels in owned):
        return None
    lists: list[pd.Index] = owned  # type: ignore[assignment]
    if (joined := lists[0].append(lists[1:])).is_unique:
        return joined
    return pd.Index(
        [f"{p.name}/{label}" for p, own in zip(paths, lists, strict=True) for label in own]
    )
