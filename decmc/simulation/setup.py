"""A run, checked and ready to start."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from decmc.engine.plan import Plan
from decmc.engine.ray.cluster import named_cluster
from decmc.engine.stopping import Schedule
from decmc.errors import InputError, notify, require
from decmc.lazy import is_graph, nx
from decmc.methods.base import DecentralizedMethod, Method
from decmc.methods.group import Public
from decmc.methods.table import choose_method, method_options
from decmc.network.conditions import Conditions
from decmc.network.graph import Network
from decmc.network.topologies import Server
from decmc.problem.markers import warn_of_markers
from decmc.problem.observations import Observations
from decmc.problem.start import Start
from decmc.problem.synthetic import Synthetic
from decmc.simulation.answers import check_answers, parse_clip
from decmc.simulation.dataset import Dataset, Opened, open_data, prepare
from decmc.simulation.deployment import Layout, lay_out
from decmc.simulation.dishonesty import liars_for, recorded_lie
from decmc.simulation.link_conditions import (
    CONDITION_SETTINGS,
    conditions_for,
    listed,
    mention_idle_conditions,
)
from decmc.simulation.memory import require_room
from decmc.simulation.protection import Protection
from decmc.simulation.recording import recording_for
from decmc.simulation.scaling import with_units
from decmc.simulation.scores import Scores, recorded_scores
from decmc.simulation.settings import Settings
from decmc.simulation.trials import with_rank
from decmc.simulation.warm_start import saved_model, start_from
from decmc.specs import mention_unused
from decmc.store.run_folder import plain
from decmc.tree.feasible import holds_a_tree
from decmc.tree.service import TRIES

DEFAULT_RANK = 5


@dataclass(frozen=True)
class Setup:
    """`config` holds the keywords that repeat the run, in JSON's types, but not its secret."""

    settings: Settings
    dataset: Dataset
    plan: Plan
    schedule: Schedule
    config: dict[str, Any]
    protection: Protection
    scores: Scores
    graph_origin: str = ""
    rank_trials: dict[int, float] | None = None

    @property
    def is_decentralized(self) -> bool:
        return isinstance(self.plan.method, DecentralizedMethod)

    def describe(self) -> str:
        """One line on how the data was read, and who owns it."""
        source, network = self.dataset.source, self.plan.network
        line = (
            f"Read {source.origin}: {source.shape[0]} × {source.shape[1]}, {len(source):,} observed"
        )
        owners = "one centre holds them all"
        if self.is_decentralized:
            owners = f"{network.agents:,} agents on {network.edges:,} edges own the "
            owners += self.settings.owners
            owners += f" ({self.graph_origin})" if self.graph_origin else ""
        if self.plan.units:
            line += "; each column in its own units"
        public = self.plan.public
        return f"{line}; {owners}; rank {'to be chosen' if public.chooses_rank else public.rank}."


def set_up(data: Any, settings: Settings, folder: Path | None = None) -> Setup:
    """All checks of the input happen here, before anything is written or started."""
    method, transposed = method_for(settings)
    source = open_data(data, settings.reading, settings.owners)
    if isinstance(source, Observations):
        warn_of_markers(source)
        source = method.arrange(source)
    protection = Protection.of(settings, method).for_new_run(settings.secret_seed, source)
    dataset = prepare(Opened(source), settings, transposed, protection.splits_by_entry)
    if isinstance(method, DecentralizedMethod):
        layout = lay_out(settings, dataset.owned_labels, dataset.files)
        conditions = conditions_for(settings, layout.network)
        mention_idle_conditions(settings, method.name)
    else:
        layout, conditions = Layout.central(dataset.problem.shape[1]), Conditions()
        settings = _without_conditions(method, settings)
    named = dataset.source.origin if isinstance(dataset.source, Synthetic) else _recorded(data)
    return assemble(settings, method, protection, dataset, layout, conditions, folder, named)


def method_for(settings: Settings) -> tuple[Method[Any], bool]:
    """The method, and whether it works on the input's transpose."""
    method = choose_method(settings.method, settings.options)
    return method, isinstance(method, DecentralizedMethod) and settings.owners == "rows"


