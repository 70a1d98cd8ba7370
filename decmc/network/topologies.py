"""The named topologies. Each draws a networkx graph for a number of agents."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import chain
from typing import Any, ClassVar, Self

import numpy as np

from decmc.errors import InputError, require
from decmc.lazy import nx, spatial
from decmc.network.edges import Edges
from decmc.network.timetable import changing_graph
from decmc.problem.arrays import Floats, Ints
from decmc.problem.streams import stream
from decmc.specs import format_spec

EARTH_RADIUS_KM = 6371.0088
MOST_EDGES = 10_000_000
_DRAWS = 100
_FEW = 300  # Among so few agents, trying all pairs is quicker than importing a k-d tree.


@dataclass(frozen=True)
class Topology(ABC):
    name: ClassVar[str]
    remedy: ClassVar[str] = ""

    @abstractmethod
    def draw(self, agents: int, random: np.random.Generator) -> nx.Graph | Edges:
        """One graph on the nodes 0 to agents − 1, connected or not."""

    def connected(self, agents: int, seed: int, or_any: bool = False) -> nx.Graph:
        return _as_graph(self.first_connected(agents, seed, or_any))

    def first_connected(self, agents: int, seed: int, or_any: bool = False) -> nx.Graph | Edges:
        """The first connected draw of a bounded number; with `or_any`, the first draw."""
        for attempt in range(_DRAWS):
            drawn = self.draw(agents, stream(seed, "topology", attempt))
            if isinstance(drawn, Edges):
                if drawn.is_connected():
                    return drawn
            elif drawn.is_directed() or nx.is_connected(drawn):
                return drawn
            if or_any:
                return _as_graph(drawn)
        parts = nx.number_connected_components(_as_graph(drawn))
        raise InputError(
            f"{self} was disconnected in all {_DRAWS} draws for {agents} agents "
            f"({parts} components in the last); {self.remedy}"
        )

    def __str__(self) -> str:
        return format_spec(self.name, self)

    def _limit(self, edges: float) -> None:
        require(
            edges <= MOST_EDGES,
            f"{self} would have about {edges:,.0f} edges, above the limit of {MOST_EDGES:,}; "
            "choose a sparser topology, such as regular:degree=6",
        )


@dataclass(frozen=True)
class Geometric(Topology):
    """Agents scattered over a 100 × 100 square, linked when at most `radius` apart."""

    name = "geometric"
    remedy = "raise the radius"
    radius: float = 30.0

    def __post_init__(self) -> None:
        require(self.radius > 0, "geometric: the radius must be above 0")

    def draw(self, agents: int, random: np.random.Generator) -> Edges:
        self._limit(agents**2 / 2 * min(1.0, math.pi * (self.radius / 100) ** 2))
        places = random.uniform(0, 100, (agents, 2))
        if agents > _FEW:
            return Edges(agents, _pairs_within(places, self.radius), places)
        near = np.sum((places[:, None] - places) ** 2, axis=2) <= self.radius * self.radius
        return Edges(agents, np.argwhere(np.triu(near, 1)), places)

    def among(self, places: Floats, geographic: bool) -> nx.Graph:
        """The graph of agents at given places.

        The radius is in km if they are (longitude, latitude), and else in their own unit.
        """
        # On a grid with a spacing of 0.1, rounding would put some neighbours out of reach.
        points, reach = places, self.radius * (1 + 1e-9)
        if geographic:
            points = on_unit_sphere(places)
            reach = 2 * math.sin(min(self.radius / EARTH_RADIUS_KM, math.pi) / 2)
        if len(points) ** 2 > 2 * MOST_EDGES:
            tree = spatial.KDTree(points)
            self._limit((tree.count_neighbors(tree, reach) - len(points)) / 2)
        graph = nx.empty_graph(len(places))
        graph.add_edges_from(_pairs_within(points, reach).tolist())
        return graph

    @classmethod
    def connecting(cls, places: Floats, geographic: bool) -> tuple[nx.Graph, Self]:
        """A graph of agents at given places, with a radius that was widened until it connects."""
        step = 1.0
        if not geographic and len(distinct := np.unique(places, axis=0)) > 1:
            loneliest = spatial.KDTree(distinct).query(distinct, 2)[0].max()
            step = 10.0 ** math.floor(math.log10(loneliest) - 1)
        steps = 1
        while True:
            nearby = cls(float(f"{steps * step:.12g}"))
            if nx.is_connected(graph := nearby.among(places, geographic)):
                return graph, nearby
            steps = math.ceil(steps * 1.25)


@dataclass(frozen=True)
class Waypoint(Topology):
    """Agents that move over a 100 × 100 square, linked while at most `radius` apart.

    Each heads for a random point at `speed` a round, waits there for `pause` rounds, and picks
    another. The movement lasts for `rounds`, and then repeats.
    """

    name = "waypoint"
    remedy = "raise the radius, the speed or the rounds"

    radius: float = 30.0
    speed: float = 2.0
    pause: int = 0
    rounds: int = 500

    def __post_init__(self) -> None:
        require(
            self.radius > 0 and 0 <= self.speed < np.inf and self.pause >= 0 and self.rounds >= 1,
            "waypoint needs a radius and rounds above 0, and a speed and a pause of 0 or more",
        )

    def draw(self, agents: int, random: np.random.Generator) -> nx.Graph:
        pairs = agents**2 / 2 * min(1.0, math.pi * (self.radius / 100) ** 2)
        require(
            (agents + pairs) * self.rounds <= 2 * MOST_EDGES,
            f"{self} would have about {pairs * self.rounds:,.0f} contacts among {agents:,} agents, "
            f"too many to hold; lower the radius or the rounds",
        )
        path = self.path(agents, random)
        met = [_pairs_within(places, self.radius) for places in path]
        turns = np.repeat(np.arange(self.rounds), list(map(len, met)))
        graph = changing_graph(self.rounds, turns, np.concatenate(met), range(agents), nx.Graph)
        nx.set_node_attributes(graph, dict(enumerate(map(tuple, path[0].tolist()))), "pos")
        return graph

    def path(self, agents: int, random: np.random.Generator) -> Floats:
        """Where each agent is in each round."""
        path, waits = np.empty((self.rounds, agents, 2)), np.zeros(agents, np.int64)
        path[0], goals = random.uniform(0, 100, (2, agents, 2))
        for turn in range(1, self.rounds):
            way, moves = goals - path[turn - 1], waits == 0
            length = np.maximum(np.hypot(*way.T), 1e-300)
            path[turn] = (
                path[turn - 1] + way * (moves * np.minimum(length, self.speed) / length)[:, None]
            )
            arrived = moves & (length <= self.speed)
            waits = np.where(arrived, self.pause, waits - ~moves)
            goals[arrived] = random.uniform(0, 100, (arrived.sum(), 2))
        return path


@dataclass(frozen=True)
class Ring(Topology):
    name = "ring"

    one_way: bool | None = None

    def draw(self, agents: int, random: np.random.Generator) -> nx.Graph:
        if self.one_way and agents > 2:
            return nx.cycle_graph(agents, nx.DiGraph)
        return nx.cycle_graph(agents) if agents > 2 else nx.path_graph(agents)


@dataclass(frozen=True)
class Line(Topology):
    name = "path"

    def draw(self, agents: int, random: np.random.Generator) -> nx.Graph:
        return nx.path_graph(agents)


@dataclass(frozen=True)
class Star(Topology):
    """Agent 0 is the hub."""

    name = "star"

    def draw(self, agents: int, random: np.random.Generator) -> nx.Graph:
        return nx.star_graph(agents - 1)


@dataclass(frozen=True)
class Server(Topology):
    """A star around the last agent, which a run adds to the others under the name `server`."""

    name = "server"

    def draw(self, agents: int, random: np.random.Generator) -> Edges:
        clients = np.arange(agents - 1)
        return Edges(agents, np.column_stack([clients, np.full_like(clients, agents - 1)]))


@dataclass(frozen=True)
class Complete(Topology):
    name = "complete"

    def draw(self, agents: int, random: np.random.Generator) -> nx.Graph:
        self._limit(agents**2 / 2)
        return nx.complete_graph(agents)


@dataclass(frozen=True)
class Grid(Topology):
    """As square as the number of agents allows, filled row by row."""

    name = "grid"

    def draw(self, agents: int, random: np.random.Generator) -> Edges:
        self._limit(2 * agents)
        width, every = math.ceil(math.sqrt(agents)), np.arange(agents)
        rows, columns = np.divmod(every, width)
        across, down = every[columns > 0, None] - [1, 0], every[rows > 0, None] - [width, 0]
        return Edges(agents, np.vstack([across, down]), np.column_stack([columns, rows]) * 1.0)


@dataclass(frozen=True)
class ErdosRenyi(Topology):
    """Each pair is linked with probability `p`; by default twice the connectivity threshold."""

    name = "erdos-renyi"
    remedy = "raise p"
    p: float | None = None

    def draw(self, agents: int, random: np.random.Generator) -> nx.Graph:
        p = min(1.0, 2 * math.log(agents + 1) / agents) if self.p is None else self.p
        require(0 <= p <= 1, "erdos-renyi: p must be from 0 to 1")
        self._limit(p * agents**2 / 2)
        return nx.fast_gnp_random_graph(agents, p, seed=_seed(random))


@dataclass(frozen=True)
class Regular(Topology):
    name = "regular"
    remedy = "raise the degree"
    degree: int = 4

    def draw(self, agents: int, random: np.random.Generator) -> Edges:
        require(
            0 <= self.degree < agents and self.degree * agents % 2 == 0,
            f"no graph of {agents} agents has degree {self.degree} throughout; the degree must "
            "be below the number of agents, and one of the two even",
        )
        self._limit(agents * self.degree / 2)
        listed: list[tuple[int, int]] = []

        class Listing(nx.Graph):
            """Takes down networkx's edges, in place of building its dictionaries."""

            def add_edges_from(self, edges: Any, **attributes: Any) -> None:
                listed.extend(edges)

        graph = nx.random_regular_graph(self.degree, agents, _seed(random), create_using=Listing)
        ends = np.fromiter(chain.from_iterable(chain(listed, graph.edges)), np.int64)
        listed.clear()
        graph.clear()
        return Edges(agents, ends.reshape(-1, 2))


