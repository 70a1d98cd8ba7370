"""From what the hosts hand over to a model, tables and a summary."""

import hashlib
import platform
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from decmc.defences.base import guarantee_of
from decmc.engine.driver import Outcome
from decmc.engine.observer import ERRORS, SCALED, TOTALS, counted, pooled_errors, published
from decmc.engine.stopping import Stop
from decmc.errors import notify
from decmc.methods.base import Factors
from decmc.problem.arrays import Bools, Floats
from decmc.problem.fitted import SharedCopies
from decmc.problem.labels import as_text
from decmc.problem.model import Model
from decmc.problem.observations import Observations
from decmc.problem.synthetic import Synthetic
from decmc.simulation.answers import finished
from decmc.simulation.gathering import by_agent, detail, link_counts
from decmc.simulation.parts import count_parts, doubts_about_parts
from decmc.simulation.scaling import doubts_about_units, scaled_from
from decmc.simulation.setup import Setup
from decmc.simulation.verdict import baselines, doubts_about
from decmc.store.run_folder import FORMAT, plain

_FOR_THE_SUMMARY = ("scaled_in", "units", "rank_trials", "last_pass")  # Among the details.


def _trials(outcome: Outcome) -> dict[int, float] | None:
    """The validation errors by which the agents chose their rank, from the lowest root that did."""
    found = [each for held in outcome.holdings for each in held.details.get("rank_trials", ())]
    return dict(enumerate(min(found)[1], 1)) if found else None


def build_model(setup: Setup, outcome: Outcome) -> Model:
    return finished(bare_model(setup, outcome), setup.plan, setup.settings, setup.dataset, outcome)


def bare_model(setup: Setup, outcome: Outcome) -> Model:
    """The factors as the method has them: before units, order and limits."""
    plan, dataset, holdings = setup.plan, setup.dataset, outcome.holdings
    columns = plan.public.shape[1]
    private = np.empty((columns, holdings[0].factors.private.shape[1]))
    counts: list[Any] = [sum(held.row_counts for held in holdings), np.empty(columns, np.int64)]
    for held in holdings:
        private[held.columns], counts[1][held.columns] = held.factors.private, held.column_counts
    factors = [held.factors for held in holdings]
    if plan.liars and outcome.stop != Stop.DIVERGED:  # Their own errors stop no run.
        private[~np.isfinite(private) & np.isin(plan.owner, plan.liars.agents)[:, None]] = 0.0
    ranks = by_agent(outcome, [each.rank for each in factors])
    source, crashed = dataset.source, np.flatnonzero(~outcome.agents.get("alive", np.ones(1, bool)))
    model = Model(
        _public(outcome, factors),
        private,
        plan.owner,
        int(ranks[counted(outcome.agents)].max()),
        row_counts=counts[dataset.transposed],
        column_counts=counts[not dataset.transposed],
        transposed=dataset.transposed,
        row_labels=getattr(source, "row_labels", None),
        column_labels=getattr(source, "column_labels", None),
        observed=source if isinstance(source, Observations | Synthetic) else None,
        diverged=outcome.stop == Stop.DIVERGED,
        crashed=crashed if len(crashed) else None,
    )
    released = [replace(f, public=f.released) for f in factors if f.released is not None]
    return model.with_released(_public(outcome, released)) if released else model


def _public(outcome: Outcome, factors: list[Factors]) -> Floats | SharedCopies:
    """Shared copies are numbered by their first agent, whichever hosts held them."""
    if factors[0].copies is None:
        public = np.empty((len(outcome.placement), *factors[0].public.shape[1:]))
        for host, each in enumerate(factors):
            public[outcome.placement == host] = each.public
        return public
    digests = [
        np.array([hashlib.sha256(copy).hexdigest() for copy in each.public]) for each in factors
    ]
    copies, _ = pd.factorize(
        by_agent(outcome, [d[f.copies] for d, f in zip(digests, factors, strict=True)])
    )
    places = by_agent(outcome, [each.copies for each in factors])
    firsts = np.unique(copies, return_index=True)[1]
    return SharedCopies(
        np.array([factors[outcome.placement[a]].public[places[a]] for a in firsts]), copies
    )


def history_table(outcome: Outcome) -> pd.DataFrame:
    """A score that a run does not have, or that a resumed one did not have before, is NaN."""
    rows = outcome.course.history
    names = published(rows[0] | rows[-1])
    columns = {name: np.array([row.get(name) for row in rows]) for name in names}
    return pd.DataFrame(
        {k: v.astype(float) if v.dtype == object else v for k, v in columns.items()}
    )


def agent_table(setup: Setup, outcome: Outcome) -> pd.DataFrame:
    network, holdings = setup.plan.network, outcome.holdings
    axes = ("longitude", "latitude") if network.geographic else ("x", "y")
    return pd.DataFrame(
        {
            "agent": np.arange(network.agents),
            "name": [str(name) for name in network.names],
            **dict(zip(axes, network.places.T, strict=True)),
            "degree": np.bincount(network.senders[network.used], minlength=network.agents),
            "owned": np.bincount(setup.plan.owner, minlength=network.agents),
            **outcome.agents,
            **{k: detail(outcome, k) for k in holdings[0].details if k not in _FOR_THE_SUMMARY},
        }
    )


def link_table(setup: Setup, outcome: Outcome) -> pd.DataFrame:
    network, counts = setup.plan.network, link_counts(setup.plan.network, outcome)
    table = pd.DataFrame({"sender": network.senders, "receiver": network.neighbours, **counts})
    return table if network.used.all() else table[network.used].reset_index(drop=True)


