"""The published rivals: against plain NumPy, under the rules, and by their bytes."""

import networkx as nx
import numpy as np
import pytest

import decmc
from decmc.errors import Notice
from tests.reference import rivals as reference
from tests.support import SMALL, assert_identical, local_host

TARGETS = {"dgd": 1e-6, "gradient-tracking": 1e-6, "riemannian-gossip": 0.05, "gossip-mf": 0.05}
every_rival = pytest.mark.parametrize("method", TARGETS)
MATRIX = decmc.load("synthetic:rows=12,cols=30,rank=2,fraction=0.75").observations().to_dense()
KITE = nx.Graph([(0, 1), (1, 2), (1, 3), (2, 3), (3, 4)])


class Reached(Exception):
    pass


def metropolis(graph):
    weights = np.zeros((len(graph), len(graph)))
    for a, b in graph.edges:
        weights[a, b] = weights[b, a] = 1 / (1 + max(graph.degree[a], graph.degree[b]))
    return weights + np.diag(1 - weights.sum(axis=1))


def copies(host):
    return np.array([state["X"] for state in host.state.states])


@pytest.mark.parametrize("fraction", [0.75, 0.15], ids=["dense", "sparse"])
def test_dgd_matches_numpy(fraction):
    matrix = decmc.Synthetic(40, 30, 2, fraction).observations().to_dense()
    host = local_host(matrix, method=decmc.DGD(warm_up=5), rank=2, topology=KITE)[1]
    steps = reference.dgd(np.split(matrix, 5, axis=1), metropolis(KITE), copies(host)[0], 5)
    for _ in range(10):
        host.advance(1)
        np.testing.assert_allclose(copies(host), next(steps), atol=1e-10)


def test_gradient_tracking_matches_numpy():
    host = local_host(MATRIX, method="gradient-tracking", rank=2, topology=KITE)[1]
    blocks = np.split(MATRIX, 5, axis=1)
    steps = reference.gradient_tracking(blocks, metropolis(KITE), copies(host)[0])
    for _ in range(10):
        host.advance(1)
        np.testing.assert_allclose(copies(host), next(steps), atol=1e-8)


def test_the_tracked_sum_survives_a_codec():
    host = local_host(MATRIX, method="gradient-tracking", topology=KITE, codec="quantize:bits=3")[1]
    host.advance(20)
    tracked, true = (sum(state[name] for state in host.state.states) for name in "SG")
    np.testing.assert_allclose(tracked, true, atol=1e-9)


def test_riemannian_gossip_matches_numpy():
    """Two agents call each other, so each takes two steps after every second round."""
    host = local_host(MATRIX, method="riemannian-gossip", rank=2, topology=nx.path_graph(2))[1]
    for round_ in (2, 4, 6):
        before = copies(host)
        host.advance(2)
        for a, block in enumerate(np.split(MATRIX, 2, axis=1)):
            X, found = before[a], copies(host)[a]
            for _ in range(2):
                X = reference.riemannian_step(block, X, before[1 - a], 0.5, 1 / (1 + round_ / 1000))
            np.testing.assert_allclose(found @ found.T, X @ X.T, atol=1e-7)


def test_gossip_mf_merges_by_age_and_learns_as_numpy_does():
    method, pair = decmc.GossipMF(rows=12), nx.path_graph(2)
    host = local_host(MATRIX[:, :2], method=method, rank=2, topology=pair)[1]
    host.advance(3)
    own, other = host.state.states
    own["ages"][:] = np.arange(12) % 4
    share = (other["ages"] / np.maximum(1, own["ages"] + other["ages"]))[:, None]
    X, seen = (1 - share) * own["X"] + share * other["X"], ~np.isnan(MATRIX[:, 0])
    ages, w, Y = np.maximum(own["ages"], other["ages"]) + seen, MATRIX[seen, 0], own["Y"][:, 0]
    X[seen, :2], X[seen, 2], y, b = reference.gossip_mf_pass(
        w, X[seen, :2], X[seen, 2], Y[:2], Y[3], w.std()
    )
    host.advance(1)
    np.testing.assert_allclose(own["X"], X, atol=1e-12)
    np.testing.assert_allclose(own["Y"][:, 0], [*y, 1, b], atol=1e-12)
    assert own["ages"].tolist() == ages.tolist()


