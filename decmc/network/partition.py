"""Which agent owns which column."""

import numpy as np

from decmc.errors import require, suggest
from decmc.problem.arrays import Ints
from decmc.problem.streams import stream

PARTITIONS = ("contiguous", "random", "skewed")


def partition(kind: str, columns: int, agents: int, seed: int) -> Ints:
    """The owner of each column. Every agent gets at least one, if there are enough.

    `contiguous` cuts equal blocks in order, `random` deals equal shares at random, and
    `skewed` cuts blocks in order whose sizes fall like 1, 1/2, 1/3, and so on.
    """
    require(kind in PARTITIONS, f"unknown partition {kind!r}; {suggest(kind, PARTITIONS)}")
    if kind == "random" and agents > columns:
        return stream(seed, "partition").permutation(agents)[:columns]
    if kind == "skewed" and agents <= columns:
        shares = np.cumsum(1 / np.arange(1, agents + 1))
        sizes = 1 + np.diff(np.rint(shares / shares[-1] * (columns - agents)), prepend=0)
    else:
        sizes = columns // agents + (np.arange(agents) < columns % agents)
    owner = np.repeat(np.arange(agents), sizes.astype(np.int64))
    return stream(seed, "partition").permutation(owner) if kind == "random" else owner
