"""A decentralized method beside the ways that need a centre, and beside not talking at all.

docs/alternatives.md states the byte model.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from decmc.comparisons.alike import mention_differences, own_options, with_options
from decmc.comparisons.card import card_of
from decmc.engine.driver import Outcome, Progress
from decmc.engine.observer import counted, pooled_errors
from decmc.engine.plan import Plan
from decmc.engine.stopping import Stop
from decmc.errors import InputError, Notice, notify
from decmc.methods.base import CentralizedMethod, DecentralizedMethod, Method
from decmc.methods.dec_tree import DecTree
from decmc.methods.table import choose_method
from decmc.network.faults import Hardware
from decmc.network.link.ledger import Ledger
from decmc.network.tree import Tree
from decmc.problem.arrays import Bools, Floats, Ints, groups
from decmc.problem.model import Model
from decmc.problem.observations import Observations
from decmc.problem.units import Units
from decmc.report.progress_bar import following
from decmc.simulation.answers import check_answers, error_sums, rescored
from decmc.simulation.dataset import Opened, open_data
from decmc.simulation.execute import execute
from decmc.simulation.keywords import RunKeywords
from decmc.simulation.result import Result
from decmc.simulation.scaling import tally_of
from decmc.simulation.settings import Settings
from decmc.simulation.setup import Setup, refusal_of, schedule_for, set_up
from decmc.simulation.summary import build_model
from decmc.simulation.trials import central_plan, fit_centrally
from decmc.simulation.warm_start import saved_model, start_from
from decmc.store.run_folder import FORMAT, plain

NUMBER_BYTES, INDEX_BYTES = 8, 4

_ALL_ROUND = "als"  # Regularized, as an agent alone with little data needs.
# Each error, and the scorer's name for what its square is divided by.
_ERRORS = {"train_rmse": "train_count", "test_rmse": "test_count", "relative_error": "truth_energy"}
_TIMED = ("simulated_seconds", "joules")
_TRAFFIC = ("messages", "bytes_broadcast", "bytes_unicast")


@dataclass(frozen=True, eq=False, repr=False)
class Alternatives:
    """`table` has a row for each approach, and `agents` one for each approach and agent.

    `summary` is the table in JSON's types, with the problem and the tree.
    """

    table: pd.DataFrame
    agents: pd.DataFrame
    summary: dict[str, Any]

    def __repr__(self) -> str:
        return self.table.to_string(index=False)

    def _repr_html_(self) -> str:
        return card_of(self.table, self.summary)


def alternatives(
    data: Any,
    method: Any = None,
    rank: int | Literal["auto", "central"] | None = None,
    *,
    central: Any = None,
    centre: Any = None,
    progress: Progress | bool | None = None,
    announce: Callable[[str], None] | None = None,
    **settings: Unpack[RunKeywords],
) -> Alternatives:
    """Compare a decentralized run with collecting the data, summing over a tree, and silence.

    The arguments are those of `decmc.run`. `central` is the centralized method that the centre
    and the tree run, by default the decentralized one's counterpart. `centre` names an agent,
    by default the sink.
    """
    chosen = Settings.from_keywords({"method": method, "rank": rank, **settings})
    own = choose_method(chosen.method, chosen.options)
    if not isinstance(own, DecentralizedMethod):
        raise InputError(
            f"{own.name} is centralized; name a decentralized method, and this one with --central"
        )
    solver = choose_method(central or own.traits.counterpart, {})
    if not isinstance(solver, CentralizedMethod):
        raise InputError(
            f"{solver.name} is decentralized; --central takes a method such as als or cen-sor"
        )
    source = Opened(open_data(data, chosen.reading, chosen.owners))
    with warnings.catch_warnings(action="ignore", category=Notice):  # The run itself gives them.
        setup = set_up(source, chosen)
    plan, options = setup.plan, own_options(own, chosen)
    if central is None or isinstance(central, str):
        solver = with_options(solver.name if central is None else central, options)
    check_answers(replace(chosen, defence=None), solver, setup.dataset, None)
    centre = plan.public.sink if centre is None else plan.network.agent(centre)
    tree = Tree.around(plan.network, centre)
    by_tree, lone = with_options(DecTree.name, options), with_options(_ALL_ROUND, options)
    mention_differences(setup, options, {"collect": solver, DecTree.name: by_tree, "alone": lone})
    if not (own.traits.needs_lasting_links or plan.public.survey):  # Only the others have a sink.
        chosen = replace(chosen, sink=None)

    with following(progress, own.name) as shown:
        runs = {"decentralized": execute(source, chosen, progress=shown, announce=announce)}
    first = runs["decentralized"]
    if plan.public.chooses_rank:  # The others get the rank that its agents chose.
        plan = replace(plan, public=replace(plan.public, rank=first.model.rank, chooses_rank=False))
        setup = replace(setup, plan=plan)
    at_centre = central_plan(plan.problem, solver, plan.public, plan.units)
    if refusal := refusal_of(DecTree(), plan.network, plan.conditions):
        notify(f"there is no row for dec-tree, which {refusal.partition(';')[0]}")
    elif isinstance(own, DecTree):
        runs[DecTree.name] = first
    else:
        runs[DecTree.name] = _by_dec_tree(source, setup, by_tree)
    scored = _scored_in_all([_columns(run) for run in runs.values()])
    simulated = [_simulated(name, run, setup, scored) for name, run in runs.items()]
    with_centre = _with_a_centre(setup, at_centre, tree, _columns(first)["observed"], scored)
    alone, sizes = _alone(setup, lone, tree)
    approaches = [simulated[0], *with_centre, *simulated[1:], alone]
    return _compare([_over(each, scored, sizes) for each in approaches], tree, first.summary)


@dataclass(frozen=True)
class _Approach:
    row: dict[str, Any]
    agents: dict[str, Any]


def _columns(result: Result) -> dict[str, Any]:
    assert result.agents is not None
    return {str(name): column.to_numpy() for name, column in result.agents.items()}


def _scored_in_all(tables: list[dict[str, Any]]) -> Bools:
    """The agents that count in every simulated run. A crash may come after one has ended."""
    scored = np.logical_and.reduce([counted(each) for each in tables])
    scored = scored if scored.any() else counted(tables[0])
    if not scored.all():
        notify(
            f"the errors of every approach leave out the entries of {np.sum(~scored)} agent(s) "
            "that crashed or lied; test_rmse_all has them"
        )
    return scored


def _over(approach: _Approach, scored: Bools, sizes: Floats) -> _Approach:
    """With its errors over the `scored` agents. `sizes` has each agent's weight in each error."""
    row = approach.row | {"test_rmse_all": approach.row["test_rmse"]}
    if not scored.all() and row.get("stop_reason") != Stop.DIVERGED:
        errors = np.column_stack([approach.agents.get(k, np.nan * scored) for k in _ERRORS])
        with np.errstate(over="ignore"):  # A liar's own error may be of any size.
            row["test_rmse_all"] = pooled_errors(errors, sizes)[1]
        row |= dict(zip(_ERRORS, pooled_errors(errors[scored], sizes[scored]), strict=True))
    return replace(approach, row=row)


