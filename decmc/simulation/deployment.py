"""From the network settings to a graph, and an owner for each column."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from decmc.errors import notify, require, some, suggest
from decmc.io.graphs.graph_file import check_format, read_topology
from decmc.io.graphs.positions import DEGREES, Positions, read_positions
from decmc.io.graphs.trace_file import read_trace
from decmc.io.side_files import read_partition
from decmc.lazy import is_graph, nx, spatial
from decmc.network.edges import Edges
from decmc.network.graph import Network
from decmc.network.partition import PARTITIONS, partition
from decmc.network.timetable import in_turn
from decmc.network.topologies import (
    MOST_EDGES,
    TOPOLOGIES,
    Geometric,
    Server,
    Topology,
    on_unit_sphere,
)
from decmc.problem.arrays import Floats, Ints
from decmc.problem.labels import as_text, locate
from decmc.problem.names import in_name_order
from decmc.simulation import traces
from decmc.simulation.settings import Settings
from decmc.specs import mention_unused, parse_spec

DEFAULT_AGENTS = 50


@dataclass(frozen=True)
class Layout:
    """`topology` is the setting that gives this network again; `origin` says how it was read."""

    network: Network
    owner: Ints
    topology: Any
    origin: str = ""

    @classmethod
    def central(cls, columns: int) -> Layout:
        return cls(
            Network.from_edges(Edges(1, np.zeros((0, 2), np.int64)), [0]),
            np.zeros(columns, np.int64),
            None,
        )


def lay_out(settings: Settings, labels: pd.Index, files: pd.Index | None = None) -> Layout:
    """Agents are the graph's nodes, else the partition's, else one for each file or position.

    `files` names the file that each column came from, where there is one for each agent.
    A partition or a graph of the user's may leave agents without a column. They are relays.
    """
    check_format(settings.topology_format)
    topology, recorded, origin = _topology(settings.topology, settings)
    if not origin:
        mention_unused(
            settings, ["topology_format"], "no topology is read from a file; ignoring {}"
        )
    trace = None if settings.trace is None else read_trace(settings.trace)
    if trace and topology is None:
        topology = traces.graph_of(trace, settings.directed)
    assigned = _assignment(settings.partition, labels)
    if files is not None and settings.partition is None:
        assigned = _by_file(files, topology)
    if is_graph(topology):
        graph, names = topology, list(topology)
    else:
        names = _names(settings, labels, assigned, settings.positions is not None)
    unit = settings.owners
    require(
        settings.agents in (None, len(names)) or settings.largest_component,
        f"{settings.agents} agents were asked for, but the topology, positions or partition "
        f"give {len(names)}; leave out --agents",
    )
    places: Floats | None = None
    measure: str | None = settings.position_units
    if settings.positions is not None:
        wanted = [pd.Index(names, tupleize_cols=False), labels]
        positions = read_positions(settings.positions, measure, wanted)
        places, measure = _places(positions, names, labels, assigned), positions.unit
        origin = "; ".join(filter(None, (origin, positions.origin)))
    if has_server := isinstance(topology, Server):
        require(
            Server.name not in names,
            f"--topology server adds an agent named server, which owns no {unit}; rename yours",
        )
        names = [*names, Server.name]
        places = None if places is None else np.vstack([places, places.mean(axis=0)])
    if not is_graph(topology):
        graph, topology = _draw(topology, len(names), places, measure == DEGREES, settings)
        if not isinstance(graph, Edges) and names != list(graph):
            graph = nx.relabel_nodes(graph, dict(enumerate(names)))
    drawn = isinstance(topology, Topology)
    if isinstance(graph, Edges):
        network = Network.from_edges(graph, names)
    else:
        network = Network.from_graph(graph, settings.largest_component, drawn, settings.directed)
    network = _placed(network, names, places, measure)
    if trace:
        require(
            trace.lost is not None or settings.topology is None or not network.present,
            "a trace of contacts needs a fixed, two-way topology, or none; leave out --topology",
        )
        network = traces.played(network, trace, settings.directed, not settings.largest_component)
    if settings.directed and not network.is_directed:
        notify("every link of the topology runs both ways, so --directed changes nothing")

    by_name = places is not None or (not drawn and network.agents == len(names))
    if settings.partition is None and files is None and by_name and _are_named_after(names, labels):
        assigned = labels
    owners = network.agents - has_server
    if assigned is None:
        owner = partition(settings.partition or "contiguous", len(labels), owners, settings.seed)
    else:
        owner = _owners(network, assigned, names, places, unit)
    if len(idle := np.flatnonzero(np.bincount(owner, minlength=owners) == 0)):
        notify(
            f"{len(idle):,} of the {owners:,} agents own no {unit}, and only pass messages on: "
            f"{some(network.names[agent] for agent in idle)}"
        )
    return Layout(network, owner, topology if drawn else recorded, origin)


def _topology(given: Any, settings: Settings) -> tuple[Topology | nx.Graph | None, Any, str]:
    """The topology, the setting that gives it again, and how it was read."""
    if given is None or isinstance(given, Topology) or is_graph(given):
        return given, given, ""
    if isinstance(given, Mapping) and {"nodes", "edges", "multigraph"} <= given.keys():
        # As a summary records a graph that was passed as an object.
        return nx.node_link_graph(given, edges="edges"), given, ""
    if _is_a_graph_a_round(given):
        parts = [_topology(each, settings) for each in given]
        graphs: list[Any] = [part[0] for part in parts]
        require(
            all(is_graph(each) for each in graphs),
            "a list of topologies must hold graphs, arrays or files, one for each round",
        )
        origin = some((part[2] for part in parts if part[2]), 2)
        return in_turn(graphs, settings.directed), [part[1] for part in parts], origin
    if isinstance(given, str) and given.partition(":")[0] in TOPOLOGIES:
        return parse_spec(given, TOPOLOGIES, "topology"), given, ""
    if is_file := isinstance(given, str | Path):
        require(
            Path(given).is_file(),
            f"unknown topology {str(given)!r}; name a graph file that exists, or a kind: "
            f"{suggest(str(given).partition(':')[0], TOPOLOGIES)}",
        )
    graph, origin = read_topology(given, settings.directed, settings.topology_format)
    return graph, given if is_file else graph, origin


def _is_a_graph_a_round(given: Any) -> bool:
    """A list of rows of numbers or names is one graph."""
    if isinstance(given, np.ndarray):
        return given.ndim == 3
    if not isinstance(given, list | tuple):
        return False
    first = given[0] if given else None
    return not (isinstance(first, list | tuple) and first and not isinstance(first[0], list))


def _assignment(given: Any, labels: pd.Index) -> pd.Index | None:
    """The name of each column's agent, where the partition lists them."""
    if given is None or (isinstance(given, str) and given in PARTITIONS):
        return None
    if isinstance(given, str | Path):
        require(
            Path(given).is_file(),
            f"unknown partition {str(given)!r}; {suggest(given, PARTITIONS)}, or name a "
            "file of label and agent that exists",
        )
        given = read_partition(given, labels)
    if not isinstance(given, Mapping | pd.Series):
        require(np.shape(given) == (len(labels),), f"the partition must list {len(labels)} agents")
        return pd.Index(given)
    given = pd.Series(given)
    found = locate(given.index, labels)
    require(
        (found >= 0).all(), f"the partition has no agent for {some(labels[found < 0])}; add them"
    )
    return pd.Index(given.iloc[found])


