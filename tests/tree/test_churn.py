"""The tree under churn, seen through dec-tree: it stands, mends, merges, or says why not."""

import networkx as nx
import pytest

import decmc
from tests.support import assert_identical

EXACT = "synthetic:rows=40,cols=60,rank=3,fraction=0.5"
NOISY = "synthetic:rows=40,cols=150,rank=3,fraction=0.4,noise=0.2"


def run(data=EXACT, **keywords):
    return decmc.run(data, "dec-tree", **{"agents": 10, "record_every": 50} | keywords)


def tree_of(result):
    parents = result.agents["parent"][result.agents["alive"]]
    tree = nx.DiGraph((parent, child) for child, parent in parents.items() if parent >= 0)
    tree.add_nodes_from(parents.index)
    return tree


@pytest.mark.parametrize("seed", range(12))
def test_the_election_ends_in_one_shallow_tree_whatever_is_late_or_lost(seed):
    graph = nx.connected_watts_strogatz_graph(8 + 2 * seed, 4, 0.2, seed=seed)
    graph = nx.random_labeled_tree(len(graph), seed=seed) if seed % 3 == 0 else graph
    faults = [{}, {"delay": 2, "loss": 0.1}][seed % 2]
    result = run(NOISY, topology=graph, agents=len(graph), seed=seed, **faults)
    tree, depths = tree_of(result), result.agents["depth"]
    assert nx.is_arborescence(tree)
    assert all(graph.has_edge(*edge) for edge in tree.edges)
    assert depths.to_dict() == nx.shortest_path_length(graph, int(depths.idxmin()))
    assert depths.max() <= (nx.radius(graph) if seed % 3 == 0 else nx.diameter(graph))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "network",
    [
        {"topology": "path", "outage": "0.1,length=50"},
        {"topology": "star", "crash": "0@10-300"},
        {"topology": "regular:degree=3", "sleep": "0.2,length=20"},
    ],
    ids=["outages", "the hub is away", "sleepers"],
)
def test_parts_that_meet_again_merge_and_find_the_matrix(network, seed):
    result = run(seed=seed, **network)
    assert (result.summary["stop_reason"], result.summary["parts"]) == ("converged", 1)
    assert result.summary["relative_error"] < 1e-6


def test_sweeps_go_on_although_someone_is_always_asleep():
    network = {"agents": 150, "topology": "regular:degree=8", "sleep": "0.2,length=20"}
    result = run(NOISY, holdout=0.2, max_rounds=3000, codec="quantize:bits=4", **network)
    central = decmc.run(NOISY, "als", holdout=0.2)
    assert result.summary["test_rmse"] < 1.02 * central.summary["test_rmse"]


def test_a_crash_moves_only_the_orphans():
    network = {"agents": 40, "topology": "regular:degree=6", "tol": 0.0, "max_rounds": 900}
    before = run(NOISY, **network).agents
    relays = before[(before["depth"] == 2) & before.index.isin(before["parent"])]
    gone = int(relays.index[0])
    result = run(NOISY, crash=f"{gone}@300", **network)
    moved = (result.agents["parent"] != before["parent"]) & result.agents["alive"]
    assert moved.tolist() == (before["parent"] == gone).tolist()
    assert nx.is_arborescence(tree_of(result))


@pytest.mark.parametrize("round_", [60, 100, 150])
def test_a_dead_child_with_half_the_tree_is_soon_given_up(round_):
    faults = {"crash": f"1@{round_}", "loss": 0.1, "codec": "quantize"}
    result = run(NOISY, agents=6, topology="ring", max_rounds=2500, **faults)
    assert result.summary["stop_reason"] == "stationary"


def test_parts_that_never_meet_are_counted_and_named():
    with pytest.warns(decmc.Notice, match="will never meet"):
        assert run(topology="path", crash="3@100").summary["parts"] == 2


def contacts(period):
    """A ring whose links take turns, each for one round in `period`."""
    return [
        nx.compose(nx.empty_graph(10), nx.Graph((a, (a + 1) % 10) for a in range(t, 10, period)))
        for t in range(period)
    ]


def test_links_that_return_often_carry_the_passes():
    result = run(topology=contacts(3))
    assert result.summary["parts"] == 1
    assert result.summary["relative_error"] < 1e-6


def test_churn_gives_the_same_bits_with_threads_and_across_a_resume(tmp_path):
    churn = {"agents": 30, "sleep": "0.2,length=20", "codec": "quantize:bits=4", "tol": 0.0}
    straight = run(NOISY, max_rounds=600, threads=1, **churn)
    assert straight.agents["sweeps"].max() > 3
    run(NOISY, max_rounds=350, checkpoint_every=350, out=tmp_path, report=False, threads=2, **churn)
    assert_identical(straight, decmc.resume(tmp_path, max_rounds=600, report=False))


@pytest.mark.parametrize("rank", [2, 5])
def test_the_agents_choose_a_rank_as_well_as_the_driver(rank):
    data = f"synthetic:rows=80,cols=300,rank={rank},fraction=0.4,noise=0.3"
    ours, theirs = (run(data, rank=way, holdout=0.2).summary for way in ("auto", "central"))
    given = run(data, rank=rank, holdout=0.2).summary
    assert ours["test_rmse"] < 1.01 * theirs["test_rmse"]
    assert 1 < ours["bytes_broadcast"] / given["bytes_broadcast"] < 4
    assert ours["test_rmse"] < 1.01 * given["test_rmse"]
