import numpy as np
import pytest

import decmc
from tests.reference import gauss_seidel as reference
from tests.support import FIG1, SMALL, local_host, rounds_to


def mixed_matrix(rows, rank):
    """Blocks on both sides of the threshold between the dense and the sparse path."""
    random = np.random.default_rng(rows)
    matrix = random.standard_normal((rows, rank)) @ random.standard_normal((rank, 90))
    return np.where(random.random(matrix.shape) < np.linspace(0.1, 0.9, 90), matrix, np.nan)


@pytest.mark.parametrize(("rows", "rank"), [(40, 4), (37, 5), (23, 1), (66, 10)])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("dec-gs", {}),
        ("dec-sor", {}),
        ("dec-sor", {"sub_iterations": 3, "beta": 0.5}),
        ("dec-sor", {"duals": "per-link"}),
        ("dec-gs", {"duals": "per-link", "sub_iterations": 2}),
    ],
)
def test_decentralized_kernels_match_numpy_iterate_by_iterate(rows, rank, method, options):
    matrix = mixed_matrix(rows, rank)
    setup, host = local_host(matrix, method=method, rank=rank, agents=7, options=options)
    assert 0 < np.count_nonzero(np.diff(host.state.fit.blocks.dense_starts)) < 7
    owner, graph, now = setup.plan.owner, setup.plan.network.graph, host.factors()
    S = options.get("sub_iterations", 1)
    iterates = reference.decentralized(
        [matrix[:, owner == a] for a in range(7)],
        [list(graph[a]) for a in range(7)],
        [copy.T.copy() for copy in now.public],
        [now.private[owner == a].T for a in range(7)],
        beta=options.get("beta", 1.0),
        delta=0.1 if method == "dec-sor" else 0.0,
        S=S,
    )
    for _ in range(25):
        host.advance(S)
        X, Y = next(iterates)
        np.testing.assert_allclose(now.public, [copy.T for copy in X], rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(now.private, np.hstack(Y).T, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("columns", [slice(None), slice(0, 30)], ids=["dense", "sparse"])
@pytest.mark.parametrize(("method", "delta"), [("cen-gs", 0.0), ("cen-sor", 0.1)])
def test_centralized_kernels_match_numpy(method, delta, columns):
    matrix = mixed_matrix(37, 3)[:, columns]
    _, host = local_host(matrix, method=method, rank=3)
    now = host.factors()
    iterates = reference.centralized(matrix, now.public[0].T.copy(), now.private.T.copy(), delta)
    for _ in range(25):
        host.advance(1)
        X, Y = next(iterates)
        np.testing.assert_allclose(now.public[0], X.T, rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(now.private, Y.T, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("method", "slowest"), [("dec-gs", 371), ("dec-sor", 260)])
def test_fig1_converges_at_the_prototypes_pace(method, slowest):
    runs = [decmc.run(FIG1, method, seed=seed, max_rounds=1500, tol=0) for seed in range(9)]
    assert 0.7 * slowest <= np.median([rounds_to(run, 1e-6) for run in runs]) <= slowest
    assert all(run.summary["relative_error"] < 1e-10 for run in runs)


def test_one_agent_agrees_with_cen_gs():
    alone = decmc.run(SMALL, "dec-gs", agents=1, max_rounds=20, tol=0)
    centre = decmc.run(SMALL, "cen-gs", max_rounds=20, tol=0)
    np.testing.assert_allclose(alone.model.complete(), centre.model.complete(), atol=1e-9)
    assert alone.summary["bytes_broadcast"] == 0


def test_a_singular_gram_matrix_is_survived():
    ones = np.ones((12, 20))
    result = decmc.run(ones, "dec-gs", rank=4, agents=1, max_rounds=30, tol=0)
    np.testing.assert_allclose(result.model.complete(), ones, atol=1e-6)
