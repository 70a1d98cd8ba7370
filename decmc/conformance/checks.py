"""The checks. Each plays short runs that must agree bit for bit."""

import hashlib
import traceback
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any, Unpack

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from decmc.conformance.outside import snapshot
from decmc.engine.plan import Plan
from decmc.engine.play import InProcessCluster, repeatable_arithmetic
from decmc.errors import InputError, require, some
from decmc.problem.arrays import Ints
from decmc.problem.split import Problem
from decmc.simulation.keywords import RunKeywords
from decmc.simulation.settings import PLACE, PRIVACY, Settings
from decmc.simulation.setup import set_up
from decmc.specs import declared, mention_unused

_PROBLEM = "synthetic:rows=12,cols=60,rank=2,fraction=0.7"
_AGENTS, _ROUNDS, _HOSTS = 12, 20, 3
_UNUSED = ("tol", "stop_below", "record_every", "ordered", "clip", "test", "truth", "scores")

Digests = NDArray[np.uint64]
"""By round and agent, a digest of the agent's estimate and of the bytes that it has sent."""


@dataclass(frozen=True)
class Outcome:
    """`passed` is None where the check could not be made."""

    passed: bool | None
    detail: str


@dataclass(frozen=True, repr=False)
class Checked:
    """The `outcomes` by check. It is true if none has failed."""

    method: str
    outcomes: dict[str, Outcome]

    @property
    def failures(self) -> dict[str, str]:
        """What went wrong, by check."""
        return {name: each.detail for name, each in self.outcomes.items() if each.passed is False}

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def summary(self) -> dict[str, Any]:
        checks = {name: asdict(each) for name, each in self.outcomes.items()}
        return {"method": self.method, "passed": self.passed, "checks": checks}

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        words = {True: "ok", False: "FAILED", None: "not made"}
        lines = [f"{words[o.passed]:9}{name}: {o.detail}" for name, o in self.outcomes.items()]
        verdict = "passed" if self.passed else f"failed: {', '.join(self.failures)}"
        return "\n".join([*lines, f"{self.method} {verdict}."])


def check(
    method: Any, data: Any = None, rank: int | None = None, **settings: Unpack[RunKeywords]
) -> Checked:
    """Test a method for hidden state, repeatability, locality, placement and resuming.

    `method`, `data` and the keywords are those of `decmc.run`. By default it plays 20 rounds of a
    small synthetic problem, with 12 agents in a line. A failed check raises nothing.
    """
    given = {key: value for key, value in settings.items() if value is not None}
    unused = sorted(given.keys() & declared(Settings, PLACE, PRIVACY).keys())
    require(not unused, f"check chooses the placement and records nothing; drop {some(unused)}")
    if not given.keys() & {"topology", "trace", "positions"}:
        given = {"topology": "path", "agents": _AGENTS if data is None else None} | given
    chosen = Settings.from_keywords(
        {"max_rounds": _ROUNDS, **given, "method": method, "rank": rank}
    )
    mention_unused(chosen, _UNUSED, "check plays all its rounds and scores none; ignoring {}")
    rounds = chosen.max_rounds or 0
    require(rounds >= 2, "check needs max_rounds of 2 or more")
    setup = set_up(_PROBLEM if data is None else data, chosen)
    name = setup.plan.method.name
    require(setup.is_decentralized, f"{name} is centralized; only agents have rules to keep")
    with repeatable_arithmetic():
        return Checked(name, _Trial(setup.plan, rounds).outcomes())


