"""Dec-ALS under differential privacy: a few noisy releases, gossip, and a fit at home."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from decmc.defences.base import Defended
from decmc.defences.dp import home_fit
from decmc.defences.dp.accounting import NOT_COVERED, epsilon_spent
from decmc.defences.dp.shared.noise import MARGIN, Grid, Terms
from decmc.defences.dp.shared.tables import sums
from decmc.engine.plan import Plan
from decmc.engine.stopping import Schedule
from decmc.methods.base import Factors, Saved
from decmc.methods.group import Group, Public
from decmc.network.conditions import Conditions
from decmc.network.link.dense import Latest, Outbox
from decmc.problem.arrays import Floats, Ints
from decmc.problem.observations import Observations

SENSITIVITY = 2.0
SWEEPS = 40
HEADER = 2  # The number of the release, and the sender's degree.
MEAN_WEIGHT = math.sqrt(1 / 3)  # A third of the budget goes to the rows' means.
_DOUBT = 0.1  # A few steps of power iteration leave this much error even without noise.


def statistic(block: Observations, basis: Floats) -> Floats:
    """What a release stands for: the sum of the `terms`, with neither rounding nor noise."""
    return sums(*terms(block, basis)).T.astype(float)


def terms(block: Observations, basis: Floats) -> Terms:
    """All that leaves an agent, before noise: a term for each column, listed by entry.

    With u the column less its own mean, and zero where missing, the first row is u. The rest is
    basis·(u·uᵀ less its diagonal, which sampling inflates). Both are clipped so that a term has
    length at most 1. It depends on its own column alone, so replacing a column moves the sum by
    at most `SENSITIVITY`.
    """
    columns, width = block.columns, block.shape[1]
    means = np.bincount(columns, block.values, width) / np.maximum(block.counts(1), 1)
    units = _clipped(block, (block.values - means[columns])[:, None])
    each = units * basis.T[block.rows]
    along = np.stack([np.bincount(columns, part, width) for part in each.T], axis=1)
    rest = _clipped(block, units * (along[columns] - each))
    values = np.c_[MEAN_WEIGHT * units, math.sqrt(1 - MEAN_WEIGHT**2) * rest]
    return Terms(block.rows, values, block.shape[0])


def _clipped(block: Observations, entries: Floats) -> Floats:
    """Each column's entries scaled to length 1, which needs no knowledge of the data's unit."""
    columns, largest = block.columns, np.zeros(block.shape[1])
    np.maximum.at(largest, columns, np.abs(entries).max(axis=1))
    entries = entries / np.where(largest, largest, 1.0)[columns, None]  # No square underflows.
    lengths = np.sqrt(np.bincount(columns, np.sum(entries**2, axis=1), len(largest)))
    return entries / np.maximum(lengths, 1.0)[columns, None]


def basis_size(public: Public) -> int:
    """Wider than the rank, or so few steps of power iteration would often miss a direction."""
    return min(2 * public.rank + 2, public.shape[0])


def reliable_directions(
    noisy: Floats, variance: float, count: int, basis: Floats | None = None
) -> tuple[Floats, Floats]:
    """The leading right singular vectors of a noisy matrix, and the share of each that is signal.

    In a step of power iteration from `basis`, a direction that turns round is no signal, and the
    first one that is not kept shows how much sampling alone makes.
    """
    left, values, directions = np.linalg.svd(noisy, full_matrices=False)
    if basis is not None:
        values = values * (np.sum((left.T @ basis) * directions, axis=1) > 0)
    order = np.argsort(-values, kind="stable")
    edge = variance * (math.sqrt(noisy.shape[0]) + math.sqrt(noisy.shape[1])) ** 2
    edge = np.max(values[order[count:]] ** 2, initial=edge)
    return directions[order[:count]], 1 - edge / np.maximum(values[order[:count]] ** 2, edge)


@dataclass(frozen=True)
class State:
    """`sent` and `before` are the gossip's last two iterates, and `means` sums first rows."""

    blocks: list[Observations]
    homes: list[home_fit.Home]
    sent: Floats
    lengths: Ints
    before: Floats
    means: Floats
    basis: Floats
    steps: Ints
    gossip: Ints
    fit: home_fit.Fit


