"""Dec-Track: against plain NumPy, under the rules, and on awkward problems and networks."""

import copy

import networkx as nx
import numpy as np
import pytest

import decmc
from decmc.errors import Notice
from tests.reference.track import dec_track
from tests.support import FIG1, SMALL, assert_identical, local_host, rounds_to

SPARSE = "synthetic:rows=100,cols=500,rank=4,fraction=0.25"
WIDE = "synthetic:rows=30,cols=200,rank=3,fraction=0.6"
ADAPTIVE = {"options": {"rank": "adaptive"}}


def run(data, rank=None, **settings):
    return decmc.run(data, "dec-track", rank, **settings)


def dense(spec):
    return decmc.load(spec).observations().to_dense()


def test_iterates_match_numpy_through_reflections_and_stalls():
    matrix = dense("synthetic:rows=13,cols=48,rank=3,fraction=0.6,noise=0.2,seed=1")
    matrix[:, 12:18] = matrix[4] = matrix[:, 0] = np.nan
    _, host = local_host(matrix, method="dec-track", rank=3, topology=(graph := nx.path_graph(16)))
    neighbours = [sorted(graph[agent]) for agent in graph]
    blocks, public = np.split(matrix, 16, axis=1), host.group.public
    reference = dec_track(blocks, neighbours, host.state.seed.T, **public.graph)
    for _ in range(100):
        host.advance(1)
        agents, factors = next(reference), host.factors()
        np.testing.assert_allclose(factors.public, [agent.V.T for agent in agents], atol=1e-8)
        np.testing.assert_allclose(factors.private, np.vstack([a.Y for a in agents]), atol=1e-8)
    assert any(agent.reflections for agent in agents)
    assert any(agent.stalls for agent in agents)


def test_fewer_rounds_and_bytes_than_the_published_method():
    settings = {"agents": 50, "record_every": 1, "tol": 1e-7}
    theirs = decmc.run(FIG1, "dec-sor", **settings)
    assert rounds_to(run(FIG1, **settings), 1e-6) <= 0.6 * rounds_to(theirs, 1e-6) < np.inf
    ours = run(FIG1, codec="quantize:bits=4", **settings)
    spent = [r.history["bytes_broadcast"][rounds_to(r, 1e-6)] for r in (ours, theirs)]
    assert 8 * spent[0] <= spent[1]


@pytest.mark.parametrize(
    "network",
    [
        {"topology": "ring"},
        {"topology": "star"},
        {"topology": "complete"},
        {"partition": "skewed"},
        {"agents": 1},
        {"agents": 2, "topology": "path"},
    ],
    ids=str,
)
def test_sparse_sampling_on_any_network(network):
    summary = run(SPARSE, **{"agents": 50, **network}).summary
    assert summary["stop_reason"] == "converged"
    assert summary["relative_error"] < 1e-7


@pytest.mark.parametrize(
    "conditions",
    [
        {"loss": 0.3},
        {"sleep": 0.3},
        {"outage": "0.2,length=10"},
        {"crash": ["0@3", "5@10"]},
        {"codec": "quantize:bits=2"},
        {"codec": "topk:fraction=0.5"},
        {"codec": "quantize:bits=4", "loss": 0.2},
        {"silence": 0.01},
    ],
    ids=str,
)
@pytest.mark.parametrize("adapts", [False, True])
def test_faults_and_codecs(conditions, adapts):
    start = {"rank": 5, **ADAPTIVE} if adapts else {}
    summary = run(WIDE, agents=12, topology="regular:degree=4", **start, **conditions).summary
    assert (summary["stop_reason"], summary["rank"]) == ("converged", 3)


@pytest.mark.filterwarnings("error::decmc.errors.Notice")
@pytest.mark.parametrize("codec", ["quantize:bits=1", "topk:fraction=0.25"])
def test_the_coarsest_codecs_suit_a_fixed_rank_only(codec):
    settings = {"agents": 12, "topology": "regular:degree=4", "codec": codec}
    assert run(WIDE, **settings).summary["stop_reason"] == "converged"
    with pytest.warns(Notice, match="too slowly .* find the rank.* dec-als"):
        run(WIDE, max_rounds=1, **settings, **ADAPTIVE)


def test_one_column_an_agent():
    result = run("synthetic:rows=40,cols=100,rank=4,fraction=0.6", agents=100)
    assert result.summary["relative_error"] < 1e-7