def _by_file(files: pd.Index, topology: Topology | nx.Graph | None) -> pd.Index:
    """Files go to the nodes that they are named after, or else to the nodes in order."""
    number, names = pd.factorize(files)
    if not is_graph(topology) or set(names) <= set(map(str, topology)):
        return files
    require(
        len(names) == len(topology),
        f"there are {len(names)} files for {len(topology)} nodes; give each node one file, or "
        "name the files after their nodes",
    )
    return pd.Index(in_name_order(list(topology)), tupleize_cols=False)[number]


def _names(
    settings: Settings, labels: pd.Index, assigned: pd.Index | None, placed: bool
) -> list[Any]:
    """A partition that numbers its agents may leave out some of `--agents`."""
    agents = settings.agents or min(DEFAULT_AGENTS, len(labels))
    if assigned is not None:
        names = in_name_order(assigned.unique().tolist())
        are_numbers = all(str(name).isdecimal() and int(name) < agents for name in names)
        if not (are_numbers and len(names) < (settings.agents or 0)):
            return names
    elif placed:
        return labels.tolist()
    require(
        assigned is not None or agents <= len(labels),
        f"there are more agents ({agents}) than {settings.owners} ({len(labels)}); use fewer "
        "agents, let them own the other axis with --owners, or name the owners with --partition",
    )
    require(
        agents <= MOST_EDGES,
        f"{agents:,} agents need at least as many edges, about {agents >> 20:,} GiB as a graph and "
        f"above the limit of {MOST_EDGES:,}; use fewer agents",
    )
    return list(range(agents))


