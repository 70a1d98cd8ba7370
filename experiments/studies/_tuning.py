"""Choosing a method's settings for ratings, on entries that are kept apart from the test."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

import decmc

LADDERS: dict[str, list[Any]] = {
    "rank": [1, 2, 3],
    "options.ridge": [0, 0.1, 0.25, 0.5, 1, 3, 10, 30, 100, 300, 1000],
    "options.step_size": [0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100],
}
_DAMPING = 5  # An offset is shrunk as if its row or column had this many more ratings of 0.
_STARS = (0.5, 5)


@dataclass(frozen=True, repr=False)
class Centred:
    """Ratings less a level for each row and column. Calling it scores a model on `held_out`."""

    data: decmc.Observations
    held_out: decmc.Observations
    levels: np.ndarray  # Of the held-out entries.

    @classmethod
    def of(cls, train: decmc.Observations, held_out: decmc.Observations, centre: str) -> "Centred":
        """`centre` is none, mean, or offsets: the mean and an offset for each row and column."""
        mean = 0.0 if centre == "none" else train.values.mean()
        lines, offsets = (train.rows, train.columns), [np.zeros(size) for size in train.shape]
        for axis in (1, 0) * 5 if centre == "offsets" else ():
            rest = train.values - mean - offsets[1 - axis][lines[1 - axis]]
            sums = np.bincount(lines[axis], rest, train.shape[axis])
            offsets[axis] = sums / (train.counts(axis) + _DAMPING)
        own, others = (mean + offsets[0][e.rows] + offsets[1][e.columns] for e in (train, held_out))
        return cls(replace(train, values=train.values - own), held_out, others)

    def __call__(self, model: decmc.Model) -> float:
        return self.error(model.predict_at(self.held_out.rows, self.held_out.columns))

    def error(self, predicted: Any) -> float:
        """The RMSE, once the levels are added again and the sums are kept within the stars."""
        misses = (self.levels + predicted).clip(*_STARS) - self.held_out.values
        return float(np.sqrt(np.mean(misses**2)))


def case_of(
    choice: dict[str, Any], train: decmc.Observations, held_out: decmc.Observations
) -> dict[str, Any]:
    """A sweep's case for these choices, with the score `rmse` on the held-out ratings."""
    case = dict(choice)
    centred = Centred.of(train, held_out, case.pop("centre", "none"))
    return case | {"data": centred.data, "scores": {"rmse": centred}}


def tuned(
    settings: dict[str, Any], starts: list[dict[str, Any]], train: decmc.Observations, out: Path
) -> dict[str, Any]:
    """The choices that do best on a fifth of the training entries, when fitted to the rest."""
    fit, validation = decmc.hold_out(train, 0.2, seed=1)

    def error(choice: dict[str, Any]) -> float:
        table = decmc.sweep(case_of(settings | choice, fit, validation), out, report=False).table
        found = float(table["rmse"][0]) if "rmse" in table else np.nan
        print(f"{settings['method']} {choice}: {found:.4f}", flush=True)
        return np.inf if np.isnan(found) else found

    return min((descend(start, error) for start in starts), key=itemgetter(1))[0]


def descend(
    start: dict[str, Any], error: Callable[[dict[str, Any]], float]
) -> tuple[dict[str, Any], float]:
    """Each choice in turn moves along its ladder, for as long as the error falls."""
    best, least = start, error(start)
    for key in (key for key in start if key in LADDERS):
        at = LADDERS[key].index(start[key])
        for values in (LADDERS[key][at + 1 :], LADDERS[key][:at][::-1]):
            for value in values if best[key] == start[key] else ():
                if (found := error(best | {key: value})) >= least:
                    break
                best, least = best | {key: value}, found
    return best, least
