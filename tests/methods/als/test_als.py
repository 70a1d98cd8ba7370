import numpy as np
import pytest

import decmc
from decmc.methods.shared.moments import Moments
from tests.reference import als as reference
from tests.support import assert_identical, local_host

NOISY = decmc.Synthetic(23, 31, 3, 0.6, noise=0.2, scale=7.0, seed=1)


@pytest.mark.parametrize("rank", [1, 2, 3, 6])
def test_learning_agrees_with_numpy(rank):
    _, host = local_host(NOISY, method="als", rank=rank, options={"robust": False})
    host.advance(1)
    state, size = host.state, rank + 1
    matrix = (NOISY.observations().to_dense() - state.centre) / state.scale
    lines = [Moments(rank).gaussian(row, size) for row in state.columns]
    columns = [np.array(part) for part in zip(*lines, strict=True)]
    priors = list(zip(state.prior_means.copy(), state.prior_covariances.copy(), strict=True))
    noise = state.noise
    for _ in range(3):
        host.advance(1)
        *rows, priors[0], noise = reference.variational_half(matrix, *columns, priors[0], noise)
        *columns, priors[1], noise = reference.variational_half(matrix.T, *rows, priors[1], noise)
        (u, a), (v, b) = ((side[0][:, :-1], side[0][:, -1]) for side in (rows, columns))
        expected = state.centre + state.scale * (u @ v.T + a[:, None] + b)
        factors = host.factors()
        np.testing.assert_allclose(factors.public[0].T @ factors.private.T, expected, atol=1e-7)
        assert state.noise == pytest.approx(noise, rel=1e-7)


@pytest.mark.parametrize("ridge", [0.0, 2.5])
def test_a_fixed_ridge_is_in_the_units_of_the_data(ridge):
    _, host = local_host(NOISY, method="als", options={"ridge": ridge})
    host.advance(1)
    state, matrix = host.state, NOISY.observations().to_dense()
    centre = np.nanmean(matrix)
    v, b = np.sqrt(state.scale) * state.columns[:, :3], state.scale * state.columns[:, 4]
    for _ in range(3):
        host.advance(1)
        u, a = reference.ridge_half(matrix - centre, v, b, ridge)
        v, b = reference.ridge_half(matrix.T - centre, u, a, ridge)
    factors, expected = host.factors(), centre + u @ v.T + a[:, None] + b
    np.testing.assert_allclose(factors.public[0].T @ factors.private.T, expected, atol=1e-7)


def test_it_learns_the_noise_and_ignores_spare_rank():
    problem = decmc.Synthetic(150, 120, 3, 0.3, noise=0.3, condition=1, seed=0)
    right, spare = (decmc.run(problem, "als", rank).summary for rank in (3, 10))
    assert right["details"]["noise"] == pytest.approx(0.3 * np.sqrt(3), rel=0.05)
    assert spare["relative_error"] < 1.03 * right["relative_error"]
    assert right["stop_reason"] == spare["stop_reason"] == "stationary"


def test_gross_outliers_do_not_buy_a_component():
    problem = decmc.Synthetic(80, 80, 2, 0.6, noise=0.2, condition=1, seed=0)
    matrix = problem.observations().to_dense()
    matrix[5, ::7] += 100
    matrix[::7, 9] += 100
    robust, plain = (
        decmc.run(matrix, "als", 3, truth=problem, options={"robust": on}).summary["relative_error"]
        for on in (True, False)
    )
    assert robust < 0.1 < 1 < plain


def test_offsets_do_not_use_up_the_rank():
    rng = np.random.default_rng(0)
    truth = np.outer(*rng.normal(size=(2, 40))) + rng.normal(size=(40, 1)) + rng.normal(5, 1, 40)
    data = np.where(rng.random(truth.shape) < 0.5, truth, np.nan)
    np.testing.assert_allclose(decmc.run(data, "als", 1).model.complete(), truth, atol=1e-6)
    without = decmc.run(data, "als", 1, options={"offsets": False}).model.complete()
    assert np.linalg.matrix_rank(without) == 1


def test_threads_change_nothing():
    problem = decmc.Synthetic(600, 700, 6, 0.2, noise=0.1)
    assert_identical(*(decmc.run(problem, "als", max_rounds=3, threads=n) for n in (1, 3)))


def test_it_beats_the_means_on_real_temperatures(shared_data):
    summary = decmc.run(shared_data / "molene/temperature.csv", "als", 10, holdout=0.3).summary
    assert summary["test_rmse"] < 0.6 * summary["baseline_test_rmse"]


def test_a_weak_component_comes_back_when_the_noise_has_fallen():
    summary = decmc.run(decmc.Synthetic(80, 80, 6, 0.29), "als", seed=3).summary
    assert summary["relative_error"] < 1e-6


def test_rounding_does_not_wreck_an_exact_fit_of_few_entries():
    for seed in range(2, 60, 3):
        rng = np.random.default_rng(seed)
        truth = rng.normal(size=(30, 2)) @ rng.normal(size=(2, 12))
        result = decmc.run(np.where(rng.random(truth.shape) < 0.7, np.nan, truth), "als")
        errors = result.history["train_rmse"]
        assert errors.iloc[-1] < max(10 * errors.min(), 1e-4)