def summarize(setup: Setup, outcome: Outcome, model: Model, setup_seconds: float) -> dict[str, Any]:
    course, dataset, network = outcome.course, setup.dataset, setup.plan.network
    last, networked, on_ray = course.history[-1], setup.is_decentralized, setup.settings.on_ray
    liars, scored = setup.plan.liars, counted(outcome.agents)
    tested = np.sum(outcome.sizes.get("test_count", 0)) + len(dataset.unseen.values)
    summary = {
        "format": FORMAT,
        "method": setup.config["method"],
        "data": dataset.source.origin,
        "shape": dataset.source.shape,
        "observed": len(dataset.source),
        "trained_on": outcome.agents["observed"].sum(),
        "tested_on": tested or None,
        "tested_unseen": len(dataset.unseen.values) or None,
        "rank": model.rank,
        "rank_trials": setup.rank_trials or _trials(outcome),
        "parts": count_parts(setup.plan, outcome) if networked else None,
        "scaled_from_round": scaled_from(setup.plan, outcome),
        "agents": network.agents if networked else None,
        "edges": network.edges if networked else None,
        "backend": "ray" if on_ray else "local",
        "actors": len(outcome.holdings) if on_ray else None,
        "nodes": outcome.nodes if on_ray else None,
        "restarts": outcome.restarts,
        "rounds": course.round,
        "stop_reason": outcome.stop.value,
        **{name: last[name] for name in (*ERRORS, *TOTALS, "simulated_seconds")},
        **{name: last.get(name) for name in SCALED},
        **_test_errors(setup, outcome, model),
        **baselines(dataset, model, scored[setup.plan.owner]),
        "bytes_between_actors": sum(h.bytes_sent for h in outcome.holdings) if on_ray else None,
        "undetermined": _undetermined(model),
        "crashed": _crashed(setup, outcome),
        "liars": liars and [str(network.names[agent]) for agent in liars.agents],
        "scores": {name: last[name] for name in setup.scores.functions},
        "privacy": guarantee_of(setup.plan, dataset.transposed) or None,
        "details": {} if networked else outcome.holdings[0].details,
        "seconds": {
            "setup": setup_seconds,
            "solve": course.seconds,
            "observe": outcome.observing_seconds,
        },
        "config": setup.config,
        "versions": _versions(),
    }
    summary["doubts"] = [
        *[outcome.stop.explanation] * outcome.stop.is_network_failure,
        *(doubts_about_parts(setup.plan, outcome) if networked else ()),
        *doubts_about_units(setup.plan, outcome, setup.schedule.max_rounds),
        *doubts_about(model, summary, setup.plan.method.traits.is_bayesian),
    ]
    for doubt in summary["doubts"]:
        notify(doubt)
    return plain(summary)


def _test_errors(setup: Setup, outcome: Outcome, model: Model) -> dict[str, float | None]:
    """The test RMSE of the agents that count, and of all agents.

    The hosts cannot score test entries outside the matrix; the model's fallback does.
    """
    rmse, scored = outcome.course.history[-1]["test_rmse"], counted(outcome.agents)
    dataset, counts = setup.dataset, outcome.sizes.get("test_count")
    if unseen := 0 if model.diverged else len(dataset.unseen.values):
        notify(f"{unseen} test entries have an unseen row or column, and were scored by a fallback")
    if counts is None or (scored.all() and not unseen):
        return {"test_rmse": rmse, "test_rmse_all": rmse}

    def pooled(agents: Bools) -> float | None:
        outside = dataset.unseen_of(agents[setup.plan.owner])
        misses = np.zeros(0)
        if unseen:
            misses = model.predict_at(outside.rows, outside.columns) - outside.values
        if not counts[agents].sum() + len(misses):
            return None
        errors = outcome.agents["test_rmse"][agents], counts[agents]
        with np.errstate(over="ignore"):  # A liar's own error may be of any size.
            return float(pooled_errors(*errors, np.sum(misses**2), len(misses)))

    everyone = np.ones(len(scored), bool)
    return {"test_rmse": pooled(scored) if unseen else rmse, "test_rmse_all": pooled(everyone)}


def _undetermined(model: Model) -> dict[str, int]:
    rows, columns = (int(model.undetermined(axis).sum()) for axis in (0, 1))
    entries = rows * model.shape[1] + columns * model.shape[0] - rows * columns
    return {"rows": rows, "columns": columns, "entries": entries}


def _crashed(setup: Setup, outcome: Outcome) -> dict[str, Any] | None:
    """Who was down at the end, what they owned, and whether the rest ever fell apart."""
    plan, rounds = setup.plan, outcome.course.round
    conditions, network = plan.conditions, plan.network
    if not conditions.crashes:
        return None
    down, everyone = ~outcome.agents["alive"], np.arange(network.agents)
    changes = {
        t for crash in conditions.crashes for t in (crash.start, crash.back) if t is not None
    }
    parts = {
        t: network.count_parts(~conditions.down(everyone, t))
        for t in sorted({rounds} | {t for t in changes if t <= rounds})
    }
    return {
        "agents": [str(network.names[agent]) for agent in np.flatnonzero(down)],
        "lost": as_text(setup.dataset.owned_labels[down[plan.owner]]).tolist(),
        "parts": parts[rounds],
        "split_at": next((t for t, count in parts.items() if count > 1), None),
    }


def _versions() -> dict[str, str]:
    packages = ("decmc", "numpy", "scipy", "numba", "networkx", "ray")
    return {"python": platform.python_version(), **{name: _version(name) for name in packages}}


@cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"
