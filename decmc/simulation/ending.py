"""Whether the agents ended with one model, which they had fitted together.

The schedule stops a run by its training error, or when the agents say that they have finished.
Agents that are cut off from each other can pass both tests, each with a fit of its own.
"""

import math

import numpy as np

from decmc.engine.driver import Outcome
from decmc.engine.observer import counted
from decmc.engine.stopping import Stop
from decmc.problem.arrays import Bools, groups
from decmc.problem.model import Model
from decmc.simulation.gathering import link_counts
from decmc.simulation.parts import can_meet, count_parts, is_on_a_tree
from decmc.simulation.setup import Setup
from decmc.simulation.summary import bare_model

_LEAST_TOL = 1e-12  # So that `--tol 0` does not take rounding for disagreement.


def reviewed_stop(setup: Setup, outcome: Outcome) -> Stop | None:
    """Why a network's run ends; or None if its agents are apart, and may yet come together."""
    agents, plan, rounds = outcome.agents, setup.plan, outcome.course.round
    if outcome.stop in (Stop.DIVERGED, Stop.RECOVERED) or not rounds:
        return outcome.stop
    scored = counted(agents)
    if (
        outcome.stop != Stop.MAX_ROUNDS
        and rounds < setup.schedule.max_rounds
        and _will_meet(setup, outcome)
    ):
        return None
    if "finished" not in agents and not np.isin(plan.owner, np.flatnonzero(scored)).any():
        return Stop.MAX_ROUNDS if rounds >= setup.schedule.max_rounds else None  # Relays alone.
    if "gave_up" in agents and agents["gave_up"][scored].all():
        return Stop.TOO_FEW_AGENTS
    if "sweeps" in agents and not agents["sweeps"][scored].any():
        return Stop.NO_SWEEP
    if _were_in_contact(setup, outcome, scored) and _have_one_model(setup, outcome, scored):
        return outcome.stop
    is_over = rounds >= setup.schedule.max_rounds or (
        "finished" in agents and agents["finished"][agents["alive"]].all()
    )
    return Stop.NO_AGREEMENT if is_over or plan.conditions.warning(plan.network) else None


def _will_meet(setup: Setup, outcome: Outcome) -> bool:
    """Whether separate trees will merge; or, without a tree, an agent's return joins the parts."""
    plan, last = setup.plan, setup.schedule.max_rounds
    if is_on_a_tree(outcome):
        return can_meet(plan, outcome, last)
    if "finished" in outcome.agents or not plan.conditions.crashes:
        return False
    return can_meet(plan, outcome, last) and not can_meet(plan, outcome, outcome.course.round)


def _were_in_contact(setup: Setup, outcome: Outcome, scored: Bools) -> bool:
    """Whether the links on which a message has ever arrived join all these agents."""
    network, links = setup.plan.network, link_counts(setup.plan.network, outcome)
    heard = links["messages"] > links["messages_lost"]
    return len(np.unique(network.parts(heard)[scored])) == 1


def _have_one_model(setup: Setup, outcome: Outcome, scored: Bools) -> bool:
    """A run that the limit cuts short is not asked for that, unless its network has split."""
    alive, plan = outcome.agents["alive"], setup.plan
    if outcome.stop == Stop.MAX_ROUNDS:
        if alive.all() or plan.network.count_parts(alive) <= 1:
            return True
    elif is_on_a_tree(outcome):
        return count_parts(plan, outcome) <= 1
    elif outcome.stop != Stop.CONVERGED:  # The other rules have a bound on the consensus.
        return True
    bound = math.sqrt(max(setup.schedule.tol, _LEAST_TOL))
    consensus = outcome.course.history[-1]["consensus_error"]
    return bool(consensus <= bound or disagreement(bare_model(setup, outcome), scored) <= bound)


def disagreement(model: Model, agents: Bools) -> float:
    """The share of these agents' estimates that lies outside the span of the first one's X.

    Unlike the consensus distance, it is zero for copies of X that differ by a factor that Y undoes.
    """
    first = model.public[int(np.argmax(agents))]
    lengths = np.linalg.norm(first, axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(first / np.where(lengths, lengths, 1), full_matrices=False)
    axes, outside, total = axes[sizes > 1e-12], 0.0, 0.0
    for columns in groups(model.owner):
        if agents[agent := model.owner[columns[0]]]:
            estimate = np.linalg.qr(model.private[columns], mode="r") @ model.public[agent]
            outside += np.sum((estimate - estimate @ axes.T @ axes) ** 2)
            total += np.sum(estimate**2)
    return math.sqrt(outside / (total or 1.0))
