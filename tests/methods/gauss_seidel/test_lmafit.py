import numpy as np
import pytest

import decmc
from tests.methods.support import product
from tests.reference.first_order import lmafit_step
from tests.support import local_host


def test_steps_agree_with_numpy_and_never_raise_the_residual():
    problem = decmc.Synthetic(30, 26, 3, 0.45, condition=2, seed=0)
    _, host = local_host(problem, method="lmafit", options={"decrease": False})
    matrix, estimate, right = problem.observations().to_dense(), product(host), host.state.right
    for _ in range(30):
        before = np.nansum((matrix - estimate) ** 2)
        tried = lmafit_step(matrix, estimate, right, host.state.omega)
        if np.nansum((matrix - tried[0]) ** 2) >= before:
            tried = lmafit_step(matrix, estimate, right, 1.0)
        estimate, right = tried
        host.advance(1)
        np.testing.assert_allclose(product(host), estimate, atol=1e-9)
    assert host.state.undone > 0


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("first", "options"), [(5, {}), (12, {}), (1, {"max_rank": 12})])
def test_it_finds_the_rank(seed, first, options):
    problem = decmc.Synthetic(120, 90, 4, 0.45)
    summary = decmc.run(problem, "lmafit", first, options=options, seed=seed).summary
    assert (summary["rank"], summary["stop_reason"]) == (4, "converged")
    assert summary["relative_error"] < 1e-6


@pytest.mark.parametrize("first", [1, 10])
def test_noise_is_not_taken_for_rank(first):
    problem = decmc.Synthetic(120, 90, 4, 0.45, noise=0.1, condition=3)
    assert decmc.run(problem, "lmafit", first, options={"max_rank": 10}).summary["rank"] == 4


def test_the_rank_stays_within_what_was_asked():
    problem = decmc.Synthetic(60, 50, 4, 0.6, condition=2)
    assert decmc.run(problem, "lmafit", 2, max_rounds=200).summary["rank"] == 2
    fixed = decmc.run(problem, "lmafit", 7, options={"decrease": False}, max_rounds=50)
    assert fixed.summary["rank"] == 7


def test_an_exact_fit_keeps_its_rank():
    problem = decmc.Synthetic(120, 90, 4, 0.5, condition=3, seed=0)
    history = decmc.run(problem, "lmafit", 4, max_rounds=400, tol=0).history
    exact = history["relative_error"] < 1e-10
    assert exact.any()
    assert exact[exact.idxmax() :].all()
