from itertools import islice

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import decmc
from decmc.methods.hm_irls.method import HMIRLS
from tests.methods.support import product, truncated
from tests.reference.spectral import irls
from tests.support import local_host

WEIGHTS = ["harmonic", "arithmetic", "left", "right"]


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def selection(matrix):
    seen = ~np.isnan(matrix).ravel()
    return np.eye(matrix.size)[seen], matrix.ravel()[seen]


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize(("path", "within"), [("exact", 1e-9), ("matrix-free", 5e-3)])
@pytest.mark.parametrize("shape", [(11, 8), (8, 11)])
def test_both_paths_agree_with_numpy(weights, path, within, shape):
    matrix = decmc.Synthetic(*shape, 3, 0.75, condition=2).observations().to_dense()
    options = {"p": 0.5, "weights": weights, "path": path}
    _, host = local_host(matrix, method="hm-irls", rank=3, options=options)
    for expected in islice(irls(*selection(matrix), shape, 3, 0.5, weights, path != "exact"), 4):
        host.advance(1)
        np.testing.assert_allclose(product(host), truncated(expected, 3), atol=within)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_complex_entries_and_operators_agree_with_numpy(weights):
    rng, method = np.random.default_rng(0), HMIRLS(p=0.3, weights=weights)
    truth = complex_normal(rng, 7, 2) @ complex_normal(rng, 2, 9)
    matrix, operator = (
        np.where(rng.random((7, 9)) < 0.7, truth, np.nan),
        complex_normal(rng, 40, 63),
    )
    measured = operator @ truth.ravel()
    for found, given in (
        (method.complete(matrix, 2, max_rounds=4), selection(matrix)),
        (method.recover(operator, measured, (7, 9), 2, max_rounds=4), (operator, measured)),
    ):
        *_, expected = islice(irls(*given, (7, 9), 2, 0.3, weights), 4)
        np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, aslinearoperator])
def test_recovery_from_general_measurements_of_which_some_repeat(wrap):
    rng = np.random.default_rng(1)
    truth = 1e-6 * complex_normal(rng, 12, 2) @ complex_normal(rng, 2, 10)
    operator = rng.normal(size=(60, 120))[np.r_[:60, :5]]
    found = HMIRLS().recover(wrap(operator), operator @ truth.ravel(), truth.shape, 2)
    assert np.linalg.norm(found - truth) < 1e-8 * np.linalg.norm(truth)


@pytest.mark.parametrize("p", [0.1, 0.5, 0.8])
def test_the_order_is_two_minus_p(p):
    problem = decmc.Synthetic(30, 30, 5, 2.2 * 275 / 900, condition=1)
    errors = decmc.run(problem, "hm-irls", options={"p": p}, tol=1e-11).history["relative_error"]
    logs = np.log(errors[errors.between(1e-11, 3e-2)].to_numpy())
    assert np.polyfit(logs[:-1], logs[1:], 1)[0] == pytest.approx(2 - p, abs=0.12)


def test_p_of_one_converges_linearly():
    problem = decmc.Synthetic(20, 20, 2, 0.7, condition=2)
    errors = decmc.run(problem, "hm-irls", options={"p": 1}).history["relative_error"]
    assert errors[300] < errors[200] / 3 < errors[100] / 9 < 1e-3


@pytest.mark.parametrize("path", ["exact", "matrix-free"])
def test_recovery_at_oversampling_1_2(path):
    problem = decmc.Synthetic(40, 40, 10, 1.2 * 700 / 1600)
    assert decmc.run(problem, "hm-irls", options={"path": path}).summary["relative_error"] < 1e-6


def test_size_chooses_the_path():
    for side, path in ((30, "exact"), (600, "matrix-free")):
        problem = decmc.Synthetic(side, side, 3, min(0.6, 18 / side), condition=5)
        summary = decmc.run(problem, "hm-irls").summary
        assert summary["details"]["path"] == path
        assert summary["relative_error"] < 1e-6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.complete(np.ones(3), 1), "expected a matrix"),
        (lambda m: m.complete(np.ones((3, 3)), 4), "rank must be"),
        (lambda m: m.complete([[np.inf, 1]], 1), "not finite"),
        (lambda m: m.complete([["a"]], 1), "numbers"),
        (lambda m: m.complete(np.ones((300, 300)), 1), "matrix-free"),
        (lambda m: m.recover(np.ones((2, 5)), [1, 2], (2, 3), 1), "2 × 6"),
    ],
)
def test_bad_input_from_python(call, message):
    with pytest.raises(decmc.InputError, match=message):
        call(HMIRLS())
