import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import decmc
from decmc.network.edges import Edges
from decmc.network.graph import Network
from decmc.network.partition import PARTITIONS, partition
from decmc.network.topologies import TOPOLOGIES
from decmc.simulation.deployment import lay_out
from decmc.simulation.settings import Settings

LABELS = pd.Index([f"c{j}" for j in range(60)])


def layout(labels=LABELS, **keywords):
    return lay_out(Settings.from_keywords(keywords), labels)


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_every_topology_is_connected_and_repeatable(name):
    first, again = (layout(topology=name, agents=30, seed=4).network for _ in range(2))
    assert first.agents == 30 + (name == "server")
    assert nx.is_connected(first.graph)
    assert np.array_equal(first.neighbours, again.neighbours)
    assert np.array_equal(first.senders[first.reverse], first.neighbours)
    assert np.array_equal(first.neighbours[first.reverse], first.senders)


@pytest.mark.parametrize(
    ("name", "edges"),
    [
        ("ring", 12),
        ("path", 11),
        ("star", 11),
        ("complete", 66),
        ("grid", 17),
        ("regular:degree=3", 18),
    ],
)
def test_edge_counts(name, edges):
    assert layout(topology=name, agents=12).network.edges == edges


@pytest.mark.parametrize("agents", [1, 2, 3, 5, 8, 13, 19])
def test_the_default_topology_connects_few_agents(agents):
    assert all(layout(agents=agents, seed=seed).network.agents == agents for seed in range(20))


def test_redrawing_is_bounded():
    with pytest.raises(decmc.InputError, match="disconnected in all 100 draws"):
        layout(topology="geometric:radius=1", agents=30)


@pytest.mark.parametrize("kind", PARTITIONS)
def test_every_agent_owns_something(kind):
    sizes = np.bincount(partition(kind, 103, 10, 0), minlength=10)
    assert sizes.sum() == 103
    assert sizes.min() >= 1
    assert (sizes.max() - sizes.min() > 1) == (kind == "skewed")


def test_a_graph_is_simplified_with_notices_and_numbers_order_as_numbers():
    graph = nx.MultiDiGraph([("10", "2"), ("10", "2"), ("2", "2"), ("1", "2")])
    with pytest.warns(decmc.Notice) as notices:
        network = Network.from_graph(graph)
    assert len(notices) == 3
    assert (network.names, network.edges, graph.number_of_edges()) == (["1", "2", "10"], 2, 4)


def test_a_disconnected_graph_names_its_components():
    graph = nx.Graph([("a", "b"), ("b", "c"), ("x", "y")])
    with pytest.raises(decmc.InputError, match=r"2 components.*a, b, c.*x, y"):
        layout(topology=graph)
    with pytest.warns(decmc.Notice, match="3 of 5"):
        assert layout(topology=graph, largest_component=True).network.names == ["a", "b", "c"]


def test_a_partition_names_the_owners():
    given = {label: "west" if j % 3 else "east" for j, label in enumerate(LABELS)}
    laid = layout(partition=given, topology="path")
    assert [laid.network.names[agent] for agent in laid.owner] == list(given.values())


def test_nodes_named_after_the_columns_own_them():
    laid = layout(pd.Index(["z", "a", "m"]), topology=nx.path_graph(["m", "z", "a"]))
    assert [laid.network.names[agent] for agent in laid.owner] == ["z", "a", "m"]


def test_molene_stations(shared_data):
    labels = decmc.load(shared_data / "molene/temperature.csv").column_labels
    stations = shared_data / "molene/stations.csv"
    laid = layout(labels, positions=stations, topology="geometric:radius=50")
    assert (laid.network.agents, laid.network.edges) == (43, 141)
    assert laid.owner.tolist() == list(range(43))
    with pytest.raises(decmc.InputError, match="disconnected"):
        layout(labels, positions=stations, topology="geometric:radius=35")
    with pytest.warns(decmc.Notice):
        part = layout(
            labels, positions=stations, topology="geometric:radius=35", largest_component=True
        )
    assert set(part.owner) == set(range(part.network.agents)) != set(range(43))


@given(st.integers(1, 30), st.floats(0, 0.3), st.integers(0, 10**6))
def test_an_array_of_edges_agrees_with_networkx(nodes, share, seed):
    graph = nx.gnp_random_graph(nodes, share, seed)
    edges = Edges(nodes, np.array(graph.edges, int).reshape(-1, 2))
    assert edges.is_connected() == nx.is_connected(graph)
    if edges.is_connected():
        ours, theirs = Network.from_edges(edges, list(graph)), Network.from_graph(graph)
        assert np.array_equal(ours.link_starts, theirs.link_starts)
        assert np.array_equal(ours.neighbours, theirs.neighbours)
        assert nx.utils.graphs_equal(ours.graph, graph)
