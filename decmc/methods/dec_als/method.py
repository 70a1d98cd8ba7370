"""Dec-ALS, the default method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from decmc.errors import require
from decmc.kernels.parallel_rounds import Task, Work
from decmc.methods.base import CompiledMethod, Factors, Saved
from decmc.methods.dec_als import admm_round as kernels
from decmc.methods.dec_als import census
from decmc.methods.dec_als.strengths import strengths
from decmc.methods.dec_als.workspace import Data, Entries, Scratch, make_scratch
from decmc.methods.group import Group, Public
from decmc.methods.shared.suspects import column_spreads
from decmc.methods.traits import Level
from decmc.network.conditions import Conditions
from decmc.network.link.dense import NEVER_HEARD, Latest, Outbox
from decmc.problem.arrays import Floats, run_of, starts_of
from decmc.problem.start import Start

_LEAK = 0.03
_LEAST_SQUARES = 1e-12  # Of a saved model's residuals, as a share of the data's scatter.
_NUDGE = 1e-3  # Keeps an unused component from decaying to nothing.


@dataclass(frozen=True)
class State:
    data: Data
    links: kernels.Links
    now: kernels.Iterate
    rule: kernels.Rule
    work: Work
    scratch: Callable[[int], Scratch]  # For each thread.


@dataclass(frozen=True)
class DecALS(CompiledMethod[State]):
    """W_ij ≈ x_i·y_j + b_i + c_j, by variational Bayes with one step of consensus ADMM a round.

    X_i = (x_i, b_i) is public and (y_j, c_j) private; f_j = (y_j, 1). An agent with d of the
    L agents as its neighbours k takes these steps, with sums over its own observations:

        u   ← (1 − leak)·u + Σ_k (X − X^k)
        X̄   = X − (Σ_k (X − X^k) + u) / 2d
        X_i ← (Σ_j E[f_j·f_jᵀ] + R/L + B_i)⁻¹·(Σ_j E[f_j·(W_ij − c_j)] + B_i·X̄_i)
        (y_j, c_j) moves the share η of the way to its posterior mean, given X

    R = σ²·diag(1, ..., 1, 1/s) is the ridge, for the noise variance σ² and the row offsets'
    variance s. B_i = (d / mean degree)·(κ·(n_i·C + R/L) + R) is the penalty, where n_i is the
    mean over the agents of their observations in row i, and C the mean of E[f·fᵀ] over all
    columns. κ is `penalty` and η is `pace`; by default they follow the network's depth.
    `leak` lets the duals forget what lost messages did to them. It is 0 on a reliable network
    and 0.03 on any other, where a neighbour not heard for `timeout` steps is left out.
    If `robust`, a residual beyond three deviations of the data is tamed (`shared.taming`).

    A message is one broadcast: a header of `header_size(r)` numbers (`census`), through
    which the agents find σ², C and the columns' prior; then x as r runs of N numbers, b, and the
    sender's estimate of n. Nobody fits until the first census is back, or for 30 steps at most.
    """

    name = "dec-als"
    # Copies that are still apart show a fit that is changing, though its training error is not.
    traits = CompiledMethod.traits.but(
        "The default. Any data, failing networks, an even load; dec-tree needs fewer bytes.",
        max_rounds=2000,
        level=Level(rounds=80, change=0.006, consensus=0.003),
        is_bayesian=True,
        offsets=2,
    )

    penalty: float | None = None
    pace: float | None = None
    leak: float | None = None
    timeout: int = 20
    robust: bool = True

    def __post_init__(self) -> None:
        for holds, rule in (
            (self.penalty is None or 0 < self.penalty < np.inf, "penalty must be above 0"),
            (self.pace is None or 0 < self.pace <= 1, "pace must be above 0 and at most 1"),
            (self.leak is None or 0 <= self.leak <= 1, "leak must be from 0 to 1"),
            (self.timeout >= 1, "timeout must be 1 or more"),
        ):
            require(holds, f"dec-als: {rule}")

    def suited_to(self, conditions: Conditions) -> Self:
        return (
            replace(self, leak=_LEAK) if self.leak is None and conditions.drops_messages else self
        )

    def warning(self, conditions: Conditions) -> str | None:
        if conditions.drops_messages and self.leak == 0:
            return (
                "dec-als with leak=0 cannot converge when messages are lost or agents miss "
                "rounds, as its duals stop summing to zero; leave the option out"
            )
        trouble = conditions.staleness(self.timeout)
        return trouble and f"dec-als {trouble}"

    def numbers_held(self, public: Public, links: int) -> float:
        squares = (public.shape[1] + 4 * public.agents) * (public.rank + 1) ** 2
        return super().numbers_held(public, links) + squares

    def operations(self, group: Group) -> Floats:
        rows, width = group.public.shape[0], group.public.rank + 1
        systems = np.minimum(rows, group.observed) / 6 + 3 * np.diff(group.column_starts)
        on_rows = rows * width * (2 * width + np.diff(group.link_starts))
        return group.observed * width * (width + 6) + systems * width**3 + on_rows

    def start(self, group: Group) -> State:
        data = _arrange(group)
        # Copies, so that arrays that came read-only through Ray need no second compilation.
        links = kernels.Links(*map(np.array, (group.agents, group.link_starts, group.neighbours)))
        settings = (float(option or 0) for option in (self.penalty, self.pace, self.leak))
        timeout = min(self.timeout if self.leak else NEVER_HEARD, NEVER_HEARD - 1)
        rule = kernels.Rule(group.public.agents, *settings, timeout, self.robust)  # type: ignore[call-arg, arg-type]
        shape = group.public.rank + 1, group.public.shape[0]
        scratch = cache(lambda _: make_scratch(data, links.starts, *shape))
        return State(
            data, links, _first_iterate(group, data), rule, Work(self.operations(group)), scratch
        )

    def outbox(self, group: Group, state: State) -> Outbox:
        rows, rank = group.public.shape[0], group.public.rank
        parts, operations = (rows,) * (rank + 2), self.operations(group)
        return Outbox(state.now.sent, parts, header_size(rank), operations=operations)

    def task(self, group: Group, state: State, inbox: Latest) -> Task:
        arguments = state.data, state.links, state.now, state.rule, *inbox
        return Task(kernels.network_step, state.scratch, state.work, arguments)

    def factors(self, group: Group, state: State) -> Factors:
        """b is given in units of a typical entry, so that the consensus error has no scale."""
        now, rank = state.now, group.public.rank
        unit = now.found[:, kernels.UNIT]
        public = now.sent[:, header_size(rank) :].copy().reshape(len(unit), rank + 2, -1)
        public[:, rank] /= unit[:, None]
        public[:, rank + 1] = 1.0
        return Factors(public, np.insert(now.Y, rank, unit[group.owner], axis=1), rank)

    def progress(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        """The components' `strengths` at a root of the census, and NaN at all other agents."""
        (rows, _), rank, sent = group.public.shape, group.public.rank, state.now.sent
        header, noise = header_size(rank), state.now.found[:, kernels.NOISE]
        found = np.full((len(sent), rank), np.nan)
        for a in np.flatnonzero((sent[:, census.DEPTH] == 0) & (noise > 0)):
            totals = sent[a, header - census.census_size(rank + 1) : header]
            if totals[census.COLUMNS]:
                found[a] = strengths(sent[a, header:].reshape(-1, rows)[:rank], totals, noise[a])
        return {"strengths": found}

    def overall(self, group: Group, state: State) -> Floats:
        header = header_size(group.public.rank)
        totals = state.now.sent[:, header - census.census_size(group.public.rank + 1) : header]
        counts, means, squares = totals[:, [census.OBSERVED, census.CENTRE, census.SPREAD]].T
        return np.c_[counts, means, np.sqrt(squares / np.maximum(counts, 1))]

    def row_systems(self, group: Group, state: State) -> Floats:
        """n·C + R, from the census in each agent's own header."""
        (rows, _), rank, found = group.public.shape, group.public.rank, state.now.found
        header, width = header_size(rank), rank + 1
        totals = state.now.sent[:, header - census.census_size(width) : header]
        mean = np.column_stack([totals[:, census.MEAN :][:, :rank], found[:, kernels.UNIT]])
        systems, lower = mean[:, :, None] * mean[:, None], np.tril_indices(rank)
        spread = np.zeros_like(systems)
        triangles = totals[:, census.MEAN + width :][:, : len(lower[0])]
        spread[:, lower[0], lower[1]] = spread[:, lower[1], lower[0]] = triangles
        systems += spread / np.maximum(totals[:, census.COLUMNS], 1)[:, None, None]
        systems *= totals[:, census.OBSERVED, None, None] / rows
        ridges = np.ones((len(found), width))
        ridges[:, rank] = mean[:, rank] ** 2 / np.maximum(found[:, kernels.OFFSETS], 1e-300)
        return systems + (found[:, kernels.NOISE, None] * ridges)[:, None] * np.eye(width)

    def details(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        found = state.now.found
        return {
            "noise": np.sqrt(found[:, kernels.NOISE]),
            "penalty": found[:, kernels.PENALTY].copy(),
            "pace": found[:, kernels.PACE].copy(),
        }

    def save(self, group: Group, state: State) -> Saved:
        by_agent = state.now._asdict()
        return Saved(by_agent, column={name: by_agent.pop(name) for name in ("Y", "covariances")})


def header_size(rank: int) -> int:
    """The numbers at the start of a message, which travel exactly: r² + 5·r + 30."""
    return census.BRANCH + 2 * census.census_size(rank + 1)


def _arrange(group: Group) -> Data:
    """Index each agent's observations by column and by row."""
    data, height = group.data, group.public.shape[0]
    owner = group.owner[data.columns]
    lines, line_of, counts = np.unique(
        owner * height + data.rows, return_inverse=True, return_counts=True
    )
    firsts = lines.searchsorted(np.arange(len(group.agents) + 1) * height)
    order = np.argsort(line_of, kind="stable")
    rows = (line_of - firsts[owner]).astype(np.int32)
    columns = (data.columns - group.column_starts[owner]).astype(np.int32)
    values = np.require(data.values, requirements=["C", "W"])
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order)) - data.starts[group.column_starts][owner]
    return Data(
        Entries(group.column_starts.copy(), data.starts.copy(), rows, values.copy()),
        Entries(firsts, starts_of(counts), columns[order], values[order]),
        values,
        places,
        column_spreads(data),
        lines % height,
        _NUDGE * group.public.normal("nudges", group.columns, group.public.rank),
    )