@every_rival
def test_the_defaults_recover_the_matrix(method):
    """It is stopped at the target, for the sake of time."""

    def watch(row, most):
        if row["relative_error"] <= TARGETS[method]:
            raise Reached

    problem = decmc.Synthetic(20, 100, 2, 0.7, condition=2, scale=1e5)
    with pytest.raises(Reached):
        decmc.run(problem, method, agents=10, progress=watch)


@every_rival
def test_the_scale_changes_nothing(method):
    small, large = (
        decmc.run(scale * MATRIX, method, 2, topology=KITE, max_rounds=15).model.complete() / scale
        for scale in (1e-5, 1e5)
    )
    np.testing.assert_allclose(small, large, atol=1e-8)


def test_bytes_equal_their_closed_forms():
    (N, r, L, links, T), s = (12, 2, 5, 10, 8), 6
    tracked, sampled = 2 * (8 * N * r + 10) + 16, s * (8 * r + 16) + 28
    for method, size, count in [
        ("dgd", 8 * N * r, links),
        ("gradient-tracking", tracked, links),
        ("riemannian-gossip", 8 * N * r + 10, L),
        ("gossip-mf", sampled, L),
    ]:
        summary = decmc.run(MATRIX, method, r, topology=KITE, max_rounds=T).summary
        found = [summary[name] for name in ("bytes_broadcast", "bytes_unicast", "messages")]
        assert found == [size * L * T, size * count * T, count * T], method
        assert (summary["method"], summary["rank"]) == (method, r)


@every_rival
def test_the_rules_hold_under_faults(method):
    faults = {"loss": 0.2, "sleep": 0.1, "delay": 1, "codec": "quantize"}
    checked = decmc.check(method, agents=6, max_rounds=8, **faults)
    assert [each.passed for each in checked.outcomes.values()] == [True] * 6, checked


@every_rival
def test_a_run_resumes_by_name(method, tmp_path):
    run = {"agents": 3, "tol": 0, "report": False}
    decmc.run(SMALL, method, **run, max_rounds=5, checkpoint_every=5, out=tmp_path)
    resumed = decmc.resume(tmp_path, max_rounds=10, report=False)
    assert_identical(resumed, decmc.run(SMALL, method, **run, max_rounds=10))


@every_rival
def test_empty_agents_rows_and_columns_and_all_zeros(method):
    matrix = MATRIX.copy()
    matrix[:, :7] = matrix[3] = matrix[1:, 8] = np.nan
    for data in (matrix, 0 * matrix):
        model = decmc.run(data, method, 2, topology=KITE, max_rounds=6, tol=0).model
        assert np.isfinite(model.complete()).all()


def test_a_blow_up_is_a_stop_reason():
    result = decmc.run(SMALL, decmc.DGD(step_size=1e300, warm_up=0), agents=3)
    assert result.summary["stop_reason"] == "diverged"


def test_a_method_says_what_it_needs_of_the_network():
    with pytest.warns(Notice, match="gradient-tracking needs every message"):
        decmc.run(SMALL, "gradient-tracking", agents=3, loss=0.1, max_rounds=1)
    with pytest.raises(decmc.InputError, match="dgd needs links that run both ways"):
        decmc.run(SMALL, "dgd", agents=3, topology="ring:one_way=true", directed=True)


def test_a_subclass_has_its_own_name_and_may_use_any_word():
    class Mine(decmc.DGD):
        traits = "tall"

    config = decmc.run(SMALL, Mine, agents=3, tol=1).summary["config"]
    assert (config["method"].rpartition(".")[2], config["max_rounds"]) == ("Mine", 1000)


@pytest.mark.parametrize(
    ("method", "option"),
    [
        ("dgd", "aggregate=median"),
        ("dgd", "step_size=0"),
        ("gradient-tracking", "ridge=-1"),
        ("riemannian-gossip", "rho=0"),
        ("gossip-mf", "rows=0"),
    ],
)
def test_bad_options_are_named(method, option):
    with pytest.raises(decmc.InputError, match=option.partition("=")[0]):
        decmc.run(SMALL, method, options=option)
