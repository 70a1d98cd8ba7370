"""Columns in different units."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import decmc
from decmc.problem.units import Units, badly_scaled, merged, tally
from tests.support import BAYESIAN, CASES, assert_identical, hidden, local_host, notices

RNG = np.random.default_rng(0)
LIKE = RNG.normal(size=(60, 2)) @ RNG.normal(size=(2, 12)) + 0.3 * RNG.normal(size=(60, 12))
FACTORS = RNG.permutation(np.logspace(-6, 6, 12))
MIXED = (LIKE + 30 * RNG.normal(size=12)) * FACTORS
SEEN = hidden(MIXED, 0.2)
WAYS = [("als", "columns"), *((m, o) for m in BAYESIAN[1:] for o in ("columns", "rows"))]


def case(name):
    return [pd.read_csv(CASES / f"{name}{end}.csv", index_col=0) for end in ("", "_truth")]


def errors(model, seen, truth):
    misses = np.where(np.isnan(seen), np.asarray(model.complete()) - truth, np.nan)
    return np.sqrt(np.nanmean(misses**2, axis=0))


@pytest.mark.parametrize(("method", "owners"), WAYS)
def test_no_column_is_worse_than_its_mean(method, owners):
    for name in ("pressure_silent", "scales"):
        seen, truth = case(name)
        model = decmc.run(CASES / f"{name}.csv", method, owners=owners, agents=4).model
        by_means = np.sqrt(((truth - seen.mean())[seen.isna()] ** 2).mean())
        assert (errors(model, seen, truth) < 0.8 * by_means).all()


@pytest.mark.parametrize(("method", "owners"), WAYS)
def test_the_answer_is_that_of_standardized_columns_in_any_units(method, owners):
    levels, scales = np.nanmean(SEEN, axis=0), np.nanstd(SEEN, axis=0)
    shared = {"owners": owners, "agents": 4, "topology": "ring"}
    plain = decmc.run((SEEN - levels) / scales, method, 2, scale="none", **shared).model
    expected = errors(plain, SEEN, (MIXED - levels) / scales)
    for factors, shifts in ((1.0, 0.0), (FACTORS[::-1] / FACTORS, 1e3 * FACTORS[::-1])):
        model = decmc.run(SEEN * factors + shifts, method, 2, **shared).model
        found = errors(model, SEEN, MIXED * factors + shifts) / factors / scales
        np.testing.assert_allclose(found, expected, rtol=0.03)


def test_the_cases_that_broke_als(cli):
    crash = pd.read_csv(CASES / "pressure_crash.csv", index_col=0)
    by_hand = decmc.run((crash - crash.mean()) / crash.std(ddof=0), "als").model.complete()
    found = decmc.run(crash, "als").model.complete()
    np.testing.assert_allclose((found - crash.mean()) / crash.std(ddof=0), by_hand, atol=1e-5)
    ran = cli("run", CASES / "units.csv", "--method", "als", "--out", "run", "--no-report")
    assert "each column in its own units" in ran.err
    assert cli("predict", "run", CASES / "units_pairs.csv", "--out", "p.csv").status == 0
    assert pd.read_csv("p.csv")["prediction"].item() == pytest.approx(18.2, abs=1.5)


@pytest.mark.parametrize("method", BAYESIAN)
def test_a_whole_column_is_never_tamed(method):
    seen, truth = case("pressure_silent")
    model = decmc.run(seen, method, scale="none", agents=4, max_rounds=500).model
    assert errors(model, seen, truth)[0] < 0.03 * seen.iloc[:, 0].mean()


@pytest.mark.parametrize("method", BAYESIAN)
def test_like_columns_are_left_as_they_are(method):
    ratings = hidden(np.clip(np.round(3.5 + LIKE), 1, 5), 0.5)
    for data in (hidden(LIKE + 20, 0.2), ratings):
        runs = [decmc.run(data, method, 2, scale=s, max_rounds=60) for s in ("auto", "none")]
        assert_identical(*runs)


def test_the_real_sets_are_in_like_units(shared_data):
    files = ("molene/temperature.csv", "ml-latest-small/ratings.csv", "latency/PlanetLabData_1")
    for name in (*files, "latency/SeattleData_1", "movietweetings/ratings_top.dat"):
        data = decmc.load(shared_data / name)
        for each in (data, data.transposed, decmc.hold_out(data, 0.8)[0]):
            assert not len(badly_scaled(tally(each.columns, each.values, each.shape[1])))


@pytest.mark.parametrize("method", ["dec-gs", "cen-sor"])
def test_the_published_methods_warn_and_take_the_flag(method):
    result, said = notices(decmc.run, SEEN, method, 3, agents=3, max_rounds=200)
    assert "--scale columns" in said
    assert result.model.units is None
    result, said = notices(decmc.run, SEEN, method, 2, agents=3, max_rounds=200, scale="columns")
    assert "different units" not in said
    assert np.median(errors(result.model, SEEN, MIXED) / MIXED.std(axis=0)) < 0.5


@pytest.mark.parametrize(
    ("owners", "scale"), [("columns", "auto"), ("rows", "auto"), ("rows", "columns")]
)
def test_units_reach_an_agent_no_sooner_than_a_message(owners, scale):
    like, shared = hidden(LIKE, 0.2), {"topology": nx.path_graph(12), "owners": owners}
    changed = like.copy()
    changed[(slice(None), 0) if owners == "columns" else (slice(5), 0)] *= 1e6
    hosts = [
        local_host(each, method="dec-als", rank=2, scale=scale, **shared)[1]
        for each in (like, changed)
    ]
    for host in hosts:
        host.advance(8)
    first, second = (host.method.factors(host.group, host.state) for host in hosts)
    far = hosts[0].group.owner >= 9
    assert np.array_equal(first.public[9:], second.public[9:])
    assert np.array_equal(first.private[far], second.private[far])
    assert all((host.holdings().details["scaled_in"] == 0).all() for host in hosts)
    later = decmc.run(changed, "dec-als", 2, scale=scale, max_rounds=200, **shared)
    assert later.summary["scaled_from_round"] >= 22  # There and back.


def test_the_survey_is_billed_and_survives_faults():
    shared = {"owners": "rows", "agents": 6, "topology": "ring", "max_rounds": 90, "tol": 0}
    plain, scaled = (decmc.run(SEEN, scale=s, **shared).summary for s in ("none", "auto"))
    tallies, units = 5 * 12 * (4 * 8 + 4), 5 * 12 * 2 * 8
    assert 0 < scaled["bytes_unicast"] - plain["bytes_unicast"] - tallies - units < 3000
    faults = {"loss": 0.3, "sleep": 0.2, "delay": 2, "codec": "quantize:bits=2", "max_rounds": 400}
    units = decmc.run(SEEN, **shared | faults).model.units
    np.testing.assert_allclose(units.levels, np.nanmean(SEEN, axis=0), rtol=1e-12)
    np.testing.assert_allclose(units.scales, np.nanstd(SEEN, axis=0), rtol=1e-12)


@pytest.mark.parametrize(("method", "owners"), [("dec-als", "rows"), ("dec-tree", "columns")])
def test_resuming_before_at_and_after_the_restart(method, owners, tmp_path):
    shared = {"owners": owners, "agents": 4, "topology": "ring", "holdout": 0.1, "record_every": 1}
    whole = decmc.run(SEEN, method, 2, max_rounds=70, codec="quantize", **shared)
    restart = whole.summary["scaled_from_round"]
    assert 0 < restart < 60
    out = {"out": tmp_path, "checkpoint_every": 99, "report": False}
    decmc.run(SEEN, method, 2, max_rounds=restart - 1, codec="quantize", **shared, **out)
    for rounds in (restart, restart + 3, 70):
        resumed = decmc.resume(tmp_path, max_rounds=rounds, report=False)
    assert_identical(whole, resumed)


def test_folding_in_rows_and_columns_of_a_saved_model(tmp_path):
    decmc.run(SEEN[:45, :10], "als", 3, out=tmp_path, report=False)
    model = decmc.open_run(tmp_path).model.fold_in(SEEN[45:, :10], axis=0).fold_in(SEEN[:, 10:])
    assert (errors(model, SEEN, MIXED) < 0.6 * LIKE.std(axis=0).max() * FACTORS).all()
    kept = model.complete(keep_observed=True)
    assert np.array_equal(kept[~np.isnan(SEEN)], SEEN[~np.isnan(SEEN)])


def test_constant_and_empty_columns():
    seen = SEEN.copy()
    seen[:, 0], seen[:, 1], seen[:5, 0] = 0.1, np.nan, np.nan
    filled = decmc.run(seen, "als", holdout=0.1).model.complete()
    np.testing.assert_allclose(filled[:, 0], 0.1, rtol=1e-14)
    assert np.isfinite(filled).all()


def test_tallies_merge_without_losing_digits():
    values, lines = 1e9 + RNG.normal(size=200), RNG.integers(3, size=200)
    units = Units.of(merged(tally(lines[:9], values[:9], 3), tally(lines[9:], values[9:], 3)))
    np.testing.assert_allclose(units.scales, [values[lines == k].std() for k in range(3)], 1e-6)


def test_a_recorded_run_can_be_audited_and_a_short_one_says_why_it_is_poor():
    run = {"agents": 3, "record_messages": True, "max_rounds": 40}
    result, said = notices(decmc.run, SEEN, "dec-als", 2, **run)
    assert (result.summary["scaled_from_round"] > 0, "different units" in said) == (True, False)
    with pytest.raises(decmc.InputError, match="started afresh"):
        decmc.audit(result)
    like = decmc.run(hidden(LIKE, 0.2), "dec-als", 2, **run)
    assert "Agent 0" in decmc.audit(like).summary["headline"][0]
    assert decmc.audit(decmc.run(SEEN, "dec-als", 2, scale="columns", **run)).summary["scored"]
    with pytest.raises(decmc.InputError, match="started afresh"):
        decmc.audit(decmc.run(SEEN, "dec-als", 2, scale="columns", owners="rows", **run))
    for owners in ("columns", "rows"):
        assert "raise --max-rounds" in notices(decmc.run, SEEN, owners=owners, max_rounds=9)[1]


def test_owners_of_rows_are_warned_where_columns_are_too_sparse_to_survey():
    result, said = notices(decmc.run, hidden(MIXED, 0.8), owners="rows", agents=3, max_rounds=5)
    assert (result.model.units, "--scale columns" in said) == (None, True)


def test_a_defence_lets_no_scale_through():
    dp = {"defence": "dp:epsilon=1", "agents": 3}
    result, said = notices(decmc.run, SEEN, "dec-als", 2, **dp)
    assert (result.model.units, "standardize them first" in said) == (None, True)
    for refused in ({"scale": "columns"}, {"rank": "auto"}, {"ordered": True}):
        with pytest.raises(decmc.InputError, match="defence"):
            decmc.run(SEEN, "dec-als", **refused, **dp)
