"""The agents' graph as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from decmc.errors import InputError, notify, require, some
from decmc.lazy import csgraph, nx, sparse
from decmc.network.edges import Edges
from decmc.network.timetable import PERIOD, TURNS, TWO_WAY, Timetable
from decmc.problem.arrays import Bools, Floats, Ints, run_of, starts_of
from decmc.problem.names import in_name_order


@dataclass(frozen=True, eq=False)
class Network:
    """A connected, undirected graph. Agents are numbered in the order of their names.

    Each edge is two links. Agent `a` sends on links `link_starts[a]` up to the next agent's,
    to `neighbours[link]`, in id order. `places` are (x, y), or (longitude, latitude) if
    `geographic`, and NaN where unknown. Where links run one way or come and go, the graph has
    them all, both ways, and `present` lists those that exist. `losses` lists recorded losses.
    `unit` is that of the places, where it is known. `arcs` has each link's own attributes, where
    the two directions may differ.
    """

    given: nx.Graph | None  # With the attributes of its edges, if it came as a networkx graph.
    names: list[Any]
    link_starts: Ints
    neighbours: Ints
    places: Floats
    geographic: bool
    present: Timetable | None = None
    losses: Timetable | None = None
    unit: str | None = None
    arcs: nx.DiGraph | None = None

    @classmethod
    def from_edges(cls, edges: Edges, names: list[Any]) -> Self:
        """From a connected graph, whose nodes get these names."""
        (first, second), count = edges.pairs.T, edges.nodes
        senders, neighbours = np.divmod(
            np.sort(np.r_[first * count + second, second * count + first]), count
        )
        starts = starts_of(np.bincount(senders, minlength=count))
        places = np.full((count, 2), np.nan) if edges.places is None else edges.places
        return cls(None, names, starts, neighbours, places, False)

    @classmethod
    def from_graph(
        cls,
        graph: nx.Graph,
        largest_component: bool = False,
        in_order: bool = False,
        directed: bool = False,
    ) -> Self:
        """From any networkx graph, which is not changed. `in_order` keeps its order of nodes."""
        require(len(graph), "the topology has no nodes; give it at least one")
        names = list(graph) if in_order else in_name_order(list(graph))
        directed = directed and graph.is_directed()
        given = _connected(graph, largest_component) if directed else graph
        graph = _connected(_simple(given, directed), largest_component)
        names = [name for name in names if name in graph]
        number = {name: agent for agent, name in enumerate(names)}
        lists = [sorted(number[other] for other in graph[name]) for name in names]
        neighbours = np.fromiter((other for each in lists for other in each), np.int64)
        starts = starts_of(np.array([len(each) for each in lists]))
        network = cls(graph, names, starts, neighbours, *_places(graph, names))
        if directed:
            each_way = graph.to_directed()
            each_way.add_edges_from(given.edges(data=True))
            network = replace(network, arcs=each_way)
        if not (directed or PERIOD in given.graph):
            return network
        edges = given.to_directed(as_view=True).edges(data=TURNS, default=[0])
        arcs = [(number[u], number[v], turns) for u, v, turns in edges if u != v and u in number]
        if not arcs:
            return network
        *ends, turns = zip(*arcs, strict=True)
        senders, receivers = np.repeat(ends, list(map(len, turns)), axis=1)
        period = given.graph.get(PERIOD, 1)
        present = network.timetable(period, np.concatenate(turns), senders, receivers)
        is_usual = len(present.links) == present.period * len(neighbours)
        return network if is_usual else replace(network, present=present)

    def timetable(self, period: int, turns: Ints, senders: Ints, receivers: Ints) -> Timetable:
        """The links between these agents, each in its turn."""
        own, wanted = (
            self.senders * self.agents + self.neighbours,
            senders * self.agents + receivers,
        )
        if len(unknown := np.flatnonzero(~np.isin(wanted, own))):
            first, second = (self.names[ends[unknown[0]]] for ends in (senders, receivers))
            raise InputError(
                f"the trace names a link from {first} to {second}, which the topology lacks; "
                "add it, or leave out --topology"
            )
        return Timetable.of(period, turns, own.searchsorted(wanted), self.senders, self.neighbours)

    @cached_property
    def graph(self) -> nx.Graph:
        """As it was given, or else built when it is first asked for."""
        if self.given is not None:
            return self.given
        pairs = np.column_stack([self.senders, self.neighbours])[self.senders < self.neighbours]
        graph = Edges(
            self.agents, pairs, self.places if np.isfinite(self.places).all() else None
        ).graph()
        return nx.relabel_nodes(graph, dict(enumerate(self.names)))

    @cached_property
    def used(self) -> Bools:
        """The links that ever exist."""
        used = np.zeros(len(self.neighbours), bool)
        used[self.present.links if self.present else slice(None)] = True
        return used

    @cached_property
    def is_directed(self) -> bool:
        """Whether some link is ever there without the one back."""
        if not self.present:
            return False
        turns, links = run_of(self.present.starts) * len(self.neighbours), self.present.links
        return not np.isin(turns + self.reverse[links], turns + links).all()

    @property
    def agents(self) -> int:
        return len(self.names)

    @property
    def edges(self) -> int:
        """Pairs of linked agents; on a directed network, links."""
        return int(self.used.sum()) if self.is_directed else len(self.neighbours) // 2

    @cached_property
    def senders(self) -> Ints:
        """The agent that sends on each link."""
        return run_of(self.link_starts)

    @cached_property
    def reverse(self) -> Ints:
        """For each link, the link that runs the other way."""
        return np.argsort(self.neighbours * self.agents + self.senders)

    def adjacency(self) -> sparse.csr_array:
        ones = np.ones(len(self.neighbours))
        return sparse.csr_array((ones, self.neighbours, self.link_starts), (self.agents,) * 2)

    def metropolis_weights(self) -> Floats:
        """For each link, 1 / (1 + the larger of its two ends' degrees)."""
        degrees = np.diff(self.link_starts)
        return 1 / (1 + np.maximum(degrees[self.senders], degrees[self.neighbours]))

    def parts(self, links: Bools) -> Ints:
        """A number for each agent, which those share that these links join."""
        if links.all():  # A network is connected, and SciPy is slow to import.
            return np.zeros(self.agents, np.int64)
        ends = self.senders[links], self.neighbours[links]
        graph = sparse.csr_array((np.ones(len(ends[0]), bool), ends), (self.agents,) * 2)
        return csgraph.connected_components(graph, directed=False)[1]

    def count_parts(self, present: Bools) -> int:
        """The connected parts that are left when only these agents are."""
        links = self.adjacency().copy()
        links.data = self.used.astype(float)
        links.eliminate_zeros()
        return int(csgraph.connected_components(links[present][:, present], connection="strong")[0])

    def agent(self, name: Any) -> int:
        """The agent with this name, or else with this number."""
        text = str(name).strip()
        if text in self._by_name:
            return self._by_name[text]
        if text.isdecimal() and int(text) < self.agents:
            return int(text)
        raise InputError(
            f"there is no agent {text!r}; use a number from 0 to {self.agents - 1} "
            f"or a name ({some(self.names)})"
        )

    def links_named(self, given: Any) -> Bools:
        """Both directions of the edges in `A-B,C-D`, or in a list of such texts or of pairs."""
        chosen = np.zeros(len(self.senders), bool)
        require(np.iterable(given), f"cannot read the links {given!r}; write A-B,C-D")
        for edge in given.split(",") if isinstance(given, str) else given:
            first, second = self._ends(edge)
            link = (self.senders == first) & (self.neighbours == second)
            around = (self.names[other] for other in self.neighbours[self.senders == first])
            require(
                link.any(),
                f"agents {self.names[first]} and {self.names[second]} are not linked; the "
                f"first one's neighbours are {some(around, 8)}",
            )
            chosen |= link | link[self.reverse]
        require(chosen.any(), "no link is named; write A-B,C-D")
        return chosen

    def _ends(self, edge: Any) -> tuple[int, int]:
        """Names may hold hyphens themselves, so each one is tried as the divider."""
        if isinstance(edge, str):
            pairs = [(edge[:at], edge[at + 1 :]) for at, mark in enumerate(edge) if mark == "-"]
        else:
            pairs = [tuple(edge)] if np.shape(edge) == (2,) else []
        for pair in pairs:
            try:
                return self.agent(pair[0]), self.agent(pair[1])
            except InputError:
                if len(pairs) == 1:
                    raise
        raise InputError(f"cannot read the link {edge!r}; write two agents as A-B")

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {str(name): agent for agent, name in enumerate(self.names)}


def _simple(graph: nx.Graph, directed: bool) -> nx.Graph:
    loops = nx.number_of_selfloops(graph)
    if not (loops or graph.is_directed() or graph.is_multigraph()):
        return graph
    simple = nx.Graph()
    simple.add_nodes_from(graph.nodes(data=True))
    simple.add_edges_from(edge for edge in graph.edges(data=True) if edge[0] != edge[1])
    if loops:
        notify(f"dropped {loops} self-loop(s) from the topology")
    distinct = simple.number_of_edges()
    if graph.is_directed():
        if not directed:
            notify(TWO_WAY)
        distinct = len({(u, v) for u, v in graph.edges() if u != v})
    if parallel := graph.number_of_edges() - loops - distinct:
        notify(f"merged {parallel} parallel edge(s) in the topology")
    return simple


def _connected(graph: nx.Graph, keep_largest: bool) -> nx.Graph:
    one_way = graph.is_directed()
    found = list((nx.strongly_connected_components if one_way else nx.connected_components)(graph))
    if len(found) == 1:
        return graph
    parts = [in_name_order(list(part)) for part in found]
    parts.sort(key=lambda part: (-len(part), str(part[0])))
    if not keep_largest:
        named = some((f"{len(part)} [{some(part, 3)}]" for part in parts), 6)
        fault = "disconnected"
        if one_way:
            first, other = parts[0][0], parts[-1][0]
            first, other = (other, first) if nx.has_path(graph, first, other) else (first, other)
            fault = f"not strongly connected, as no path leads from {first} to {other}"
        raise InputError(
            f"the graph is {fault}, with {len(parts)} components of sizes {named}; "
            "add links, widen the radius, or pass --largest-component"
        )
    notify(f"kept the largest of {len(parts)} components: {len(parts[0])} of {len(graph)} nodes")
    return graph.subgraph(parts[0]).copy()


def _places(graph: nx.Graph, names: list[Any]) -> tuple[Floats, bool]:
    on_earth, on_plane = np.full((2, len(names), 2), np.nan)
    for agent, name in enumerate(names):
        node: Any = {str(key).lower(): value for key, value in graph.nodes[name].items()}
        if not node:
            continue
        earth = node.get("longitude", node.get("lon")), node.get("latitude", node.get("lat"))
        plane = node.get("pos", (node.get("x"), node.get("y")))
        for places, pair in ((on_earth, earth), (on_plane, plane)):
            try:
                places[agent] = float(pair[0]), float(pair[1])
            except (TypeError, ValueError, IndexError):
                continue
    geographic = bool(np.isfinite(on_earth).any())
    return on_earth if geographic else on_plane, geographic
