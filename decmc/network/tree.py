"""A spanning tree of shortest paths, and what it costs to send data up and down it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from decmc.lazy import csgraph, sparse
from decmc.network.graph import Network
from decmc.network.link import transmit
from decmc.network.link.ledger import Ledger
from decmc.network.routes import Routes
from decmc.problem.arrays import Ints

_SEARCH_LINKS = 20_000_000  # How many links the search for a centre may walk.


@dataclass(frozen=True)
class Tree:
    """Each agent but the `centre` has a parent: its first neighbour that is a hop nearer.

    `children` lists those agents, and `uplinks` the link from each to its parent.
    """

    network: Network
    centre: int
    hops: Ints
    children: Ints
    uplinks: Ints

    @classmethod
    def around(cls, network: Network, centre: int | None = None) -> Self:
        """Without a `centre`, take one that makes the tree as shallow as can be."""
        adjacency = network.adjacency()
        centre = _find_centre(adjacency) if centre is None else centre
        hops = _hops_from(adjacency, centre)
        nearer = np.flatnonzero(hops[network.neighbours] < hops[network.senders])
        children, first = np.unique(network.senders[nearer], return_index=True)
        return cls(network, centre, hops, children, nearer[first])

    @property
    def depth(self) -> int:
        """The rounds that one pass up or down takes."""
        return int(self.hops.max())

    @property
    def parents(self) -> Ints:
        return self.network.neighbours[self.uplinks]

    def empty_ledger(self) -> Ledger:
        return Ledger.empty(Routes.of(self.network, np.zeros(self.network.agents, np.int64), 0))

    def send_up(self, ledger: Ledger, summed: int, own: Ints | int = 0, times: int = 1) -> None:
        """Each agent waits for its children, and sends one message to its parent.

        It holds `summed` bytes, which add up on the way, and the `own` bytes of its subtree.
        """
        sizes = summed + self._below(own)
        _bill(ledger, self.uplinks, self.children, self.parents, sizes, sizes, times)

    def send_down(self, ledger: Ledger, common: int, own: Ints | int = 0, times: int = 1) -> None:
        """Each child gets the `common` bytes and the `own` bytes of its subtree.

        On a radio, a parent sends the common bytes once for all its children.
        """
        below, links = self._below(own), self.network.reverse[self.uplinks]
        on_air = below.copy()
        on_air[np.unique(self.parents, return_index=True)[1]] += common
        _bill(ledger, links, self.parents, self.children, common + below, on_air, times)

    def _below(self, own: Ints | int) -> Ints:
        """For each child, the sum over its subtree."""
        sums, parents = np.zeros(self.network.agents, np.int64) + own, self.parents
        for place in np.argsort(-self.hops[self.children]):
            sums[parents[place]] += sums[self.children[place]]
        return sums[self.children]


def _bill(
    ledger: Ledger,
    links: Ints,
    senders: Ints,
    receivers: Ints,
    sizes: Ints,
    on_air: Ints,
    times: int,
) -> None:
    by_agent, by_link = np.zeros_like(ledger.by_agent), np.zeros_like(ledger.by_link)
    by_link[links, transmit.MESSAGES] = sizes > 0
    by_link[links, transmit.UNICAST] = sizes
    np.add.at(by_agent[:, transmit.BROADCAST], senders, on_air)
    np.add.at(by_agent[:, transmit.RECEIVED], receivers, sizes)
    ledger.add(times * by_agent, times * by_link)


def _hops_from(adjacency: sparse.csr_array, agent: int) -> Ints:
    return csgraph.dijkstra(adjacency, indices=agent, unweighted=True).astype(np.int64)


def _find_centre(adjacency: sparse.csr_array) -> int:
    """The first agent whose farthest agent is nearest; on a huge graph, the best one tried.

    Distances from any agent bound every other agent's depth from below, so few need be tried.
    """
    agents = adjacency.shape[0]
    at_least, best = np.zeros(agents, np.int64), (agents, 0)
    for _ in range(max(16, _SEARCH_LINKS // max(1, 2 * adjacency.nnz))):
        candidate = int(at_least.argmin())
        if (at_least[candidate], candidate) >= best:
            break
        hops = _hops_from(adjacency, candidate)
        best = min(best, (int(hops.max()), candidate))
        at_least = np.maximum.reduce([at_least, hops, _hops_from(adjacency, int(hops.argmax()))])
    return best[1]
