"""One host's corner of the graph, and where the messages that it holds come from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from decmc.lazy import csgraph, sparse
from decmc.network.graph import Network
from decmc.problem.arrays import Ints, run_of, take_runs

_CACHE_BYTES = 2**21


@dataclass(frozen=True)
class Routes:
    """The agents of one host, in id order, and their links.

    The host's link `e` stands for both directions: `links[e]` is the network's link to
    `neighbours[e]`, and `reverse[e]` the one back. `hosts[e]` holds that neighbour, which
    has `degrees[e]` links.
    """

    host: int
    agents: Ints
    link_starts: Ints
    links: Ints
    reverse: Ints
    neighbours: Ints
    hosts: Ints
    degrees: Ints

    @classmethod
    def of(cls, network: Network, placement: Ints, host: int) -> Self:
        agents = np.flatnonzero(placement == host)
        starts, links = take_runs(network.link_starts, agents)
        neighbours = network.neighbours[links]
        theirs = placement[neighbours], np.diff(network.link_starts)[neighbours]
        return cls(host, agents, starts, links, network.reverse[links], neighbours, *theirs)

    @cached_property
    def owners(self) -> Ints:
        """For each link, its agent's place in `agents`."""
        return run_of(self.link_starts)

    @cached_property
    def back(self) -> Ints:
        """For each link, the host's own link the other way; -1 if that is another host's."""
        return np.where(self.hosts == self.host, self.links.searchsorted(self.reverse), -1)

    @cached_property
    def peers(self) -> list[int]:
        """The other hosts that hold a neighbour."""
        return np.unique(self.hosts[self.hosts != self.host]).tolist()

    @cached_property
    def boundary(self) -> Ints:
        """The agents with a neighbour on another host, by their place in `agents`."""
        return np.unique(self.owners[self.hosts != self.host])

    @cached_property
    def interior(self) -> Ints:
        return np.delete(np.arange(len(self.agents)), self.boundary)

    def neighbourly(self, places: Ints, message_bytes: int) -> Ints:
        """These places, in an order that finds the neighbours' messages still in the cache."""
        count, own = len(self.agents), self.hosts == self.host
        if count * message_bytes <= _CACHE_BYTES or count < 100 or not own.any():
            return places
        ends = self.owners[own], self.agents.searchsorted(self.neighbours[own])
        graph = sparse.csr_array((np.ones(len(ends[0]), bool), ends), (count, count))
        turn = np.argsort(csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
        apart = np.median(np.abs(turn[ends[0]] - turn[ends[1]]))
        helps = apart * message_bytes <= _CACHE_BYTES and 2 * apart < np.median(
            np.abs(ends[0] - ends[1])
        )
        return places[np.argsort(turn[places])] if helps else places


@dataclass(frozen=True)
class Crossing:
    """What passes between this host and one other, or itself, in an order both agree on.

    A stream is a series of messages: one for each agent, or for each link where messages
    differ by neighbour.
    """

    streams_out: Ints
    links_out: Ints
    links_in: Ints
    rows_in: slice  # Where this host keeps the other's streams.


def plan_crossings(routes: Routes, per_link: bool) -> tuple[dict[int, Crossing], Ints, Ints]:
    """The crossings by host; and for each link, the stream it sends and the row it hears.

    The host's own streams come first among the rows.
    """
    own = routes.links if per_link else routes.agents
    sends = np.arange(len(own)) if per_link else routes.owners
    incoming = routes.reverse if per_link else routes.neighbours
    hears = np.empty(len(routes.links), np.int64)
    crossings, first = {}, 0
    for host in [routes.host, *routes.peers]:
        links = np.flatnonzero(routes.hosts == host)
        streams = own if host == routes.host else np.unique(incoming[links])
        hears[links] = first + np.searchsorted(streams, incoming[links])
        links_in = links[np.argsort(routes.reverse[links])]
        rows = slice(first, first + len(streams))
        crossings[host] = Crossing(np.unique(sends[links]), links, links_in, rows)
        first = rows.stop
    return crossings, sends, hears
