import tracemalloc

import numpy as np
import pytest

import decmc
from decmc.methods.adaptive_impute.method import AdaptiveImpute
from tests.methods.support import product
from tests.reference.spectral import adaptive_initialize, adaptive_step
from tests.support import local_host

UPPER = {"observed": "upper-triangle"}


def assert_follows_dense_version(listed, matrix, rank, options):
    _, host = local_host(listed, method="adaptive-impute", rank=rank, options=options)
    expected = adaptive_initialize(matrix, rank)
    np.testing.assert_allclose(product(host), expected, atol=1e-8, rtol=0)
    for _ in range(8):
        before, expected = expected, adaptive_step(matrix, expected, rank)
        host.advance(1)
        np.testing.assert_allclose(product(host), expected, atol=1e-8, rtol=0)
        change = np.sum((expected - before) ** 2) / np.sum(before**2)
        assert host.state.change == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize("shape", [(60, 40), (40, 60), (50, 50), (12, 9)])
def test_the_sparse_path_with_observed_zeros(shape):
    matrix = decmc.Synthetic(*shape, 3, 0.5, noise=0.2, condition=2).observations().to_dense()
    matrix[np.abs(matrix) < 0.3] = 0
    assert_follows_dense_version(matrix, matrix, 3, {})


@pytest.mark.parametrize("below", [0, 0.03])
def test_the_citation_path(below):
    rng, above = np.random.default_rng(0), np.triu(np.ones((70, 70), bool), 1)
    topic = rng.integers(3, size=70)
    chance = np.where(above, np.where(topic[:, None] == topic, 0.5, 0.05), below)
    listed = np.where(rng.random(above.shape) < chance, 1.0, np.nan)
    assert_follows_dense_version(listed, np.where(above, np.nan_to_num(listed), listed), 3, UPPER)


def test_a_citation_graph_is_never_dense():
    nodes, rng = 6000, np.random.default_rng(0)
    ends = np.unique(np.sort(rng.integers(nodes, size=(40_000, 2)), axis=1), axis=0)
    edges = decmc.Observations.from_triplets(*ends.T, np.ones(len(ends)), (nodes, nodes))
    tracemalloc.start()
    decmc.run(edges, "adaptive-impute", 3, options=UPPER, max_rounds=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < nodes**2  # Less than a dense mask of bytes.


def test_epsilon_is_the_papers_stop_rule():
    matrix = decmc.Synthetic(50, 30, 2, 0.5, noise=0.2).observations().to_dense()
    estimate, rounds, change = adaptive_initialize(matrix, 2), 0, 1
    while change > 1e-7:
        before, estimate, rounds = estimate, adaptive_step(matrix, estimate, 2), rounds + 1
        change = np.sum((estimate - before) ** 2) / np.sum(before**2)
    summary = decmc.run(matrix, "adaptive-impute", 2, options={"epsilon": 1e-7}).summary
    assert (summary["rounds"], summary["stop_reason"]) == (rounds, "stationary")


def test_an_edge_list_gets_one_list_of_nodes(tmp_path):
    path, method = tmp_path / "edges.csv", AdaptiveImpute(**UPPER)
    path.write_text("citing,cited,weight\n9,100,1\n2,10,2\n2,9,3\n10,100,4\n")
    graph = method.arrange(decmc.load(path, layout="triplets"))
    assert graph.row_labels.astype(int).tolist() == [2, 9, 10, 100]
    assert graph.column_labels.equals(graph.row_labels)
    expected = [[0, 3, 2, 0], [0, 0, 0, 1], [0, 0, 0, 4], [0, 0, 0, 0]]
    assert graph.to_sparse().toarray().tolist() == expected
    assert decmc.run(path, method, 1, layout="triplets").summary["shape"] == [4, 4]
    path.write_text("citing,cited,weight\nb,a,1\nc,a,1\n")
    with pytest.raises(decmc.InputError, match="number the nodes"):
        method.arrange(decmc.load(path, layout="triplets"))


def test_citations_in_the_wrong_triangle_are_noticed():
    with pytest.warns(decmc.Notice, match="swap rows and columns"):
        decmc.run(np.where(np.tri(6, k=-1), 1.0, np.nan), "adaptive-impute", 1, options=UPPER)
