"""From `--scale` to the units in which a method works, and the survey that agrees on them."""

from dataclasses import replace

import numpy as np

from decmc.engine.plan import Agreement, Plan
from decmc.engine.play import in_process
from decmc.errors import notify, require, some
from decmc.methods.base import DecentralizedMethod
from decmc.methods.dec_tree.survey import Survey
from decmc.network.link.transmit import STEPS
from decmc.problem.arrays import Floats, Ints, groups
from decmc.problem.observations import Observations
from decmc.problem.split import Problem
from decmc.problem.synthetic import Synthetic
from decmc.problem.units import COUNT, Units, drowned, merged, tally
from decmc.simulation.dataset import Dataset, labels_of
from decmc.simulation.protection import Protection
from decmc.simulation.settings import Settings

# Agents that own rows survey only columns with this many entries on average, or this share of all.
_FEWEST, _SPARSEST = 20, 0.25


def with_units(
    plan: Plan, dataset: Dataset, settings: Settings, protection: Protection, max_rounds: int
) -> Plan:
    """The plan with the units of the input's columns, if it is to use them."""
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
    unlike, alone = drowned(table), plan.network.agents == 1
    has_tree = not (plan.conditions.directed or plan.conditions.changes)
    can_judge = method.traits.is_bayesian and (alone or has_tree) and not protection.defence
    is_sparse = table[:, COUNT].mean() < min(_FEWEST, _SPARSEST * plan.public.shape[1])
    spoils_audit = settings.record_messages and len(unlike)  # No attack follows a restart.
    if not alone and ((on_rows and is_sparse) or spoils_audit):
        can_judge = False
    if is_off or not (is_asked or can_judge):
        if len(unlike):
            remedy = "standardize them first" if protection.defence else "try --scale columns"
            notify(
                f"the columns seem to be in different units, and {method.name} takes them as they "
                f"are here, so {some(labels_of(dataset.source, 1)[unlike], 3)} will be filled "
                f"badly; {remedy}"
            )
        return plan
    units = Units.of(table, on_rows)
    if alone or not isinstance(method, DecentralizedMethod) or (is_asked and not on_rows):
        return replace(plan, units=units) if is_asked or len(unlike) else plan
    if not on_rows:
        return (
            _in_time(_after_an_alarm(plan, units, max_rounds), max_rounds) if len(unlike) else plan
        )
    require(
        has_tree,
        "agents that own rows sum the columns' scales up a tree, which needs links that stay and "
        "run both ways; standardize the columns first, or use --owners columns",
    )
    survey = Survey(_tallies(plan), len(table), judges=not is_asked)
    agreement, found = _carry_out(survey, plan, max_rounds)
    agreed = Units(found[0], found[1], on_rows=True) if found.size else None
    plan = replace(plan, units=agreed, agreement=replace(agreement, waits=is_asked))
    return _in_time(plan, max_rounds) if is_asked or len(unlike) else plan


def _in_time(plan: Plan, max_rounds: int) -> Plan:
    if plan.agreement and plan.agreement.last >= max_rounds > 0:
        notify(
            "the agents cannot agree on the columns' units and use them within "
            f"{max_rounds:,} rounds, so the result will be poor; raise --max-rounds"
        )
    return plan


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


def _after_an_alarm(plan: Plan, units: Units, max_rounds: int) -> Plan:
    """Each agent has its own columns' units, so the survey only tells everyone to use them.

    An agent calls for it when one of its columns is `drowned`. The method's own first messages
    bring it the mean and the deviation of all the data, which takes as long as a survey does.
    """
    nothing: list[tuple[Ints, Floats]] = [
        (np.zeros(0, np.int32), np.zeros((0, 4)))
    ] * plan.network.agents
    agreement, _ = _carry_out(Survey(nothing, 0, judges=False), plan, max_rounds)
    return replace(plan, units=units, agreement=replace(agreement, last=2 * agreement.last))


def _tallies(plan: Plan) -> list[tuple[Ints, Floats]]:
    tallies = []
    for columns in groups(plan.owner):
        data = plan.problem.shard(columns).train
        lines, places = np.unique(data.rows, return_inverse=True)
        tallies.append((lines, tally(places, data.values, len(lines))))
    return tallies


def _carry_out(survey: Survey, plan: Plan, max_rounds: int) -> tuple[Agreement, Floats]:
    """On the run's network and under its faults, until all agents that are up have the answer."""
    nothing = Observations.from_triplets([], [], [], plan.public.shape)
    side = replace(plan, method=survey, problem=Problem(nothing), tap=None)
    with in_process(side) as cluster:
        for (reading,) in cluster.rounds(max_rounds + 1):
            done, alive = reading.agents["finished"], reading.agents["alive"]
            if alive.any() and done[alive].all():
                break
    (host,), seconds = cluster.hosts, cluster.run.simulated_seconds
    ledger = host.channel.ledger
    ledger.by_agent[:, STEPS] = 0  # The run counts those of its method.
    found = host.state.members[int(np.argmax(done & alive))].units
    return Agreement(host.round, False, seconds, ledger.by_agent, ledger.by_link), found
