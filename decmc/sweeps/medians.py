"""The tidy table of a sweep, and its medians over seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from decmc.engine.observer import ERRORS
from decmc.problem.arrays import Floats
from decmc.sweeps.job import Finished
from decmc.sweeps.planner import Row

CONFIDENCE = 0.95

_TOTALS = (
    *("messages", "messages_lost", "bytes_broadcast", "bytes_unicast"),
    *("simulated_seconds", "joules"),
)
_COSTS = ("round", "bytes_broadcast", "bytes_unicast", "simulated_seconds", "joules")
_FACTS = ("rank", "agents", "edges")


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """The tables of a finished sweep, from which its figures and pages are made."""

    table: pd.DataFrame
    histories: dict[str, pd.DataFrame]
    summaries: dict[str, dict[str, Any]]
    summary: dict[str, Any]

    @cached_property
    def medians(self) -> pd.DataFrame:
        """A row for each setting: medians over the seeds, with their confidence intervals."""
        return median_table(self.table, self.summary["varied"], self.summary["targets"])


def target_columns(target: float) -> dict[str, str]:
    """The table's name for each of the history's costs: `rounds_to_1e-6`, `joules_to_0.5`."""
    short = np.format_float_scientific(target, trim="-", exp_digits=1)
    text = short if target < 0.01 else np.format_float_positional(target, trim="-")
    return {cost: f"{'rounds' if cost == 'round' else cost}_to_{text}" for cost in _COSTS}


def measured_columns(targets: Sequence[float]) -> list[str]:
    reached = [name for target in targets for name in target_columns(target).values()]
    errors = (*ERRORS, "test_rmse_all")
    return ["rounds", *errors, *_TOTALS, "final_rank", "parts", "seconds", *dict.fromkeys(reached)]


def varied_settings(rows: Sequence[Row]) -> list[str]:
    """The settings, apart from the seed, in which the runs differ."""
    keys = dict.fromkeys(key for row in rows for key in row.labels if key != "seed")
    varied = [key for key in keys if len({row.labels.get(key) for row in rows}) > 1]
    return sorted(varied, key=lambda key: key != "case")


def tidy_table(
    rows: Sequence[Row],
    outcomes: Mapping[str, Finished | str],
    metric: str,
    targets: Sequence[float],
) -> pd.DataFrame:
    """A row for each run. An outcome that is text is the reason why the run failed."""
    records = []
    for row in rows:
        outcome = outcomes[row.run]
        if isinstance(outcome, str):
            found = {"status": "failed", "failure": outcome}
        else:
            found = _measures(outcome, metric, targets)
        records.append({"run": row.run, **found, **row.labels})
    given = [key for row in rows for key in row.labels]
    leading = ["run", *varied_settings(rows), "seed", *given, *_FACTS, "status", "stop_reason"]
    columns = [*dict.fromkeys(leading), *measured_columns(targets), "decmc_version", "failure"]
    for row, record in zip(rows, records, strict=True):
        if not isinstance(outcome := outcomes[row.run], str):
            for name, value in outcome.summary.get("scores", {}).items():
                missing = np.inf if record["status"] == "diverged" else np.nan
                record[f"score {name}" if name in columns else name] = (
                    missing if value is None else value
                )
    scores = dict.fromkeys(key for record in records for key in record if key not in columns)
    columns[-2:-2] = scores
    table = pd.DataFrame(records, columns=columns)
    empty = [name for name in (*measured_columns(targets), *_FACTS) if table[name].isna().all()]
    return table.astype(dict.fromkeys(empty, float))


def _measures(finished: Finished, metric: str, targets: Sequence[float]) -> dict[str, Any]:
    """A run that diverged, or missed a target, counts as infinite: it must not drop out."""
    summary, history = finished.summary, finished.history
    diverged = summary["stop_reason"] == "diverged"
    found = {name: summary.get(name) for name in ("rounds", "stop_reason", *ERRORS, *_TOTALS)}
    if diverged:
        found |= {name: np.inf for name in ERRORS if history[name].notna().any()}
    found["test_rmse_all"] = found["test_rmse"] if diverged else summary.get("test_rmse_all")
    errors = history[metric].to_numpy(float)
    for target in targets if not np.isnan(errors).all() else ():
        reached = np.flatnonzero(errors <= target)
        for cost, name in target_columns(target).items():
            if not np.isnan((spent := history[cost].to_numpy(float))[0]):
                found[name] = spent[reached[0]] if len(reached) else np.inf
    return found | {
        "status": "diverged" if diverged else "ok",
        "rank": summary["config"]["rank"],
        "agents": summary["agents"],
        "edges": summary["edges"],
        "final_rank": summary["rank"],
        "parts": summary.get("parts"),
        "seconds": summary["seconds"]["solve"],
        "decmc_version": summary["versions"]["decmc"],
    }


def by_setting(table: pd.DataFrame, by: Sequence[str]) -> list[pd.DataFrame]:
    """The runs of each setting. A run that the grid names twice is one piece of evidence."""
    groups = table.groupby(list(by), sort=False, dropna=False) if by else [((), table)]
    return [group.drop_duplicates("seed") for _, group in groups]


def median_table(table: pd.DataFrame, by: Sequence[str], targets: Sequence[float]) -> pd.DataFrame:
    """A row for each setting: every measure's median over the seeds, `_low` and `_high`."""
    last, records = table.columns.get_loc("decmc_version"), []
    names = list(table.columns[table.columns.get_loc("rounds") : last])  # With any scores.
    for group in by_setting(table, by):
        failed = (group["status"] == "failed").to_numpy()
        record = {key: group[key].iloc[0] for key in by} | {
            "runs": len(group),
            "failed": int(failed.sum()),
            "diverged": int((group["status"] == "diverged").sum()),
            "confidence": order_interval(int((~failed).sum()))[1],
        }
        for target in targets:
            rounds = target_columns(target)["round"]
            record[rounds.replace("rounds_to", "reached")] = int(np.isfinite(group[rounds]).sum())
        for name, values in zip(names, group[names].to_numpy(float).T, strict=True):
            found = median_interval(values[~np.isnan(values)])
            record |= dict(zip((name, f"{name}_low", f"{name}_high"), found, strict=True))
        records.append(record)
    return pd.DataFrame(records)


