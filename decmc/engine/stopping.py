"""When a run ends, and why."""

import math
from dataclasses import dataclass
from enum import StrEnum
from operator import itemgetter
from typing import Any

from decmc.engine.observer import ERRORS, STRENGTHS, Observation, Table
from decmc.methods.traits import Level

_BLOW_UP = 1e12
_errors = itemgetter(*ERRORS)
_HOLD = 20  # Rounds.
_FAINT = 3e-3  # A smaller residual may be a weak component that is yet to be found.
_WEAKEST = 1e-3  # The strength below which a component only shows rounding and codecs.


class Stop(StrEnum):
    CONVERGED = "converged"
    RECOVERED = "recovered"
    STATIONARY = "stationary"
    MAX_ROUNDS = "max_rounds"
    DIVERGED = "diverged"
    NO_AGREEMENT = "no_agreement"
    NO_SWEEP = "no_sweep"
    TOO_FEW_AGENTS = "too_few_agents"

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]

    @property
    def is_network_failure(self) -> bool:
        """Whether the agents ended without a model that they had fitted together."""
        return self in (Stop.NO_AGREEMENT, Stop.NO_SWEEP, Stop.TOO_FEW_AGENTS)


_EXPLANATIONS = {
    Stop.CONVERGED: "the observed entries are fitted to the tolerance",
    Stop.RECOVERED: "the relative error fell below the one that was asked for",
    Stop.STATIONARY: "the training error has stopped changing",
    Stop.MAX_ROUNDS: "the limit on rounds was reached; raise --max-rounds to go further",
    Stop.DIVERGED: "the error blew up; try a lower rank, a finer codec or another method",
    Stop.NO_AGREEMENT: "the agents never agreed on one model, as too few messages passed between "
    "them; use fewer faults or a better connected network, or raise --max-rounds if contacts are "
    "only rare",
    Stop.NO_SWEEP: "the agents never finished a sweep, so the model is still their first guess; "
    "use fewer faults, or raise --max-rounds",
    Stop.TOO_FEW_AGENTS: "the agents gave up, as too few could reach each other for a secure sum, "
    "and never finished their sweeps; use more agents, fewer faults or fewer colluders",
}