def _simulated(approach: str, result: Result, setup: Setup, scored: Bools) -> _Approach:
    row = {name: result.summary[name] for name in ("method", "rounds", "stop_reason", *_TIMED)}
    last = result.history.iloc[-1]
    row |= {
        "approach": approach,
        "iterations": int(last["sweeps"]) if "sweeps" in last else None,
        "scores": setup.scores(result.model, scored),
    } | {k: last[k] for k in _ERRORS}
    return _Approach(row, _columns(result))


def _by_dec_tree(source: Opened, setup: Setup, method: Method[Any]) -> Result:
    """On the same network. Its rounds are many and light, so it runs until it stops by itself."""
    plain: Any = dict.fromkeys(("defence", "secret_seed", "record_links", "record_rounds"))
    plain |= {"options": {}, "record_messages": False, "rank": setup.plan.public.rank}
    dataset, settings = setup.dataset, _until_it_stops(setup.settings)
    if setup.protection.splits_by_entry and isinstance(source.source, Observations):
        problem = dataset.problem.transposed() if dataset.transposed else dataset.problem
        if settings.holdout:  # The defence has held out other entries than a plain run would.
            source, plain = Opened(problem.train), plain | {"holdout": None, "test": problem.test}
    settings = replace(settings, method=method, **plain)
    with warnings.catch_warnings(action="ignore", category=Notice):  # The first run has given them.
        return execute(source, settings)


def _until_it_stops(settings: Settings) -> Settings:
    return replace(settings, max_rounds=None, tol=settings.tol or None)


def _fit(setup: Setup) -> tuple[Model, Outcome]:
    """A centralized run, finished and scored as `decmc run` would."""
    schedule = schedule_for(setup.plan.method, setup.settings)
    outcome = fit_centrally(setup.plan, schedule, setup.settings.threads)
    model = build_model(setup, outcome)
    return model, rescored(model, setup.plan, outcome)


