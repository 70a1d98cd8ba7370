import numpy as np
import pytest

import decmc
from decmc.methods.rcd.rates import rcd_rates
from decmc.problem.streams import stream
from tests.reference import first_order as reference
from tests.support import local_host, rounds_to

HARD = decmc.Synthetic(80, 80, 6, 0.29, condition=3, seed=0)


def true_rates(problem, **keywords):
    right = problem.right(np.arange(problem.cols))
    return rcd_rates(problem.observations(), problem.left, right, **keywords)


@pytest.mark.parametrize("rank", [3, 6, 9, 17])
def test_epochs_and_momentum_agree_with_numpy(rank):
    problem = decmc.Synthetic(27, 23, rank, 0.95, condition=3, seed=0)
    options = {"beta": 0.3, "period": 2, "restart": False}
    _, host = local_host(problem, method="rcd", options=options)
    state = host.state
    matrix = problem.observations().to_dense() / state.scale
    now = current = old = state.now
    for epoch in range(7):
        draws = stream(0, "rcd epoch", epoch).integers(50 * rank, size=50 * rank)
        factors = reference.rcd_epoch(matrix, now[:27], now[27:], draws)
        now = np.vstack(reference.rcd_refactor(*factors, state.direction))
        if epoch % 2:
            now = now + 0.3 * (current - old)
            old, current = current, now
        host.advance(1)
        np.testing.assert_allclose(state.now, now, atol=1e-8)


@pytest.mark.parametrize(("seed", "fraction"), [(0, 0.5), (1, 0.6), (2, 0.9), (3, 1.0)])
def test_the_rate_is_that_of_equation_6(seed, fraction):
    problem = decmc.Synthetic(16, 14, 2, fraction, seed=seed)
    seen = ~np.isnan(problem.observations().to_dense())
    least = reference.rcd_least_eigenvalue(seen, problem.to_dense(), 2)
    rates = true_rates(problem, period=3)
    assert rates.plain == pytest.approx((1 - least) ** 60, rel=1e-6)
    assert rates.beta == pytest.approx((1 - np.sqrt(1 - (1 - least) ** 180)) ** 2, rel=1e-5)
    assert rates.accelerated**6 == pytest.approx(rates.beta, rel=1e-6)


@pytest.mark.parametrize("share_of_best", [0, 0.5, 1])
def test_the_measured_rate_is_the_predicted_one(share_of_best):
    rates = true_rates(HARD, beta=share_of_best * true_rates(HARD).beta)
    result = decmc.run(HARD, "rcd", options={"beta": rates.beta}, tol=1e-14, record_every=5)
    tail = result.history.query("1e-12 < relative_error < 1e-5")
    slope = np.polyfit(tail["round"], np.log(tail["relative_error"]), 1)[0]
    assert slope == pytest.approx(np.log(rates.accelerated), rel=0.15)


@pytest.mark.parametrize("beta", ["mean-eigenvalue", "mean-rate", "exact"])
def test_a_found_beta_saves_epochs(beta):
    plain, fast = (decmc.run(HARD, "rcd", options={"beta": each}) for each in (0, beta))
    assert rounds_to(fast, 1e-8) < 0.8 * rounds_to(plain, 1e-8)
    within = 0.02 if beta == "exact" else 0.3
    assert fast.summary["details"]["beta"] == pytest.approx(true_rates(HARD).beta, rel=within)


def test_restarts_tame_too_much_momentum():
    def summary(restart):
        options = {"beta": 0.99, "period": 1, "restart": restart, "rescue": False}
        return decmc.run(HARD, "rcd", options=options, max_rounds=400).summary

    guarded = summary(True)
    assert guarded["relative_error"] < 1e-6 < summary(False)["relative_error"]
    assert guarded["details"]["restarts"] > 0


def test_factors_of_the_wrong_shape_are_refused():
    with pytest.raises(decmc.InputError, match="80 × rank"):
        rcd_rates(HARD.observations(), HARD.left.T, HARD.left)