def _first_census(group: Group) -> Floats:
    """Each agent's mean is its columns' offset. Its variance may be noise or any component."""
    data, agents, width = group.data, len(group.agents), group.public.rank + 1
    owner, observed = group.owner[data.columns], np.maximum(group.observed, 1)
    mean = np.bincount(owner, data.values, agents) / observed
    squares = np.bincount(owner, (data.values - mean[owner]) ** 2, agents)
    columns = np.bincount(group.owner, data.counts(1) > 0, agents)
    own = np.zeros((agents, census.census_size(width)))
    own[:, census.AGENTS], own[:, census.OBSERVED] = 1, group.observed
    own[:, census.SQUARES], own[:, census.COLUMNS] = squares, columns
    own[:, census.MEAN + width - 1] = own[:, census.CENTRE] = mean
    own[:, census.SPREAD] = squares
    diagonal = census.MEAN + width + np.arange(width) * (np.arange(width) + 3) // 2
    own[:, diagonal] = (columns * squares / observed / width)[:, None]
    return own


def _first_iterate(group: Group, data: Data) -> kernels.Iterate:
    """All agents start from the same random x, with b and y at zero and c at its mean."""
    public, agents, own = group.public, len(group.agents), _first_census(group)
    rows, rank, header = public.shape[0], public.rank, header_size(public.rank)
    sent = np.zeros((agents, header + (rank + 2) * rows))
    sent[:, census.ROOT] = sent[:, census.PARENT] = group.agents
    sent[:, census.DEGREE] = np.diff(group.link_starts)
    sent[:, census.BRANCH : header] = np.tile(own, 2)
    sent[:, header : -2 * rows] = public.normal("first X", np.arange(rank), rows).ravel()
    sent[:, -rows:][run_of(data.by_row.firsts), data.rows] = np.diff(data.by_row.starts)
    private = np.zeros((len(group.columns), rank + 1))
    sums, counts = np.bincount(group.data.columns, data.given, len(private)), group.data.counts(1)
    private[:, rank] = np.divide(
        sums, counts, out=own[group.owner, census.CENTRE], where=counts > 0
    )
    found = np.zeros((agents, kernels.UNIT + 1))
    found[:, kernels.WORST], found[:, kernels.UNIT] = np.inf, 1.0
    duals, steps = np.zeros((agents, (rank + 1) * rows)), np.zeros(agents, np.int64)
    covariances = np.zeros((len(private), rank + 1, rank + 1))
    now = kernels.Iterate(sent, duals, own, found, steps, private, covariances)
    if group.start:
        _take(group, group.start, now)
    return now