@dataclass(frozen=True)
class SmallWorld(Topology):
    """Watts-Strogatz: a ring of the given degree, each edge rewired with probability `p`."""

    name = "small-world"
    remedy = "raise the degree"
    degree: int = 4
    p: float = 0.1

    def draw(self, agents: int, random: np.random.Generator) -> nx.Graph:
        require(
            self.degree >= 2 and 0 <= self.p <= 1, "small-world needs degree ≥ 2 and p in [0, 1]"
        )
        self._limit(agents * self.degree / 2)
        return nx.watts_strogatz_graph(agents, min(self.degree, agents), self.p, seed=_seed(random))


@dataclass(frozen=True)
class ScaleFree(Topology):
    """Barabási-Albert: each new agent links to `links` earlier ones."""

    name = "scale-free"
    links: int = 2

    def draw(self, agents: int, random: np.random.Generator) -> nx.Graph:
        require(self.links >= 1, "scale-free: links must be 1 or more")
        self._limit(agents * self.links)
        if agents <= self.links:
            return nx.complete_graph(agents)
        return nx.barabasi_albert_graph(agents, self.links, seed=_seed(random))


TOPOLOGIES: dict[str, type[Topology]] = {
    kind.name: kind
    for kind in (
        Geometric,
        Ring,
        Line,
        Star,
        Server,
        Complete,
        Grid,
        ErdosRenyi,
        Regular,
        SmallWorld,
        ScaleFree,
        Waypoint,
    )
}


def on_unit_sphere(places: Floats) -> Floats:
    """(longitude, latitude) in degrees, as points in space."""
    longitude, latitude = np.radians(places).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _as_graph(drawn: nx.Graph | Edges) -> nx.Graph:
    return drawn.graph() if isinstance(drawn, Edges) else drawn


def _pairs_within(points: Floats, distance: float) -> Ints:
    return spatial.KDTree(points).query_pairs(distance, output_type="ndarray")


def _seed(random: np.random.Generator) -> int:
    return int(random.integers(2**63))
