"""From `--scale` to the units in which a method works, and the survey that agrees on them."""

from dataclasses import replace

import numpy as np

from decmc.engine.driver import Outcome
from decmc.engine.observer import counted
from decmc.engine.plan import Plan
from decmc.engine.stopping import Stop
from decmc.errors import notify, require, some
from decmc.methods.base import DecentralizedMethod
from decmc.methods.group import Survey
from decmc.methods.shared.survey import is_dense_enough
from decmc.problem.arrays import Floats
from decmc.problem.split import Problem
from decmc.problem.synthetic import Synthetic
from decmc.problem.units import COUNT, Units, badly_scaled, merged, tally
from decmc.simulation.dataset import Dataset, labels_of
from decmc.simulation.gathering import detail
from decmc.simulation.parts import count_parts
from decmc.simulation.protection import Protection
from decmc.simulation.settings import Settings
from decmc.tree.feasible import holds_a_tree


def with_units(plan: Plan, dataset: Dataset, settings: Settings, protection: Protection) -> Plan:
    """The plan with the units in which it is scored, and with a survey if its agents need one."""
    is_asked, on_rows, method = settings.scale == "columns", dataset.transposed, plan.method
    is_off = settings.scale == "none"
    if (is_off and not on_rows) or (not is_asked and isinstance(dataset.source, Synthetic)):
        return plan
    require(
        not (is_asked and protection.defence and (on_rows or protection.splits_by_entry)),
        "--scale columns would let the data's levels and scales past this defence; standardize "
        "the columns by public figures first",
    )
    table = tally_of(plan.problem, on_rows)
    unlike, alone = badly_scaled(table), plan.network.agents == 1
    has_tree = not plan.conditions.directed and holds_a_tree(plan.network) == 1
    can_judge = method.traits.is_bayesian and (alone or has_tree) and not protection.defence
    is_sparse = on_rows and not (alone or is_dense_enough(table[:, COUNT].sum(), plan.public.shape))
    if len(unlike) and (is_off or not (is_asked or (can_judge and not is_sparse))):
        remedy = "standardize them first" if protection.defence else "try --scale columns"
        notify(
            f"the columns seem to be in different units, and {method.name} takes them as they "
            f"are here, so {some(labels_of(dataset.source, 1)[unlike], 3)} will be filled "
            f"badly; {remedy}"
        )
    if is_off or not (is_asked or can_judge):
        return plan
    if is_asked or (len(unlike) and not is_sparse):
        plan = replace(plan, units=Units.of(table, on_rows))
    if alone or not isinstance(method, DecentralizedMethod) or (is_asked and not on_rows):
        return plan
    require(
        has_tree,
        "agents that own rows sum the columns' scales up a tree, which needs links that stay and "
        "run both ways; standardize the columns first, or use --owners columns",
    )
    return replace(plan, public=replace(plan.public, survey=Survey(on_rows, not is_asked)))


def scaled_from(plan: Plan, outcome: Outcome) -> int | None:
    """The round after which all live agents had standardized values; None if some never had."""
    if not plan.public.survey:
        return 0 if plan.units else None
    rounds = detail(outcome, "scaled_in")[outcome.agents["alive"]]
    return int(rounds.max()) if len(rounds) and rounds.all() else None


def doubts_about_units(plan: Plan, outcome: Outcome, limit: int) -> list[str]:
    """Whether the honest live agents ended without the units that they needed, or with several."""
    if not ((survey := plan.public.survey) and (rounds := outcome.course.round)):
        return []
    if outcome.stop == Stop.DIVERGED:
        return []
    scored = counted(outcome.agents)
    has_units = detail(outcome, "scaled_in")[scored] > 0
    kinds = len(np.unique(detail(outcome, "units")[scored][has_units])) if survey.on_rows else 1
    if kinds > 1:
        return [
            f"the agents ended with {kinds:,} different sets of units for the columns, as they "
            "were apart during the survey; use fewer faults, or standardize the columns first"
        ]
    if not has_units.all() and (plan.units or has_units.any()):
        return [
            f"{np.sum(~has_units):,} of {len(has_units):,} agents had not agreed on the columns' "
            f"units after {rounds:,} rounds, so the result is poor; "
            + (
                "raise --max-rounds"
                if rounds >= limit and count_parts(plan, outcome) == 1
                else "try --scale columns"
            )
        ]
    return []


def tally_of(problem: Problem, on_rows: bool) -> Floats:
    """The tally of the input's columns, over the training entries."""
    table = np.zeros((problem.shape[not on_rows], 4))
    for columns, shard in problem.batches():
        data = shard.train
        if on_rows:
            table = merged(table, tally(data.rows, data.values, len(table)))
        else:
            table[columns] = tally(data.columns, data.values, len(columns))
    return table
