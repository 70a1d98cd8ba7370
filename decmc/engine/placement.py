"""Which host holds which agent."""

import numpy as np
from scipy.sparse import csgraph

from decmc.network.graph import Network
from decmc.problem.arrays import Floats, Ints


def place(network: Network, work: Floats, hosts: int) -> Ints:
    """Cut a breadth-first order of the graph into runs of equal work."""
    order = csgraph.breadth_first_order(network.adjacency(), 0, return_predecessors=False)
    placement = np.empty(network.agents, np.int64)
    placement[order] = np.arange(network.agents) * hosts // network.agents
    return placement