def assemble(
    settings: Settings,
    method: Method[Any],
    protection: Protection,
    dataset: Dataset,
    layout: Layout,
    conditions: Conditions,
    folder: Path | None,
    data: str | None,
    start: Start | None = None,
) -> Setup:
    """`start` is what `init` gave when the run began."""
    check_answers(settings, method, dataset, protection.defence)
    require(
        not settings.stop_below or dataset.problem.truth is not None,
        "--stop-below needs the relative error; use synthetic data, or add --truth",
    )
    require(
        not (settings.stop_below and protection.defence),
        "--stop-below would let the truth decide how much a defended run reveals; leave it out",
    )
    saved = saved_model(settings.init)
    shape, rank, knowledge = (
        dataset.problem.shape,
        _rank(settings, dataset, saved.rank if saved else None),
        {},
    )
    if isinstance(method, DecentralizedMethod):
        if refusal := refusal_of(method, layout.network, conditions):
            raise InputError(f"{method.name} {refusal}")
        if method.traits.knows_spectrum:
            from decmc.network.spectrum import laplacian_spectrum  # SciPy is slow to import.

            knowledge = vars(laplacian_spectrum(layout.network, normalized=True))
        method = method.suited_to(conditions)
    public = Public(shape, rank, layout.network.agents, settings.seed, knowledge)
    tap, schedule = recording_for(settings, layout.network, folder), schedule_for(method, settings)
    plan = Plan(method, public, dataset.problem, layout.network, layout.owner, conditions, tap)
    plan = _with_sink(with_units(plan, dataset, settings, protection), settings, layout)
    plan = replace(plan, ordered=settings.ordered and not dataset.transposed)
    plan, trials = with_rank(plan, settings, has_start=saved is not None)
    public = plan.public
    start = start_from(saved, plan, dataset) if saved else start
    plan = replace(plan, start=start, liars=liars_for(settings, plan.network))
    protection, plan, schedule = protection.applied(plan, schedule, settings)
    plan = replace(plan, tolerance=schedule.tol)
    require_room(plan, on_cluster=settings.on_ray and named_cluster(settings.address) is not None)
    plan.method.check(public, len(dataset.problem.train))
    if isinstance(plan.method, DecentralizedMethod):
        for warning in filter(
            None, (conditions.warning(plan.network), plan.method.warning(conditions))
        ):
            notify(warning)
    scores = Scores(settings.scores, plan)
    config = {
        **settings.keywords(),
        **{
            name: _recorded(getattr(settings, name))
            for name in ("test", "truth", "positions", "trace", "init")
        },
        "data": data,
        "method": method.name,
        "options": method_options(method),
        "rank": "auto" if public.chooses_rank else public.rank,
        "sink": settings.sink if public.sink is None else str(plan.network.names[public.sink]),
        "lie": recorded_lie(settings.lie),
        "scores": recorded_scores(settings.scores),
        "clip": parse_clip(settings.clip),
        "topology": _recorded_topology(layout.topology),
        "position_units": layout.network.unit or settings.position_units,
        "partition": _recorded_partition(settings.partition),
        "codec": settings.codec if isinstance(settings.codec, str) else str(conditions.codec),
        "crash": listed(settings.crash, "@"),
        "max_rounds": schedule.max_rounds,
        "tol": schedule.tol,
        "record_every": schedule.record_every,
    }
    del config["secret_seed"]
    rest = protection, scores, layout.origin, trials
    return Setup(settings, dataset, plan, schedule, plain(config), *rest)


def _with_sink(plan: Plan, settings: Settings, layout: Layout) -> Plan:
    method, sink = plan.method, settings.sink
    has_tree, is_surveyed = method.traits.needs_lasting_links, bool(plan.public.survey)
    if sink is None and isinstance(layout.topology, Server) and (has_tree or is_surveyed):
        sink = Server.name
    if not has_tree:
        unless = ", except as the root of a survey of units" * is_surveyed
        mention_unused(settings, ["sink"], f"{method.name} has no tree; ignoring {{}}{unless}")
    if sink is None or not isinstance(method, DecentralizedMethod):
        return plan
    return replace(plan, public=replace(plan.public, sink=plan.network.agent(sink)))


def refusal_of(method: Method[Any], network: Network, conditions: Conditions) -> str | None:
    """Why the method cannot work on this network. Where it barely can, there is a notice."""
    if (refusal := method.traits.refusal(conditions)) or not method.traits.needs_lasting_links:
        return refusal
    share = holds_a_tree(network, getattr(method, "tries", TRIES))
    if share < 0.5:
        return "needs links that last or return often, to hold its tree; use dec-track"
    if share < 1:
        notify(
            f"the links hold a tree for only {share:.0%} of the time, so {method.name} may be "
            "slow, or end in parts; dec-track needs no tree"
        )
    return None


def schedule_for(method: Method[Any], settings: Settings) -> Schedule:
    return Schedule(
        method.max_rounds if settings.max_rounds is None else settings.max_rounds,
        method.tol if settings.tol is None else settings.tol,
        settings.record_every or method.traits.record_every,
        method.traits.patience,
        settings.checkpoint_every,
        method.traits.level,
        stop_below=settings.stop_below or 0.0,
    )


def _rank(settings: Settings, dataset: Dataset, saved: int | None) -> int:
    source = dataset.source
    rows, columns = source.shape
    usual = source.rank if isinstance(source, Synthetic) else min(DEFAULT_RANK, rows, columns)
    rank = 1 if isinstance(settings.rank, str) else settings.rank or saved or usual
    require(
        rank <= min(rows, columns),
        f"the rank {rank} is above the shape {rows} × {columns}; "
        f"choose a rank of at most {min(rows, columns)}",
    )
    return rank


def _without_conditions(method: Method[Any], settings: Settings) -> Settings:
    defaults, kind = Settings(), f"{method.name} is centralized"
    mention_unused(settings, CONDITION_SETTINGS, f"{kind} and sends no messages; ignoring {{}}")
    if (settings.actors or 1) > 1:
        notify(f"{kind} and runs on one actor; ignoring the others of --actors")
    return replace(settings, **{name: getattr(defaults, name) for name in CONDITION_SETTINGS})


def _recorded(given: Any) -> str | None:
    """A file by its full path. Data in memory cannot be named."""
    if isinstance(given, str | Path):
        return str(Path(given).absolute()) if Path(given).exists() else str(given)
    return None if given is None else f"<{type(given).__name__} in memory>"


def _recorded_topology(given: Any) -> Any:
    if isinstance(given, list | tuple):
        return [_recorded_topology(each) for each in given]
    if is_graph(given):
        return nx.node_link_data(given, edges="edges")
    return _recorded(given) if isinstance(given, str | Path) else given


def _recorded_partition(given: Any) -> Any:
    if isinstance(given, pd.Series):
        return given.to_dict()
    if isinstance(given, str | Path):
        return _recorded(given)
    return given if given is None or isinstance(given, dict) else np.asarray(given)
