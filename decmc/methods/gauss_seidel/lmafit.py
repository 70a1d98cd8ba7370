"""LMaFit: successive over-relaxation with a rank that changes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from decmc.errors import require
from decmc.methods.base import CentralizedMethod, Factors
from decmc.methods.gauss_seidel.factorization import check_relaxation
from decmc.methods.group import Group, Public
from decmc.methods.shared.rescue import spikiness
from decmc.methods.shared.sampling import Sampling, factored_svd, require_memory, typical_size
from decmc.problem.arrays import Floats
from decmc.problem.streams import stream

_LARGE_DROP = 10.0  # The paper's bound on τ.
_WINDOW, _STALL = 5, 0.97  # A stall: five rounds leave more than 97% of the misfit.
_EXACT = 1e-11
_ABOVE_NOISE = 1.1
_LOOKS = (20, 40, 80, 160)  # Rounds at which spikes are cut.
_LONG_ENOUGH = 30  # Along a shorter side, true components look like spikes.


@dataclass
class Fit:
    """left·rightᵀ estimates W / scale, and `residual` is what it leaves on Ω."""

    sampling: Sampling
    scale: float
    values: Floats
    left: Floats
    right: Floats
    residual: Floats
    increment: float
    omega: float = 1.0
    rounds: int = 0
    earlier_misfit: float = np.inf  # At the last look for a stall.
    noise_misfit: float = np.inf  # When the residual was last found to be noise.
    last_cut: int = 0  # The rank after it. Each cut leaves more, so the rank cannot cycle.
    undone: int = 0


@dataclass(frozen=True)
class LMaFit(CentralizedMethod[Fit]):
    """Cen-SOR that undoes a step which raises the residual, and finds its own rank.

        X ← orth(Z_ω·Yᵀ),   Y ← Xᵀ·Z_ω,   Z_ω = X·Y + ω·P_Ω(W − X·Y)

    Wen, Yin and Zhang, Solving a low-rank factorization model for matrix completion by a
    nonlinear successive over-relaxation algorithm, 2012. With `decrease`, the rank is cut at a
    large drop along the diagonal of the pivoted QR, or at the largest if progress stalls first.
    Components that a few lines have taken over are cut too. At later stalls the rank rises by
    one, up to `max_rank`, while the residual holds more than noise.
    """

    name = "lmafit"
    traits = CentralizedMethod.traits.but(
        "Fast on nearly exact data, and finds the rank: give --rank as an upper bound.",
        max_rounds=2000,
    )

    decrease: bool = True
    max_rank: int | None = None
    delta: float = 1.0
    gamma_min: float = 0.7

    def __post_init__(self) -> None:
        check_relaxation(self.name, self.delta, self.gamma_min)

    def check(self, public: Public, observed: int) -> None:
        require(
            self.max_rank is None or self.max_rank >= public.rank,
            f"lmafit: max_rank is below the first rank, {public.rank}; raise it or lower --rank",
        )
        numbers = 6 * sum(public.shape) * self._most(public)
        require_memory(self.name, numbers, "lower the rank or max_rank")

    def start(self, group: Group) -> Fit:
        data, public, sampling = group.data, group.public, Sampling(group.data)
        sampling.compile()
        scale = typical_size(data.values)
        right = stream(public.seed, "lmafit start").standard_normal((data.shape[1], public.rank))
        left, values = np.zeros((data.shape[0], public.rank)), data.values / scale
        residual = values.copy()
        if start := group.start:
            left = start.left / np.sqrt(len(left))
            right = start.right * start.sizes * np.sqrt(len(left)) / scale
            residual = start.misses(data) / scale
        return Fit(sampling, scale, values, left, right, residual, self.delta)

    def step(self, group: Group, state: Fit) -> None:
        diagonal, misfit = self._relax(state)
        state.rounds += 1
        stalled = False
        if state.rounds % _WINDOW == 0:
            stalled, state.earlier_misfit = misfit > _STALL * state.earlier_misfit, misfit
        # A fit at the level of rounding cannot improve, which says nothing about the rank.
        stalled = stalled and misfit > _EXACT * np.sqrt(len(state.values))
        # The first round's diagonal shows the random start, not the data.
        if self.decrease and state.rounds > 1 and self._cut(state, diagonal, stalled):
            return
        if self.decrease and state.rounds in _LOOKS and self._cut_spikes(state):
            return
        if stalled and len(diagonal) < self._most(group.public):
            self._grow(state, misfit, group.public.seed)

    def factors(self, group: Group, state: Fit) -> Factors:
        return Factors.of(state.scale * state.left, state.right)

    def details(self, group: Group, state: Fit) -> dict[str, Any]:
        return {"omega": state.omega, "steps_undone": state.undone}

    def _most(self, public: Public) -> int:
        return min(self.max_rank or public.rank, *public.shape)

    def _relax(self, state: Fit) -> tuple[Floats, float]:
        """One accepted step. Returns the QR's diagonal and the new misfit."""
        sampling, before = state.sampling, np.linalg.norm(state.residual)
        kept = state.left @ (state.right.T @ state.right)
        pulled = sampling.times(state.residual, state.right)
        while True:
            left, triangle, _ = linalg.qr(
                kept + state.omega * pulled, mode="economic", pivoting=True, check_finite=False
            )
            right = state.right @ (state.left.T @ left)
            right += state.omega * sampling.transposed_times(state.residual, left)
            residual = sampling.residual(state.values, left, right)
            misfit = float(np.linalg.norm(residual))
            if misfit < before or state.omega == 1:
                break
            state.increment = max(0.1 * (state.omega - 1), 0.1 * self.delta)
            state.omega, state.undone = 1.0, state.undone + 1
        if self.gamma_min * before <= misfit < before:
            state.increment = max(state.increment, 0.25 * (state.omega - 1))
            state.omega += state.increment
        state.left, state.right, state.residual = left, right, residual
        return np.abs(triangle.diagonal()), misfit

    def _cut(self, state: Fit, diagonal: Floats, stalled: bool) -> bool:
        if len(diagonal) <= state.last_cut + 1 or not diagonal[0] > 0:
            return False
        diagonal = np.maximum(diagonal, 1e-30 * diagonal[0])
        drops = diagonal[:-1] / diagonal[1:]
        at = state.last_cut + int(np.argmax(drops[state.last_cut :]))
        usual = np.delete(drops, at).mean() if len(drops) > 1 else 1.0
        if drops[at] <= _LARGE_DROP * usual and not (stalled and not state.last_cut):
            return False
        state.last_cut = rank = at + 1
        left, singular, right = factored_svd(state.left, state.right)
        self._change_rank(state, left[:, :rank].copy(), right[:, :rank] * singular[:rank])
        return True

    def _cut_spikes(self, state: Fit) -> bool:
        """With one of these the data can be fitted exactly by the wrong matrix, with no drop."""
        left, singular, right = factored_svd(state.left, state.right)
        kept = spikiness(left, right) < 1
        if kept.all() or not kept.any() or min(len(left), len(right)) < _LONG_ENOUGH:
            return False
        self._change_rank(state, left[:, kept].copy(), (right * singular)[:, kept].copy())
        return True

    def _grow(self, state: Fit, misfit: float, seed: int) -> None:
        """Random signs turn the residual into noise of the same size, to compare it with."""
        if misfit > 0.9 * state.noise_misfit:
            return
        sampling, draws = state.sampling, stream(seed, "lmafit growth", state.rounds)
        block = draws.standard_normal((len(state.right), 4))
        left, singular, right = sampling.leading(state.residual, block, sweeps=10)
        flipped = state.residual * draws.choice([-1.0, 1.0], len(state.residual))
        if singular[0] <= _ABOVE_NOISE * sampling.leading(flipped, block, sweeps=10)[1][0]:
            state.noise_misfit = misfit
            return
        left = np.column_stack([state.left, left[:, 0]])
        self._change_rank(state, left, np.column_stack([state.right, singular[0] * right[:, 0]]))

    def _change_rank(self, state: Fit, left: Floats, right: Floats) -> None:
        state.left, state.right = left, right
        state.residual = state.sampling.residual(state.values, left, right)
        state.omega, state.increment = 1.0, self.delta
        state.earlier_misfit = state.noise_misfit = np.inf
