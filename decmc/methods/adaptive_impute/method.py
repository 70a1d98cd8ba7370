"""AdaptiveInitialize and AdaptiveImpute, which never form the matrix."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from decmc.errors import notify, require
from decmc.methods.adaptive_impute.citations import on_common_nodes
from decmc.methods.adaptive_impute.filled_matrix import Filled, leading_eigenpairs
from decmc.methods.base import CentralizedMethod, Factors
from decmc.methods.group import Group, Public
from decmc.methods.shared.rescue import rescued
from decmc.methods.shared.sampling import (
    Sampling,
    distance,
    factored_svd,
    require_memory,
    typical_size,
)
from decmc.problem.arrays import Floats
from decmc.problem.observations import Observations


@dataclass
class Imputation:
    """Z = left·rightᵀ estimates W / scale, and `right` is orthonormal."""

    sampling: Sampling
    scale: float
    values: Floats
    left: Floats
    right: Floats
    threshold: float = 0.0  # α
    change: float = np.inf  # ‖Z_new − Z‖² / ‖Z‖²
    unexplained: float = 1.0  # The share of ‖M̃‖² beyond the leading singular values.
    rounds: int = 0
    rescues: int = 0


@dataclass(frozen=True)
class AdaptiveImpute(CentralizedMethod[Imputation]):
    """Fill the gaps from Z, and shrink the leading singular values by the mean of the rest.

        M̃ = P_Ω(W) + P_Ω^⊥(Z),   α = mean_{i > r} σ_i²(M̃),   Z ← Σ_{i ≤ r} √(σ_i² − α)·u_i·v_iᵀ

    Cho, Kim and Rohe, Intelligent initialization and adaptive thresholding for iterative matrix
    completion, 2018. Round 0 is AdaptiveInitialize. With `observed="upper-triangle"`, all above
    the diagonal is observed, and zero unless listed. The run stops when ‖Z_new − Z‖² / ‖Z‖² is
    at most `epsilon`: by default, the tolerance times the share of ‖M̃‖² that Z leaves.
    With `rescue`, a component that a few lines have taken over is drawn anew.
    """

    name = "adaptive-impute"
    traits = CentralizedMethod.traits.but(
        "Shrinks noise without tuning. The one for citation graphs: observed=upper-triangle."
    )

    observed: Literal["listed", "upper-triangle"] = "listed"
    epsilon: float | None = None
    rescue: bool = True

    def __post_init__(self) -> None:
        require(
            self.observed in ("listed", "upper-triangle"),
            "adaptive-impute: observed must be listed or upper-triangle",
        )
        require(
            self.epsilon is None or self.epsilon >= 0, "adaptive-impute: epsilon must be 0 or more"
        )

    def arrange(self, data: Observations) -> Observations:
        return on_common_nodes(data) if self.observed == "upper-triangle" else data

    def check(self, public: Public, observed: int) -> None:
        rows, columns = public.shape
        require(
            self.observed == "listed" or rows == columns,
            f"observed=upper-triangle needs the same nodes along both axes, but the data is "
            f"{rows:,} × {columns:,}; give a square matrix, or an edge list of numbers",
        )
        numbers = sum(public.shape) * max(8 * public.rank, 30)
        require_memory(self.name, numbers, "lower the rank, or use scaled-sgd")

    def start(self, group: Group) -> Imputation:
        """Algorithm 1, with d the smaller side."""
        data, rank, sampling = group.data, group.public.rank, Sampling(group.data)
        if self.observed == "upper-triangle" and np.mean(data.rows >= data.columns) > 0.5:
            notify(
                "most entries are not above the diagonal, where observed=upper-triangle takes all "
                "gaps as zeros; if each node cites lower numbers, swap rows and columns"
            )
        sampling.compile()
        scale = typical_size(data.values)
        left, right = (np.zeros((count, 1)) for count in data.shape)
        state = Imputation(sampling, scale, data.values / scale, left, right)
        if group.start:
            left, singular, state.right = factored_svd(*group.start.balanced(scale))
            state.left = left * singular
            return state
        matrix, share, squares = self._filled(state), self._share_observed(group), state.values**2
        spectra = []
        for axis, lines in enumerate((data.rows, data.columns)):
            excess: Any = (1 - share) * np.bincount(lines, squares, data.shape[axis])
            times = partial(_debiased_times, matrix, axis, excess)
            spectra.append(leading_eigenpairs(times, data.shape[axis], rank))
        (_, left), (_, right) = spectra
        eigenvalues = spectra[data.shape[1] <= data.shape[0]][0]
        state.threshold = _mean_of_rest(share * squares.sum(), eigenvalues, min(data.shape))
        singular = np.sqrt(np.maximum(eigenvalues - state.threshold, 0)) / (share or 1.0)
        plain_left, _, plain_right = matrix.svd(rank)
        agreement = np.sum(left * plain_left, axis=0) * np.sum(right * plain_right, axis=0)
        state.left, state.right = left * np.copysign(singular, agreement), right
        return state

    def step(self, group: Group, state: Imputation) -> None:
        """Lines 3 to 8 of Algorithm 2."""
        if self.rescue and self.observed == "listed":
            self._rescue(state)
        matrix = self._filled(state)
        left, singular, right = matrix.svd(group.public.rank)
        squares = singular**2
        state.threshold = max(0.0, _mean_of_rest(matrix.energy, squares, min(group.data.shape)))
        state.unexplained = max(0.0, 1 - float(squares.sum()) / (matrix.energy or 1.0))
        left = left * np.sqrt(np.maximum(squares - state.threshold, 0))
        state.change = distance((state.left, state.right), (left, right)) ** 2
        state.left, state.right, state.rounds = left, right, state.rounds + 1

    def settled(self, state: Imputation, tol: float) -> bool:
        if self.epsilon is not None:
            return state.change <= self.epsilon
        return state.change <= tol * max(state.unexplained, 1e-16)

    def factors(self, group: Group, state: Imputation) -> Factors:
        return Factors.of(state.scale * state.left, state.right)

    def details(self, group: Group, state: Imputation) -> dict[str, Any]:
        return {
            "alpha": state.scale**2 * state.threshold,
            "singular_values": (state.scale * np.linalg.norm(state.left, axis=0)).tolist(),
            "rescues": state.rescues,
        }

    def _rescue(self, state: Imputation) -> None:
        if new := rescued(state.sampling, state.values, state.left, state.right, state.rounds):
            left, singular, state.right = factored_svd(*new)
            state.left, state.rescues = left * singular, state.rescues + 1

    def _filled(self, state: Imputation) -> Filled:
        upper = self.observed == "upper-triangle"
        return Filled.of(state.sampling, state.values, state.left, state.right, upper)

    def _share_observed(self, group: Group) -> float:
        data = group.data
        count, (rows, columns) = len(data), data.shape
        if self.observed == "upper-triangle":
            count = np.minimum(np.arange(columns), rows).sum() + np.sum(data.rows >= data.columns)
        return float(count / (rows * columns))


def _debiased_times(matrix: Filled, axis: int, excess: Floats, vector: Floats) -> Floats:
    return matrix.gram_times(axis, vector) - excess * vector


def _mean_of_rest(trace: float, leading: Floats, size: int) -> float:
    return float(trace - leading.sum()) / (size - len(leading)) if size > len(leading) else 0.0
