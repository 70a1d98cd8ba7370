import numpy as np
import pytest

import decmc

NOISY = "synthetic:rows=30,cols=100,rank=3,fraction=0.6,noise=0.1"


@pytest.mark.parametrize("method", ["dec-als", "dec-track"])
def test_a_run_on_noisy_data_stops_by_itself_and_loses_little(method):
    run = {"agents": 20, "holdout": 0.2, "seed": 5}
    own, full = (decmc.run(NOISY, method, tol=tol, **run).summary for tol in (None, 0))
    assert own["stop_reason"] == "stationary"
    assert own["rounds"] < 0.9 * full["rounds"]
    assert own["test_rmse"] < 1.015 * full["test_rmse"]
    assert decmc.run(NOISY, method, tol=1e-12, **run).summary["rounds"] > own["rounds"]


def test_the_test_entries_have_no_say():
    train, test = decmc.hold_out(decmc.load(NOISY + ",seed=1").observations(), 0.2)
    first, second = (decmc.run(train, agents=8, test=each).summary for each in (test, None))
    assert first["rounds"] == second["rounds"] < 2000


def test_a_plateau_before_a_faint_component_is_not_taken_for_noise():
    data = "synthetic:rows=60,cols=120,rank=4,fraction=0.4,condition=100000"
    assert decmc.run(data, agents=10, seed=2).summary["relative_error"] < 1e-8


THIN = "synthetic:rows=40,cols=100,rank=4,fraction=0.3,noise=0.1,condition=20"


def components(result):
    """The singular values of the completed matrix, without its offsets."""
    matrix = result.model.predict_at(*np.indices((40, 100)).reshape(2, -1)).reshape(40, 100)
    matrix -= matrix.mean(axis=0)
    return np.linalg.svd(matrix - matrix.mean(axis=1, keepdims=True), compute_uv=False)[:4]


@pytest.mark.parametrize("seed", [0, 4])  # With these the training error is level meanwhile.
def test_dec_als_does_not_stop_while_a_component_grows(seed):
    own = decmc.run(THIN, agents=10, seed=seed)
    assert own.summary["stop_reason"] == "stationary"
    before, same = (
        decmc.run(THIN, agents=10, seed=seed, tol=0, max_rounds=own.summary["rounds"] - back)
        for back in (80, 0)
    )
    assert np.array_equal(own.model.public, same.model.public)
    assert np.all(components(own) < 1.02 * components(before))
    assert "strengths" not in {*own.history, *own.agents}


def test_a_resumed_run_remembers_how_its_components_moved(tmp_path):
    rounds = decmc.run(THIN, agents=10).summary["rounds"]
    decmc.run(
        THIN, agents=10, max_rounds=rounds - 40, checkpoint_every=999, out=tmp_path, report=False
    )
    assert decmc.resume(tmp_path, max_rounds=2000, report=False).summary["rounds"] == rounds