def _take(group: Group, start: Start, now: kernels.Iterate) -> None:
    """A saved model, with the census that its columns and residuals give."""
    data, (rows, rank), agents = group.data, start.left.shape, len(group.agents)
    header, own, lower = header_size(rank), now.census, np.tril_indices(rank + 1)
    now.sent[:, header:-rows] = np.column_stack([start.left, start.row_offsets]).T.ravel()
    now.Y[...] = np.column_stack([start.right * start.sizes, start.column_offsets])
    now.found[:, kernels.OFFSETS] = np.mean(start.row_offsets**2)
    squares = np.bincount(group.owner[data.columns], start.misses(data) ** 2, agents)
    own[:, census.SQUARES] = np.maximum(squares, _LEAST_SQUARES * own[:, census.SPREAD])
    owner, vectors = group.owner[seen := data.counts(1) > 0], now.Y[seen]
    means, scatter = np.zeros((agents, rank + 1)), np.zeros((agents, len(lower[0])))
    np.add.at(means, owner, vectors / own[owner, census.COLUMNS, None])
    centred = vectors - means[owner]
    np.add.at(scatter, owner, centred[:, lower[0]] * centred[:, lower[1]])
    own[:, census.MEAN :] = np.hstack([means, scatter])
    now.sent[:, census.BRANCH : header] = np.tile(own, 2)
