"""`--ordered`, `--clip`, `--rank auto` and intervals."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import decmc
from decmc.problem import series
from decmc.problem.times import dates_of, times_of
from tests.support import BAYESIAN, CASES, assert_identical, hidden, notices

RNG = np.random.default_rng(1)


def drifting(shape, memory):
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], RNG.normal(size=shape), axis=0)


HOURS = pd.date_range("2024-01-01", periods=400, freq="h")
SENSORS = pd.DataFrame(
    drifting((400, 2), 0.9) @ RNG.normal(size=(2, 14)) + drifting((400, 14), 0.9), HOURS
)
NOISY = RNG.normal(size=(120, 3)) @ RNG.normal(size=(3, 40)) + 0.5 * RNG.normal(size=(120, 40))


def rmse(filled, seen, truth):
    return np.sqrt(np.mean((np.asarray(filled) - np.asarray(truth))[np.isnan(seen)] ** 2))


@pytest.mark.parametrize("method", BAYESIAN)
def test_order_beats_both_lines_and_factors_for_the_same_bytes(method):
    shared = {"holdout": 0.3, "agents": 7}
    (plain, said), ordered = (
        notices(decmc.run, SENSORS, method, 2, **shared),
        decmc.run(SENSORS, method, 2, ordered=True, **shared),
    )
    assert "try --ordered" in said
    summary, test = ordered.summary, decmc.hold_out(decmc.load(SENSORS), 0.3)[1]
    assert summary["test_rmse"] < 0.85 * summary["interpolation_test_rmse"]
    assert summary["test_rmse"] < 0.6 * plain.summary["test_rmse"]
    assert summary["bytes_unicast"] == plain.summary["bytes_unicast"]
    filled = ordered.model.complete().to_numpy()[test.rows, test.columns]
    assert np.sqrt(np.mean((filled - test.values) ** 2)) == pytest.approx(summary["test_rmse"])
    assert ordered.history["test_rmse"].iloc[-1] == summary["test_rmse"]


def test_held_out_values_do_not_reach_the_series():
    test = decmc.hold_out(decmc.load(SENSORS), 0.3)[1]
    changed = SENSORS.to_numpy().copy()
    changed[test.rows, test.columns] += 1
    first, second = (
        decmc.run(pd.DataFrame(each, HOURS), "als", 2, holdout=0.3, ordered=True).model
        for each in (SENSORS.to_numpy(), changed)
    )
    assert first.complete().equals(second.complete())
    assert np.array_equal(first.interval_at([3], [4]), second.interval_at([3], [4]))


def test_a_series_is_refined_from_its_owners_knowledge_alone():
    seen = hidden(np.tile(SENSORS[:80], 3), 0.3)
    changed = seen.copy()
    changed[:, 0] = 2 * changed[:, 0] + 1
    shared = {"topology": "path", "ordered": True, "max_rounds": 38}
    first, second = (decmc.run(each, "dec-als", 2, **shared).model for each in (seen, changed))
    assert np.array_equal(first.complete()[:, 41], second.complete()[:, 41])
    assert first.pulls[41].any()
    assert not np.array_equal(first.complete()[:, 1], second.complete()[:, 1])


def test_uneven_steps_and_rows_out_of_order():
    kept = np.flatnonzero((np.arange(400) % 10 < 2) | (RNG.random(400) < 0.1))
    truth = SENSORS.iloc[kept]
    seen = pd.DataFrame(hidden(truth, 0.3), truth.index)
    timed, counted, shuffled = (
        decmc.run(each, "als", 2, ordered=True).model.complete()
        for each in (seen, seen.to_numpy(), seen.sample(frac=1, random_state=0))
    )
    assert rmse(timed, seen, truth) < 0.93 * rmse(counted, seen, truth)
    assert rmse(shuffled.sort_index(), seen, truth) == pytest.approx(rmse(timed, seen, truth), 0.02)


@pytest.mark.parametrize("columns", [1, 3])
def test_few_series_do_about_as_well_as_lines(columns):
    summary = decmc.run(SENSORS.iloc[:, :columns], "als", holdout=0.3, ordered=True).summary
    assert summary["test_rmse"] < 1.1 * summary["interpolation_test_rmse"]


def test_the_banded_fit_is_the_dense_gaussian_process():
    times, memory, noise = np.cumsum(RNG.exponential(size=60)), 4.0, 0.25
    seen = np.flatnonzero(RNG.random(60) < 0.6)
    features, target, ridges = (
        RNG.normal(size=(60, 3)),
        RNG.normal(size=len(seen)),
        np.full((1, 3), 5.0),
    )
    fit = series._Fit.of(times[seen], features[seen], ridges, target, memory, noise)
    kernel = np.exp(-np.abs(times[:, None] - times[seen]) / memory) / (1 - np.exp(-2 / memory))
    kernel += features @ features[seen].T / 5
    whole = kernel[seen] + noise * np.eye(len(seen))
    weights = np.linalg.solve(whole, target)
    found = features @ fit.weights + series._bridge(times, times[seen], fit)[0]
    np.testing.assert_allclose(found, kernel @ weights, atol=1e-9)
    cost = (len(seen) - 2) * np.log(target @ weights) + np.linalg.slogdet(whole)[1]
    assert fit.cost == pytest.approx(cost)


@pytest.mark.parametrize(
    ("labels", "days"),
    [
        (["2024-01-03", "2024-01-01", "2024-01-04T12:00"], [0, -2, 1.5]),
        (["01/02/2024", "02/02/2024", "05/02/2024"], [0, 1, 4]),
        (["01/30/2024", "02/02/2024"], [0, 3]),
        ([("2024-01-01", "06:00"), ("2024-01-01", "18:00")], [0, 0.5]),
        ([(2024, 1, 31), (2024, 2, 2)], [0, 2]),
        (pd.period_range("2024-01", periods=2, freq="M"), [0, 31]),
        (["1.5", "2.5"], None),
        (["St. Malo", "Brest"], None),
        (["2001", "2002"], None),
    ],
)
def test_labels_as_dates(labels, days):
    found = dates_of(pd.Index(labels))
    assert found is None if days is None else (found / 86400).tolist() == days


def test_numbers_are_times_only_if_they_are_in_order():
    assert times_of(pd.Index(["1", "2.5", "9"]), 3).tolist() == [1, 2.5, 9]
    assert times_of(pd.Index([7, 2, 9]), 3).tolist() == [0, 1, 2]


def test_the_interpolation_baseline_is_that_of_pandas():
    train, test = decmc.hold_out(decmc.load(SENSORS), 0.3)
    lines = pd.DataFrame(train.to_dense()).interpolate(limit_direction="both").to_numpy()
    misses = lines[test.rows, test.columns] - test.values
    summary = decmc.run(SENSORS, "dec-als", holdout=0.3, owners="rows", max_rounds=0).summary
    assert summary["interpolation_test_rmse"] == pytest.approx(np.sqrt(np.mean(misses**2)))
    assert decmc.run(NOISY, "als", holdout=0.3).summary["interpolation_test_rmse"] is None


def test_everything_is_kept_in_the_saved_model_and_in_folding(tmp_path):
    seen = pd.DataFrame(hidden(SENSORS, 0.3), HOURS) * np.logspace(0, 5, 14)
    part = seen.iloc[:300, :12]
    result = decmc.run(
        part, "dec-tree", 2, ordered=True, clip="observed", out=tmp_path, report=False
    )
    model = decmc.open_run(tmp_path).model
    assert model.complete().equals(result.model.complete())
    assert np.array_equal(model.interval_at([0], [5]), result.model.interval_at([0], [5]))
    filled = model.fold_in(seen.iloc[300:, :12]).fold_in(seen.iloc[:, 12:]).complete()
    bounds = pd.concat([part, seen.iloc[:, 12:]], axis=1)
    assert ((filled >= bounds.min()) & (filled <= bounds.max())).all(axis=None)
    lines = seen.interpolate(limit_direction="both")
    errors = [rmse(each / np.logspace(0, 5, 14), seen, SENSORS) for each in (filled, lines)]
    assert errors[0] < 0.9 * errors[1]


@pytest.mark.parametrize("clip", ["0,inf", "0,", (0, None), "observed"])
def test_clipping(clip):
    free, said = notices(decmc.run, CASES / "rain.csv", "als", 2)
    values, missing = free.model.complete().to_numpy(), np.isnan(free.model.entries.to_dense())
    outside = np.sum(((values < 0) | (values > 12.5)) & missing)
    assert f"{outside} of {missing.sum()} fills lie outside" in said
    assert "--clip" in said
    result, said = notices(decmc.run, CASES / "rain.csv", "als", 2, clip=clip)
    high = 12.5 if clip == "observed" else np.inf
    assert np.array_equal(result.model.complete(), values.clip(0, high))
    assert "outside" not in said
    assert result.model.interval_at(*np.nonzero(missing))[0].min() == 0
    assert decmc.run(**result.summary["config"]).model.complete().equals(result.model.complete())


def test_clipped_errors_are_the_reported_ones():
    problem = decmc.Synthetic(rows=20, cols=40, rank=2, fraction=0.7, seed=0)
    result = decmc.run(problem, "dec-als", agents=4, holdout=0.2, clip="-0.5,0.5", max_rounds=50)
    truth, filled = problem.to_dense(), result.model.complete()
    error = np.linalg.norm(filled - truth) / np.linalg.norm(truth)
    assert result.summary["relative_error"] == pytest.approx(error)
    held = tuple(result.model.held_out)
    assert result.summary["test_rmse"] == pytest.approx(
        np.sqrt(np.mean((filled - truth)[held] ** 2))
    )


@pytest.mark.parametrize("clip", ["5,1", "1", "a,b", "1,2,3", 4, "nan,1"])
def test_a_bad_range_is_refused(clip):
    with pytest.raises(decmc.InputError, match="--clip"):
        decmc.run(NOISY, "als", clip=clip)


@pytest.mark.parametrize("method", ["als", "dec-gs"])
def test_the_rank_is_found_from_the_training_data(method):
    exact = RNG.normal(size=(30, 3)) @ RNG.normal(size=(3, 14))
    data = hidden(NOISY[:, :14] if method == "als" else exact, 0.15)
    result, said = notices(decmc.run, data, method, "auto", agents=2, max_rounds=5)
    assert ("the rank is chosen centrally" in said) == (method == "dec-gs")
    assert result.model.rank == result.summary["config"]["rank"] == 3
    assert result.summary["rank_trials"]["2"] > 1.2 * result.summary["rank_trials"]["3"]


def test_a_rank_that_the_agents_choose_is_resumed_compared_and_imputed_with(cli):
    np.save("data", data := hidden(NOISY[:, :14], 0.15))
    whole = decmc.run(data, "dec-tree", "auto", agents=3)
    assert whole.summary["config"]["rank"] == "auto" and len(whole.summary["rank_trials"]) > 2
    flags = "data.npy", "--method=dec-tree", "--rank=auto", "--agents=3"
    half = f"--max-rounds={whole.summary['rounds'] // 2}"
    assert cli("run", *flags, half, "--checkpoint-every=999", "--out=run").status == 0
    assert_identical(whole, decmc.resume("run", max_rounds=9999))
    assert cli("alternatives", *flags, "--json").json["rank"] == whole.model.rank
    imputer = decmc.Imputer("auto", "dec-tree", agents=3)
    assert np.isfinite(imputer.fit_transform(data)).all()
    assert imputer.result_.summary["config"]["rank"] == "auto"


@pytest.mark.parametrize("method", BAYESIAN)
def test_intervals_hold_their_share_where_the_noise_is_skewed_and_uneven(method):
    rng, noises = np.random.default_rng(2), np.repeat([0.3, 0.9], 20)
    data = rng.normal(size=(250, 2)) @ rng.normal(size=(2, 40))
    data += (rng.exponential(size=data.shape) - 1) * noises
    model = decmc.run(data, method, 2, holdout=0.4, agents=4).model
    test = decmc.hold_out(decmc.load(data), 0.4)[1]
    for level in (0.5, 0.9):
        low, high = model.interval(test.rows, test.columns, level)
        assert np.mean((low <= test.values) & (test.values <= high)) == pytest.approx(
            level, abs=0.03
        )
    widths = high - low
    assert widths[test.columns >= 20].mean() > 1.6 * widths[test.columns < 20].mean()


def test_intervals_are_refused_where_they_would_mean_nothing():
    with pytest.raises(decmc.InputError, match="als, dec-als or dec-tree"):
        decmc.run(NOISY, "cen-gs", max_rounds=2).model.interval([0], [0])
    with pytest.raises(decmc.InputError, match="between 0 and 1"):
        decmc.run(NOISY, "als", max_rounds=2).model.interval([0], [0], 90)


def test_molene_in_time_order(shared_data):
    data = decmc.load(shared_data / "molene" / "temperature.csv")
    result, test = decmc.run(data, "als", holdout=0.3, ordered=True), decmc.hold_out(data, 0.3)[1]
    assert result.summary["test_rmse"] < 0.9 * result.summary["interpolation_test_rmse"]
    low, high = result.model.interval_at(test.rows, test.columns)
    assert 0.87 < np.mean((low <= test.values) & (test.values <= high)) < 0.93


def test_predict_writes_intervals_also_for_what_is_folded_in(cli):
    table = pd.DataFrame(hidden(NOISY, 0.3)).add_prefix("c").add_prefix("r", axis=0)
    table.iloc[:, :30].to_csv("old.csv")
    table.iloc[:, 30:].to_csv("new.csv")
    pairs = [(f"r{i}", f"c{j}") for i, j in np.argwhere(table.isna().to_numpy())]
    pd.DataFrame([*pairs, ("r0", "other")]).to_csv("pairs.csv", header=False, index=False)
    cli("run", "old.csv", "--method", "als", "--rank", 3, "--out", "run", "--no-report")
    cli("predict", "run", "pairs.csv", "--fold-in", "new.csv", "--interval", 0.8, "--out", "p.csv")
    found, truth = pd.read_csv("p.csv"), NOISY[table.isna()]
    assert list(found) == ["row", "column", "prediction", "flag", "low", "high"]
    holds = (found["low"][:-1] <= truth) & (truth <= found["high"][:-1])
    assert holds.mean() == pytest.approx(0.8, abs=0.04)
    assert holds[found["column"][:-1].isin(table.columns[30:])].mean() == pytest.approx(
        0.8, abs=0.07
    )
    assert (found["high"] - found["low"]).idxmax() == len(pairs)
