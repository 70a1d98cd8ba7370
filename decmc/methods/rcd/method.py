"""Randomized coordinate descent with momentum."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from decmc.errors import require
from decmc.kernels.residual import Lines
from decmc.methods.base import CentralizedMethod, Factors
from decmc.methods.group import Group, Public
from decmc.methods.rcd.coordinate_epoch import Pattern, descend, descend_narrow
from decmc.methods.rcd.rates import Rates, epoch_rate
from decmc.methods.shared.rescue import refit, rescued
from decmc.methods.shared.sampling import Sampling, factored_svd, pad, require_memory, typical_size
from decmc.problem.arrays import Floats, Ints, starts_of
from decmc.problem.observations import Observations
from decmc.problem.streams import stream

_DAMPING = 0.5
_NARROW = 16  # Up to this rank an epoch is faster without a stored residual.


@dataclass
class Descent:
    """Each iterate has A on top of B, and A·Bᵀ estimates W / scale."""

    sampling: Sampling
    pattern: Lines | Pattern
    scale: float
    values: Floats
    direction: Floats  # The paper's s.
    now: Floats
    current: Floats  # Algorithm 3's A_c and B_c.
    old: Floats
    safe: Floats  # Where the last cycle ended, before its momentum.
    safe_misfit: float = np.inf
    cycle_rate: float = -1.0  # ρ_t, or negative while unknown.
    epochs: int = 0
    restarts: int = 0
    rescues: int = 0


@dataclass(frozen=True)
class RCD(CentralizedMethod[Descent]):
    """Exact steps along (m + n)·r random coordinates an epoch, and momentum every t epochs.

        (A, B)_{k+1} = RCDᵗ(A, B)_k + β·((A, B)_k − (A, B)_{k−1}),   β* = (1 − √(1 − ρ_t))²

    Algorithms 1 to 3 of Callahan, Vu and Raich, On momentum acceleration for randomized
    coordinate descent in matrix completion. t is `period`. `beta` is a number; or β* for the
    mean of ρ_t, or of λ_min(Q), over random `problems` on the same Ω; or, if "exact", β* for the
    Q of the iterate, which tends to the solution's. With `restart`, a cycle that raises the
    residual is undone and the momentum dropped. With `rescue`, a component that a few lines have
    taken over is drawn anew.
    """

    name = "rcd"
    traits = CentralizedMethod.traits.but(
        "For exact data with few entries per unknown; its rate can be predicted.", max_rounds=2000
    )

    beta: float | Literal["mean-eigenvalue", "mean-rate", "exact"] = "mean-eigenvalue"
    period: int = 5
    problems: int = 3
    restart: bool = True
    rescue: bool = True

    def __post_init__(self) -> None:
        require(
            self.beta in ("mean-eigenvalue", "mean-rate", "exact")
            or (not isinstance(self.beta, str) and 0 <= self.beta < 1),
            "rcd: beta must be from 0 to below 1, or mean-eigenvalue, mean-rate or exact",
        )
        require(min(self.period, self.problems) >= 1, "rcd: period and problems must be 1 or more")

    def check(self, public: Public, observed: int) -> None:
        numbers = 16 * sum(public.shape) * public.rank
        require_memory(self.name, numbers, "lower the rank, or use scaled-sgd")

    def start(self, group: Group) -> Descent:
        data, public, sampling = group.data, group.public, Sampling(group.data)
        sampling.compile()
        scale = typical_size(data.values)
        values = data.values / scale
        pattern = _pattern(data, values, public.rank)
        direction = stream(public.seed, "rcd signs").standard_normal(data.shape[0])
        if group.start:
            first = refactor(*group.start.balanced(scale), direction)
        else:  # Exact steps from a rough start let the lines with few entries run away.
            rough = sampling.spectral_start(values, public.rank, public.seed)
            first = refactor(*refit(sampling, values, *rough, damping=_DAMPING), direction)
        state = Descent(sampling, pattern, scale, values, direction, first, first, first, first)
        _epoch(state, np.arange(0), data.shape[0])  # Compile off the clock.
        if self.beta in ("mean-eigenvalue", "mean-rate"):
            state.cycle_rate = self._estimate(sampling, public)
        return state

    def step(self, group: Group, state: Descent) -> None:
        height, size = group.data.shape[0], state.now.size
        if self.rescue:
            self._rescue(state, height)
        draws = stream(group.public.seed, "rcd epoch", state.epochs).integers(size, size=size)
        left, right = _epoch(state, draws, height)
        state.now = refactor(left, right, state.direction)
        state.epochs += 1
        cycle, rest = divmod(state.epochs, self.period)
        if not rest:
            if self.beta == "exact" and cycle.bit_count() == 1:  # After 1, 2, 4, ... cycles.
                rate = epoch_rate(state.sampling, left, right, steps=300, tolerance=1e-2)
                state.cycle_rate = rate**self.period
            self._accelerate(state, state.sampling.misfit(state.values, left, right))

    def factors(self, group: Group, state: Descent) -> Factors:
        left, right = np.split(state.now, [group.data.shape[0]])
        return Factors.of(state.scale * left, right)

    def details(self, group: Group, state: Descent) -> dict[str, Any]:
        details = {
            "beta": self._momentum(state),
            "restarts": state.restarts,
            "rescues": state.rescues,
        }
        if state.cycle_rate >= 0:
            rates = Rates.of(state.cycle_rate, self.period)
            details |= {"predicted_rate": rates.accelerated, "predicted_plain_rate": rates.plain}
        return details

    def _momentum(self, state: Descent) -> float:
        if isinstance(self.beta, str):
            return Rates.of(max(state.cycle_rate, 0.0), self.period).beta
        return self.beta

    def _rescue(self, state: Descent, height: int) -> None:
        left, right = np.split(state.now, [height])
        if new := rescued(state.sampling, state.values, left, right, state.epochs):
            state.now = state.current = state.old = state.safe = refactor(*new, state.direction)
            state.safe_misfit, state.rescues = np.inf, state.rescues + 1

    def _accelerate(self, state: Descent, misfit: float) -> None:
        """Lines 7 to 10 of Algorithm 3."""
        if self.restart and not misfit <= state.safe_misfit:
            state.now = state.current = state.old = state.safe
            state.restarts += 1
            return
        state.safe, state.safe_misfit = state.now, misfit
        state.now = state.now + self._momentum(state) * (state.current - state.old)
        state.old, state.current = state.current, state.now

    def _estimate(self, sampling: Sampling, public: Public) -> float:
        """ρ_t from random solutions."""
        size, rates = sum(public.shape) * public.rank, np.empty(self.problems)
        for problem in range(self.problems):
            draws = stream(public.seed, "rcd problem", problem)
            left, right = (draws.standard_normal((count, public.rank)) for count in public.shape)
            rates[problem] = epoch_rate(sampling, left, right, steps=300, tolerance=0.05)
        if self.beta == "mean-rate":
            return float(np.mean(rates**self.period))
        return float(np.mean(rates ** (1 / size)) ** (size * self.period))


def refactor(left: Floats, right: Floats, direction: Floats) -> Floats:
    """Algorithm 2: U·√Σ on top of V·√Σ, with each column of U on the side of `direction`."""
    left, singular, right = factored_svd(left, right)
    return np.vstack([left, right]) * np.copysign(np.sqrt(singular), direction @ left)


def _pattern(data: Observations, values: Floats, rank: int) -> Lines | Pattern:
    """Ω as the kernel for this rank reads it."""
    places, row_starts = np.argsort(data.rows, kind="stable"), starts_of(data.counts(0))
    if rank > _NARROW:
        return Pattern(data.starts, data.rows, row_starts, data.columns[places], places)
    others = np.r_[
        data.columns[places].astype(np.uint32) + data.shape[0], data.rows.astype(np.uint32)
    ]
    return Lines(
        np.r_[row_starts[:-1], data.starts + len(data)], others, np.r_[values[places], values]
    )


def _epoch(state: Descent, draws: Ints, height: int) -> tuple[Floats, Floats]:
    """Lines 1 to 15 of Algorithm 1."""
    if isinstance(state.pattern, Lines):
        both, rank = pad(state.now), state.now.shape[1]
        descend_narrow(draws, state.pattern, both, rank)
        return both[:height, :rank], both[height:, :rank]
    left, right = np.split(state.now, [height])
    residual = state.sampling.residual(state.values, left, right)
    left, right = left.T.copy(), right.T.copy()
    descend(draws, state.pattern, left, right, residual)
    return left.T, right.T
