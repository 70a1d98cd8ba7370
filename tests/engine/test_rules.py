"""The rules that every decentralized method obeys, under every condition.

The methods come from the package's own table, so a new one is covered without being listed.
"""

import numpy as np
import pytest

import decmc
from decmc.kernels import jit, parallel_rounds
from decmc.methods.base import DecentralizedMethod
from decmc.methods.table import METHODS, choose_method
from examples.gossip_descent import GossipDescent
from tests.golden import runs
from tests.support import SMALL, assert_identical

BUILT_IN = [name for name in METHODS if isinstance(choose_method(name, {}), DecentralizedMethod)]
FORMS = {name: {"method": name} for name in BUILT_IN} | {
    "per-link": runs.METHODS["per-link"],
    "adaptive": {"method": "dec-track", "options": {"rank": "adaptive"}, "rank": 4},
    "own dense": {"method": GossipDescent()},
    "own protocol": runs.METHODS["scripted"],
}
TINY = "synthetic:rows=9,cols=24,rank=2,fraction=0.8,noise=0.01"
pytestmark = pytest.mark.filterwarnings("ignore::decmc.Notice")


def traits_of(form):
    return choose_method(form["method"], form.get("options", {})).traits


@pytest.mark.parametrize("condition", runs.CONDITIONS)
@pytest.mark.parametrize("form", FORMS)
def test_locality_placement_and_resume(form, condition):
    traits, keywords = traits_of(FORMS[form]), FORMS[form] | runs.CONDITIONS[condition]
    rounds = 50 if traits.needs_lasting_links else 10  # A tree must stand before data travels.
    keywords = {"topology": "path", "agents": 8, "max_rounds": rounds, "seed": 2} | keywords
    if condition == "directed" and traits.needs_two_way_links:
        with pytest.raises(decmc.InputError, match="needs links that"):
            decmc.check(data=TINY, **keywords)
        return
    checked = decmc.check(data=TINY, **keywords)
    for rule in ("repeatable", "locality", "placement", "resume"):
        assert checked.outcomes[rule].passed, checked


@pytest.mark.parametrize("condition", ["ideal", "late"])
@pytest.mark.parametrize("form", FORMS)
def test_threads_the_observer_and_a_tap_change_nothing(form, condition, monkeypatch):
    for module in (jit, parallel_rounds):  # So that even this little work is shared.
        monkeypatch.setattr(module, "WAKING", 1)
    monkeypatch.setattr(parallel_rounds, "_LEAST_PIECE", 100)
    keywords = FORMS[form] | runs.CONDITIONS[condition] | {"agents": 12, "tol": 0, "max_rounds": 45}
    plain = decmc.run(SMALL, threads=1, record_every=15, **keywords)
    assert_identical(plain, decmc.run(SMALL, threads=3, record_every=15, **keywords))
    assert_identical(plain, decmc.run(SMALL, record_every=15, record_messages=True, **keywords))
    watched = decmc.run(SMALL, record_every=1, **keywords)
    assert np.array_equal(watched.model.public, plain.model.public)
    assert watched.links.equals(plain.links)


def test_the_observers_figures_match_dense_arithmetic():
    problem = decmc.load(SMALL + ",seed=2")
    data, truth = problem.observations(), problem.to_dense()
    train, test = decmc.hold_out(data, 0.2)
    result = decmc.run(train, "dec-gs", 4, agents=5, test=test, truth=problem, max_rounds=15)
    full, copies, summary = result.model.complete(), result.model.public, result.summary
    for key, part in (("train_rmse", train), ("test_rmse", test)):
        assert summary[key] == pytest.approx(np.sqrt(np.nanmean((full - part.to_dense()) ** 2)))
    relative = np.linalg.norm(full - truth) / np.linalg.norm(truth)
    assert summary["relative_error"] == pytest.approx(relative)
    spread = np.linalg.norm(copies - copies.mean(axis=0)) / np.linalg.norm(copies)
    assert summary["consensus_error"] == pytest.approx(spread)
    dense = decmc.run(train, "dec-gs", 4, agents=5, truth=truth, max_rounds=15)
    assert dense.summary["relative_error"] == pytest.approx(relative)


def test_a_fit_that_holds_ends_the_run_though_the_copies_differ():
    summary = decmc.run(
        "synthetic:rows=300,rank=4,fraction=0.6", "dec-sor", agents=25, tol=1e-6
    ).summary
    assert summary["stop_reason"] == "converged"
    assert summary["consensus_error"] > 1e-3
    assert summary["relative_error"] < 1e-5


def test_a_users_method_converges():
    assert decmc.run(SMALL, GossipDescent(), agents=6).summary["relative_error"] < 1e-6


class Explodes(GossipDescent):
    def step(self, agent, state, sent, inbox):
        return {"X": state["X"] * 1e100, "Y": state["Y"] + 1}


class Tampers(GossipDescent):
    def step(self, agent, state, sent, inbox):
        next(iter(inbox.values()))[:] = 0


def test_divergence_is_a_stop_reason():
    result = decmc.run(SMALL, Explodes(), agents=3)
    assert (result.summary["stop_reason"], result.summary["train_rmse"]) == ("diverged", None)
    assert "diverged" in result.report()
    with pytest.raises(decmc.RunError, match="diverged"):
        result.model.complete()


def test_messages_are_read_only():
    with pytest.raises(ValueError, match="read-only"):
        decmc.run(SMALL, Tampers(), agents=3)
