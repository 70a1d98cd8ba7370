"""Further columns of the history. A score is a function of the model, outside the network."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from decmc.engine.observer import ERRORS, SCALED, TOTALS
from decmc.engine.plan import Plan
from decmc.errors import InputError, require, suggest
from decmc.problem.arrays import Bools, Floats
from decmc.problem.model import Model
from decmc.problem.observations import Observations
from decmc.problem.split import LowRank, Shard
from decmc.problem.synthetic import Synthetic
from decmc.user_classes import function_text, own_function

BUILT_IN = ("mae", "subspace")
_TAKEN = ("round", "seconds", "simulated_seconds", "sweeps", *ERRORS, *SCALED, *TOTALS)


def named_scores(given: Any) -> dict[str, Any]:
    """By column name. Each is `mae`, `subspace`, `module:function`, `NAME=` that, or a function."""
    if isinstance(given, Mapping):
        named = dict(given)
    else:
        named = {}
        for each in [given] if isinstance(given, str) or callable(given) else given:
            text = each if isinstance(each, str) else getattr(each, "__name__", "score")
            name, equals, rest = text.partition("=")
            if not equals or ":" in name:
                name, rest = text.split(":")[":" in text], text
            require(
                name not in named, f"two scores are called {name}; name them, as in NAME={rest}"
            )
            named[name] = rest if isinstance(each, str) else each
    for name, each in named.items():
        require(
            isinstance(name, str) and name.isprintable() and name.strip() and name not in _TAKEN,
            f"a score cannot be called {name!r}; give it a name that the history does not have",
        )
        if isinstance(each, str) and ":" not in each:
            remedy = suggest(each, [*BUILT_IN, "module:function"])
            require(each in BUILT_IN, f"unknown score {each!r}; {remedy}")
    return named


def choose_score(given: Any) -> str | Callable[[Model], Any]:
    return given if isinstance(given, str) and given in BUILT_IN else own_function(given, "score")


def recorded_scores(given: Any) -> dict[str, str]:
    return {
        k: v if isinstance(v, str) else function_text(v) for k, v in named_scores(given).items()
    }


class Scores:
    """The built-in ones are over the agents that count: those that are up, and honest."""

    def __init__(self, given: Any, plan: Plan) -> None:
        self._plan = plan
        self.functions = {name: choose_score(each) for name, each in named_scores(given).items()}
        if "subspace" in self.functions.values():
            _ = self._true_basis

    def __call__(self, model: Model, counted: Bools) -> dict[str, float]:
        found = {}
        for name, each in self.functions.items():
            if model.diverged:
                found[name] = math.nan
            elif isinstance(each, str):
                found[name] = getattr(self, f"_{each}")(model, counted)
            else:
                found[name] = _number(name, each(model))
        return found

    def _mae(self, model: Model, counted: Bools) -> float:
        """The mean absolute error on the test entries, or else on the training entries."""
        data = self._whole.train if self._whole.test is None else self._whole.test
        data = data.where(counted[self._plan.owner[data.columns]])
        cells = (data.columns, data.rows) if model.transposed else (data.rows, data.columns)
        misses = np.abs(model.predict_at(*cells) - data.values)
        return float(misses.mean()) if len(misses) else math.nan

    def _subspace(self, model: Model, counted: Bools) -> float:
        """The sine of the largest angle between the true subspace and an agent's X, on average."""
        copies, sines = model.copies, []
        holders = np.unique(model.owner[counted[self._plan.owner]])  # A centre is one for all.
        used, counts = np.unique(copies.of_agent[holders], return_counts=True)
        for copy in copies.distinct[used]:
            lengths = np.linalg.norm(copy, axis=1, keepdims=True)
            _, sizes, axes = np.linalg.svd(copy / np.where(lengths, lengths, 1), False)
            axes = axes[sizes > 1e-10]
            sines.append(np.linalg.norm(self._true_basis - axes.T @ (axes @ self._true_basis), 2))
        return float(np.average(sines, weights=counts))

    @cached_property
    def _whole(self) -> Shard:
        return self._plan.problem.shard(np.arange(self._plan.public.shape[1]))

    @cached_property
    def _true_basis(self) -> Floats:
        truth, (rows, columns) = self._plan.problem.truth, self._plan.public.shape
        if isinstance(truth, Synthetic | LowRank):
            return np.linalg.qr(truth.left)[0]
        if not isinstance(truth, Observations) or len(truth) < rows * columns:
            raise InputError(
                "the score subspace needs synthetic data, or a whole matrix as --truth"
            )
        left, sizes, _ = np.linalg.svd(truth.to_dense(), full_matrices=False)
        return left[:, : min(self._plan.public.rank, max(1, np.sum(sizes > 1e-10 * sizes[0])))]


def _number(name: str, value: Any) -> float:
    if isinstance(value, str | bytes | None) or np.ndim(value) or np.iscomplexobj(value):
        raise InputError(f"the score {name} gave {value!r:.40}; it must return one real number")
    return float(value)
