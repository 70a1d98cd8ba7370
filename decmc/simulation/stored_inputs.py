"""A run's inputs, kept beside its checkpoints, so that resuming needs none of its files."""

import hashlib
import zipfile
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from decmc.engine.checkpoints import Checkpoints
from decmc.engine.plan import Plan
from decmc.errors import InputError, notify, require
from decmc.io.agent_files import AgentFiles
from decmc.nesting import read_json
from decmc.network.graph import Network
from decmc.network.timetable import Timetable
from decmc.problem.observations import Observations
from decmc.problem.split import LowRank
from decmc.problem.start import Start
from decmc.problem.synthetic import Synthetic
from decmc.simulation.dataset import Dataset, Entries, Opened, open_data, prepare
from decmc.simulation.deployment import Layout
from decmc.simulation.link_conditions import conditions_for
from decmc.simulation.protection import Protection
from decmc.simulation.settings import Settings
from decmc.simulation.setup import Setup, assemble, method_for
from decmc.store.array_file import write_arrays
from decmc.store.atomic import write_text
from decmc.store.checksums import digest_of
from decmc.store.model_file import (
    pack_labels,
    pack_observations,
    unpack_labels,
    unpack_observations,
)
from decmc.store.run_folder import FORMAT, to_json
from decmc.store.secret_file import SECRET

_GRAPH = ("link_starts", "neighbours", "places")
_TIMETABLES = ("present", "losses")
_STORED = (
    *("data", "test", "truth", "topology", "positions", "partition", "trace"),
    *("init", "latency", "bandwidth"),
)


def write_inputs(setup: Setup, run: Path) -> Checkpoints:
    """Returns the place for the checkpoints that belong to these inputs."""
    folder = run / "checkpoints"
    source, plan, dataset = setup.dataset.source, setup.plan, setup.dataset
    arrays: dict[str, Any] = {
        **{name: getattr(plan.network, name) for name in (*_GRAPH, "geographic")},
        **{f"unseen_{name}": values for name, values in vars(dataset.unseen).items()},
        "names": np.array([str(name) for name in plan.network.names]),
        "owner": plan.owner,
        "latency": plan.conditions.latency,
        "bandwidth": plan.conditions.bandwidth,
    }
    for name in _TIMETABLES:
        if timetable := getattr(plan.network, name):
            arrays |= {f"{name}_{field}": values for field, values in vars(timetable).items()}
    if plan.start:
        arrays |= {f"start_{name}": values for name, values in vars(plan.start).items()}
    if isinstance(source, Observations):
        arrays |= pack_observations("data", source)
        arrays |= pack_labels("row_labels", source.row_labels)
        arrays |= pack_labels("column_labels", source.column_labels)
    if isinstance(source, AgentFiles):
        arrays["digests"] = np.array(source.digests)
    for name in ("test", "truth"):
        given = getattr(plan.problem, name) if setup.config[name] else None
        if isinstance(given, Observations):
            arrays |= pack_observations(name, given)
        elif isinstance(given, LowRank):
            arrays |= {"truth_left": given.left, "truth_right": given.right}
    write_arrays(folder / "inputs.npz", arrays)
    about = {
        "format": FORMAT,
        "origin": source.origin,
        "graph_origin": setup.graph_origin,
        **setup.protection.secret.description,
        "config": setup.config,
    }
    write_text(folder / "inputs.json", to_json(about))
    return _checkpoints(run, about, plan)


def _checkpoints(run: Path, about: dict[str, Any], plan: Plan) -> Checkpoints:
    folder = run / "checkpoints"
    paths = [folder / "inputs.json", folder / "inputs.npz"]
    paths += [run / SECRET] if about.get("randomness") == "secret" else []
    digest = hashlib.sha256("".join(map(digest_of, paths)).encode()).hexdigest()
    return Checkpoints(folder, digest, plan, accepts_untied=about["format"] == 1)


def read_inputs(run: Path, changes: dict[str, Any]) -> tuple[Setup, Checkpoints]:
    """The run in this folder as it was set up, with some settings changed."""
    folder = require_inputs(run)
    try:
        about = read_json(folder / "inputs.json")
        config, newer = about["config"], about["format"] > FORMAT
        with np.load(folder / "inputs.npz", allow_pickle=False) as file:
            arrays = dict(file)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"the inputs kept in {folder} are damaged ({error}); start anew") from None
    require(not newer, f"{run} is from a newer decmc; upgrade")
    kept = {key: value for key, value in config.items() if key not in _STORED}
    settings = Settings.from_stored(kept | changes)
    method, transposed = method_for(settings)
    protection = Protection.of(settings, method).as_begun(run, about, config)
    dataset = _dataset(about, arrays, settings, transposed, protection.splits_by_entry)
    if protection.defence and about["format"] == 1 and not isinstance(dataset.source, Synthetic):
        notify(
            "this run's defence follows from its public seed, so it hides nothing from those who "
            "know the seed; start anew to give it a secret"
        )
    network = _network(arrays)
    speeds: Any = {
        k: arrays[k] if arrays[k].ndim else float(arrays[k]) for k in ("latency", "bandwidth")
    }
    conditions = replace(conditions_for(settings, network), **speeds)
    layout = Layout(network, arrays["owner"], None, about.get("graph_origin", ""))
    start = None
    if "start_left" in arrays:
        start = Start(*(arrays[f"start_{field.name}"][()] for field in fields(Start)))
    rest = layout, conditions, run, config["data"], start
    setup = assemble(settings, method, protection, dataset, *rest)
    setup = replace(setup, config=setup.config | {key: config.get(key) for key in _STORED})
    return setup, _checkpoints(run, about, setup.plan)


def require_inputs(run: Path) -> Path:
    require(
        (run / "checkpoints" / "inputs.json").is_file(),
        f"{run} has no checkpoint to resume from; run it with --checkpoint-every N",
    )
    return run / "checkpoints"


def _dataset(
    about: Any, arrays: dict[str, Any], settings: Settings, transposed: bool, by_entry: bool
) -> Dataset:
    if (stored := unpack_observations("data", arrays)) is not None:
        labels: Any = {k: unpack_labels(k, arrays) for k in ("row_labels", "column_labels")}
        source: Any = replace(stored, origin=about["origin"], **labels)
    else:
        source = open_data(about["config"]["data"], settings.reading, settings.owners)
    require(
        "digests" not in arrays or arrays["digests"].tolist() == getattr(source, "digests", None),
        f"the files in {about['config']['data']} have changed since the run began; restore them",
    )
    dataset = prepare(Opened(source), settings, transposed, by_entry)
    given: Any = {name: unpack_observations(name, arrays) for name in ("test", "truth")}
    if "truth_left" in arrays:
        given["truth"] = LowRank(arrays["truth_left"], arrays["truth_right"])
    problem = replace(dataset.problem, **{k: v for k, v in given.items() if v is not None})
    unseen = Entries(*(arrays[f"unseen_{name}"] for name in ("rows", "columns", "values")))
    return replace(dataset, problem=problem, unseen=unseen)


def _network(arrays: dict[str, Any]) -> Network:
    names = arrays["names"]
    starts, neighbours, places = (arrays[name] for name in _GRAPH)
    timetables: Any = {
        name: Timetable(*(arrays[f"{name}_{field.name}"] for field in fields(Timetable)))
        for name in _TIMETABLES
        if f"{name}_links" in arrays
    }
    geographic = bool(arrays["geographic"])
    return Network(None, names.tolist(), starts, neighbours, places, geographic, **timetables)
