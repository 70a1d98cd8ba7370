"""Which host holds which agent."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from decmc.engine.plan import Plan
from decmc.errors import notify
from decmc.network.graph import Network
from decmc.problem.arrays import Floats, Ints
from decmc.problem.observations import Observations


def estimated_work(plan: Plan) -> Floats:
    """Each agent's work in a round. Data that the driver does not hold counts as evenly spread."""
    train, (rows, columns) = plan.problem.train, plan.public.shape
    counts = train.counts(1) if isinstance(train, Observations) else len(train) / columns
    rank, degrees = plan.public.rank, np.diff(plan.network.link_starts)
    per_column = np.broadcast_to(counts + rank, columns).astype(float)
    return np.bincount(plan.owner, per_column, len(degrees)) + rows * (rank + degrees / 3)


def place(network: Network, work: Floats, hosts: int) -> Ints:
    """Partition the graph, so that hosts get equal work and few links cross."""
    if hosts in (1, network.agents):
        return np.arange(network.agents) % hosts
    try:
        placement = _by_metis(network, work, hosts)
    except ImportError:
        notify(
            "pymetis is not installed, so agents are placed on actors by a simpler rule; the "
            "results are the same, but more bytes may cross between actors"
        )
        placement = _in_bands(network, work, hosts)
    for empty in np.setdiff1d(np.arange(hosts), placement):  # Both leave some, when parts are tiny.
        fullest = np.bincount(placement).argmax()
        placement[np.flatnonzero(placement == fullest)[-1]] = empty
    return placement


def _by_metis(network: Network, work: Floats, hosts: int) -> Ints:
    import pymetis

    weights = np.ceil(work / work.mean() * 100).astype(np.int64)
    adjacency = pymetis.CSRAdjacency(network.link_starts, network.neighbours)
    _, parts = pymetis.part_graph(hosts, adjacency, vweights=weights)
    return np.array(parts, np.int64)


def _in_bands(network: Network, work: Floats, hosts: int) -> Ints:
    """Line the agents up breadth first, and cut the line into pieces of equal work."""
    links = np.ones(len(network.neighbours), bool), network.neighbours, network.link_starts
    order = reverse_cuthill_mckee(sparse.csr_array(links, (network.agents,) * 2), True)
    middles = work[order].cumsum() - work[order] / 2
    placement = np.empty(network.agents, np.int64)
    placement[order] = middles * hosts / work.sum()
    return placement