class _Trial:
    def __init__(self, plan: Plan, rounds: int) -> None:
        whole = plan.problem.shard(np.arange(plan.public.shape[1])).train
        self.plan = replace(plan, problem=Problem(whole), tolerance=0.0)
        self.data, self.rounds = whole, rounds
        self.together = np.zeros(plan.network.agents, np.int64)

    def outcomes(self) -> dict[str, Outcome]:
        kinds = map(type, (getattr(self.plan.method, "method", None), self.plan.conditions.codec))
        self.kinds = tuple(kinds)
        self.before = snapshot(*self.kinds)
        found = {"runs": _attempt(self.runs)}
        if not found["runs"].passed:
            return found
        found["repeatable"] = _attempt(self.repeatable)
        for compare in (self.locality, self.placement, self.resume):
            skipped = Outcome(None, "it compares runs, so they must first be repeatable")
            found[compare.__name__] = _attempt(compare) if found["repeatable"].passed else skipped
        return found | {"globals": self.globals()}

    def runs(self) -> Outcome:
        self.first = self._play(self.plan)
        self.after = [snapshot(*self.kinds)]
        return Outcome(True, f"{self.rounds} rounds of {len(self.together)} agents")

    def repeatable(self) -> Outcome:
        if where := _difference(self._play(self.plan) != self.first):
            return Outcome(
                False,
                f"a second run with the same seed differs at {where}. It draws from an unseeded "
                "generator, or keeps something from run to run; use agent.random(agent.round)",
            )
        return Outcome(True, "a second run with the same seed gives the same bits")

    def locality(self) -> Outcome:
        """The first and the last agent, since a global can carry news in one direction only."""
        network, tested = self.plan.network, 0
        graph = nx.DiGraph(zip(network.senders.tolist(), network.neighbours.tolist(), strict=True))
        graph.add_nodes_from(range(network.agents))
        holders = np.unique(self.plan.owner[self.data.columns]).tolist()
        for agent in dict.fromkeys(holders[:1] + holders[-1:]):
            hops = nx.single_source_shortest_path_length(graph, agent)
            distances = np.array([hops.get(each, np.inf) for each in range(network.agents)])
            too_far = distances > np.arange(self.rounds + 1)[:, None]
            differs = self._play(self._with_other_data(agent)) != self.first
            self.after.append(snapshot(*self.kinds))
            if where := _difference(differs & too_far):
                return Outcome(
                    False,
                    f"a change in the data of agent {agent} reached {where}, before any message "
                    "could have. Agents share something, such as a global or a class attribute",
                )
            tested += too_far.sum()
        if not tested:
            return Outcome(None, "it needs two agents or more")
        return Outcome(True, "a change in one agent's data spreads by at most one hop a round")

    def placement(self) -> Outcome:
        count = min(_HOSTS, len(self.together))
        if count == 1:
            return Outcome(None, "it needs two agents or more")
        apart = np.arange(len(self.together))[::-1] % count
        if where := _difference(self._play(self.plan, apart) != self.first):
            return Outcome(
                False,
                f"on {count} hosts the run differs at {where}. It depends on the order in which "
                "agents step, or on which of them share a host",
            )
        return Outcome(True, f"{count} hosts give the same bits as one")

    def resume(self) -> Outcome:
        """In rounds of both parities, and after another run, which spoils what a global held."""
        stopped, saved = InProcessCluster(self.plan, 1, self.together), {}
        for round_ in (self.rounds // 2 - 1, self.rounds // 2):
            _digests_until(stopped, round_)
            saved[round_] = {k: np.copy(v) for k, v in stopped.call_on(0, "save").items()}
        for round_, arrays in saved.items():
            resumed = InProcessCluster(self.plan, 1, self.together)
            resumed.run.round = round_
            resumed.call("load", arrays, round_)
            resumed.call("reconnect")
            differs = _digests_until(resumed, self.rounds) != self.first[round_:]
            if where := _difference(differs, round_):
                return Outcome(
                    False,
                    f"resumed after round {round_}, the run differs at {where}. Keep all that "
                    "changes in the state, not on self or in a global",
                )
        return Outcome(True, "a run that is resumed from a checkpoint gives the same bits")

    def globals(self) -> Outcome:
        changed = {k for after in self.after for k, v in after.items() if self.before.get(k) != v}
        if changed:
            return Outcome(
                False,
                f"a run changed {some(sorted(changed))}, which agents on one host share and no "
                "checkpoint holds. Keep all that changes in the state, and draw from agent.random",
            )
        return Outcome(True, "a run changes no global, class attribute or global generator")

    def _play(self, plan: Plan, placement: Ints | None = None) -> Digests:
        cluster = InProcessCluster(plan, 1, self.together if placement is None else placement)
        return _digests_until(cluster, self.rounds)

    def _with_other_data(self, agent: int) -> Plan:
        """Its values are in another order and larger than all others, and one is missing."""
        own = np.flatnonzero(self.plan.owner[self.data.columns] == agent)
        values, kept = self.data.values.copy(), np.ones(len(self.data), bool)
        values[own] = 3 * np.roll(values[own], 1) + (5 * np.abs(values).max() or 1.0)
        kept[own[1:2]] = False
        return replace(self.plan, problem=Problem(replace(self.data, values=values).where(kept)))


def _digests_until(cluster: InProcessCluster, last: int) -> Digests:
    """The first row is from before these rounds."""
    return np.array([_digests(cluster), *(_digests(cluster) for _ in cluster.rounds(last))])


def _digests(cluster: InProcessCluster) -> Digests:
    digests = np.zeros(len(cluster.placement), np.uint64)
    offered = {k: v for each in cluster.call("offered") for k, v in (each or {}).items()}
    for host in cluster.hosts:
        host.take(offered)
        factors, starts = host.factors(), host.group.column_starts
        for place, agent in enumerate(host.group.agents):
            X = factors.public[factors.by_agent[place]]
            Y = factors.private[starts[place] : starts[place + 1]].T
            used = X.any(axis=1) | Y.any(axis=1)  # A host pads all its agents to one rank.
            arrays = X[used], Y[used], host.channel.ledger.by_agent[place]
            digest = hashlib.sha256(b"".join(each.tobytes() for each in arrays)).digest()
            digests[agent] = int.from_bytes(digest[:8])
    return digests


def _attempt(test: Callable[[], Outcome]) -> Outcome:
    try:
        return test()
    except InputError as error:
        return Outcome(False, str(error))
    except Exception as error:  # A user's method may fail in any way.
        frames = traceback.extract_tb(error.__traceback__)
        calls = ("start", "message", "send", "step", "encode", "decode")
        at = [frame for frame in frames if frame.name in calls][-1:] or frames[-1:]
        return Outcome(False, f"{error!r}, from {at[0].filename}, line {at[0].lineno}")


def _difference(differs: Any, first_round: int = 0) -> str | None:
    """The first place that is marked, in a table by round and agent."""
    if not differs.any():
        return None
    round_, agent = np.argwhere(differs)[0]
    return f"agent {agent} in round {first_round + round_}"
