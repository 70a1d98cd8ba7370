"""The observer's part on a host: sums for each agent, which never reach a method."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from decmc.engine import score_kernels as scores
from decmc.kernels.jit import WAKING, in_threads
from decmc.kernels.layout import aligned
from decmc.kernels.parallel_rounds import Task, Work, run_task
from decmc.kernels.residual import line_width, make_blocks
from decmc.methods.base import Factors
from decmc.methods.group import Group
from decmc.problem.arrays import Floats, Ints, run_of, starts_of
from decmc.problem.observations import Observations
from decmc.problem.split import LowRank, Shard
from decmc.problem.units import Units


class _Test(NamedTuple):
    """A set of entries, or the truth as factors, with the kernel that scores against it."""

    kernel: Callable[..., None]
    scratch: Callable[[int, int], Any]  # For a number of components, and a thread.
    work: Work  # For each run, in the time of a step's multiplications.
    arrays: tuple[Any, ...]


class Scorer:
    """Scores each agent's columns with that agent's own copy of X."""

    def __init__(self, group: Group, shard: Shard) -> None:
        self.group, starts = group, group.column_starts
        firsts = starts_of(-(-np.diff(starts) // scores.RUN))
        self._owner, self._places = run_of(firsts), np.arange(firsts[-1])
        within = scores.RUN * (self._places - firsts[self._owner])
        self._runs = scores.Runs(np.append(starts[self._owner] + within, starts[-1]), self._owner)
        sets = {"train": shard.train, "test": shard.test, "truth": shard.truth}
        self._entries = {k: v for k, v in sets.items() if isinstance(v, Observations)}
        self._tests = {name: self._on_entries(each) for name, each in self._entries.items()}
        if isinstance(shard.truth, LowRank):
            self._tests["truth"] = self._on_factors(shard.truth)
        self._last: dict[str, tuple[Ints, Floats]] = {}  # The versions, and their sums by run.
        self._units: Units | None = None
        self._standardized: dict[str, _Test] = {}

    def take_units(self, units: Units) -> None:
        """From now on factors are of standardized values, and are scored both ways."""
        self._units = units
        for name in self._entries.keys() - {"truth"}:
            test = self._on_entries(units.standardized(self._entries[name]))
            self._standardized[f"scaled_{name}"] = test

    def sizes(self) -> dict[str, Floats]:
        """For each set, each agent's count of entries and its sum of squared values."""
        agents, rows = len(self.group.agents), self.group.public.shape[0]
        zeros = np.zeros((1, 1, rows)), np.zeros((len(self.group.columns), 1))
        energies = self._errors(Factors(*zeros, 1, np.zeros(agents, np.int64)), self._tests)
        sizes = {f"{name}_energy": sums for name, sums in energies.items()}
        for name, entries in self._entries.items():
            sizes[f"{name}_count"] = np.diff(entries.starts[self.group.column_starts])
        return sizes

    def errors(self, factors: Factors) -> dict[str, Floats]:
        """For each set, each agent's sum of squared errors."""
        if self._units is None:
            return self._errors(factors, self._tests)
        public, private = self._units.into(factors.public, factors.private)
        in_units = self._errors(replace(factors, public=public, private=private), self._tests)
        return in_units | self._errors(factors, self._standardized)

    def _errors(self, factors: Factors, tests: dict[str, _Test]) -> dict[str, Floats]:
        runs, places, agents = self._runs, self._places, len(self.group.agents)
        public = np.ascontiguousarray(factors.public)
        private = np.ascontiguousarray(factors.private)
        if factors.copies is not None:  # The kernels prepare a copy anew whenever it changes.
            runs = scores.Runs(runs.starts, factors.copies[self._owner])
            places = np.argsort(runs.copies, kind="stable")
        sums: dict[str, Any] = {}
        for name, (kernel, scratch, work, arrays) in tests.items():
            out, some = np.empty(len(places)), places
            if factors.versions is not None:  # Most agents on a tree rest in most rounds.
                versions, out = self._last.get(name, (factors.versions - 1, out))
                some = places[(versions != factors.versions)[self._owner[places]]]
                self._last[name] = factors.versions, (out := out.copy())
            arguments = runs, public, private, out, *arrays
            task = Task(kernel, partial(scratch, private.shape[1]), work, arguments)
            if len(some):
                run_task(task, some, self.group.threads)
            sums[name] = out if len(out) == agents else np.bincount(self._owner, out, agents)
        return sums

    def _on_entries(self, entries: Observations) -> _Test:
        blocks, height = make_blocks(entries, self.group.column_starts), entries.shape[0]
        counts, widths = np.diff(entries.starts[self._runs.starts]), np.diff(self._runs.starts)
        is_dense = np.diff(blocks.dense_starts)[self._owner] > 0
        first_rows = (
            self._runs.starts[:-1] + (blocks.dense_starts - blocks.column_starts)[self._owner]
        )
        sizes = np.where(is_dense, widths * height, counts)

        def scratch(count: int, thread: int) -> tuple[Floats, Floats]:
            return aligned(height, line_width(count)), aligned(sizes.max())

        work = (8.0 + self.group.public.rank) * (counts + min(height, 1000))
        arrays = blocks, np.where(is_dense, first_rows, -1)
        return _Test(scores.entry_errors, cache(scratch), Work(work), arrays)

    def _on_factors(self, truth: LowRank) -> _Test:
        basis, weights = _orthonormal(truth)
        known, height = basis.shape

        def scratch(count: int, thread: int) -> tuple[Floats, ...]:
            shapes = (count, height), (count, known), (count, count), (scores.RUN, known + count)
            return tuple(aligned(*shape) for shape in shapes)

        work = 4.0 * known**2 * (np.diff(self._runs.starts) + min(height, 1000))
        return _Test(scores.factor_errors, cache(scratch), Work(work), (basis, weights))