@dataclass(frozen=True)
class Schedule:
    """The observer looks every `record_every` rounds.

    It stops on the training data alone, unless `stop_below` bounds the error against the truth.
    """

    max_rounds: int
    tol: float
    record_every: int
    patience: int
    checkpoint_every: int | None = None
    level: Level | None = None
    stop_below: float = 0.0

    def records(self, round_: int) -> bool:
        return round_ % self.record_every == 0 or round_ >= self.max_rounds

    def watches_each_round(self, agents: Table) -> bool:
        """Whether the method may stop itself, which it can do in any round."""
        return "finished" in agents or ("alive" not in agents and self.tol > 0)

    def has_stopped_itself(self, round_: int, agents: Table, settled: bool | None) -> bool:
        """Whether all agents that are up have finished, or a centralized method has settled."""
        if "surveying" in agents and agents["surveying"][agents["alive"]].any():
            return False
        if "finished" in agents:
            return bool(agents["alive"].any() and agents["finished"][agents["alive"]].all())
        return bool(settled and self.tol > 0)

    def verdict(
        self, history: list[dict[str, Any]], now: Observation, settled: bool | None
    ) -> Stop | None:
        """Whether the run ends with the last row of the history."""
        last = history[-1]
        is_surveying = (
            "surveying" in now.agents and now.agents["surveying"][now.agents["alive"]].any()
        )
        if is_surveying and last["round"] < self.max_rounds:  # The method may yet start afresh.
            return None
        if not all(map(math.isfinite, filter(None, _errors(last)))):
            return Stop.DIVERGED
        if now.residual > _BLOW_UP and _error(last) > _BLOW_UP * _error(history[0]):
            return Stop.DIVERGED
        if is_surveying:
            return Stop.MAX_ROUNDS
        if self.stop_below and last["relative_error"] < self.stop_below:
            return Stop.RECOVERED
        if "finished" in now.agents and self.has_stopped_itself(last["round"], now.agents, settled):
            return Stop.CONVERGED if now.residual <= 100 * self.tol else Stop.STATIONARY
        may_judge = "sweeps" not in now.agents  # Else the agents have yet to hand out the result.
        if "wake_at" in now.agents:
            alarms = now.agents["wake_at"][now.agents["alive"]]
            settled = (
                False if ((alarms > last["round"]) & (alarms <= self.max_rounds)).any() else None
            )
        if (
            may_judge
            and self.tol > 0
            and last["round"] > 0
            and any(now.agents.get("alive", [True]))
        ):
            agreed = (last["consensus_error"] or 0.0) <= math.sqrt(self.tol)
            if now.residual <= self.tol and (agreed or self._has_held(history, now.residual)):
                return Stop.CONVERGED
            if settled or (settled is None and agreed and self._is_flat(history)):
                return Stop.STATIONARY
            if self.level and self._is_level(self.level, history, now.residual):
                return Stop.STATIONARY
        return Stop.MAX_ROUNDS if last["round"] >= self.max_rounds else None

    def _has_held(self, history: list[dict[str, Any]], residual: float) -> bool:
        """Whether the fit has outlasted some mixing, though the copies of X differ.

        They then differ only by factors that Y undoes, and may do so for ever.
        """
        records = 1 + -(-_HOLD // self.record_every)
        errors = [_error(row) for row in history[-records:]]
        return len(history) > records and max(errors) * residual <= self.tol * errors[-1]

    def _is_flat(self, history: list[dict[str, Any]]) -> bool:
        """Whether the training error moved by at most `tol` of itself a round, for `patience`."""
        records = self._records(self.patience)
        return _moved_at_most(history, records, self.tol * records * self.record_every)

    def _is_level(self, level: Level, history: list[dict[str, Any]], residual: float) -> bool:
        """A `tol` below the default tightens the bounds, and a faint residual must last longer."""
        scale = min(1.0, self.tol / 1e-9) ** 0.25
        records = self._records(math.ceil(level.rounds * max(1.0, _FAINT / max(residual, 1e-12))))
        agreed = history[-1]["consensus_error"] <= scale * level.consensus
        if not (agreed and _moved_at_most(history, records, scale * level.change)):
            return False
        if _components_move(history[-1 - records], history[-1], 2 * scale * level.change):
            return False
        # The error is also level where it turns, to rise as spare components are shrunk away.
        before, last = _error(history[-1 - records // 2]), _error(history[-1])
        return bool(last - before <= scale * level.change / 4 * last)

    def _records(self, rounds: int) -> int:
        return max(2, -(-rounds // self.record_every))


def _error(row: dict[str, Any]) -> float:
    """The training error in the units in which the method works."""
    return row.get("scaled_train_rmse", row["train_rmse"])


def _components_move(before: dict[str, Any], last: dict[str, Any], share: float) -> bool:
    """Whether a component's variance has changed by more than this share, if the method tells.

    A faint one that grows may become strong. One that shrinks is held to a share of the noise's
    own strength, 1, as it has little left to lose.
    """
    if STRENGTHS not in before:  # Checkpoints of earlier releases lack them too.
        return False
    if before[STRENGTHS] is None or last[STRENGTHS] is None:
        return True
    return any(
        now - then > share * max(now, _WEAKEST) or then - now > share * max(now, 1.0)
        for then, now in zip(before[STRENGTHS], last[STRENGTHS], strict=True)
    )


def _moved_at_most(history: list[dict[str, Any]], records: int, share: float) -> bool:
    if len(history) <= records + 1:
        return False
    first, last = _error(history[-records - 1]), _error(history[-1])
    if abs(first - last) > 2 * share * max(first, last) and share < 0.5:  # As mostly, and quick.
        return False
    errors = [_error(row) for row in history[-records - 1 :]]
    return max(errors) - min(errors) <= share * max(errors)
