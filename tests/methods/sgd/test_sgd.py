from collections import Counter

import numpy as np
import pytest
from scipy import stats

import decmc
from decmc.methods.sgd import epochs as kernels
from tests.methods.support import product
from tests.reference import first_order as reference
from tests.support import local_host, rounds_to


@pytest.mark.parametrize("rank", [3, 4, 6])
@pytest.mark.parametrize(
    ("batch", "mu"), [(1, None), (9, None), (1, 0.5), (1, 1), (2, 0.2), (40, 0), (252, 0.5)]
)
def test_epochs_agree_with_numpy(rank, batch, mu):
    method, options = ("sgd", {}) if mu is None else ("scaled-sgd", {"mu": mu})
    problem = decmc.Synthetic(21, 15, rank, 0.8, condition=2)
    _, host = local_host(problem, method=method, options={"batch": batch, **options})
    state = host.state
    left, right = state.left[:, :rank], state.right[:, :rank]
    for epoch in range(2):
        entries = state.deck.shuffled(0, epoch)
        state.step /= 2  # So that no epoch is undone.
        left, right = reference.sgd_epoch(entries, left, right, state.step, batch, mu)
        host.advance(1)
        np.testing.assert_allclose(state.left[:, :rank], left, atol=1e-5 if mu == 0 else 1e-9)
        np.testing.assert_allclose(state.right[:, :rank], right, atol=1e-5 if mu == 0 else 1e-9)


def test_shuffles_are_uniform_and_lose_nothing():
    def shuffled(data, key):
        out = np.empty(len(data), kernels.ENTRY)
        kernels.shuffle(np.uint64(key), data.starts, data.rows, data.values, out)
        return out

    four = decmc.Observations.from_dense([[1, 2], [3, 4]])
    counts = Counter(tuple(shuffled(four, key)["value"]) for key in range(2400))
    assert len(counts) == 24
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3
    many = decmc.Synthetic(300, 300, 1, 0.6).observations()
    out = shuffled(many, 0)
    again = decmc.Observations.from_triplets(out["row"], out["column"], out["value"], many.shape)
    assert np.array_equal(again.values, many.values)
    assert abs(np.corrcoef(out["column"], np.arange(len(out)))[0, 1]) < 0.02


@pytest.mark.parametrize(("batch", "mu"), [(1, 0.5), (1, 0), (2, 0), (10, 0.5), (10_000, 1)])
def test_scaled_steps_do_not_depend_on_the_factorization(batch, mu):
    problem, options = decmc.Synthetic(40, 30, 4, 0.6), {"batch": batch, "mu": mu}
    first, second = (local_host(problem, method="scaled-sgd", options=options)[1] for _ in "ab")
    mixing, start = 30 * np.random.default_rng(0).normal(size=(4, 4)), product(first)
    second.state.left = second.state.left @ np.linalg.inv(mixing)
    second.state.right = second.state.right @ mixing.T
    first.advance(4), second.advance(4)
    np.testing.assert_allclose(product(second), product(first), atol=1e-6)
    assert np.abs(product(first) - start).max() > 0.1


def test_only_plain_steps_suffer_from_conditioning_and_imbalance():
    def epochs(method, condition, imbalance=1):
        problem = decmc.Synthetic(300, 300, 5, 5 * 2975 / 90_000, condition=condition)
        options = {"imbalance": imbalance}
        return rounds_to(decmc.run(problem, method, options=options, max_rounds=100), 1e-8)

    easy = epochs("scaled-sgd", 1)
    assert epochs("scaled-sgd", 100) <= 1.3 * easy < 25
    assert epochs("scaled-sgd", 1, imbalance=100) == easy
    assert epochs("sgd", 1) < 50 < min(epochs("sgd", 100), epochs("sgd", 1, imbalance=100))


@pytest.mark.parametrize("mu", [0, 0.5, 1])
@pytest.mark.parametrize("batch", [1, 2, 50, 10**9])
def test_any_batch_and_mu_recover_untuned(batch, mu):
    problem = decmc.Synthetic(60, 45, 3, 0.5, condition=10)
    result = decmc.run(problem, "scaled-sgd", options={"batch": batch, "mu": mu})
    assert result.summary["relative_error"] < 1e-6


@pytest.mark.parametrize("method", ["sgd", "scaled-sgd"])
def test_a_wild_first_step_is_undone(method):
    problem = decmc.Synthetic(40, 30, 2, 0.6, condition=2)
    result = decmc.run(problem, method, options={"step_size": 1e6})
    assert result.summary["stop_reason"] == "converged"
    assert result.history["train_rmse"].is_monotonic_decreasing
