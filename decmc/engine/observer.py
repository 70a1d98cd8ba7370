"""The observer: errors and consensus distance, from outside the network and unbilled."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decmc.engine.host import Reading
from decmc.engine.play import Hosts
from decmc.engine.scoring import mean_of
from decmc.network.link.ledger import COUNTERS
from decmc.problem.arrays import Bools, Floats

ERRORS = ("train_rmse", "test_rmse", "relative_error", "consensus_error")
SCALED = ("scaled_train_rmse", "scaled_test_rmse")  # In deviations of each column.
STRENGTHS = "strengths"  # Of the components. Only the rule that stops a run sees them.
TOTALS = (*COUNTERS, "joules")
_RATIOS = (  # A score, and the squares and the size that it is made of.
    ("train_rmse", "train", "train_count"),
    ("residual", "train", "train_energy"),
    ("test_rmse", "test", "test_count"),
    ("relative_error", "truth", "truth_energy"),
    ("scaled_train_rmse", "scaled_train", "train_count"),
    ("scaled_test_rmse", "scaled_test", "test_count"),
)

Table = dict[str, NDArray[Any]]
_sum = np.add.reduce  # As `np.sum`, in a third of the time for a small network.


class Observation(NamedTuple):
    """The state of a run. Errors are over the agents that are `counted`."""

    scores: dict[str, Any]
    residual: float  # The training error, relative to the training values.
    agents: Table


class Observer:
    """Joins the hosts' sums in the order of the agents, so that placement changes no digit."""

    def __init__(self, hosts: Hosts) -> None:
        self.hosts = hosts
        self._order = np.argsort(np.argsort(hosts.placement, kind="stable"))
        self.sizes = self.join(hosts.call("sizes"))
        self._totals = {name: float(_sum(each)) for name, each in self.sizes.items()}

    def join(self, tables: list[Table]) -> Table:
        """The hosts' tables as one, in the order of the agents."""
        if len(tables) == 1:
            return tables[0]
        return {k: np.concatenate([table[k] for table in tables])[self._order] for k in tables[0]}

    def observe(self, readings: list[Reading]) -> Observation:
        if readings[0].offered is not None:
            offered = {k: v for reading in readings for k, v in (reading.offered or {}).items()}
            readings = self.hosts.call("read", offered)
        agents = self.join([reading.agents for reading in readings])
        is_whole = all(reading.is_whole for reading in readings)
        alive = slice(None) if is_whole else counted(agents)

        scores: dict[str, Any] = dict.fromkeys(ERRORS)
        scores |= _totals(readings)
        scores["joules"] = float(_sum(agents["joules"])) if "joules" in agents else None
        if "sweeps" in agents:
            scores["sweeps"] = agents["sweeps"][alive].min().item()
        if STRENGTHS in agents:
            known = agents[STRENGTHS][agents["alive"] & ~np.isnan(agents[STRENGTHS][:, 0])]
            scores[STRENGTHS] = known[0].tolist() if len(known) else None
        for score, name, size in _RATIOS:
            if name in agents:
                total = self._totals[size] if is_whole else _sum(self.sizes[size][alive])
                squares = _sum(agents[name] if is_whole else agents[name][alive])
                is_empty = size == "test_count" and not total
                scores[score] = None if is_empty else _root_ratio(squares, total)
        if "alive" in agents:
            scores["consensus_error"] = self._consensus(readings, agents, is_whole)
        residual = scores.pop("residual")
        if "scaled_train" in agents:
            residual = scores["scaled_train_rmse"]
            scores.setdefault("scaled_test_rmse")
        return Observation(scores, residual or 0.0, agents)

    def by_agent(self, observation: Observation) -> Table:
        """The table of agents for the run folder."""
        agents, sizes = observation.agents, self.sizes
        table = {"observed": sizes["train_count"]}
        for column, name, size in zip(
            ERRORS, ("train", "test", "truth"), ("count", "count", "energy"), strict=False
        ):
            if name in agents:
                with np.errstate(divide="ignore", invalid="ignore"):
                    table[column] = np.sqrt(agents[name] / sizes[f"{name}_{size}"])
        sums = ("train", "test", "truth", "scaled_train", "scaled_test")
        is_told = "sweeps" in agents or any(agents.get("finished", ()))
        left_out = (*sums, STRENGTHS, "surveying", "wake_at", *["finished"] * (not is_told))
        return table | {k: v for k, v in agents.items() if k not in left_out}

    def _consensus(self, readings: list[Reading], agents: Table, is_whole: bool) -> float:
        """√(Σ‖X_l − X̄‖² / Σ‖X_l‖²), with X̄ the mean of the copies."""
        sums = [reading.copies for reading in readings]
        if None in sums:
            return math.nan
        alive = slice(None) if is_whole else agents["alive"] & _honest(agents)
        count = len(agents["alive"][alive])
        centre, energy = mean_of(sums, max(1, count))  # type: ignore[arg-type]
        distances = self.join([{"d": d} for d in self.hosts.call("distances", centre)])["d"]
        spread = float(_sum(distances[alive]))
        return _root_ratio(spread, spread + count * energy)


def _totals(readings: list[Reading]) -> dict[str, Any]:
    if len(readings) == 1:
        return readings[0].totals or dict.fromkeys(COUNTERS)
    return {name: sum(reading.totals[name] for reading in readings) for name in COUNTERS}


def published(row: dict[str, Any]) -> dict[str, Any]:
    """What users see of a row of the history."""
    return {name: value for name, value in row.items() if name != STRENGTHS}


def counted(agents: Table) -> Bools:
    """The agents whose errors count: the honest ones that are up, or all honest ones if none is."""
    honest = _honest(agents)
    up = honest & agents.get("alive", True)
    return up if up.any() else honest


def _honest(agents: Table) -> Bools:
    return ~agents.get("liar", np.zeros(len(next(iter(agents.values()))), bool))


def pooled_errors(errors: Floats, sizes: Floats, squares: float = 0.0, count: int = 0) -> Floats:
    """The errors of several parts, one to a row, as one; with `count` further squared misses.

    A part with nothing to score has no error, or else one that was left absolute.
    """
    total = sizes.sum(axis=0) + count
    errors = np.where(np.isnan(errors) & (sizes == 0) & (total > 0), 0.0, errors)
    summed = np.sum(errors**2 * np.where(sizes > 0, sizes, 1), axis=0) + squares
    return np.sqrt(summed / np.where(total > 0, total, 1))


def _root_ratio(squares: float, size: float) -> float:
    """Where the size is zero, as for an all-zero matrix, the error is left absolute."""
    return math.sqrt(float(squares) / (float(size) or 1.0))