@dataclass(frozen=True)
class PrivateALS(Defended[State]):
    """Each of `releases` times, an agent adds noise to its `statistic` and sends it.

    Both are whole numbers on a public grid, and the noise's deviation is `multiplier` times the
    sensitivity. For `gossip` rounds the agents average what was released, with Metropolis weights
    and `momentum`; the average gives the next basis, as in power iteration. Then they fall silent,
    and each fits its own columns by alternating least squares, with the last average as the prior
    for its own copy of X.
    """

    name = "dec-als"
    covered: ClassVar[float] = 1 - MARGIN  # The share of ε and δ that the multiplier accounts for.

    multiplier: float
    delta: float  # At which ε is reported.
    releases: int
    gossip: int
    momentum: float
    noise_factor: float = 1.0

    def guarantee(self, plan: Plan) -> dict[str, Any]:
        epsilon = epsilon_spent(self.multiplier, self.releases, self.delta * self.covered)
        return {
            "defence": "dp",
            "epsilon": epsilon / self.covered,
            "delta": self.delta,
            "unit": "one column of an agent, replaced by any other",
            "public": "the list of rows, and who owns which column",
            "releases": self.releases,
            "sensitivity": SENSITIVITY,
            "noise_multiplier": self.multiplier,
            "accountant": "exact composition of Gaussian mechanisms",
            "not_covered": list(NOT_COVERED),
        }

    def pace(self, schedule: Schedule) -> int:
        return self.gossip

    def operations(self, group: Group) -> Floats:
        """Not from the number of observations, which the timing of messages would give away."""
        rows, height = group.public.shape[0], basis_size(group.public) + 1.0
        return (np.diff(group.link_starts) + height) * rows * height

    def start(self, group: Group) -> State:
        (rows, _), rank, agents = group.public.shape, group.public.rank, len(group.agents)
        starts, size = group.column_starts, (basis_size(group.public) + 1) * rows
        blocks = [group.data.take_columns(np.arange(*starts[a : a + 2])) for a in group.places]
        first = group.public.normal("first basis", np.arange(basis_size(group.public)), rows)
        state = State(
            blocks,
            [home_fit.Home.of(block) for block in blocks],
            sent=np.zeros((agents, HEADER + size)),
            lengths=np.full(agents, HEADER + size),
            before=np.zeros((agents, size)),
            means=np.zeros((agents, rows)),
            basis=np.tile(_orthonormal(first), (agents, 1, 1)),
            steps=np.zeros(agents, np.int64),
            gossip=np.full(agents, self.gossip),
            fit=home_fit.Fit.of_means(group, rank + 2),
        )
        state.sent[:, 1] = np.diff(group.link_starts)
        for place in group.places:
            self._release(group, state, place, 0)
        return state

    def outbox(self, group: Group, state: State) -> Outbox:
        parts = (group.public.shape[0],) * (basis_size(group.public) + 1)
        return Outbox(state.sent, parts, HEADER, False, state.lengths, self.operations(group))

    def step(self, group: Group, state: State, inbox: Latest, places: Ints) -> None:
        for place in places.tolist():
            steps, gossip = state.steps[place], state.gossip[place]
            state.steps[place] += 1
            if steps < self.releases * gossip:
                self._average(group, state, inbox, place, steps % gossip)
                if (steps + 1) % gossip == 0:
                    self._conclude(group, state, place, (steps + 1) // gossip)
            elif steps < self.releases * gossip + SWEEPS:
                columns = slice(*group.column_starts[place : place + 2])
                home_fit.sweep(state.homes[place], state.fit, place, columns)

    def progress(self, group: Group, state: State) -> dict[str, Any]:
        return {"finished": state.steps >= self.releases * state.gossip + SWEEPS}

    def factors(self, group: Group, state: State) -> Factors:
        fit = state.fit
        return Factors(fit.public, fit.private, group.public.rank, released=fit.guess)

    def save(self, group: Group, state: State) -> Saved:
        names = ("sent", "lengths", "before", "means", "basis", "steps", "gossip")
        by_agent = {name: getattr(state, name) for name in names} | state.fit._asdict()
        return Saved(by_agent, {name: by_agent.pop(name) for name in home_fit.BY_COLUMN})

    def _release(self, group: Group, state: State, place: int, number: int) -> None:
        """The one place where data reaches a message."""
        random = self.secret.stream("private noise", group.agents[place], number)
        noisy = self._noisy(state.blocks[place], state.basis[place], group.public, random)
        state.sent[place, 0], state.sent[place, HEADER:] = number + 1, noisy.ravel()

    def _noisy(
        self, block: Observations, basis: Floats, public: Public, random: np.random.Generator
    ) -> Floats:
        """Added as whole numbers: the last bits of a sum of floats would show what was added."""
        grid = Grid.binary(self.multiplier * SENSITIVITY, public.shape[1], self.noise_factor)
        return grid.decode(grid.noisy(terms(block, basis), random)).reshape(public.shape[0], -1).T

    def _average(self, group: Group, state: State, inbox: Latest, place: int, turn: int) -> None:
        links = slice(*group.link_starts[place : place + 2])
        (number, degree), now = state.sent[place, :HEADER], state.sent[place, HEADER:]
        moved, own = now.copy(), inbox.heard[place]
        for slot in inbox.slots[links][inbox.ages[links] == 0]:
            theirs = inbox.heard[slot]
            if theirs[0] == own[0] == number:
                moved += (theirs[HEADER:] - own[HEADER:]) / (1 + max(degree, theirs[1]))
        if turn:
            moved += self.momentum * (moved - state.before[place])
        state.before[place], now[:] = now, moved

    def _conclude(self, group: Group, state: State, place: int, done: int) -> None:
        average = state.sent[place, HEADER:].reshape(-1, group.public.shape[0])
        if not np.isfinite(average).all():  # A codec has blown up; let the observer see it.
            state.fit.public[place], state.lengths[place] = np.nan, 0
            state.steps[place] = self.releases * state.gossip[place] + SWEEPS
            return
        state.means[place] += average[0]
        if done < self.releases:
            state.basis[place] = _orthonormal(average[1:])
            self._release(group, state, place, done)
            return
        state.lengths[place] = 0
        rank = group.public.rank
        variance = (self.multiplier * SENSITIVITY) ** 2 / group.public.agents
        mean, of_mean = reliable_directions(state.means[place, None], self.releases * variance, 1)
        rest, of_rest = reliable_directions(average[1:], variance, rank, state.basis[place])
        directions = np.r_[mean, rest] * math.sqrt(group.public.shape[0])
        trust = np.r_[of_mean, of_rest] * (1 - _DOUBT)
        columns = slice(*group.column_starts[place : place + 2])
        home_fit.begin(state.homes[place], state.fit, place, columns, directions, trust)


@dataclass(frozen=True)
class FloatNoiseALS(PrivateALS):
    """Revision 1, with which stored runs go on and are audited. No new run takes it."""

    covered = 1.0
    flaw = "the last bits of the releases, which were made in floating point and can show the data"

    def guarantee(self, plan: Plan) -> dict[str, Any]:
        told = super().guarantee(plan)
        return told | {"not_covered": [self.flaw, *told["not_covered"]]}

    def warning(self, conditions: Conditions) -> str:
        return f"this run's ε does not cover {self.flaw}; start anew before you share its messages"

    def _noisy(
        self, block: Observations, basis: Floats, public: Public, random: np.random.Generator
    ) -> Floats:
        clean, deviation = statistic(block, basis), self.noise_factor * self.multiplier
        return clean + deviation * SENSITIVITY * random.standard_normal(clean.shape)


def _orthonormal(rows: Floats) -> Floats:
    """The nearest matrix with orthonormal rows, so that agents who nearly agree still do."""
    left, _, right = np.linalg.svd(rows, full_matrices=False)
    return left @ right
