import json
import math
import shutil
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import decmc
from decmc.sweeps.medians import median_interval, order_interval
from decmc.sweeps.runner import sweep
from decmc.sweeps.sweep_file import read_grid
from tests.report.pages import chart_data, without_programs
from tests.support import SMALL, rounds_to

BASE = {"data": SMALL, "method": "dec-gs", "agents": 4, "topology": "ring", "max_rounds": 20}
QUIET = {"report": False}

# Every later release must read this file, and give these runs.
FORMAT_1 = """
format = 1
title = "First"
data = "synthetic:rows=18,cols=61,rank=3"
seeds = 2
targets = [1e-3]

[fixed]
agents = 4
max-rounds = 20

[grid]
data.fraction = [0.6, 0.8]

[[cases]]
name = "plain"
method = "dec-gs"
options.beta = [0.5, 1.0]

[[cases]]
name = "centre"
method = "cen-gs"
"""

FRAGILE = """
import os
from dataclasses import dataclass
import decmc

@dataclass(frozen=True)
class Fragile(decmc.DecGS):
    fate: str = "live"

    def start(self, group):
        if self.fate == "die":
            os._exit(1)
        if self.fate == "raise":
            raise KeyError("broken")
        return super().start(group)
"""


def write_matrix(path, seed=0):
    matrix = decmc.Synthetic(12, 16, 2, seed=seed).observations()
    dense = np.full(matrix.shape, np.nan)
    dense[matrix.rows, matrix.columns] = matrix.values
    np.save(path, dense)


def counts(result):
    return tuple(result.summary[key] for key in ("ran", "skipped", "failed"))


def test_each_row_is_the_run_that_its_settings_name(tmp_path):
    (tmp_path / "first.toml").write_text(FORMAT_1)
    result = sweep(tmp_path / "first.toml")
    assert len(result.table) == 12 and len(result.medians) == 6
    for row in result.table.to_dict("records"):
        alone = decmc.run(
            f"synthetic:rows=18,cols=61,rank=3,fraction={row['data.fraction']}",
            row["method"],
            options={"beta": row["options.beta"]} if row["case"] == "plain" else {},
            seed=row["seed"],
            agents=4,
            max_rounds=20,
        )
        assert row["relative_error"] == alone.summary["relative_error"]
        assert row["rounds_to_1e-3"] == rounds_to(alone, 1e-3)
        ours = result.histories[row["run"]]
        assert ours.drop(columns="seconds").equals(alone.history.drop(columns="seconds"))
    assert len(result.history) == sum(map(len, result.histories.values()))
    by_hand = result.table.groupby(["data.fraction", "options.beta"])["relative_error"].median()
    plain = result.medians[result.medians["case"] == "plain"]
    assert np.allclose(plain["relative_error"], by_hand, rtol=1e-14)


@pytest.mark.parametrize(
    "spelling",
    [
        {"rank": [2, 3], "seeds": 2, "options": {"beta": 2}},
        {"grid": {"rank": [2, 3], "seed": [0, 1]}, "settings": {"options.beta": 2}},
        {"grid": {"rank": np.array([2, 3]), "seeds": 2, "options": [{"beta": 2}]}},
        {"cases": [{"rank": 2}, {"rank": 3}], "sweep": {"seeds": [0, 1]}, "option": {"beta": 2}},
        {"cases": {"a": [{"rank": 2}, {"rank": 3}], "b": [{"seeds": 2}]}, "options.beta": 2},
        {"rank": 9, "grid": [{"rank": 2}, {"rank": 3}], "seeds": 2, "options.beta": [2]},
    ],
)
def test_spellings(spelling):
    found = sorted(
        (p["rank"], p["seed"], p["options.beta"]) for p in read_grid(spelling, {}).points
    )
    assert found == [(2, 0, 2), (2, 1, 2), (3, 0, 2), (3, 1, 2)]