def _with_a_centre(
    setup: Setup, plan: Plan, tree: Tree, observed: Ints, scored: Bools
) -> list[_Approach]:
    """Both ways carry out the same centralized iteration, so it is run once."""
    solver: Any = plan.method
    if saved := saved_model(setup.settings.init):
        with warnings.catch_warnings(action="ignore", category=Notice):  # As in the first run.
            plan = replace(plan, start=start_from(saved, plan, setup.dataset))
    model, outcome = _fit(replace(setup, plan=plan))
    last, iterations = outcome.course.history[-1], outcome.course.round
    shared = {"method": solver.name, "iterations": iterations, "stop_reason": outcome.stop.value}
    shared |= {name: last[name] for name in _ERRORS} | {"scores": setup.scores(model, scored)}
    errors = {}
    if not (scored.all() or model.diverged):
        with np.errstate(divide="ignore", invalid="ignore"):
            sums = error_sums(model, setup.plan, training=True)
            errors = {name: np.sqrt(squares / sizes) for name, (squares, sizes) in sums.items()}
    rows, owned = plan.public.shape[0], np.bincount(setup.plan.owner, minlength=len(scored))
    line_bytes = NUMBER_BYTES * outcome.holdings[0].factors.private.shape[1]

    ledger = tree.empty_ledger()
    tree.send_up(ledger, 0, block_bytes(rows, owned, observed))
    inward = _totals(ledger)["bytes_unicast"].sum()
    tree.send_down(ledger, line_bytes * rows, line_bytes * owned)
    row = {"approach": "collect", "rounds": 2 * tree.depth, "bytes_to_centre": inward}
    approaches = [_Approach(row | shared, _totals(ledger) | errors)]

    if numbers := solver.summed_numbers(rows, plan.public.rank):
        ledger = tree.empty_ledger()
        tree.send_up(ledger, NUMBER_BYTES * numbers[0], times=iterations)
        inward = _totals(ledger)["bytes_unicast"].sum()
        tree.send_down(ledger, NUMBER_BYTES * numbers[1], times=iterations)
        row = {"approach": "tree", "rounds": 2 * tree.depth * iterations, "bytes_to_centre": inward}
        approaches.append(_Approach(row | shared, _totals(ledger) | errors))
    else:
        notify(
            f"there is no row for the tree: it can sum cen-gs, cen-sor and als, not {solver.name}"
        )
    return approaches


def block_bytes(rows: int, owned: Ints, observed: Ints) -> Ints:
    """Each agent's values, with the shorter of an index list and a bitmap to place them."""
    return NUMBER_BYTES * observed + np.minimum(
        INDEX_BYTES * (observed + owned), -(-rows * owned // 8)
    )


def _alone(setup: Setup, solver: Method[Any], tree: Tree) -> tuple[_Approach, Floats]:
    """Each agent completes its own block. Also returns each agent's weight in each error."""
    settings = _until_it_stops(setup.settings)
    settings = replace(settings, record_every=settings.record_every or 10)
    agents = setup.plan.network.agents
    by_agent, weights = np.full((agents, len(_ERRORS)), np.nan), np.zeros((agents, len(_ERRORS)))
    for columns in groups(setup.plan.owner):
        agent = setup.plan.owner[columns[0]]
        block = setup.dataset.block(columns)
        on_rows = block.transposed
        units = setup.plan.units and Units.of(tally_of(block.problem, on_rows), on_rows)
        plan = central_plan(block.problem, solver, setup.plan.public, units)
        outcome = _fit(replace(setup, settings=settings, dataset=block, plan=plan))[1]
        by_agent[agent] = [outcome.course.history[-1][name] for name in _ERRORS]
        weights[agent] = [outcome.sizes.get(name, [0])[0] for name in _ERRORS.values()]
    row = {"approach": "alone", "method": solver.name, "rounds": 0}
    row |= dict(zip(_ERRORS, pooled_errors(by_agent, weights), strict=True))
    each = dict(zip(_ERRORS, np.where(weights > 0, by_agent, np.nan).T, strict=True))
    return _Approach(row, _totals(tree.empty_ledger()) | each), weights


def _totals(ledger: Ledger) -> dict[str, Any]:
    return ledger.agents(Hardware(), np.zeros(len(ledger.by_agent)))[0]


def _compare(approaches: list[_Approach], tree: Tree, run: dict[str, Any]) -> Alternatives:
    names, rows, tables = [str(name) for name in tree.network.names], [], []
    for each in approaches:
        load = each.agents["bytes_unicast"] + each.agents["bytes_received"]
        busiest = {
            "busiest_agent": names[load.argmax()] if load.any() else None,
            "busiest_bytes": load.max(),
        }
        totals = {name: each.agents[name].sum() for name in _TRAFFIC}
        rows.append(each.row | busiest | totals)
        kept = {k: each.agents.get(k, np.nan) for k in (*_TRAFFIC, "bytes_received", *_ERRORS)}
        tables.append(pd.DataFrame({"approach": each.row["approach"], "agent": names, **kept}))
    columns = [
        *("approach", "method", "rounds", "iterations", *_TRAFFIC, "bytes_to_centre"),
        *("busiest_agent", "busiest_bytes", *_ERRORS, "stop_reason", "test_rmse_all", *_TIMED),
    ]
    scores = [{k: row.get("scores", {}).get(k) for k in run["scores"]} for row in rows]
    summary = {
        "format": FORMAT,
        **{key: run[key] for key in ("data", "shape", "observed", "agents", "edges")},
        "rank": run["rank"] if run["config"]["rank"] == "auto" else run["config"]["rank"],
        "centre": names[tree.centre],
        "depth": tree.depth,
        "approaches": [
            {name: row.get(name) for name in columns} | {"scores": own}
            for row, own in zip(rows, scores, strict=True)
        ],
        "versions": run["versions"],
    }
    table = pd.DataFrame(rows, columns=columns)
    table = table.astype(dict.fromkeys((*_ERRORS, "test_rmse_all", *_TIMED), float))
    table = pd.concat([table, pd.DataFrame(scores, dtype=float)], axis=1)
    return Alternatives(table, pd.concat(tables, ignore_index=True), plain(summary))
