import networkx as nx
import numpy as np
import pytest

from decmc.network.graph import Network
from decmc.network.tree import Tree


@pytest.mark.parametrize("seed", range(8))
def test_the_tree_is_shallowest_and_routes_by_shortest_paths(seed):
    graph = nx.connected_watts_strogatz_graph(40, 2 + seed % 3, 0.2, seed=seed)
    tree = Tree.around(Network.from_graph(graph))
    assert (tree.centre, tree.depth) == (min(nx.center(graph)), nx.radius(graph))
    edges = list(zip(tree.children.tolist(), tree.parents.tolist(), strict=True))
    assert len(edges) == 39 and nx.is_tree(nx.Graph(edges))
    assert all(graph.has_edge(*edge) for edge in edges)

    own, ledger = np.random.default_rng(seed).integers(1, 99, 40), tree.empty_ledger()
    tree.send_up(ledger, 0, own)
    hops = nx.shortest_path_length(graph, tree.centre)
    assert ledger.links()["bytes_unicast"].sum() == sum(own[a] * hops[a] for a in graph)
