from copy import deepcopy

import networkx as nx
import numpy as np
import pytest

import decmc
from decmc.methods.dec_als.method import DecALS
from tests.reference.dec_als import dec_als
from tests.support import FIG1, SMALL, assert_identical, local_host, rounds_to

pytestmark = pytest.mark.filterwarnings("ignore:.*undetermined")

NOISY = "synthetic:rows=30,cols=120,rank=3,fraction=0.5,noise=0.3,condition=3"
RANDOM = np.random.default_rng(0)
LOW_RANK = RANDOM.normal(size=(20, 3)) @ RANDOM.normal(size=(3, 60))
SEEN = RANDOM.random(LOW_RANK.shape) < 0.7


def run(data, rank=None, **settings):
    return decmc.run(data, "dec-als", rank, **{"threads": 1, **settings})


def completed(matrix, seen=SEEN, **settings):
    return run(np.where(seen, matrix, np.nan), 3, agents=10, **settings).model.complete()


@pytest.mark.parametrize(
    ("graph", "rank", "leak"),
    [(nx.lollipop_graph(3, 2), 2, 0.0), (nx.cycle_graph(4), 8, 0.1), (nx.empty_graph(1), 1, 0.0)],
)
def test_each_round_matches_the_equations(graph, rank, leak):
    data = decmc.load("synthetic:rows=35,cols=13,rank=3,fraction=0.6,noise=0.2,seed=1")
    matrix = data.observations().to_dense() + 3
    matrix[4], matrix[7, 2] = np.nan, 25.0
    _, host = local_host(matrix, method=DecALS(leak=leak), rank=rank, topology=graph)
    owner, first = host.group.owner, host.factors().public[0, :rank].T
    plain = dec_als(matrix, owner, graph, first, host.state.data.nudges, leak)
    for _ in range(25):
        host.advance(1)
        factors = host.factors()
        ours = np.einsum("jki,jk->ij", factors.public[owner], factors.private)
        np.testing.assert_allclose(ours, next(plain), atol=1e-8)


@pytest.mark.parametrize(
    ("data", "settings"),
    [
        (FIG1, {}),
        ("synthetic:cols=50", {"agents": 50}),
        (SMALL, {"agents": 1}),
        (SMALL, {"agents": 30, "topology": "ring"}),
        (SMALL, {"agents": 20, "topology": "star"}),
        (SMALL, {"agents": 10, "partition": "skewed"}),
        (SMALL, {"agents": 10, "rank": 6}),
        (SMALL, {"agents": 10, "codec": "quantize:bits=2"}),
        (SMALL, {"agents": 10, "codec": "topk", "loss": 0.3}),
        (SMALL, {"agents": 10, "sleep": 0.3}),
        (SMALL, {"agents": 10, "silence": 0.01}),
        (SMALL, {"agents": 10, "crash": ["0@40-140"]}),
        (SMALL, {"agents": 10, "topology": "complete", "crash": ["0@0"]}),
    ],
    ids=str,
)
def test_noise_free_data_is_recovered(data, settings):
    assert run(data, **settings).summary["relative_error"] < 1e-6


def test_survivors_recover_their_columns_under_every_fault_at_once():
    crash = [f"{agent}@50" for agent in (0, 7, 19, 31, 44)]
    faults = {"loss": 0.2, "sleep": 0.1, "crash": crash, "codec": "quantize:bits=8"}
    assert run("synthetic:cols=200", **faults).summary["relative_error"] < 1e-6


def test_without_the_leak_loss_stalls_and_is_warned_of():
    with pytest.warns(UserWarning, match="leak=0 cannot converge"):
        result = run(SMALL, agents=10, loss=0.2, options={"leak": 0}, max_rounds=1000)
    assert rounds_to(result, 1e-6) == np.inf


@pytest.mark.parametrize("settings", [{}, {"loss": 0.2, "sleep": 0.1}], ids=str)
def test_noisy_data_is_fitted_as_well_as_centrally(settings):
    result = run(NOISY, 6, agents=12, max_rounds=800, **settings)
    central = decmc.run(NOISY, "als", 6).summary["relative_error"]
    assert result.summary["relative_error"] < 1.03 * central


def test_the_agents_find_the_noise_level():
    result = run(NOISY, agents=12, max_rounds=400)
    problem = decmc.load(NOISY + ",seed=0")
    noise = np.nanstd(problem.observations().to_dense() - problem.to_dense())
    np.testing.assert_allclose(result.agents["noise"], noise, rtol=0.1)


