"""Centralized fits on the side, and the choice of a rank by them."""

import math
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from decmc.engine.driver import Driver, Outcome
from decmc.engine.plan import Plan
from decmc.engine.play import in_process
from decmc.engine.stopping import Schedule, Stop
from decmc.errors import InputError, notify
from decmc.methods.base import DecentralizedMethod, Method
from decmc.methods.group import Public
from decmc.methods.table import choose_method
from decmc.network.conditions import Conditions
from decmc.problem.split import Problem, hold_out
from decmc.problem.units import Units
from decmc.simulation.deployment import Layout
from decmc.simulation.settings import Settings

_SHARE = 0.1
_ENOUGH = 8000  # Small tables are split several times, to score this many entries.
_MOST_SPLITS = 10
_CLOSE = 0.001  # The lowest rank within this share of the least error is chosen.
_GAIN = 0.005  # Beyond the usual ranks, the search goes on while it gains this share.
_EXACT = 1e-6
_ALWAYS = 20  # Ranks up to this are tried in any case, as the error may fall again.
_BAYESIAN_ROUNDS = 40  # By then its test error has settled.
_LADDER = (*range(1, 11), 14, 20, 28, 40)


def central_plan(problem: Problem, solver: Method[Any], like: Public, units: Units | None) -> Plan:
    """A centralized run with the rank and the seed of `like`."""
    shape, layout = problem.shape, Layout.central(problem.shape[1])
    public = Public(shape, min(like.rank, *shape), 1, like.seed)
    solver.check(public, len(problem.train))
    return Plan(solver, public, problem, layout.network, layout.owner, Conditions(), units=units)


def fit_centrally(plan: Plan, schedule: Schedule, threads: int | None) -> Outcome:
    """In this process, and without checkpoints."""
    with in_process(replace(plan, tolerance=schedule.tol), threads) as hosts:
        return Driver(lambda _: nullcontext(hosts), replace(schedule, checkpoint_every=None)).run()


def with_rank(
    plan: Plan, settings: Settings, has_start: bool
) -> tuple[Plan, dict[int, float] | None]:
    """The plan with the rank that was chosen for it, or that its agents may go up to."""
    if not isinstance(settings.rank, str):
        return plan, None
    public, method = plan.public, plan.method
    if settings.rank == "auto" and isinstance(method, DecentralizedMethod):
        if method.traits.needs_lasting_links and not has_start:
            most = max(1, min(_LADDER[-1], min(public.shape) - 1))
            return replace(plan, public=replace(public, rank=most, chooses_rank=True)), None
        why = "--init needs the rank at the start" if has_start else f"{method.name} has no tree"
        notify(
            f"{why}, so the rank is chosen centrally, from all the data and for no bytes; say "
            "--rank central, or let the agents of dec-tree choose"
        )
    rank, trials = choose_rank(plan, settings.threads)
    return replace(plan, public=replace(public, rank=rank)), trials


def choose_rank(plan: Plan, threads: int | None) -> tuple[int, dict[int, float]]:
    """The best rank on validation splits of the training data, and each tried rank's error.

    This is the experimenter's choice, as any rank is: a decentralized method is stood in for by
    its centralized counterpart, and nothing is billed.
    """
    solver, seed = plan.method, plan.public.seed
    if isinstance(solver, DecentralizedMethod):
        solver = choose_method(solver.traits.counterpart, {})
    data = plan.problem.shard(np.arange(plan.public.shape[1])).train
    data = plan.units.standardized(data) if plan.units else data
    if round(_SHARE * len(data)) < 1:
        return 1, {}
    count = min(_MOST_SPLITS, math.ceil(_ENOUGH / (_SHARE * len(data))))
    splits = [Problem(*hold_out(data, _SHARE, seed + 1 + each)) for each in range(count)]
    rounds = _BAYESIAN_ROUNDS if solver.traits.is_bayesian else solver.max_rounds
    schedule = Schedule(rounds, solver.tol, solver.traits.record_every, solver.traits.patience)

    def error(rank: int, split: Problem) -> float:
        like = replace(plan.public, rank=rank)
        outcome = fit_centrally(central_plan(split, solver, like, None), schedule, threads)
        found = outcome.course.history[-1]["test_rmse"]
        return math.inf if outcome.stop == Stop.DIVERGED else found

    # A rank as high as the shorter side would explain nothing by the rest.
    most, exact = max(1, min(data.shape) - 1), _EXACT * math.sqrt(np.mean(data.values**2))
    errors: dict[int, float] = {}
    best, least = 0, math.inf
    for rank in sorted({min(each, most) for each in _LADDER}):
        try:
            errors[rank] = math.hypot(*(error(rank, split) for split in splits)) / math.sqrt(count)
        except InputError:  # The method cannot hold this rank.
            break
        least, before = min(errors.values()), least
        best = next(each for each in errors if errors[each] <= (1 + _CLOSE) * least)
        if least <= exact or (rank >= _ALWAYS and errors[rank] > (1 - _GAIN) * before):
            break
    return best or 1, errors
