"""Rounds in one compiled call, on any number of threads, against the same rounds one by one."""

import numpy as np
import pandas as pd
import pytest

import decmc
from decmc.engine.stage import Stage
from decmc.kernels import parallel_rounds
from decmc.methods.table import method_class
from decmc.network import routes

PROBLEM = decmc.Synthetic(30, 240, 3, 0.31, noise=0.01)  # Some blocks are dense, and some sparse.
USUAL = {"agents": 120, "topology": "geometric:radius=20", "max_rounds": 45, "tol": 0}


def outcome(result):
    tables = result.history.drop(columns="seconds"), result.agents, result.links
    return result.model.public, result.model.private, *tables


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("dec-sor", {}),
        ("dec-sor", {"duals": "per-link"}),
        ("dec-gs", {"sub_iterations": 2}),
        ("dec-als", {}),
        ("dec-track", {}),
    ],
)
@pytest.mark.parametrize(
    ("every", "faults"),
    [(1, {}), (7, {}), (10, {}), (7, {"codec": "quantize:bits=4", "loss": 0.2, "sleep": 0.1})],
)
@pytest.mark.filterwarnings("ignore::decmc.Notice")
def test_the_same_bits_as_round_by_round(monkeypatch, method, options, every, faults):
    """The step of a user's subclass is called from Python, so its rounds go one by one."""

    def run(kind, threads):
        keywords = {"options": options, "record_every": every, "threads": threads, **faults}
        return outcome(decmc.run(PROBLEM, kind, **keywords, **USUAL))

    expected = run(type("Own", (method_class(method),), {}), 1)
    woken, offer = [], parallel_rounds.offer
    monkeypatch.setattr(
        parallel_rounds, "offer", lambda work: woken.append(len(work)) or offer(work)
    )
    monkeypatch.setattr(parallel_rounds, "WAKING", 1)
    monkeypatch.setattr(parallel_rounds, "_LEAST_PIECE", 1000)
    monkeypatch.setattr(parallel_rounds, "_SURELY_SHARED", 0)  # Else the clock decides.
    monkeypatch.setattr(routes, "_CACHE_BYTES", 50_000)  # So that the agents are reordered.
    monkeypatch.setattr("decmc.engine.driver._LONGEST_CALL", 1e6)  # No pause for the clock.
    played, compiled = [], Stage.compiled_rounds
    monkeypatch.setattr(
        Stage, "compiled_rounds", lambda *given: played.append(compiled(*given)) or played[-1]
    )
    for threads in (1, 5):
        for ours, theirs in zip(run(method, threads), expected, strict=True):
            assert (
                ours.equals(theirs)
                if isinstance(ours, pd.DataFrame)
                else np.array_equal(ours, theirs)
            )
    assert max(woken) == 4
    assert max(map(len, played)) == every


def test_the_step_of_a_users_subclass_is_called_in_every_round():
    stepped = []

    class Counting(decmc.DecGS):
        def step(self, group, state, inbox, places):
            stepped.append(len(places))
            super().step(group, state, inbox, places)

    ours, plain = (decmc.run(PROBLEM, method, **USUAL) for method in (Counting, "dec-gs"))
    assert sum(stepped) == 45 * 120
    assert np.array_equal(ours.model.public, plain.model.public)


def test_neighbours_are_stepped_close_together():
    graph = decmc.run(PROBLEM, "dec-gs", **USUAL | {"max_rounds": 0}).links
    senders, receivers = graph["sender"].to_numpy(), graph["receiver"].to_numpy()
    starts, everyone = senders.searchsorted(np.arange(121)), np.arange(120)
    own = routes.Routes(0, everyone, starts, senders, senders, receivers, 0 * senders, senders)
    turn = np.argsort(own.neighbourly(everyone, 50_000))
    assert sorted(turn) == list(everyone)
    assert np.abs(turn[senders] - turn[receivers]).mean() < np.abs(senders - receivers).mean() / 3


def test_a_run_stops_once_it_has_recovered():
    result = decmc.run("synthetic:", "dec-sor", stop_below=1e-3)
    errors = result.history["relative_error"]
    assert result.summary["stop_reason"] == "recovered"
    assert errors.iloc[-1] < 1e-3 <= errors.iloc[:-1].min()
    with pytest.raises(decmc.InputError, match="needs the relative error"):
        decmc.run(PROBLEM.observations(), stop_below=1e-3)
    with pytest.raises(decmc.InputError, match="defended run"):
        decmc.run(PROBLEM, "dec-gs", stop_below=1e-3, defence="mask")
