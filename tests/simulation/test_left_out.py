"""Crashed agents and liars: whose entries are scored, and what a crashed agent can fill."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import decmc
from tests.support import SMALL

NETWORK = {"agents": 6, "topology": "ring", "scale": "none"}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def split():
    """Training and test tables of smooth series. Agent 0's columns are ten times the others'."""
    random = np.random.default_rng(0)
    whole = np.cumsum(random.normal(size=(150, 2)), axis=0) @ random.normal(size=(2, 18))
    whole += np.cumsum(random.normal(0, 0.1, whole.shape), axis=0)
    whole[:, :3] *= 10
    is_test = random.random(whole.shape) < 0.3
    return np.where(is_test, np.nan, whole), np.where(is_test, whole, np.nan)


@pytest.mark.parametrize("fault", [{"crash": "0@60"}, {"liars": "0,", "lie": "poison"}], ids=str)
@pytest.mark.parametrize("finish", [{}, {"ordered": True}], ids=str)
def test_the_model_and_the_baselines_are_scored_on_the_same_entries(split, fault, finish):
    train, test = split
    result = decmc.run(train, "dec-tree", 2, test=test, **NETWORK, **fault, **finish)
    summary, tested = result.summary, ~np.isnan(test)
    kept = tested & (np.arange(18) >= 3)
    misses = result.model.complete() - test
    means = np.nanmean(train, 1)[:, None] + np.nanmean(train, 0) - np.nanmean(train)
    assert summary["test_rmse"] == pytest.approx(rms(misses[kept]))
    assert summary["test_rmse_all"] == pytest.approx(rms(misses[tested]))
    assert summary["baseline_test_rmse"] == pytest.approx(rms((means - test)[kept]))
    if finish:
        lines = pd.DataFrame(train).interpolate(limit_direction="both").to_numpy()
        assert summary["interpolation_test_rmse"] == pytest.approx(rms((lines - test)[kept]))


def test_entries_outside_the_matrix_go_with_their_owner(split):
    train, test = (pd.DataFrame(each).add_prefix("c").rename(index="r{}".format) for each in split)
    result = decmc.run(train[:-5], "dec-tree", 2, test=test, crash="0@60", **NETWORK)
    cells = test.stack().dropna()
    rows, columns = (cells.index.get_level_values(axis) for axis in (0, 1))
    misses = result.model.predict(rows, columns) - cells.to_numpy()
    assert result.summary["test_rmse_all"] == pytest.approx(rms(misses))
    kept = ~columns.isin(["c0", "c1", "c2"])
    assert result.summary["test_rmse"] == pytest.approx(rms(misses[kept]))


def test_the_error_of_all_is_shown_where_it_differs_and_is_in_a_sweep(cli):
    run = ["run", SMALL, "--agents=6", "--holdout=0.2", "--max-rounds=20", "--no-report"]
    assert "with crashed agents" not in cli(*run).out
    assert "with crashed agents" in cli(*run, "--crash=1@5").out
    grid = {"data": SMALL, "agents": 6, "holdout": 0.2, "max_rounds": 20}
    table = decmc.sweep(grid | {"grid": {"crash": ["1@5", "1@50"]}}, report=False).table
    assert (table["test_rmse_all"] == table["test_rmse"]).tolist() == [False, True]


@pytest.mark.parametrize("owners", ["columns", "rows"])
@pytest.mark.parametrize("method", ["dec-tree", "dec-als"])
def test_a_crashed_agent_refines_nothing_and_its_intervals_hold(split, method, owners, tmp_path):
    train, test = split
    run = {"test": test, "crash": "0@8", "owners": owners, "max_rounds": 300, **NETWORK}
    plain = decmc.run(train, method, 2, **run)
    ordered = decmc.run(train, method, 2, ordered=True, out=tmp_path, report=False, **run)
    model = decmc.open_run(tmp_path).model
    lost = np.zeros(train.shape, bool)
    lost[np.s_[:25] if owners == "rows" else np.s_[:, :3]] = True
    same = model.complete() == plain.model.complete()
    assert same[lost].all() and same[~lost].mean() < 0.1
    assert ordered.agents["test_rmse"][0] == pytest.approx(plain.agents["test_rmse"][0])
    cells = np.nonzero(~np.isnan(test))
    assert np.array_equal(model.flags(*cells) == "owner crashed", lost[cells])
    low, high = plain.model.interval_at(*cells)
    holds = (low <= test[cells]) & (test[cells] <= high)
    assert 0.85 < holds[lost[cells]].mean() < 0.97 and 0.85 < holds[~lost[cells]].mean() < 0.95
    own = [each[lost[cells]] for each in (*model.interval_at(*cells), low, high)]
    assert np.array_equal(own[:2], own[2:])


def test_a_crashed_agents_factors_do_not_move_the_others_intervals(split):
    model = decmc.run(split[0], "dec-als", 2, crash="0@8", max_rounds=100, **NETWORK).model
    public = model.public.copy()
    public[0] *= 1e6
    cells = np.arange(150), np.full(150, 9)
    np.testing.assert_allclose(
        replace(model, public=public).interval_at(*cells), model.interval_at(*cells), rtol=1e-9
    )


def test_a_crashed_agent_of_a_tree_has_no_row_that_it_was_never_sent(split):
    train = split[0].copy()
    train[:40, 9:12] = np.nan
    whole = decmc.run(train, "dec-tree", 2, **NETWORK)
    last = whole.history["round"][whole.history["sweeps"].idxmax()]
    cut = decmc.run(train, "dec-tree", 2, crash=f"3@{last}", max_rounds=last + 1, **NETWORK).model
    assert cut.copy_of(3)[40:, :2].any() and not cut.copy_of(3)[:40, :2].any()
    assert cut.copy_of(4)[:40, :2].all()


@pytest.mark.parametrize("defence", ["secure-sum", "dp:epsilon=8"])
def test_a_lie_reaches_a_secure_sum(defence):
    run = {"agents": 5, "topology": "star", "holdout": 0.2, "defence": defence, "max_rounds": 60}
    honest, lied = (
        decmc.run(SMALL + ",noise=0.1", "dec-tree", liars="3,", lie=lie, **run).summary
        for lie in ("scale:size=1", "noise")
    )
    assert lied["test_rmse"] != pytest.approx(honest["test_rmse"], rel=1e-3)
