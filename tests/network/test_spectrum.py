"""The Laplacian's bounds, against closed forms and networkx."""

import math

import networkx as nx
import numpy as np
import pytest

from decmc.network.graph import Network
from decmc.network.spectrum import Spectrum, laplacian_spectrum

GRAPHS = [
    nx.path_graph(2),
    nx.path_graph(40),
    nx.cycle_graph(9),
    nx.star_graph(12),
    nx.complete_graph(7),
    nx.barbell_graph(6, 3),
    nx.barabasi_albert_graph(60, 2, seed=0),
]


@pytest.mark.parametrize("normalized", [False, True])
@pytest.mark.parametrize("graph", GRAPHS, ids=str)
def test_small_graphs_get_tight_bounds(graph, normalized):
    exact = (nx.normalized_laplacian_spectrum if normalized else nx.laplacian_spectrum)(graph)
    found = laplacian_spectrum(Network.from_graph(graph), normalized)
    assert 0.999 * exact[1] <= found.lowest <= exact[1] * (1 + 1e-6)
    assert exact[-1] * (1 - 1e-6) <= found.highest <= 1.001 * exact[-1]
    assert nx.diameter(graph) <= found.diameter_bound(len(graph)) < len(graph)


@pytest.mark.parametrize(
    ("graph", "lowest", "highest"),
    [
        (nx.path_graph(5000), 2 - 2 * math.cos(math.pi / 5000), 4),
        (nx.cycle_graph(3000), 2 - 2 * math.cos(2 * math.pi / 3000), 4),
        (nx.grid_2d_graph(30, 70), 2 - 2 * math.cos(math.pi / 70), 8),
        (nx.star_graph(1999), 1, 2000),
    ],
    ids=str,
)
def test_large_graphs_get_close_estimates(graph, lowest, highest):
    found = laplacian_spectrum(Network.from_graph(graph))
    np.testing.assert_allclose([found.lowest, found.highest], [lowest, highest], rtol=0.01)


def test_a_large_irregular_graph_normalized():
    graph = nx.barabasi_albert_graph(1100, 2, seed=1)
    exact = nx.normalized_laplacian_spectrum(graph)
    found = laplacian_spectrum(Network.from_graph(graph), normalized=True)
    np.testing.assert_allclose([found.lowest, found.highest], exact[[1, -1]], rtol=0.01)


def test_one_agent():
    assert laplacian_spectrum(Network.from_graph(nx.path_graph(1))) == Spectrum(1, 1)
