"""A run reports the round in which it ended, and does not call a failed network a success."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import decmc
from decmc.simulation.ending import disagreement
from tests.support import SMALL, assert_identical, notices

NOISY = SMALL + ",noise=0.1"
NARROW = "synthetic:rows=18,cols=12,rank=3,fraction=0.7"  # Two columns can be fitted alone.
COSTS = ("rounds", "stop_reason", "bytes_broadcast", "joules", "simulated_seconds", "train_rmse")


def contacts(tmp_path, *rounds):
    """A trace in which the links of a path of six agents are up in these rounds only."""
    lines = [(t, a, a + 1) for t in rounds for a in range(5)]
    path = tmp_path / "trace.csv"
    pd.DataFrame(lines, columns=["round", "sender", "receiver"]).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    "run",
    [
        {"method": "dec-tree", "agents": 6, "crash": "1@900"},
        {"method": "dec-tree", "agents": 6, "defence": "secure-sum", "loss": 0.1},
        {"method": "dec-als", "agents": 4, "defence": "dp:epsilon=4", "max_rounds": 1000},
        {"method": "adaptive-impute"},
        {"method": "als"},
    ],
    ids=lambda run: f"{run['method']} {run.get('defence', '')}",
)
def test_a_method_that_stops_itself_ends_in_that_round_however_it_is_recorded(run):
    each, rare = (decmc.run(NOISY, record_every=every, **run) for every in (1, 1000))
    assert [rare.summary[key] for key in COSTS] == [each.summary[key] for key in COSTS]
    assert rare.history["round"].tolist() == [0, len(each.history) - 1]
    assert rare.summary["stop_reason"] == "stationary" and rare.summary["rounds"] < 900
    assert np.array_equal(rare.model.private, each.model.private)


def test_a_run_that_ended_between_two_records_resumes_to_the_same_end(tmp_path):
    run = {"method": "dec-tree", "agents": 6, "record_every": 50}
    straight = decmc.run(NOISY, **run)
    assert straight.summary["rounds"] % 50
    decmc.run(NOISY, max_rounds=50, checkpoint_every=7, out=tmp_path, report=False, **run)
    for _ in range(2):
        assert_identical(straight, decmc.resume(tmp_path, max_rounds=10**5, report=False))


@pytest.mark.parametrize("method", ["dec-track", "dec-als"])
def test_agents_that_never_heard_each_other_have_not_converged(method, tmp_path):
    run = {"trace": contacts(tmp_path, 5000), "max_rounds": 300}
    result, said = notices(decmc.run, NARROW, method, **run)
    summary = result.summary
    assert (summary["stop_reason"], summary["bytes_broadcast"]) == ("no_agreement", 0)
    assert "never agreed" in said and "never agreed" in result.report()


def test_one_contact_is_no_agreement_and_a_run_waits_for_later_ones(tmp_path):
    once = decmc.run(NARROW, "dec-track", trace=contacts(tmp_path, 1, 5000), max_rounds=200).summary
    assert once["train_rmse"] < 1e-9 and once["bytes_broadcast"] > 0
    assert (once["stop_reason"], once["rounds"]) == ("no_agreement", 200)
    run = {"trace": contacts(tmp_path, *range(200, 400)), "max_rounds": 399}
    later = decmc.run(NARROW, "dec-track", **run).summary
    assert later["stop_reason"] != "no_agreement"
    assert later["relative_error"] < once["relative_error"] / 2


@pytest.mark.parametrize(
    ("reason", "words", "run"),
    [
        ("too_few_agents", "too few", {"defence": "secure-sum", "crash": "2@0"}),
        ("too_few_agents", "too few", {"defence": "secure-sum", "crash": "2@25"}),
        ("too_few_agents", "too few", {"defence": "dp:epsilon=8", "crash": "2@0"}),
        ("no_sweep", "never finished a sweep", {"max_rounds": 5}),
        ("no_agreement", "never agreed", {"loss": 1}),
        ("no_agreement", "never agreed", {"topology": "path", "crash": "1@30"}),
        ("no_agreement", "never agreed", {"method": "dec-als", "loss": 1, "max_rounds": 50}),
        (
            "no_agreement",
            "never agreed",
            {"method": "dec-als", "topology": "path", "crash": "1@5", "max_rounds": 50},
        ),
    ],
    ids=str,
)
def test_a_failed_network_is_the_stop_reason(reason, words, run, cli):
    flags = {"method": "dec-tree", "agents": 3, "topology": "complete"} | run
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in flags.items()]
    ran = cli("run", NOISY, *flags, "--out", "run", "--no-report")
    assert decmc.open_run("run").summary["stop_reason"] == reason
    assert words in ran.out.partition("Stopped because")[2]


def test_a_run_that_is_only_cut_short_says_so():
    for method, rounds in (("dec-tree", 0), ("dec-tree", 30), ("dec-als", 3)):
        summary = decmc.run(NOISY, method, agents=3, max_rounds=rounds).summary
        assert summary["stop_reason"] == "max_rounds"


def test_disagreement_is_that_of_the_filled_blocks():
    random = np.random.default_rng(0)
    public, private = random.normal(size=(3, 2, 9)), random.normal(size=(12, 2))
    public[1] = random.normal(size=(2, 2)) @ public[0]
    model = decmc.Model(public, private, np.arange(12) % 3, 2, np.ones(9), np.ones(12))
    assert disagreement(model, np.array([True, True, False])) < 1e-14
    filled = model.complete()
    outside = filled - public[0].T @ np.linalg.lstsq(public[0].T, filled, rcond=None)[0]
    expected = np.linalg.norm(outside) / np.linalg.norm(filled)
    assert disagreement(model, np.ones(3, bool)) == pytest.approx(expected)


@pytest.mark.parametrize("method", ["dec-tree", "dec-sor"])
@pytest.mark.parametrize(("crash", "words"), [("0@9", "never meet"), ("0@9-999", "may yet meet")])
def test_parts_are_counted_and_told_whether_they_will_meet(method, crash, words, cli):
    flags = "--topology=star", "--agents=4", f"--crash={crash}", "--max-rounds=400", "--out=run"
    ran = cli("run", SMALL, f"--method={method}", *flags)
    assert re.search(r"separate models +3\n", ran.out) and words in ran.err
    page = Path("run/report.html").read_text()
    assert "ended in 3 parts" in page and "Separate models" in page


def test_a_sweep_has_the_parts_and_either_way_to_choose_a_rank():
    grid = {"data": NOISY, "method": "dec-tree", "topology": "star", "agents": 4, "tol": 1e-3}
    cases = [{"crash": "0@1"}, {"rank": "auto", "topology": "server"}, {"rank": "central"}]
    table = decmc.sweep(grid | {"cases": cases}, report=False).table
    assert table["parts"].tolist() == [3, 1, 1]
    assert table["rank"].tolist()[1:] == ["auto", "central"] and (table["final_rank"] >= 2).all()
