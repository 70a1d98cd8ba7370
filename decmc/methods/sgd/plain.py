"""Stochastic gradient descent, and the step rule that it shares with its scaled form."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from decmc.errors import require
from decmc.methods.base import CentralizedMethod, Factors
from decmc.methods.group import Group, Public
from decmc.methods.sgd import epochs as kernels
from decmc.methods.shared.rescue import rescued
from decmc.methods.shared.sampling import Sampling, pad, require_memory, typical_size
from decmc.problem.arrays import Floats
from decmc.problem.streams import stream_key

_RAISE, _LOWER = 1.1, 0.5
_HOPELESS = 40  # Epochs undone in a row, after which the step is too small to matter.


@dataclass(frozen=True)
class Deck:
    """The entries of W / scale, and room for them in an epoch's order."""

    sampling: Sampling
    values: Floats
    order: kernels.Entries

    def shuffled(self, seed: int, epoch: int) -> kernels.Entries:
        data, key = self.sampling.data, stream_key(seed, f"sgd epoch {epoch}")
        kernels.shuffle(key, data.starts, data.rows, self.values, self.order)
        return self.order

    def misfit(self, left: Floats, right: Floats) -> float:
        return self.sampling.misfit(self.values, left, right)


@dataclass
class Walk:
    """left·rightᵀ estimates W / scale. The factors are padded for the kernels."""

    deck: Deck
    scale: float
    left: Floats
    right: Floats
    misfit: float
    step: float = 0.0
    epochs: int = 0
    undone: int = 0  # In a row.
    rescues: int = 0


@dataclass(frozen=True)
class SGD(CentralizedMethod[Walk]):
    """For each `batch` of entries in a random order, with S their residual:

        L_b ← L_b − t·S·R_b,   R_b ← R_b − t·Sᵀ·L_b

    The step t grows by a tenth after an epoch that lowers the cost; any other epoch is undone,
    and t halved. `step_size` is the first t, for data with a root mean square of 1. The start
    is spectral, with L multiplied and R divided by `imbalance`. With `rescue`,
    a component that a few lines have taken over is drawn anew.
    """

    name = "sgd"
    traits = CentralizedMethod.traits.but(
        "The baseline for scaled-sgd. Its epochs are cheap, but ill-conditioning slows it.",
        max_rounds=20_000,
    )

    batch: int = 1
    step_size: float | None = None
    imbalance: float = 1.0
    rescue: bool = True

    def __post_init__(self) -> None:
        require(self.batch >= 1, f"{self.name}: batch must be 1 or more")
        require(
            self.step_size is None or 0 < self.step_size < np.inf,
            f"{self.name}: step_size must be above 0; leave it out to have it chosen",
        )
        require(
            1e-20 <= self.imbalance <= 1e20, f"{self.name}: imbalance must be from 1e-20 to 1e20"
        )

    def check(self, public: Public, observed: int) -> None:
        require_memory(self.name, 5 * sum(public.shape) * public.rank, "lower the rank")

    def start(self, group: Group) -> Walk:
        data, public, sampling = group.data, group.public, Sampling(group.data)
        sampling.compile()
        scale = typical_size(data.values)
        values = data.values / scale
        if group.start:
            left, right = group.start.balanced(scale)
        else:
            left, right = sampling.spectral_start(values, public.rank, public.seed)
        left, right = pad(left * self.imbalance), pad(right / self.imbalance)
        deck = Deck(sampling, values, np.empty(len(data), kernels.ENTRY))
        state = Walk(deck, scale, left, right, deck.misfit(left, right))
        state.step = float(self.step_size or self._first_step(group, state))
        self._epoch(group, deck.shuffled(0, 0)[:0], left, right, 0.0)  # Compile off the clock.
        return state

    def step(self, group: Group, state: Walk) -> None:
        if self.rescue:
            self._rescue(state, group.public.rank)
        left, right = pad(state.left), pad(state.right)
        entries = state.deck.shuffled(group.public.seed, state.epochs)
        self._epoch(group, entries, left, right, state.step)
        misfit = state.deck.misfit(left, right)
        state.epochs += 1
        if misfit < state.misfit:
            state.left, state.right, state.misfit = left, right, misfit
            state.step, state.undone = state.step * _RAISE, 0
        else:
            state.step, state.undone = state.step * _LOWER, state.undone + 1

    def settled(self, state: Walk, tol: float) -> bool | None:
        """Undone epochs leave the error flat, though a smaller step may yet lower it."""
        return state.undone >= _HOPELESS if state.undone else None

    def factors(self, group: Group, state: Walk) -> Factors:
        rank = group.public.rank
        return Factors.of(state.scale * state.left[:, :rank], state.right[:, :rank])

    def details(self, group: Group, state: Walk) -> dict[str, Any]:
        return {"step_size": state.step, "rescues": state.rescues}

    def _rescue(self, state: Walk, rank: int) -> None:
        deck, factors = state.deck, (state.left[:, :rank], state.right[:, :rank])
        if new := rescued(deck.sampling, deck.values, *factors, state.epochs):
            state.left, state.right = pad(new[0] * self.imbalance), pad(new[1] / self.imbalance)
            state.misfit, state.rescues = deck.misfit(state.left, state.right), state.rescues + 1

    def _size(self, group: Group) -> int:
        return max(1, min(self.batch, len(group.data)))

    def _first_step(self, group: Group, state: Walk) -> float:
        """The step that removes half of a typical residual, with the batch's other entries."""
        curvature = 0.0
        for factor, others in zip((state.left, state.right), group.data.shape[::-1], strict=True):
            squares = np.mean(factor**2, axis=0)
            curvature += squares.sum() + (self._size(group) - 1) / others * squares.max()
        return 0.5 / (curvature or 1.0)

    def _epoch(
        self, group: Group, entries: kernels.Entries, left: Floats, right: Floats, step: float
    ) -> None:
        if (size := self._size(group)) == 1:
            kernels.plain_epoch(entries, left, right, step)
        else:
            kernels.batch_epoch(entries, size, left, right, group.public.rank, step, 0.0, 0.0)