@pytest.mark.parametrize("start", [{"rank": 3}, {"rank": 6, **ADAPTIVE}], ids=str)
def test_empty_agents_rows_and_columns(start):
    problem = decmc.load(WIDE)
    matrix = dense(WIDE)
    matrix[:, :20] = matrix[:, 100:121] = matrix[7] = np.nan
    result = run(matrix, agents=10, topology="ring", **start)
    known = np.ix_(np.isfinite(matrix).any(axis=1), np.isfinite(matrix).any(axis=0))
    np.testing.assert_allclose(result.model.complete()[known], problem.to_dense()[known], atol=1e-6)
    assert result.summary["rank"] == 3
    assert not result.model.public[:, :, 7].any()


@pytest.mark.parametrize("options", [{}, ADAPTIVE], ids=str)
def test_a_matrix_of_zeros(options):
    result = run(0 * dense(SMALL), 3, agents=5, tol=0, max_rounds=100, **options)
    assert not result.model.complete().any()


def test_a_rank_that_is_too_high_stays_exact():
    result = run(WIDE, 7, agents=10, tol=0, max_rounds=400)
    assert result.history["relative_error"].iloc[-15:].max() < 1e-10


def test_noise_is_filtered_as_by_a_centre_and_the_rank_found():
    noisy = WIDE + ",noise=0.05,condition=2"
    centre = decmc.run(noisy, "als").summary["relative_error"]
    own, whole = (run(noisy, 6, agents=10, **ADAPTIVE, **more).summary for more in ({}, {"tol": 0}))
    assert own["stop_reason"] == "stationary" and own["rounds"] < whole["rounds"] / 2
    for summary in (own, whole):
        assert summary["relative_error"] < 1.05 * centre
        assert summary["rank"] == 3
    assert whole["consensus_error"] < 0.01


@pytest.mark.parametrize("condition", [1, 1000, 100_000])
def test_messages_shrink_to_the_true_rank(condition):
    result = run(f"{WIDE},condition={condition}", 8, agents=10, record_every=1, **ADAPTIVE)
    assert (result.agents["rank"] == 3).all()
    assert result.summary["relative_error"] < 1e-8
    sizes = np.diff(result.history["bytes_broadcast"]) / (8 * 10)
    assert (sizes[0], sizes[-1]) == (5 + 30 * 8, 5 + 30 * 3)


def test_a_right_rank_is_kept():
    assert run(WIDE, 3, agents=10, tol=0, max_rounds=400, **ADAPTIVE).summary["rank"] == 3


@pytest.mark.parametrize("scale", [2.0**-20, 2.0**20])
def test_scale_changes_nothing(scale):
    settings = {"agents": 10, "codec": "quantize:bits=6", **ADAPTIVE}
    plain, scaled = (run(factor * dense(WIDE), 5, **settings) for factor in (1, scale))
    assert np.array_equal(scale * plain.model.public, scaled.model.public)
    assert np.array_equal(plain.model.private, scaled.model.private)


def test_threads_change_nothing():
    data = "synthetic:rows=100,cols=400,rank=4,fraction=0.5"
    one, three = (run(data, 9, agents=20, loss=0.1, threads=n, **ADAPTIVE) for n in (1, 3))
    assert_identical(one, three)
    assert one.summary["rank"] == 4


@pytest.mark.parametrize("pause", [7, 130])
def test_a_saved_state_goes_on_bit_for_bit(pause):
    settings = {"method": "dec-track", "rank": 6, "agents": 8, **ADAPTIVE}
    (_, whole), (_, resumed) = (local_host(WIDE, **settings) for _ in range(2))
    whole.advance(pause)
    saved = copy.deepcopy(whole.method.save(whole.group, whole.state))
    resumed.method.load(resumed.group, resumed.state, saved)
    for host in (whole, resumed):
        host.advance(130)
    assert np.array_equal(whole.factors().public, resumed.factors().public)
    assert np.array_equal(whole.factors().private, resumed.factors().private)
    assert list(resumed.factors().rank) == [3] * 8


@pytest.mark.parametrize("option", [{"rank": "auto"}, {"gap": 1}, {"momentum": 1}], ids=str)
def test_bad_options_are_named(option):
    with pytest.raises(decmc.InputError, match=next(iter(option))):
        run(SMALL, agents=3, options=option)