def test_a_list_of_crashes_is_one_value_outside_the_grid():
    crashes = ["1@5", "2@9"]
    assert list(read_grid({"crash": crashes}, {}).points) == [{"crash": crashes}]
    assert len(read_grid({"grid": {"crash": crashes}}, {}).points) == 2


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"grid": {"rnak": [1]}}, "did you mean rank"),
        ({"fraction": 0.5}, "data.fraction"),
        ({"cases": [{}, {"data": {"colums": 3}}]}, "data.colums"),
        ({"options": {"bta": [1]}}, "options.beta"),
        ({"grid": {"rank": []}}, "empty"),
        ({"grid": {"backend": ["local", "ray"]}}, "whole sweep"),
        ({"seeds": 0}, "seeds"),
        ({"format": 2, "novelty": 1}, "upgrade"),
        ({"targets": ["small"]}, "target"),
        ({"data": "absent.csv"}, "no file"),
        ({"data": None}, "no data"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(tmp_path, mistake, message):
    with pytest.raises(decmc.InputError, match=message):
        sweep(BASE | mistake, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_option_goes_to_the_methods_that_have_it():
    with pytest.warns(decmc.Notice, match="not an option of cen-gs"):
        table = sweep(BASE | {"method": ["dec-gs", "cen-gs"], "options.beta": [1, 2]}).table
    assert sorted(table["method"]) == ["cen-gs", "dec-gs", "dec-gs"]


def test_parameters_of_a_topology_are_swept():
    table = sweep(BASE | {"agents": 8, "topology": "regular", "topology.degree": [3, 4]}).table
    assert table["edges"].tolist() == [12, 16]


def test_parameters_of_a_codec_are_swept():
    table = sweep(BASE | {"codec": "quantize", "codec.bits": [4, 8]}).table
    alone = decmc.run(**BASE, codec="quantize:bits=4").summary
    assert table["bytes_broadcast"][0] == alone["bytes_broadcast"] < table["bytes_broadcast"][1]


def test_only_what_is_new_or_damaged_is_run(tmp_path):
    first = sweep(BASE | {"seeds": 2}, tmp_path, **QUIET)
    again = sweep(BASE | {"seeds": 2}, tmp_path, **QUIET)
    assert counts(first) == (2, 0, 0) and counts(again) == (0, 2, 0)
    assert again.table.equals(first.table) and again.history.equals(first.history)
    wider = BASE | {"seeds": 3, "options.beta": [1, 2], "loss": 0, "targets": 0.5}
    assert counts(sweep(wider, tmp_path, **QUIET)) == (4, 2, 0)
    (tmp_path / "runs" / f"{first.table['run'][0]}.json").write_text('{"summ')
    assert counts(sweep(wider, tmp_path, **QUIET)) == (1, 5, 0)
    assert counts(sweep(BASE | {"max_rounds": 21}, tmp_path, **QUIET)) == (1, 0, 0)
    assert counts(sweep(BASE, tmp_path, force=True, **QUIET)) == (1, 0, 0)


def test_an_interrupted_sweep_goes_on(tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(BASE | {"seeds": 5}, tmp_path, progress=interrupt)
    assert counts(sweep(BASE | {"seeds": 5}, tmp_path, **QUIET)) == (3, 2, 0)


def test_a_run_follows_its_files_content_not_their_place(tmp_path):
    (home := tmp_path / "a").mkdir()
    write_matrix(home / "m.npy")
    (home / "s.toml").write_text('data="m.npy"\nmethod="cen-gs"\nrank=2\nout="o"\nreport=false')
    first = sweep(home / "s.toml")
    moved = shutil.move(home, tmp_path / "b")
    assert counts(sweep(moved / "s.toml")) == (0, 1, 0)
    write_matrix(moved / "m.npy", seed=1)
    changed = sweep(moved / "s.toml")
    assert counts(changed) == (1, 0, 0)
    assert changed.table["train_rmse"][0] != first.table["train_rmse"][0]


def test_objects_in_memory_are_told_apart(tmp_path):
    def grid(scale):
        data = scale * decmc.Synthetic(8, 12, 2).to_dense()
        return BASE | {"data": data, "topology": [nx.path_graph(4), nx.star_graph(3)]}

    assert len(sweep(grid(1), tmp_path, **QUIET).medians) == 2
    assert counts(sweep(grid(1), tmp_path, **QUIET)) == (0, 2, 0)
    assert counts(sweep(grid(2), tmp_path, **QUIET)) == (2, 0, 0)


def test_targets():
    grid = BASE | {"max_rounds": 300, "latency": 0.01, "targets": [0.1, 1e-30], "seeds": 3}
    result = sweep(grid | {"method": ["dec-gs", "cen-gs"]})
    row = result.table.iloc[0]
    history = result.histories[row["run"]]
    there = history[history["relative_error"] <= 0.1].iloc[0]
    assert 0 < row["rounds_to_0.1"] == there["round"] < 300
    for cost in ("bytes_broadcast", "bytes_unicast", "simulated_seconds", "joules"):
        assert row[f"{cost}_to_0.1"] == there[cost] > 0
        assert row[f"{cost}_to_1e-30"] == math.inf
        assert math.isnan(result.table[f"{cost}_to_0.1"].iloc[-1])
    assert result.medians["reached_0.1"].tolist() == [3, 3]
    assert result.medians["reached_1e-30"].tolist() == [0, 0]


def test_the_interval_is_the_tightest_that_covers_the_median():
    assert median_interval(np.arange(20.0, 0, -1)) == (10.5, 6, 15)  # The textbook's ranks.
    assert median_interval(np.array([1, np.inf, np.inf])) == (np.inf, 1, np.inf)
    assert order_interval(5) == (0, pytest.approx(1 - 2 / 32))
    for count in range(6, 60):
        outside, confidence = order_interval(count)
        assert confidence == pytest.approx(1 - 2 * stats.binom.cdf(outside, count, 0.5))
        assert confidence >= 0.95 > 1 - 2 * stats.binom.cdf(outside + 1, count, 0.5)


def test_a_run_that_is_named_twice_counts_once():
    result = sweep(BASE | {"cases": [{}, {"rank": 3}], "seeds": [0, 1, 1]})
    assert result.medians["runs"].tolist() == [2]


def test_a_users_method_may_refuse_its_options():
    @dataclass(frozen=True)
    class Picky(decmc.DecGS):
        def __post_init__(self):
            if self.beta > 1:
                raise ValueError("too bold")

    table = sweep(BASE | {"method": Picky, "options.beta": [1, 2]}).table
    assert table["status"].tolist() == ["ok", "failed"]
    assert table["failure"][1] == "ValueError: too bold"


def test_a_diverged_run_counts_against_the_median():
    @dataclass(frozen=True)
    class Wild(decmc.CenGS):
        def step(self, group, state):
            state.now.X[...] = np.nan

    medians = sweep(BASE | {"method": Wild, "seeds": 2, "targets": 1e-3}).medians
    assert medians.loc[0, ["diverged", "failed"]].tolist() == [2, 0]
    assert medians.loc[0, ["relative_error", "rounds_to_1e-3"]].tolist() == [math.inf] * 2


def test_saved_runs_open(tmp_path):
    result = sweep(BASE | {"save_runs": True}, tmp_path, **QUIET)
    opened = decmc.open_run(tmp_path / "runs" / result.table["run"][0])
    assert np.array_equal(opened.model.public, decmc.run(**BASE).model.public)


def test_other_results_are_not_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(decmc.InputError, match="--force"):
        sweep(BASE, tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_the_command_records_a_failure_and_goes_on(cli, tmp_path):
    text = FORMAT_1.replace("centre", "<b>$x$") + "rank = [999, 3]\n"
    (tmp_path / "first.toml").write_text(text)
    ran = cli("sweep", "first.toml")
    assert ran.status == 1 and "12 ran" in ran.out and "4 run(s) failed" in ran.err
    table = pd.read_csv("runs/first/results.csv")
    assert table["failure"].dropna().str.contains("rank 999").tolist() == [True] * 4
    page = without_programs((tmp_path / "runs/first/report.html").read_text())
    assert chart_data(page, "history")["curves"]
    assert "&lt;b&gt;" in page and "<b>" not in page and "rank 999" in page
    again = json.loads(cli("sweep", "first.toml", "--json", "--no-report").out)
    assert (again["ran"], again["skipped"], again["failed"]) == (0, 12, 4)


def test_a_sweep_whose_runs_all_fail_still_reports(tmp_path):
    assert counts(sweep(BASE | {"rank": 999, "targets": 0.1}, tmp_path)) == (0, 0, 1)
    assert "rank 999" in (tmp_path / "report.html").read_text()


def test_ray_gives_the_same_table_without_the_drivers_files(ray, tmp_path):
    (home := tmp_path / "home").mkdir()
    write_matrix(home / "m.npy")
    (home / "fragile_method.py").write_text(FRAGILE)
    text = 'data="m.npy"\nmethod="fragile_method:Fragile"\nrank=2\nagents=4\nholdout=0.2\n'
    text += "max_rounds=20\nreport=false\n[[cases]]\nseeds=3\n[[cases]]\noptions.fate='raise'\n"
    (home / "s.toml").write_text(text)
    local = sweep(home / "s.toml")
    (home / "s.toml").write_text(text + "[[cases]]\noptions.fate='die'\n")

    def remove_files(done, total):
        shutil.rmtree(home, ignore_errors=True)

    remote = sweep(home / "s.toml", tmp_path / "out", workers=1, progress=remove_files)
    assert counts(remote) == (3, 0, 2)
    assert remote.table[:4].drop(columns="seconds").equals(local.table.drop(columns="seconds"))
    assert remote.history.drop(columns="seconds").equals(local.history.drop(columns="seconds"))
    assert remote.table["failure"][3] == "KeyError: 'broken'"
    assert "died" in remote.table["failure"][4]


@dataclass(frozen=True)
class Counted(decmc.DGD):
    made = []  # noqa: RUF012

    def __post_init__(self):
        self.made.append(self)


@pytest.mark.parametrize(
    "grid",
    [{"seeds": 10**6}, {"options.warm_up": list(range(1000)), "rank": [2] * 10, "seeds": 100}],
)
def test_a_huge_sweep_plans_only_the_runs_that_it_has_reached(grid):
    def interrupt(done, total):
        assert total == 10**6
        if done == 2:
            raise KeyboardInterrupt

    Counted.made.clear()
    with pytest.raises(KeyboardInterrupt):
        sweep(BASE | {"method": Counted, "max_rounds": 1} | grid, progress=interrupt)
    assert 2 <= len(Counted.made) < 20


def test_a_first_value_that_cannot_run_does_not_stop_the_others():
    table = sweep(BASE | {"loss": [2, 0.1], "seeds": 2}).table
    assert table["status"].tolist() == ["failed", "failed", "ok", "ok"]


def test_a_score_may_be_an_object_with_a_long_description():
    @dataclass
    class Width:
        notes: str

        def __call__(self, model):
            return model.shape[1]

    table = sweep(BASE | {"scores": {"width": Width("x" * 300)}}).table
    assert table["width"].tolist() == [decmc.load(SMALL).shape[1]]
