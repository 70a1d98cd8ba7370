import numpy as np
import pandas as pd
import pytest

import decmc
from decmc.problem.baseline import predict_by_means
from tests.support import SMALL


def test_an_observed_zero_is_an_observation():
    data = decmc.Observations.from_triplets([1, 0], [0, 1], [0.0, 2.0], (2, 3))
    assert len(data) == len(data.transposed) == 2
    np.testing.assert_array_equal(data.to_dense(), [[np.nan, 2, np.nan], [0, np.nan, np.nan]])


def test_synthetic_has_its_count_rank_noise_and_condition():
    clean = decmc.Synthetic(300, 2000, 3, 0.25, condition=100)
    truth, seen = clean.to_dense(), clean.observations()
    assert len(seen) == len(clean) == 150_000
    np.testing.assert_allclose(seen.values, truth[seen.rows, seen.columns], atol=1e-12)
    values = np.linalg.svd(truth, compute_uv=False)
    assert values[0] / values[2] == pytest.approx(100, rel=0.2)
    assert values[3] < 1e-10
    noisy = decmc.Synthetic(300, 2000, 3, 0.25, noise=0.1, condition=100).observations()
    assert np.std(noisy.values - seen.values) == pytest.approx(0.1 * truth.std(), rel=0.1)


def test_synthetic_columns_do_not_depend_on_which_others_are_taken():
    problem = decmc.Synthetic(500, 1000, 2, 0.5, noise=0.1)
    columns = np.random.default_rng(0).permutation(1000)[:300]
    np.testing.assert_array_equal(
        problem.take_columns(columns).to_dense(), problem.observations().to_dense()[:, columns]
    )


def test_a_huge_sparse_problem_is_never_formed():
    result = decmc.run(decmc.Synthetic(100_000, 100_000, 2, 2e-6), "dec-gs", agents=2, max_rounds=1)
    assert result.summary["observed"] == 20_000


def test_hold_out_splits_exactly():
    data = decmc.load(SMALL).observations()
    train, test = decmc.hold_out(data, 0.3, seed=1)
    assert len(test) == round(0.3 * len(data))
    assert (np.isnan(train.to_dense()) | np.isnan(test.to_dense())).all()
    np.testing.assert_array_equal(np.fmax(train.to_dense(), test.to_dense()), data.to_dense())


def test_the_baseline_is_exact_for_row_plus_column_effects():
    matrix = np.add.outer(np.arange(4.0), np.arange(5.0) ** 2)
    data = decmc.Observations.from_dense(matrix)
    np.testing.assert_allclose(predict_by_means(data, data.rows, data.columns), data.values)


@pytest.mark.parametrize("owners", ["columns", "rows"])
def test_a_model_predicts_by_label_in_the_inputs_orientation(owners):
    matrix = decmc.load(SMALL).observations().to_dense()
    rows, columns = pd.Index([f"r{i}" for i in range(18)]), pd.Index([f"c{j}" for j in range(61)])
    data = decmc.Observations.from_dense(matrix, row_labels=rows, column_labels=columns)
    model = decmc.run(data, "dec-sor", 3, agents=3, owners=owners).model
    full = model.complete()
    np.testing.assert_allclose(full, decmc.load(SMALL).to_dense(), atol=1e-4)
    expected = [full.loc["r2", "c60"], full.loc["r17", "c0"]]
    np.testing.assert_allclose(model.predict(["r2", "r17"], ["c60", "c0"]), expected)
    np.testing.assert_allclose(model.predict([2, 17], [60, 0]), expected)
    with pytest.warns(decmc.Notice, match="2 of 2 pairs"):
        fallback = model.predict(["new", "r3"], ["c5", "new"])
    np.testing.assert_allclose(fallback, [full["c5"].mean(), full.loc["r3"].mean()], atol=1e-2)
    kept = model.complete(keep_observed=True).to_numpy()
    assert np.array_equal(kept[data.rows, data.columns], data.values)
