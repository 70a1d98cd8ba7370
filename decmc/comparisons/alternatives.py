"""A decentralized method beside the ways that need a centre, and beside not talking at all.

docs/alternatives.md states the byte model.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from decmc.comparisons.card import card_of
from decmc.engine.driver import Progress
from decmc.engine.observer import pooled_errors
from decmc.errors import InputError, Notice, notify
from decmc.methods.base import CentralizedMethod, DecentralizedMethod
from decmc.methods.dec_tree.method import DecTree
from decmc.methods.table import choose_method
from decmc.network.faults import Hardware
from decmc.network.ledger import Ledger
from decmc.network.tree import Tree
from decmc.problem.arrays import Ints, groups
from decmc.problem.split import Problem
from decmc.problem.units import Units
from decmc.report.progress_bar import following
from decmc.simulation.dataset import open_data
from decmc.simulation.execute import execute
from decmc.simulation.keywords import RunKeywords
from decmc.simulation.link_conditions import CONDITION_SETTINGS
from decmc.simulation.result import Result
from decmc.simulation.scaling import tally_of
from decmc.simulation.settings import Settings
from decmc.simulation.setup import Setup, schedule_for, set_up
from decmc.simulation.trials import fit_centrally
from decmc.store.run_folder import FORMAT, plain

NUMBER_BYTES, INDEX_BYTES = 8, 4

_ALL_ROUND = "als"  # Regularized, as an agent alone with little data needs.
# Each error, and the scorer's name for what its square is divided by.
_ERRORS = {"train_rmse": "train_count", "test_rmse": "test_count", "relative_error": "truth_energy"}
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
    rank: int | None = None,
    *,
    central: Any = None,
    centre: Any = None,
    progress: Progress | bool | None = None,
    announce: Callable[[str], None] | None = None,
    **settings: Unpack[RunKeywords],
) -> Alternatives:
    """Compare a decentralized run with collecting the data, summing over a tree, and silence.

    The arguments are those of `decmc.run`. `central` is the centralized method that the centre
    and the tree run, by default the decentralized one's counterpart. `centre` names an agent.
    """
    chosen = Settings.from_keywords({"method": method, "rank": rank, **settings})
    own = choose_method(chosen.method, chosen.options)
    if not isinstance(own, DecentralizedMethod):
        raise InputError(
            f"{own.name} is centralized; name a decentralized method, and this one with --central"
        )
    solver = choose_method(central or own.counterpart, {})
    if not isinstance(solver, CentralizedMethod):
        raise InputError(
            f"{solver.name} is decentralized; --central takes a method such as als or cen-sor"
        )
    source = open_data(data, chosen.reading, chosen.owners)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # The run itself gives them.
        setup = set_up(source, chosen)
    network = setup.plan.network
    tree = Tree.around(network, None if centre is None else network.agent(centre))
    whole = setup.plan.problem.shard(np.arange(setup.plan.public.shape[1]))
    problem = Problem(whole.train, whole.test, whole.truth)
    solver.check(replace(setup.plan.public, agents=1), len(problem.train))
    _mention_limits(setup)

    with following(progress, own.name) as shown:
        result = execute(source, chosen, progress=shown, announce=announce)
    decentralized = _simulated("decentralized", result)
    approaches = [
        decentralized,
        *_with_a_centre(setup, problem, solver, tree, decentralized.agents["observed"]),
    ]
    if refusal := DecTree().refusal(setup.plan.conditions):
        notify(f"there is no row for dec-tree, which {refusal.partition(';')[0]}")
    elif isinstance(own, DecTree):
        approaches.append(_simulated(DecTree.name, result))
    else:
        approaches.append(_simulated(DecTree.name, _by_dec_tree(source, chosen)))
    return _compare([*approaches, _alone(setup, problem, tree)], tree, result.summary)


@dataclass(frozen=True)
class _Approach:
    row: dict[str, Any]
    agents: dict[str, Any]


def _simulated(approach: str, result: Result) -> _Approach:
    assert result.agents is not None
    row = {name: result.summary[name] for name in ("method", "rounds", "stop_reason")}
    last = result.history.iloc[-1]
    row |= {
        "approach": approach,
        "iterations": int(last["sweeps"]) if "sweeps" in last else None,
    } | {k: last[k] for k in _ERRORS}
    return _Approach(row, {str(name): column.to_numpy() for name, column in result.agents.items()})


def _by_dec_tree(source: Any, settings: Settings) -> Result:
    """On the same network. Its rounds are many and light, so it runs until it stops by itself."""
    plain: Any = dict.fromkeys(("defence", "secret_seed", "record_links", "record_rounds"))
    plain |= {
        "options": {},
        "record_messages": False,
        "max_rounds": None,
        "tol": settings.tol or None,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # The first run has given them.
        return execute(source, replace(settings, method=DecTree.name, **plain))


def _with_a_centre(
    setup: Setup, problem: Problem, solver: CentralizedMethod[Any], tree: Tree, observed: Ints
) -> list[_Approach]:
    """Both ways carry out the same centralized iteration, so it is run once."""
    schedule = schedule_for(solver, replace(setup.settings, record_every=None))
    like, threads = setup.plan.public, setup.settings.threads
    outcome = fit_centrally(problem, solver, schedule, like, setup.plan.units, threads)
    last, iterations = outcome.course.history[-1], outcome.course.round
    shared = {"method": solver.name, "iterations": iterations, "stop_reason": outcome.stop.value}
    shared |= {name: last[name] for name in _ERRORS}
    rows, owned = problem.shape[0], np.bincount(setup.plan.owner, minlength=tree.network.agents)
    line_bytes = NUMBER_BYTES * outcome.holdings[0].factors.private.shape[1]

    ledger = tree.empty_ledger()
    tree.send_up(ledger, 0, block_bytes(rows, owned, observed))
    inward = _totals(ledger)["bytes_unicast"].sum()
    tree.send_down(ledger, line_bytes * rows, line_bytes * owned)
    row = {"approach": "collect", "rounds": 2 * tree.depth, "bytes_to_centre": inward}
    approaches = [_Approach(row | shared, _totals(ledger))]

    if numbers := solver.summed_numbers(rows, setup.plan.public.rank):
        ledger = tree.empty_ledger()
        tree.send_up(ledger, NUMBER_BYTES * numbers[0], times=iterations)
        inward = _totals(ledger)["bytes_unicast"].sum()
        tree.send_down(ledger, NUMBER_BYTES * numbers[1], times=iterations)
        row = {"approach": "tree", "rounds": 2 * tree.depth * iterations, "bytes_to_centre": inward}
        approaches.append(_Approach(row | shared, _totals(ledger)))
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


def _alone(setup: Setup, problem: Problem, tree: Tree) -> _Approach:
    """Each agent completes its own block. The errors are pooled, as in any run."""
    solver, owner = choose_method(_ALL_ROUND, {}), setup.plan.owner
    schedule = schedule_for(solver, Settings(record_every=10))
    like, on_rows, errors, sizes = setup.plan.public, setup.dataset.transposed, [], []
    for columns in groups(owner):
        part = problem.shard(columns)
        own = Problem(part.train, part.test, part.truth)
        units = setup.plan.units and Units.of(tally_of(own, on_rows), on_rows)
        outcome = fit_centrally(own, solver, schedule, like, units, setup.settings.threads)
        size = outcome.sizes
        errors.append([outcome.course.history[-1][name] for name in _ERRORS])
        sizes.append([size[name][0] if name in size else 0 for name in _ERRORS.values()])
    by_agent, weights = np.array(errors, float), np.array(sizes, float)
    pooled = pooled_errors(by_agent, weights)
    row = {"approach": "alone", "method": solver.name, "rounds": 0}
    each = dict(zip(_ERRORS, np.where(weights > 0, by_agent, np.nan).T, strict=True))
    return _Approach(
        row | dict(zip(_ERRORS, pooled, strict=True)), _totals(tree.empty_ledger()) | each
    )


def _totals(ledger: Ledger) -> dict[str, Any]:
    return ledger.agents(Hardware(), np.zeros(len(ledger.by_agent)))[0]


def _mention_limits(setup: Setup) -> None:
    settings, defaults = setup.settings, Settings()
    if given := [k for k in CONDITION_SETTINGS if getattr(settings, k) != getattr(defaults, k)]:
        notify(f"only the simulated runs meet {', '.join(given)}; the others get an ideal network")
    if setup.plan.network.present:
        notify("collecting and the counted tree get every link, both ways and in every round")
    if unseen := len(setup.dataset.unseen.values):
        notify(f"{unseen} test entries lie outside the matrix and are left out of this comparison")


def _compare(approaches: list[_Approach], tree: Tree, run: dict[str, Any]) -> Alternatives:
    names, rows, tables = [str(name) for name in tree.network.names], [], []
    for each in approaches:
        load = each.agents["bytes_unicast"] + each.agents["bytes_received"]
        busiest = {
            "busiest_agent": names[load.argmax()] if load.any() else None,
            "busiest_bytes": load.max(),
        }
        rows.append(each.row | busiest | {name: each.agents[name].sum() for name in _TRAFFIC})
        kept = {k: each.agents.get(k, np.nan) for k in (*_TRAFFIC, "bytes_received", *_ERRORS)}
        tables.append(pd.DataFrame({"approach": each.row["approach"], "agent": names, **kept}))
    columns = [
        *("approach", "method", "rounds", "iterations", *_TRAFFIC, "bytes_to_centre"),
        *("busiest_agent", "busiest_bytes", *_ERRORS, "stop_reason"),
    ]
    summary = {
        "format": FORMAT,
        **{key: run[key] for key in ("data", "shape", "observed", "agents", "edges")},
        "rank": run["config"]["rank"],
        "centre": names[tree.centre],
        "depth": tree.depth,
        "approaches": [{name: row.get(name) for name in columns} for row in rows],
        "versions": run["versions"],
    }
    table = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(_ERRORS, float))
    return Alternatives(table, pd.concat(tables, ignore_index=True), plain(summary))
