"""The measures and costs by name, and numbers in readable units."""

import math
import numbers
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from decmc.errors import require, suggest

NAMES = {
    "relative_error": "Relative error",
    "test_rmse": "Test RMSE",
    "test_rmse_all": "Test RMSE, with crashed agents and liars",
    "train_rmse": "Training RMSE",
    "consensus_error": "Consensus distance",
    "scaled_test_rmse": "Test RMSE, in column deviations",
    "scaled_train_rmse": "Training RMSE, in column deviations",
    "baseline_test_rmse": "Test RMSE of row plus column means",
    "round": "Round",
    "rounds": "Rounds",
    "messages": "Messages",
    "messages_lost": "Messages lost",
    "bytes_broadcast": "Bytes broadcast",
    "bytes_unicast": "Bytes unicast",
    "simulated_seconds": "Simulated time",
    "joules": "Energy",
    "seconds": "Solver time",
    "rank": "Rank",
    "final_rank": "Final rank",
    "parts": "Separate models",
    "agents": "Agents",
    "edges": "Edges",
    "stop_reason": "Stopped",
}
_SHORT_NAMES = {
    "round": "rounds",
    "rounds": "round",
    "bytes": "bytes_broadcast",
    "time": "simulated_seconds",
    "energy": "joules",
}
_UNITS = {"bytes": "B", "seconds": "s", "joules": "J"}
_COUNTS = ("round", "rounds", "messages", "messages_lost")
_PREFIXES = dict(zip(range(-3, 6), ["n", "µ", "m", "", "k", "M", "G", "T", "P"], strict=True))


class Number(str):
    """A figure that decmc has written out, as opposed to a user's text."""


def without_repeats(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A summary to show, without one part, or a test RMSE of all agents that says nothing new."""
    usual = {"test_rmse_all": summary["test_rmse"], "parts": 1}
    return {key: value for key, value in summary.items() if key not in usual or value != usual[key]}


def split_target(key: str) -> tuple[str, str]:
    """A sweep's `joules_to_1e-6` is the cost `joules` and the target `1e-6`."""
    cost, _, target = key.partition("_to_")
    return (cost, target) if cost in NAMES else (key, "")


def name_of(key: str) -> str:
    """A user's own score keeps its name."""
    cost, target = split_target(key)
    return f"{NAMES[cost]} to {target}" if target else NAMES.get(key, key)


def unit_of(key: str) -> str:
    cost = split_target(key)[0]
    return next((unit for word, unit in _UNITS.items() if word in cost and cost in NAMES), "")


def column_for(given: object, columns: Collection[str], role: str) -> str:
    """The column that a user means by a name such as `test_rmse`, `bytes` or `time`."""
    name = str(given)
    name = name if name in columns else _SHORT_NAMES.get(name, name)
    require(name in columns, f"there is no {role} {given!r}; {suggest(given, columns)}")
    return name


def best_error(histories: Sequence[pd.DataFrame]) -> str:
    """The most telling error that all the runs have."""
    for name in ("relative_error", "test_rmse"):
        if all(history[name].notna().any() for history in histories):
            return name
    return "train_rmse"


def readable(value: Any, key: str = "", digits: int = 3) -> str:
    """A value of the quantity `key`: 3e-9, 1,200 or 47.3 MB. A kB is 1,000 bytes."""
    if value is None or isinstance(value, bool) or not isinstance(value, numbers.Real):
        return Number("–") if value is None else str(value)
    if not math.isfinite(amount := float(value)):
        return Number("–" if math.isnan(amount) else "∞" if amount > 0 else "-∞")
    if unit := unit_of(key):
        return with_unit(amount, unit, digits)
    if isinstance(value, numbers.Integral) or split_target(key)[0] in _COUNTS:
        return Number(f"{amount:,.1f}".removesuffix(".0"))  # A median may end in a half.
    return significant(amount, digits)


def with_unit(value: float, unit: str, digits: int = 3) -> Number:
    rounded = float(f"{value:.{digits}g}")
    step = math.floor(math.log10(abs(rounded)) / 3) if rounded else 0
    step = max(step, 0) if unit == "B" else min(step, 0) if unit == "s" else step
    step = step if step in _PREFIXES else 0
    return Number(f"{significant(rounded / 1000.0**step, digits)} {_PREFIXES[step]}{unit}")


def significant(value: float, digits: int = 3) -> Number:
    rounded = float(f"{value:.{digits}g}")
    if rounded and not 1e-3 <= abs(rounded) < 1e6:
        return Number(re.sub(r"\.?0*e\+?(-?)0*", r"e\1", f"{rounded:.{digits - 1}e}"))
    return Number(f"{rounded:,.15g}")
