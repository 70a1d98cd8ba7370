"""The rules that every decentralized method obeys."""

import networkx as nx
import numpy as np
import pytest

import decmc
from examples.gossip_descent import GossipDescent
from tests.support import SMALL, assert_identical

METHODS = ["dec-gs", "dec-sor", GossipDescent()]


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("rounds", [1, 3, 6])
def test_locality(method, rounds):
    matrix = decmc.load(SMALL).observations().to_dense()
    changed = matrix.copy()
    changed[:, :6] = 100 * np.roll(matrix[:, :6], 1, axis=0) + 7
    settings = {"rank": 3, "topology": nx.path_graph(10), "max_rounds": rounds, "tol": 0}
    first, second = (decmc.run(data, method, **settings).model for data in (matrix, changed))
    far = first.owner > rounds
    assert np.array_equal(first.public[rounds + 1 :], second.public[rounds + 1 :])
    assert np.array_equal(first.private[far], second.private[far])
    assert not np.array_equal(first.private[:6], second.private[:6])


@pytest.mark.parametrize("method", METHODS[:2])
def test_threads_and_the_observer_change_nothing(method):
    data = "synthetic:rows=150,cols=600,rank=6,fraction=0.3"
    one, three = (decmc.run(data, method, agents=20, max_rounds=12, threads=n) for n in (1, 3))
    assert_identical(one, three)
    watched = decmc.run(data, method, agents=20, max_rounds=12, record_every=1)
    assert np.array_equal(watched.model.public, one.model.public)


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
