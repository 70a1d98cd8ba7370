"""The parts into which the live agents have fallen, and whether these can meet again."""

import math

import numpy as np

from decmc.engine.driver import Outcome
from decmc.engine.plan import Plan
from decmc.problem.arrays import Ints
from decmc.simulation.gathering import detail, link_counts

_HOPELESS = 1000  # Messages, all of them lost, after which a link is taken to be dead.


def is_on_a_tree(outcome: Outcome) -> bool:
    return "last_pass" in outcome.holdings[0].details


def parts_of(plan: Plan, outcome: Outcome) -> Ints:
    """A number for each live agent, which those share who have fitted a model together.

    On a tree they have one root, and once they have finished, one last pass. Otherwise they are
    joined by links that have carried a message, between agents that are still up.
    """
    network, alive = plan.network, outcome.agents["alive"]
    if is_on_a_tree(outcome):
        stamps = detail(outcome, "last_pass") * outcome.agents["finished"][alive].all()
        return (detail(outcome, "root") + network.agents * stamps)[alive]
    links = link_counts(network, outcome)
    has_carried = links["messages"] > links["messages_lost"]
    return network.parts(has_carried & alive[network.senders] & alive[network.neighbours])[alive]


def count_parts(plan: Plan, outcome: Outcome) -> int:
    return len(np.unique(parts_of(plan, outcome)))


def can_meet(plan: Plan, outcome: Outcome, last_round: float = math.inf) -> bool:
    """Whether links that work join two parts, through agents that are up or back by that round."""
    if len(np.unique(parts := parts_of(plan, outcome))) < 2:
        return False
    network, conditions, alive = plan.network, plan.conditions, outcome.agents["alive"]
    links, everyone = link_counts(network, outcome), np.arange(network.agents)
    returns = {crash.back or 0 for crash in conditions.crashes}
    returns = {back for back in returns if outcome.course.round < back <= last_round}
    has_crashed = np.isin(everyone, [crash.agent for crash in conditions.crashes])
    works = (links["messages"] > links["messages_lost"]) | (links["messages"] < _HOPELESS)
    works |= has_crashed[network.senders] | has_crashed[network.neighbours]
    works &= works[network.reverse] & (max(conditions.loss.rate, conditions.outage.rate) < 1)
    for up in (alive, *(~conditions.down(everyone, back) for back in returns)):
        reach = network.parts(works & up[network.senders] & up[network.neighbours])[alive]
        if np.unique([reach, parts], axis=1).shape[1] > len(np.unique(reach)):
            return True
    return False


def doubts_about_parts(plan: Plan, outcome: Outcome) -> list[str]:
    if not outcome.course.round or (count := count_parts(plan, outcome)) < 2:
        return []
    found = f"the live agents ended in {count:,} parts, each with a model of its own"
    if can_meet(plan, outcome):
        return [f"{found}; they may yet meet, so raise --max-rounds"]
    return [f"{found}; they will never meet, as no working link joins them"]