Limbs = tuple[int, Floats]
"""A sum in whole numbers: `top` and the limbs, as `score_kernels.limb_sums` has them."""


def sum_copies(copies: Floats, counts: Ints, threads: int = 1) -> Limbs | None:
    """The sum of the rows, `counts` times each; None if it is not finite."""
    parts = []

    def add(first: int, last: int) -> None:
        limbs = np.zeros((scores.LIMBS, copies.shape[1]))
        parts.append((scores.limb_sums(first, last, copies, counts, limbs), limbs))

    _by_rows(add, copies, threads)
    return joined if (joined := _joined(parts))[0] <= scores.HIGHEST_TOP else None


def mean_of(sums: list[Limbs], count: int) -> tuple[Floats, float]:
    """The hosts' sums over `count`, and its squared norm, however the agents were grouped."""
    top, limbs = _joined(sums)
    mean = np.empty(limbs.shape[1])
    return mean, scores.from_limbs(_writable(limbs), scores.LIMB ** (top - 1), count, mean)


def squared_distances(copies: Floats, centre: Floats, threads: int) -> Floats:
    out = np.empty(len(copies))
    _by_rows(scores.squared_distances, copies, threads, copies, _writable(centre), out)
    return out


def _writable(array: Floats) -> Floats:
    """What came through Ray is read-only, for which a kernel would be compiled again."""
    return array if array.flags.writeable else array.copy()


def _by_rows(function: Callable[..., None], copies: Floats, threads: int, *arguments: Any) -> None:
    """`function(first, last, *arguments)`. A number from memory costs several multiplications."""
    if 8 * copies.size < 2 * WAKING:
        function(0, len(copies), *arguments)
        return
    rows, work = np.arange(len(copies)), np.full(len(copies), 8.0 * copies.shape[1])
    in_threads(lambda some: function(some[0], some[-1] + 1, *arguments), rows, work, threads)


def _joined(sums: list[Limbs]) -> Limbs:
    if len(sums) == 1:
        return sums[0]
    top, limbs = max(own for own, _ in sums), np.zeros_like(sums[0][1])
    for own, part in sums:
        if (shift := top - own) < scores.LIMBS:
            limbs[shift:] += part[: scores.LIMBS - shift]
    return top, limbs


def _orthonormal(truth: LowRank) -> tuple[Floats, Floats]:
    basis, triangle = np.linalg.qr(truth.left)
    weights = np.zeros((len(truth.right), len(triangle)))
    for k in range(triangle.shape[1]):  # Not a matrix product, whose rounding depends on its size.
        weights += truth.right[:, k, None] * triangle[:, k]
    return np.ascontiguousarray(basis.T), weights
