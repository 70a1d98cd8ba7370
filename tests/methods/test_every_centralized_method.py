"""What holds for every centralized solver."""

import copy

import numpy as np
import pytest

import decmc
from tests.support import local_host

METHODS = ["als", "lmafit", "rcd", "sgd", "scaled-sgd", "hm-irls", "adaptive-impute"]
VARIANTS = [
    *((method, {}) for method in METHODS),
    ("als", {"ridge": 0}),
    ("als", {"offsets": False}),
    ("rcd", {"beta": "exact", "period": 2}),
    ("sgd", {"batch": 7}),
    ("scaled-sgd", {"batch": 2, "mu": 0.2}),
    ("hm-irls", {"path": "matrix-free"}),
]
every_method = pytest.mark.parametrize("method", METHODS)
every_variant = pytest.mark.parametrize(("method", "options"), VARIANTS, ids=str)


@every_method
@pytest.mark.parametrize(("seed", "scale"), [(0, 1.0), (1, 1e-5), (2, 1e5)])
def test_recovery_with_defaults(method, seed, scale):
    summary = decmc.run(decmc.Synthetic(120, 90, 4, 0.45, scale=scale), method, seed=seed).summary
    assert summary["relative_error"] < 1e-5
    assert summary["rank"] == 4


@every_method
def test_scale_changes_nothing(method):
    small, large = (
        decmc.run(decmc.Synthetic(30, 25, 2, 0.6, 0.1, scale=scale), method, max_rounds=7)
        for scale in (1e-40, 1e40)
    )
    np.testing.assert_allclose(
        1e40 * small.model.complete(), 1e-40 * large.model.complete(), atol=1e-6
    )


@every_variant
@pytest.mark.parametrize("pause", [0, 7])
def test_a_saved_state_resumes_bit_for_bit(method, options, pause):
    problem = decmc.Synthetic(26, 26, 3, 0.5, noise=0.05)
    first, second = (local_host(problem, method=method, options=options)[1] for _ in range(2))
    first.advance(pause)
    saved = copy.deepcopy(first.method.save(first.group, first.state))
    second.method.load(second.group, second.state, saved)
    assert first.advance(9).settled == second.advance(9).settled
    assert np.array_equal(first.factors().public, second.factors().public)
    assert np.array_equal(first.factors().private, second.factors().private)
    assert first.holdings().details == second.holdings().details


def awkward_matrices():
    rng = np.random.default_rng(0)
    holes = rng.normal(size=(14, 2)) @ rng.normal(size=(2, 11))
    holes[rng.random(holes.shape) < 0.15] = holes[3] = holes[:, 0] = np.nan
    full, single = rng.normal(size=(9, 4)), np.full((5, 6), np.nan)
    full[2, 1], single[1, 2] = np.nan, 3.0
    line = np.array([[1.0, -2.0, np.nan, 4.0, 0.0]])
    return {
        "empty lines": (holes, 2),
        "zeros": (0 * holes, 2),
        "constant": (0 * holes + 2, 3),
        "full rank": (full, 4),
        "full rank, wide": (full.T, 4),
        "one row": (line, 1),
        "one column": (line.T, 1),
        "one entry": (single, 2),
        "one cell": (np.array([[2.0]]), 1),
    }


@every_variant
@pytest.mark.parametrize("name", awkward_matrices())
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_awkward_matrices(method, options, name):
    matrix, rank = awkward_matrices()[name]
    result = decmc.run(matrix, method, rank, options=options, max_rounds=40, tol=0)
    assert result.summary["stop_reason"] == "max_rounds"
    assert np.abs(result.model.complete()).max() <= 100 * np.nanmax(np.abs(matrix))
    assert result.summary["train_rmse"] <= np.sqrt(np.nanmean(matrix**2))
    if name == "empty lines":
        assert result.summary["train_rmse"] < 0.1 * np.nanstd(matrix)


@pytest.mark.parametrize(("method", "seed"), [("rcd", 51), ("adaptive-impute", 64), ("sgd", 285)])
def test_a_rescue_frees_a_trapped_component(method, seed):
    def summary(rescue):
        problem, options = decmc.Synthetic(120, 90, 4, 0.45), {"rescue": rescue}
        return decmc.run(problem, method, seed=seed, options=options, max_rounds=100).summary

    freed = summary(True)
    assert freed["details"]["rescues"] > 0
    assert freed["relative_error"] < 0.1 * summary(False)["relative_error"]


@pytest.mark.parametrize(
    ("method", "options", "rank", "remedy"),
    [
        ("als", {}, 200, "use scaled-sgd"),
        ("hm-irls", {"path": "exact"}, 2, "path=matrix-free"),
        ("rcd", {}, 2000, "use scaled-sgd"),
        ("adaptive-impute", {}, 2000, "use scaled-sgd"),
    ],
)
def test_too_large_a_problem_is_refused_at_once(method, options, rank, remedy):
    problem = decmc.Synthetic(100_000, 100_000, 2, 0.01)
    with pytest.raises(decmc.InputError, match=f"GiB.*{remedy}"):
        decmc.run(problem, method, rank, options=options)


@pytest.mark.parametrize(
    ("method", "option"),
    [
        ("als", "ridge=-1"),
        ("lmafit", "max_rank=2"),
        ("rcd", "beta=1"),
        ("rcd", "beta=best"),
        ("rcd", "period=0"),
        ("sgd", "batch=0"),
        ("sgd", "step_size=0"),
        ("scaled-sgd", "mu=1.5"),
        ("hm-irls", "p=0"),
        ("hm-irls", "weights=geometric"),
        ("adaptive-impute", "observed=lower"),
    ],
)
def test_a_bad_option_is_named(method, option):
    with pytest.raises(decmc.InputError, match=option.partition("=")[0]):
        decmc.run(decmc.Synthetic(), method, options=option)
