"""Harmonic-mean iteratively reweighted least squares."""

import math
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from decmc.errors import notify, require
from decmc.methods.base import CentralizedMethod, Factors
from decmc.methods.group import Group, Public
from decmc.methods.hm_irls import exact_step as exact
from decmc.methods.hm_irls.exact_step import Array, Weights
from decmc.methods.hm_irls.tangent_step import tangent_step
from decmc.methods.shared.sampling import (
    Sampling,
    distance,
    factored_svd,
    require_memory,
    typical_size,
)
from decmc.problem.arrays import Floats
from decmc.problem.start import Start
from decmc.problem.streams import stream

Path = Literal["auto", "exact", "matrix-free"]

_QUICK_STEP = 3e9  # Multiplications in an exact step that takes about a tenth of a second.


@dataclass
class Reweighting:
    """The iterate's SVD for W / scale: whole on the exact path, else its leading part."""

    sampling: Sampling
    scale: float
    values: Floats
    left: Floats
    singular: Floats
    right: Floats
    smoothing: float = np.inf  # ε
    change: float = np.inf


@dataclass(frozen=True)
class HMIRLS(CentralizedMethod[Reweighting]):
    """Minimize a smoothed Schatten-p quasi-norm among the matrices that fit the data.

        X ← W⁻¹Φ*(ΦW⁻¹Φ*)⁻¹y,   ε ← min(ε, σ_{r+1}(X)),   W⁻¹(Z) = ½·(U·D·Uᴴ·Z + Z·V·D·Vᴴ)

    with X = UΣVᴴ and D = (Σ² + ε²)^((2 − p)/2). Kümmerle and Sigl, Harmonic mean iteratively
    reweighted least squares for low-rank matrix recovery, 2018. The model is the best rank-r
    approximation of X. `weights` chooses the paper's rivals, and `path` overrides the choice by
    size between the exact step and the one in `irls_tangent`.
    """

    name = "hm-irls"
    traits = CentralizedMethod.traits.but(
        "Recovers exact data from the fewest entries, in few but costly iterations.", max_rounds=300
    )

    p: float = 0.1
    weights: Weights = "harmonic"
    path: Path = "auto"

    def __post_init__(self) -> None:
        require(0 < self.p <= 1, "hm-irls: p must be above 0 and at most 1")
        for option, kind in (("weights", Weights), ("path", Path)):
            choices = get_args(kind)
            require(
                getattr(self, option) in choices,
                f"hm-irls: {option} must be one of {', '.join(choices)}",
            )

    def check(self, public: Public, observed: int) -> None:
        if self.path == "exact":
            self._require_room(public.shape, observed, self.weights == "arithmetic", 1)
        numbers = 30 * sum(public.shape) * (public.rank + 1)
        require_memory(self.name, numbers, "lower the rank, or use scaled-sgd")

    def start(self, group: Group) -> Reweighting:
        data, public, sampling = group.data, group.public, Sampling(group.data)
        sampling.compile()
        scale, width = typical_size(data.values), min(2 * public.rank + 2, *data.shape)
        right = stream(public.seed, "hm-irls start").standard_normal((data.shape[1], width))
        nothing = np.zeros((data.shape[0], width)), np.zeros(width), right
        state = Reweighting(sampling, scale, data.values / scale, *nothing)
        if group.start:
            self._take(group, group.start, state)
        return state

    def _take(self, group: Group, start: Start, state: Reweighting) -> None:
        """ε begins as the spectral norm that noise of the residuals' size would have."""
        data, rank = group.data, group.public.rank
        left, singular, right = factored_svd(*start.balanced(state.scale))
        widths = data.shape if self._is_exact(group) else (len(state.singular),) * 2
        random = stream(group.public.seed, "hm-irls start")
        bases = []
        for known, width in zip((left, right), widths, strict=True):
            drawn = random.standard_normal((len(known), width - rank))
            bases.append(np.hstack([known, np.linalg.qr(np.hstack([known, drawn]))[0][:, rank:]]))
        (state.left, state.right), state.singular = bases, np.pad(singular, (0, min(widths) - rank))
        misfit = np.sqrt(np.mean(start.misses(data) ** 2)) / state.scale
        state.smoothing = float(misfit * np.sqrt(data.shape).sum())

    def step(self, group: Group, state: Reweighting) -> None:
        data, rank = group.data, group.public.rank
        now = state.left, state.singular, state.right
        if self._is_exact(group):
            entries = exact.Entries(data.rows, data.columns)
            new = exact.exact_step(
                entries, state.values, now, state.smoothing, self.p, self.weights
            )
        else:
            smoothing = exact.usable(state.smoothing, state.singular, self.p)
            new = tangent_step(state.sampling, state.values, now, smoothing, self.p, self.weights)
        before = self._truncated(state, rank)
        state.left, state.singular, state.right = new
        state.smoothing = exact.next_smoothing(state.smoothing, state.singular, rank)
        state.change = distance(before, self._truncated(state, rank))

    def settled(self, state: Reweighting, tol: float) -> bool | None:
        return state.change <= tol or None

    def factors(self, group: Group, state: Reweighting) -> Factors:
        left, right = self._truncated(state, group.public.rank)
        return Factors.of(state.scale * left, right)

    def details(self, group: Group, state: Reweighting) -> dict[str, Any]:
        return {
            "path": "exact" if self._is_exact(group) else "matrix-free",
            "epsilon": state.scale * state.smoothing if state.smoothing < np.inf else None,
        }

    def complete(
        self, matrix: ArrayLike, rank: int, *, max_rounds: int = 300, tol: float = 1e-10
    ) -> Array:
        """A real or complex matrix with its NaN filled in, by the exact algorithm."""
        matrix = _numbers(matrix, "the matrix")
        require(matrix.ndim == 2, f"expected a matrix, not an array of shape {matrix.shape}")
        shape, seen = (matrix.shape[0], matrix.shape[1]), np.nonzero(~np.isnan(matrix))
        rotated = self.weights == "arithmetic"
        self._require_room(shape, len(seen[0]), rotated, matrix.itemsize // 8)
        return self._iterate(exact.Entries(*seen), matrix[seen], shape, rank, max_rounds, tol)

    def recover(
        self,
        operator: Any,
        measurements: ArrayLike,
        shape: tuple[int, int],
        rank: int,
        *,
        max_rounds: int = 300,
        tol: float = 1e-10,
    ) -> Array:
        """The low-rank X, real or complex, with `operator @ X.ravel()` equal to `measurements`.

        The operator is an array, a SciPy sparse array or a `LinearOperator`.
        """
        measured = _numbers(measurements, "the measurements")
        require(
            len(shape) == 2
            and measured.ndim == 1
            and getattr(operator, "shape", None) == (measured.size, math.prod(shape)),
            "the operator needs a row for each measurement and a column for each entry of "
            f"the matrix: {measured.size} × {math.prod(shape)}",
        )
        self._require_room(shape, len(measured), True, 2)
        if not isinstance(operator, np.ndarray):
            operator = np.column_stack(
                [operator @ np.eye(1, operator.shape[1], k)[0] for k in range(operator.shape[1])]
            )
        masks = _numbers(operator, "the operator").reshape(len(measured), *shape)
        require(np.isfinite(masks).all(), "the operator is not finite; correct its entries")
        size = typical_size(np.abs(masks))
        measured = measured.astype(np.result_type(masks, measured)) / size
        return self._iterate(exact.Dense(masks / size), measured, shape, rank, max_rounds, tol)

    def _iterate(
        self,
        operator: exact.Dense | exact.Entries,
        measured: Array,
        shape: tuple[int, int],
        rank: int,
        max_rounds: int,
        tol: float,
    ) -> Array:
        require(self.path != "matrix-free", "complete and recover are exact; leave out the path")
        require(1 <= rank <= min(shape), f"the rank must be from 1 to {min(shape)}")
        require(len(measured), "there are no observations; check the data")
        require(np.isfinite(measured).all(), "a value is not finite; correct it or leave it out")
        scale, smoothing = typical_size(np.abs(measured)), np.inf
        now: exact.Svd = np.zeros((shape[0], 0)), np.zeros(0), np.zeros((shape[1], 0))
        matrix = np.zeros(shape, measured.dtype)
        for _ in range(max_rounds):
            now = exact.exact_step(operator, measured / scale, now, smoothing, self.p, self.weights)
            (left, singular, right), before = now, matrix
            smoothing, count = exact.next_smoothing(smoothing, singular, rank), len(singular)
            matrix = (left[:, :count] * singular) @ right[:, :count].conj().T
            if np.linalg.norm(matrix - before) <= tol * np.linalg.norm(matrix):
                break
        else:
            notify(f"hm-irls was still changing after {max_rounds} rounds; raise max_rounds")
        return scale * matrix

    def _is_exact(self, group: Group) -> bool:
        if self.path != "auto":
            return self.path == "exact"
        (rows, columns), count = group.data.shape, len(group.data)
        work = count**3 / 3 + 20 * (rows**3 + columns**3)
        return work + (self.weights == "arithmetic") * count**2 * rows * columns <= _QUICK_STEP

    def _require_room(self, shape: tuple[int, int], count: int, rotated: bool, words: int) -> None:
        rows, columns = shape
        numbers = 3 * count**2 + 8 * (rows**2 + columns**2) + 4 * rotated * count * rows * columns
        remedy = "for real entries use decmc run with path=matrix-free, or scaled-sgd"
        require_memory("the exact path of hm-irls", words * numbers, remedy)

    @staticmethod
    def _truncated(state: Reweighting, rank: int) -> tuple[Floats, Floats]:
        return state.left[:, :rank] * state.singular[:rank], state.right[:, :rank].copy()


def _numbers(given: ArrayLike, what: str) -> Array:
    array = np.asarray(given)
    require(array.dtype.kind in "biufc", f"{what} must hold real or complex numbers")
    array = array.astype(complex if array.dtype.kind == "c" else float)
    return np.where(np.ma.getmask(given), np.nan, array)
