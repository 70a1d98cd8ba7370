"""`estimate_epsilon`: the runs, the test and the verdict."""

import warnings
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from decmc.audits.adversaries import Adversary
from decmc.audits.cards import EpsilonEstimate
from decmc.audits.epsilon.bound import lower_bound
from decmc.audits.epsilon.canaries import canary_pair, first_difference
from decmc.audits.epsilon.distinguisher import Distinguisher
from decmc.audits.epsilon.listening import Numbers, listen
from decmc.audits.wording import epsilon_sentences
from decmc.defences.base import guarantee_of, in_input_terms
from decmc.defences.secret import Secret
from decmc.engine.play import repeatable_arithmetic
from decmc.errors import Notice, require
from decmc.methods.base import DecentralizedMethod
from decmc.problem.arrays import Floats
from decmc.problem.observations import Observations
from decmc.problem.split import Problem
from decmc.simulation.dataset import prepare
from decmc.simulation.deployment import Layout
from decmc.simulation.settings import Settings
from decmc.simulation.setup import Setup, assemble, method_for, set_up
from decmc.specs import mention_unused
from decmc.store import run_folder

_AGENTS = 4
_FEWEST_RUNS = 10
_MOST_NUMBERS = 50_000_000
_UNUSED = (
    *("holdout", "test", "truth", "record_messages", "record_links", "record_rounds"),
    *("backend", "actors", "address", "checkpoint_every"),
)
_IDLE = ("stop_below", "record_every", "ordered", "clip", "scores", "threads")


def estimate_epsilon(
    data: Any,
    method: Any = None,
    *,
    neighbour: Any = None,
    adversary: str = "eavesdropper",
    target: Any = None,
    runs: int = 200,
    calibration: int | None = None,
    rounds: int = 60,
    confidence: float = 0.95,
    **keywords: Any,
) -> dict[str, Any]:
    """A lower bound on ε that holds with this `confidence`, beside the one that is claimed.

    The two data sets are `data` and `neighbour`, or else `data` with two canaries in a column of
    `target`. A test is learned from `calibration` runs on each (default: `runs`), and tried on
    `runs` others, of which the adversary hears the first `rounds`. Other keywords are those of
    `run`, but the default network is 4 agents, all linked. Each run's secret follows from
    `secret_seed` (default: `seed`).
    """
    calibration = runs if calibration is None else calibration
    for name, count in (("runs", runs), ("calibration", calibration)):
        require(count >= _FEWEST_RUNS, f"{name} must be {_FEWEST_RUNS} or more, not {count}")
    require(rounds >= 1, f"rounds must be 1 or more, not {rounds}")
    require(0.5 <= confidence < 1, f"confidence must be from 0.5 to below 1, not {confidence}")
    settings = _settings(keywords | {"method": method})
    first = set_up(data, settings)
    require(
        isinstance(first.plan.method, DecentralizedMethod),
        f"{first.plan.method.name} is centralized and sends no messages; choose another method",
    )
    who = Adversary.parse(adversary, first.plan.network)
    pair, agent, difference = _pair(first, neighbour, target, who)
    setups, source = [_with(first, each) for each in pair], Secret(0, settings.secret_seed)

    def view(purpose: str, side: int, number: int) -> Numbers:
        key = source.key(purpose, settings.seed, side, number)
        secret = Secret(settings.seed, int.from_bytes(key, "little"))
        return listen(setups[side], secret, who, agent, rounds)

    claim = guarantee_of(setups[0].plan, first.dataset.transposed)
    delta = claim.get("delta") or 0.0
    with repeatable_arithmetic():
        vector, views = _calibrate(lambda *which: view("calibration", *which), calibration)
        test = Distinguisher.learn(views, runs, delta, confidence)
        hits, false_alarms = (
            sum(test.fires(vector(view("trial", side, number))) for number in range(runs))
            for side in (test.side, 1 - test.side)
        )
    bound, claimed = lower_bound(hits, false_alarms, runs, delta, confidence), claim.get("epsilon")
    found = {
        "format": run_folder.FORMAT,
        "method": first.config["method"],
        "defence": claim | {"randomness": "secret"} if claim else None,
        "adversary": {"description": who.description, "members": who.members},
        "target": first.plan.network.names[agent],
        "difference": in_input_terms(difference, first.dataset.transposed),
        "lower_bound": float(bound),
        "claimed": claimed,
        "refuted": None if claimed is None else bool(bound > claimed),
        "ceiling": float(lower_bound(runs, 0, runs, delta, confidence)),
        "delta": delta,
        "confidence": confidence,
        "runs": runs,
        "calibration": calibration,
        "rounds": min(rounds, first.schedule.max_rounds),
        "hits": hits,
        "false_alarms": false_alarms,
    }
    return EpsilonEstimate(run_folder.plain(found | {"sentences": epsilon_sentences(found)}))