@pytest.mark.parametrize(("scale", "mean"), [(1e-6, 0), (1e6, 0), (1e-60, 0), (1, 1e6)])
def test_scale_and_mean_change_nothing(scale, mean):
    noisy = LOW_RANK + 0.3 * np.random.default_rng(2).normal(size=SEEN.shape)
    plain, moved = (completed(m, max_rounds=200, tol=0) for m in (noisy, scale * noisy + mean))
    np.testing.assert_allclose((moved - mean) / scale, plain, atol=1e-6)


@pytest.mark.parametrize(
    "matrix",
    [0 * LOW_RANK, 0 * LOW_RANK + 0.1, np.add.outer(np.arange(20.0), np.arange(60.0))],
    ids=["zero", "constant", "offsets"],
)
def test_matrices_without_components(matrix):
    np.testing.assert_allclose(completed(matrix), matrix, atol=1e-5)


def test_outliers_do_not_spoil_the_other_entries():
    noisy = LOW_RANK + 0.3 * np.random.default_rng(2).normal(size=SEEN.shape)
    noisy[5, 10:14] = noisy[10:14, 5] = 25
    robust, plain = (
        completed(noisy, max_rounds=500, options={"robust": on}) for on in (True, False)
    )
    assert np.std(robust - LOW_RANK) < 0.5 < np.std(plain - LOW_RANK)


@pytest.mark.parametrize("line", [np.s_[2], np.s_[:, 2]], ids=["row", "column"])
def test_a_giant_line_of_a_low_rank_matrix_is_no_outlier(line):
    matrix = LOW_RANK.copy()
    matrix[line] *= 10
    assert np.linalg.norm(completed(matrix) - matrix) < 1e-6 * np.linalg.norm(matrix)


def test_empty_agents_rows_and_columns():
    seen = SEEN.copy()
    seen[3] = seen[:, :14] = False
    full, known = completed(LOW_RANK + 50, seen), np.ix_(seen.any(axis=1), seen.any(axis=0))
    np.testing.assert_allclose(full[known], LOW_RANK[known] + 50, atol=1e-5)
    assert np.abs(full - 50).max() <= np.abs(LOW_RANK).max() + 1e-5


def test_threads_and_the_observer_change_nothing():
    data = "synthetic:rows=150,cols=600,rank=6,fraction=0.3"
    one, three = (run(data, agents=20, max_rounds=30, loss=0.1, threads=n) for n in (1, 3))
    assert_identical(one, three)
    watched = run(data, agents=20, max_rounds=30, loss=0.1, record_every=1)
    assert np.array_equal(watched.model.public, one.model.public)


@pytest.mark.parametrize("rounds", [2, 40])
def test_a_saved_state_goes_on_bit_for_bit(rounds):
    data = np.where(SEEN, LOW_RANK, np.nan)
    data[5, 10] = 30  # An outlier, whose tamed value is not saved.
    (_, first), (_, second) = (local_host(data, method="dec-als", agents=8) for _ in range(2))
    first.advance(rounds)
    saved = deepcopy(first.method.save(first.group, first.state))
    second.method.load(second.group, second.state, saved)
    for host in (first, second):
        host.advance(20)
    assert np.array_equal(first.factors().public, second.factors().public)
    assert np.array_equal(first.factors().private, second.factors().private)


def test_a_round_is_one_broadcast_for_each_agent():
    numbers = 18 * (3 + 2) + 3**2 + 5 * 3 + 30
    summary = run(SMALL, agents=7, loss=0.2, max_rounds=9).summary
    assert summary["bytes_broadcast"] == 9 * 7 * 8 * numbers


@pytest.mark.parametrize("option", [{"penalty": 0}, {"pace": 2}, {"leak": -1}, {"timeout": 0}])
def test_bad_options_are_refused(option):
    with pytest.raises(decmc.InputError, match=next(iter(option))):
        run(SMALL, options=option)


def test_molene_matches_centralized_als(shared_data):
    data, places = (shared_data / "molene" / name for name in ("temperature.csv", "stations.csv"))
    network = {"positions": places, "topology": "geometric:radius=50"}
    ours = run(data, 5, holdout=0.3, max_rounds=500, **network).summary["test_rmse"]
    assert ours < 1.03 * decmc.run(data, "als", 5, holdout=0.3).summary["test_rmse"]