def _places(
    positions: Positions, names: list[Any], labels: pd.Index, assigned: pd.Index | None
) -> Floats:
    """Each agent's place: its own entry, or the mean over its columns'."""
    coordinates = positions.places
    found = locate(positions.labels, names)
    if (found < 0).any() and assigned is not None:
        of_columns = locate(positions.labels, labels)
        if (of_columns >= 0).all() and assigned.nunique() == len(names):
            means = (
                pd.DataFrame(coordinates[of_columns])
                .groupby(locate(pd.Index(names), assigned))
                .mean()
            )
            return means.reindex(range(len(names))).to_numpy()
    absent = [name for name, at in zip(names, found, strict=True) if at < 0]
    require(not absent, f"the positions have no entry for {some(absent)}; add them")
    return coordinates[found]


def _placed(network: Network, names: list[Any], places: Floats | None, unit: str | None) -> Network:
    """At the given places. Without any, the unit is that of the graph's own x and y."""
    if places is not None:
        number = {name: at for at, name in enumerate(names)}
        kept = places[[number[name] for name in network.names]]
        return replace(network, places=kept, geographic=unit == DEGREES, unit=unit)
    if unit is None:
        return network
    if network.geographic or not np.isfinite(network.places).any():
        if unit != DEGREES or not network.geographic:
            notify("the agents have no x and y, so --position-units changes nothing")
        return replace(network, unit=DEGREES if network.geographic else None)
    require(
        unit != DEGREES or not (np.abs(network.places) > (360, 90)).any(),
        "the topology's x and y are not degrees; add --position-units m or --position-units km",
    )
    return replace(network, geographic=unit == DEGREES, unit=unit)


def _draw(
    topology: Topology | None,
    agents: int,
    places: Floats | None,
    geographic: bool,
    settings: Settings,
) -> tuple[nx.Graph | Edges, Topology]:
    if places is not None and isinstance(topology, Geometric):
        return topology.among(places, geographic), topology
    if places is not None and topology is None:
        return Geometric.connecting(places, geographic)
    # The paper's radius, unless it would leave few agents apart or give many a huge degree.
    crowding = math.sqrt(100 / agents) if agents > 100 else max(1.0, math.sqrt(20 / agents))
    topology = topology or Geometric(round(30 * crowding, 2))
    return topology.first_connected(agents, settings.seed, settings.largest_component), topology


def _are_named_after(names: list[Any], labels: pd.Index) -> bool:
    """Whether there is an agent for each column, with the column's label as its name."""
    return len(names) >= len(labels) and set(map(str, names)) >= set(as_text(labels))


def _owners(
    network: Network, assigned: pd.Index, names: list[Any], places: Floats | None, unit: str
) -> Ints:
    kept = pd.Index([str(name) for name in network.names])
    owner = locate(kept, assigned.astype(str))
    among_all = locate(pd.Index([str(name) for name in names]), assigned.astype(str))
    if (orphans := owner < 0).any() and places is not None and (among_all >= 0).all():
        points = on_unit_sphere if network.geographic else np.asarray
        owner[orphans] = spatial.KDTree(points(network.places)).query(
            points(places[among_all[orphans]])
        )[1]
        notify(f"{orphans.sum()} {unit} of dropped agents went to the nearest agent that was kept")
    require(
        (owner >= 0).all(),
        f"the network has no agent {some(assigned[owner < 0].unique())}; its agents are "
        f"{some(kept)}; change the partition",
    )
    return owner
