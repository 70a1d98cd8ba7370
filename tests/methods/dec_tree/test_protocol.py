"""dec-tree as a whole: its passes on a failing network, its messages and its model."""

import numpy as np
import pytest

import decmc
from tests.audits.support import transcript_of
from tests.support import FIG1, SMALL, assert_identical, local_host

NOISY = "synthetic:rows=40,cols=150,rank=3,fraction=0.4,noise=0.2"
SPARSE = "synthetic:rows=600,cols=60,rank=2,fraction=0.03,noise=0.1"
ROUGH = {"loss": 0.2, "sleep": 0.1, "delay": 2, "codec": "quantize:bits=4"}


def tree(data=NOISY, **keywords):
    return decmc.run(data, "dec-tree", **{"agents": 15} | keywords)


def root_of(result):
    return int(result.agents["depth"].idxmin())


def test_it_finds_an_exact_matrix_and_stops_by_itself():
    result = tree(FIG1, agents=50)
    assert result.summary["stop_reason"] == "converged"
    assert result.summary["relative_error"] < 1e-6
    sweeps = result.history["sweeps"]
    assert set(sweeps) == set(range(sweeps.max() + 1))


@pytest.mark.parametrize(
    "network",
    [{}, {"agents": 1}, {"topology": "path"}, {"hardware": "wire"}, ROUGH, {"codec": "topk"}],
    ids=str,
)
def test_it_matches_als_on_noisy_data(network):
    ours, theirs = (
        tree(holdout=0.2, **network).summary,
        decmc.run(NOISY, "als", holdout=0.2).summary,
    )
    assert ours["stop_reason"] == "stationary"
    assert ours["test_rmse"] < 1.01 * theirs["test_rmse"]
    assert ours["consensus_error"] < 1e-15


def test_loss_costs_bytes_and_changes_nothing_else():
    clean, lossy = tree(agents=40), tree(agents=40, loss=0.2)
    assert np.array_equal(clean.model.complete(), lossy.model.complete())
    assert 1.2 < lossy.summary["bytes_broadcast"] / clean.summary["bytes_broadcast"] < 1.5


@pytest.mark.parametrize("share", [0.0, 0.02, 0.5, 0.97])
@pytest.mark.parametrize("network", [{}, ROUGH], ids=["ideal", "rough"])
def test_the_survivors_mend_the_tree_whenever_the_root_crashes(network, share):
    run = {"topology": "regular", "agents": 20, "holdout": 0.2, **network}
    whole = tree(**run)
    gone = [root_of(whole), (root_of(whole) + 7) % 20]
    result = tree(
        crash=[f"{agent}@{int(share * whole.summary['rounds'])}" for agent in gone], **run
    )
    assert result.summary["stop_reason"] == "stationary"
    alive = result.agents["alive"]
    assert result.agents["finished"][alive].all()
    errors = [np.sqrt(np.mean(each.agents["test_rmse"][alive] ** 2)) for each in (result, whole)]
    assert errors[0] < 1.03 * errors[1]


def test_an_agent_that_comes_back_is_taken_in_and_parts_go_on_alone():
    back = tree(SMALL, topology="ring", agents=8, crash="3@60-200")
    assert (back.summary["relative_error"] < 1e-6, len(back.model.public.distinct)) == (True, 1)
    split = tree(SMALL, topology="path", agents=7, crash="3@60")
    assert split.agents["depth"][split.agents["alive"]].tolist() == [1, 0, 1, 1, 0, 1]
    assert split.summary["relative_error"] < 1e-5


def test_the_same_bits_on_actors_and_across_a_resume(ray, tmp_path):
    run = {"agents": 8, "topology": "ring", "crash": "2@300", "record_every": 25, **ROUGH}
    straight = tree(**run)
    assert_identical(straight, tree(actors=3, **run))
    tree(max_rounds=325, checkpoint_every=325, out=tmp_path, report=False, **run)
    assert_identical(straight, decmc.resume(tmp_path, max_rounds=10**5, actors=2, report=False))


def test_a_host_can_be_saved_in_any_round():
    run = {
        "method": "dec-tree",
        "agents": 6,
        "topology": "ring",
        "crash": "1@150",
        "loss": 0.1,
        "codec": "quantize",
        "options": {"tries": 40},
    }
    (_, straight), (_, host) = local_host(NOISY, **run), local_host(NOISY, **run)
    for _ in range(130):
        saved, (_, fresh) = host.save(), local_host(NOISY, **run)
        fresh.load(saved, host.round)
        for each in (straight, host := fresh):
            each.read(each.advance(7).offered)
        assert np.array_equal(straight.factors().private, host.factors().private)
        assert np.array_equal(straight.factors().public, host.factors().public)
    assert host.method.progress(host.group, host.state)["finished"].sum() == 5
    assert np.array_equal(straight.channel.ledger.by_link, host.channel.ledger.by_link)


def test_messages_follow_the_rows_that_a_subtree_has_seen():
    result = tree(SPARSE, agents=30, hardware="wire", record_messages=True)
    seen, agents = decmc.load(SPARSE + ",seed=0").observations(), result.agents
    rows = [set(seen.rows[result.model.owner[seen.columns] == a]) for a in range(30)]
    for agent in agents.sort_values("depth", ascending=False).index[:-1]:
        rows[agents["parent"][agent]] |= rows[agent]
    assert agents["subtree_rows"].tolist() == list(map(len, rows))
    tables = [
        (len(sent.parts[name]), len(rows[child]))
        for sent in transcript_of(result).packets()
        for name, child in (("X", sent.receiver), ("terms", sent.sender))
        if name in sent.parts
    ]
    assert len(tables) > 300
    assert all(found == wanted for found, wanted in tables)


@pytest.mark.parametrize("owners", ["columns", "rows"])
def test_equal_copies_are_stored_once_and_the_model_works(owners, tmp_path):
    result = tree(owners=owners, out=tmp_path)
    with np.load(tmp_path / "model.npz") as arrays:
        assert (len(arrays["public"]), arrays["copies"].tolist()) == (1, [0] * 15)
    model = decmc.open_run(tmp_path).model
    spread = decmc.Model(**vars(result.model) | {"public": np.asarray(model.public)})
    assert spread.public.shape == model.public.shape
    new = np.where(np.arange(40) % 3, np.nan, 1.0)[:, None]
    for each in (
        lambda m: m.complete(),
        lambda m: m.predict_at([-1, 3], [2, -1]),
        lambda m: m.fold_in(new).complete(),
    ):
        np.testing.assert_allclose(each(model), each(spread))
    page = (tmp_path / "report.html").read_text()
    assert f"The tree hangs from agent {root_of(result)}" in page


@pytest.mark.parametrize("codec", ["float64", "quantize:bits=4"])
def test_agents_without_data_and_constant_data(codec):
    matrix = np.full((6, 8), 3.0)
    matrix[:, [0, 1, 7]] = matrix[2] = np.nan
    for crash in ((), "4@45"):
        model = tree(matrix, rank=2, agents=8, topology="path", codec=codec, crash=crash).model
        np.testing.assert_allclose(model.complete()[:, 2:7], 3.0, atol=1e-6)


@pytest.mark.parametrize(
    "network",
    [{"topology": "waypoint:radius=15"}, {"topology": "ring:one_way=true", "directed": True}],
    ids=str,
)
def test_it_refuses_a_network_that_holds_no_tree(network):
    with pytest.raises(decmc.InputError, match=r"dec-tree needs links .* dec-track"):
        tree(**network)
