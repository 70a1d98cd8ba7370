"""A fit beside its baselines, and the doubts that a user should hear of."""

from typing import Any

import numpy as np

from decmc.problem import doubts
from decmc.problem.arrays import Bools, Floats
from decmc.problem.baseline import predict_by_lines, predict_by_means
from decmc.problem.model import Model
from decmc.problem.observations import Observations
from decmc.problem.times import dates_of
from decmc.simulation.dataset import Dataset

BASELINES = ("baseline_test_rmse", "interpolation_test_rmse")


def baselines(dataset: Dataset, model: Model, scored: Bools) -> dict[str, float | None]:
    """Row plus column means, and straight lines if the rows have times, on real data.

    Like the model, they are tested on the `scored` owned lines only.
    """
    train, test, unseen = dataset.problem.train, dataset.problem.test, dataset.unseen_of(scored)
    found: dict[str, float | None] = dict.fromkeys(BASELINES)
    if test is None or not isinstance(dataset.source, Observations):
        return found
    assert isinstance(train, Observations)
    if not len(test := test.where(scored[test.columns])):
        return found
    train, test = (train.transposed, test.transposed) if dataset.transposed else (train, test)
    rows, columns = np.r_[test.rows, unseen.rows], np.r_[test.columns, unseen.columns]
    if units := model.units:
        means = predict_by_means(units.standardized(train), rows, columns)
        means = np.append(units.scales, 0)[columns] * means
        means += np.append(units.levels, units.levels.mean())[columns]
    else:
        means = predict_by_means(train, rows, columns)
    predictions = [means]
    if (times := dates_of(model.row_labels) if model.times is None else model.times) is not None:
        predictions.append(predict_by_lines(train, times, rows, columns))
    for name, each in zip(BASELINES, predictions, strict=False):
        misses = each - np.r_[test.values, unseen.values]
        found[name] = _root_mean(misses)
        if units:
            found[f"scaled_{name}"] = _root_mean(misses[: len(test)] * units.inverses[test.columns])
    return found


def doubts_about(model: Model, summary: dict[str, Any], can_use_order: bool) -> list[str]:
    if not summary["rounds"]:
        return doubts.thin_lines(model)
    found = doubts.of_completing(model)
    prefix = "scaled_" if model.units else ""
    own, means, lines = (summary.get(prefix + name) for name in ("test_rmse", *BASELINES))
    if own is None or model.diverged:
        return found
    error = f"the {prefix.replace('_', ' ')}test RMSE of {own:.4g}"
    if means is not None and own > means + 1e-9 * np.abs(model.trained.values).max() * (not prefix):
        found.append(
            f"{error} is worse than that of row and column means, {means:.4g}; try more rounds, "
            "a lower rank or --rank auto, or another method"
        )
    if lines is not None and lines < min(own, means or np.inf):
        remedy = "try --ordered" + ("" if can_use_order else " with als, dec-als or dec-tree")
        found.append(
            f"{error} is worse than that of interpolation in time, {lines:.4g}"
            + (f"; {remedy}" if model.times is None else "")
        )
    return found


def _root_mean(misses: Floats) -> float:
    return float(np.sqrt(np.mean(misses**2)))
