"""Matrix completion as a scikit-learn transformer. scikit-learn itself is optional."""

import inspect
from collections.abc import Collection
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse

from decmc.errors import InputError, RunError, require, some
from decmc.io.options import ReadOptions
from decmc.io.tables.in_memory import from_array, values_of
from decmc.problem.arrays import Floats
from decmc.problem.fold_in import column_prior, flipped
from decmc.problem.model import Model
from decmc.problem.observations import Observations
from decmc.problem.times import times_of
from decmc.simulation.dataset import Opened
from decmc.simulation.execute import execute
from decmc.simulation.settings import Settings
from decmc.simulation.setup import DEFAULT_RANK, method_for


class _NotANumber(InputError, TypeError):
    """scikit-learn expects a TypeError for this bad input."""


class _Parameters:
    """What scikit-learn's base class gives, for where it is not installed."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **parameters: Any) -> Self:
        for name, value in parameters.items():
            valid = self.get_params()
            require(name in valid, f"unknown parameter {name!r}; choose from {', '.join(valid)}")
            setattr(self, name, value)
        return self


try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.exceptions import NotFittedError

    _BASES: Any = (TransformerMixin, BaseEstimator)
except ImportError:
    _BASES, NotFittedError = (_Parameters,), InputError


class Imputer(*_BASES):  # type: ignore[misc]
    """Fills what is missing in samples × features, and keeps what is observed.

    `fit` runs a method, with the agents owning the samples. `transform` folds each sample into
    the fitted model by itself, so nothing leaks between the samples of a test set, unless they
    are `ordered` in time. `options` are the method's own, and `settings` any further keywords of
    `decmc.run`. `result_` is the run.
    """

    feature_names_in_: np.ndarray
    # For pickles that were made without these.
    scale: Any = "auto"
    ordered, clip, _is_ordered = False, None, False

    def __init__(
        self,
        rank: int | Literal["auto", "central"] | None = None,
        method: Any = "als",
        *,
        agents: int | None = None,
        topology: Any = None,
        max_rounds: int | None = None,
        tol: float | None = None,
        seed: int = 0,
        options: dict[str, Any] | None = None,
        settings: dict[str, Any] | None = None,
        scale: Literal["auto", "columns", "none"] = "auto",
        ordered: bool = False,
        clip: Any = None,
    ) -> None:
        self.rank, self.method, self.agents, self.topology = rank, method, agents, topology
        self.max_rounds, self.tol, self.seed = max_rounds, tol, seed
        self.options, self.settings = options, settings
        self.scale, self.ordered, self.clip = scale, ordered, clip

    def fit(self, X: Any, y: Any = None) -> Self:
        keywords = self.get_params(deep=False)
        further = keywords.pop("settings") or {}
        settings = Settings.from_keywords({"owners": "rows", **keywords, **further})
        data = _observations(X, settings.reading)
        # A rank as high as the number of features would explain nothing by the others.
        rank = settings.rank or max(1, min(DEFAULT_RANK, min(data.shape) - 1))
        require(
            not settings.ordered
            or (method_for(settings)[0].traits.is_bayesian and not settings.defence),
            "ordered is for als, dec-als and dec-tree, with no ridge or defence",
        )
        result = execute(Opened(data), replace(settings, rank=rank, ordered=False))
        if result.summary["stop_reason"] == "diverged":
            raise RunError("the run diverged, so nothing can be imputed; try another method")
        self.result_, self.n_features_in_ = result, data.shape[1]
        self._prior = column_prior(flipped(result.model.standardized()))[0]
        self._reading, self._is_ordered = settings.reading, settings.ordered
        if hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        if isinstance(X, pd.DataFrame) and all(isinstance(name, str) for name in X.columns):
            self.feature_names_in_ = X.columns.to_numpy(object)
        return self

    def transform(self, X: Any) -> Any:
        """An array; or a DataFrame with the same labels, if given one."""
        data = self._checked(X)
        return _like(X, data, self._model_of(X, data).block(0, data.shape[0]))

    def transform_interval(self, X: Any, level: float = 0.9) -> tuple[Any, Any]:
        """The low and the high end for each missing value. An observed one is both its ends."""
        data, fitted = self._checked(X), self.result_.model
        model = self._model_of(X, data) if self._is_ordered else fitted.fold_in(data, axis=0)
        rows, columns = np.indices(data.shape).reshape(2, -1)
        low, high = model.interval_at(rows + model.shape[0] - data.shape[0], columns, level)
        return _like(X, data, low.reshape(data.shape)), _like(X, data, high.reshape(data.shape))

    def _checked(self, X: Any) -> Observations:
        self._require_fitted()
        data = _observations(X, self._reading)
        require(
            data.shape[1] == self.n_features_in_,
            f"X has {data.shape[1]} features, but Imputer is expecting {self.n_features_in_} "
            "features as input; give the columns that it was fitted to",
        )
        if isinstance(X, pd.DataFrame) and hasattr(self, "feature_names_in_"):
            require(
                list(X.columns) == list(self.feature_names_in_),
                f"the columns differ from fit's; give {some(self.feature_names_in_)}, in order",
            )
        return data

    def _model_of(self, X: Any, data: Observations) -> Model:
        """A model of these samples alone, with the features' factors as they were fitted."""
        fitted, labels = self.result_.model, X.index if isinstance(X, pd.DataFrame) else None
        standardized = fitted.units.standardized(data) if fitted.units else data
        model = Model(
            self._prior.vectors(standardized.transposed).T[None],
            self._prior.basis,
            np.zeros(data.shape[1], np.int64),
            fitted.rank,
            data.counts(0),
            data.counts(1),
            observed=data,
            is_bayesian=fitted.is_bayesian,
            limits=fitted.limits,
            times=times_of(labels, data.shape[0]) if self._is_ordered else None,
        )
        return model.in_units(fitted.units) if fitted.units else model

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        return self.fit(X).transform(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        self._require_fitted()
        if input_features is None:
            numbered = [f"x{at}" for at in range(self.n_features_in_)]
            input_features = getattr(self, "feature_names_in_", numbered)
        return np.asarray(input_features, object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _require_fitted(self) -> None:
        if not hasattr(self, "result_"):
            raise NotFittedError("this Imputer is not fitted yet; call fit first")


def _like(X: Any, data: Observations, filled: Floats) -> Any:
    filled[data.rows, data.columns] = data.values
    if isinstance(X, pd.DataFrame):
        return pd.DataFrame(filled, X.index.copy(), X.columns.copy())
    return filled


def _observations(X: Any, reading: ReadOptions) -> Observations:
    """Always wide and by position, whatever the columns are called."""
    if isinstance(X, pd.DataFrame):
        return Observations.from_dense(values_of("X", X, reading))
    array = X if sparse.issparse(X) else np.asanyarray(X)
    # scikit-learn's users, and its checks, know these errors by their first words.
    require(array.dtype.kind != "c", "Complex data not supported; give the real part or the size")
    require(array.ndim != 1, "Reshape your data to samples × features, as by X.reshape(1, -1)")
    require(
        array.shape[1:] != (0,),
        f"X has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required.",
    )
    if array.dtype == object:
        for cell in array.flat:
            if isinstance(cell, Collection) and not isinstance(cell, str | bytes):
                raise _NotANumber(
                    f"X holds a {type(cell).__name__}: each argument must be a string or a number"
                )
    return from_array("X", array, reading)