def median_curves(
    histories: Sequence[pd.DataFrame], metric: str, costs: Sequence[str] = _COSTS
) -> pd.DataFrame:
    """The median error and costs of some runs by round. A stopped run keeps its last values."""
    rounds = np.unique(np.concatenate([history["round"] for history in histories]))

    def stacked(name: str) -> Floats:
        return np.array(
            [
                each[name].to_numpy(float)[np.searchsorted(each["round"], rounds, "right") - 1]
                for each in histories
            ]
        )

    errors = stacked(metric)
    middle, low, high = median_interval(np.where(np.isnan(errors), np.inf, errors))
    spent = {name: np.median(stacked(name), axis=0) for name in costs if name != "round"}
    return pd.DataFrame({"round": rounds, **spent, "median": middle, "low": low, "high": high})


def median_interval(values: Floats) -> tuple[Any, Any, Any]:
    """The median along the first axis, and the ends of its confidence interval."""
    if not (count := len(values)):
        return np.nan, np.nan, np.nan
    ordered, outside = np.sort(values, axis=0), order_interval(count)[0]
    middle = ordered[(count - 1) // 2] / 2 + ordered[count // 2] / 2
    return middle, ordered[outside], ordered[count - 1 - outside]


@cache
def order_interval(count: int) -> tuple[int, float]:
    """How many values lie outside the interval at each end, and the confidence that it has.

    The number of values below the true median is binomial, whatever their distribution. Fewer
    than six values cannot reach 95%, and get their whole range.
    """
    if not count:
        return 0, np.nan
    coverage = 1 - 2 * special.bdtr(np.arange((count + 1) // 2), count, 0.5)
    outside = max(0, int(np.sum(coverage >= CONFIDENCE)) - 1)
    return outside, float(coverage[outside])