def _settings(keywords: dict[str, Any]) -> Settings:
    settings, defaults = Settings.from_keywords(keywords), Settings()
    for name in _UNUSED:
        require(
            getattr(settings, name) == getattr(defaults, name),
            f"the runs of this audit are in memory and unscored; leave out {name}",
        )
    mention_unused(settings, _IDLE, "this audit only listens to messages; ignoring {}")
    settings = replace(settings, **{name: getattr(defaults, name) for name in _IDLE})
    if all(getattr(settings, name) is None for name in ("topology", "positions", "partition")):
        return replace(settings, topology="complete", agents=settings.agents or _AGENTS)
    return settings


def _pair(
    setup: Setup, neighbour: Any, target: Any, who: Adversary
) -> tuple[Iterable[Observations], int, str]:
    """The data sets with the agents' axis along the columns; whose data differs; and how."""
    plan, given = setup.plan, _observed(setup.plan.problem)
    if neighbour is None:
        honest = np.setdiff1d(plan.owner, who.members)
        require(len(honest), "the adversary owns all the data; choose a smaller coalition")
        agent = int(honest[-1]) if target is None else plan.network.agent(target)
        require(agent in plan.owner, f"agent {target} holds no data; choose another --target")
        column = int(np.argmax(plan.owner == agent))
        pair, difference = canary_pair(given, column, setup.protection.defence)
    else:
        require(target is None, "the target is the agent whose data differs; leave out --target")
        pair = (
            given,
            _observed(prepare(neighbour, setup.settings, setup.dataset.transposed).problem),
        )
        column, difference = first_difference(
            *pair, getattr(setup.protection.defence, "unit", None)
        )
        agent = int(plan.owner[column])
    require(
        agent not in who.members,
        f"agent {plan.network.names[agent]}, whose data differs, is the adversary; choose another",
    )
    return pair, agent, difference


def _observed(problem: Problem) -> Observations:
    if isinstance(problem.train, Observations):
        return problem.train
    return problem.shard(np.arange(problem.shape[1])).train


def _with(setup: Setup, data: Observations) -> Setup:
    """The defence is set up anew, so that a choice that it makes from the data would show."""
    plan, dataset = setup.plan, replace(setup.dataset, problem=Problem(data))
    rest = dataset, Layout(plan.network, plan.owner, None), plan.conditions, None, None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # The first setup has given them.
        return assemble(setup.settings, method_for(setup.settings)[0], setup.protection, *rest)


def _calibrate(
    view: Callable[[int, int], Numbers], runs: int
) -> tuple[Callable[[Numbers], Floats], Floats]:
    """How to make a vector of a view, with zeros for what it lacks; and these runs' vectors."""
    views, starts, size = [], dict[Hashable, int](), 0
    for number in range(runs):
        for side in (0, 1):
            views.append(view(side, number))
            for name, values in views[-1].items():
                if name not in starts:
                    starts[name], size = size, size + len(values)
        require(
            2 * runs * size <= _MOST_NUMBERS,
            f"{2 * runs} views of {size:,} numbers are too many; use less data or fewer --rounds",
        )
    require(size, "the adversary hears nothing in these rounds; raise --rounds")

    def vector(numbers: Numbers) -> Floats:
        out = np.zeros(size)
        for name in numbers.keys() & starts.keys():
            out[starts[name] : starts[name] + len(numbers[name])] = numbers[name]
        return np.nan_to_num(out).clip(-1e100, 1e100)

    return vector, np.array([[vector(each) for each in views[side::2]] for side in (0, 1)])
