"""No command drops a setting in silence: each changes the result, or is named, or is refused.

A new setting or flag fails here until it has a line in a table.
"""

import re
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from scipy import io, sparse

import decmc
from decmc.cli.main import app
from decmc.engine.host import NetworkHost
from decmc.io.options import ReadOptions
from decmc.simulation.settings import NETWORK, Settings
from decmc.specs import SINGULAR, declared
from tests.support import hidden, notices

BASE = {"data": "data.npy", "method": "dec-als", "rank": 2, "agents": 4, "topology": "ring"}
BASE |= {"test": "test.npy", "truth": "truth.npy", "max_rounds": 6}
PLACED = {"agents": None, "positions": "places.csv", "topology": "geometric:radius=150"}
RECORDED = {"record_messages": True}
# Each setting's value, and the other settings without which it could do nothing.
SETTINGS = {
    "method": ("dec-tree", {}),
    "rank": (1, {}),
    "options": ({"robust": False}, {"data": "spiked.npy", "max_rounds": 30}),
    "seed": (1, {"holdout": 0.2, "test": None}),
    "max_rounds": (3, {}),
    "tol": (0.5, {"max_rounds": 30}),
    "stop_below": (0.9, {"record_every": 1}),
    "record_every": (7, {"stop_below": 0.5, "tol": 1e-6, "max_rounds": 60}),
    "scale": ("columns", {}),
    "ordered": (True, {}),
    "clip": ("-1,1", {}),
    "init": ("earlier", {}),
    "holdout": (0.2, {"test": None}),
    "test": ("truth.npy", {}),
    "truth": ("test.npy", {}),
    "scores": ("mae", {}),
    "owners": ("rows", {}),
    "agents": (3, {}),
    "topology": ("star", {}),
    "topology_format": ("edges", {}),
    "positions": ("line.csv", PLACED | {"position_units": "km"}),
    "position_units": ("degrees", PLACED | {"position_units": "km"}),
    "partition": ("random", {}),
    "sink": (3, {"method": "dec-tree", "max_rounds": 30}),
    "largest_component": (True, {"topology": "apart.txt", "agents": None}),
    "directed": (True, {"topology": "arrows.txt", "method": "dec-track"}),
    "trace": ("trace.csv", {"topology": None}),
    "codec": ("float32", {}),
    "silence": (0.9, {"method": "dec-sor"}),
    "loss": (0.3, {}),
    "outage": (0.3, {}),
    "sleep": (0.3, {}),
    "crash": ("1@2", {}),
    "slow": ("1:9", {}),
    "liars": ("1,", {}),
    "lie": ("flip", {"liars": "1,"}),
    "latency": (0.1, {}),
    "delay": (2, {}),
    "jitter": (0.1, {}),
    "bandwidth": (1e3, {}),
    "deadline": (0.1, {"jitter": 0.1}),
    "packet_size": (64, {"packet_overhead": 8}),
    "packet_overhead": (8, {}),
    "hardware": ("wire", {}),
    "record_messages": (True, {}),
    "record_links": ("0-1", RECORDED),
    "record_rounds": ("1-2", RECORDED),
    "defence": ("mask", {"method": "dec-gs"}),
    "secret_seed": (2, {"defence": "dp:epsilon=4", "secret_seed": 1, "max_rounds": None}),
    "checkpoint_every": (2, {}),
}
PLACEMENT = {"backend": "ray", "actors": 2, "address": "local", "threads": 2}  # See engine/ray.
READING = {
    "layout": "triplets",
    "missing": "7",
    "fields": "2,1,3",
    "header": "2",
    "labels": "2",
    "separator": ";",
    "encoding": "utf-16",
    "drop_lines": "4",
    "sheet": "other",
    "variable": "other",
}
RULES = {  # These change only a file that has what they are about.
    "duplicates": ("sum", "user,item,rating\na,x,1\na,x,2\nb,y,3\n"),
    "decimal": ("point", "a;b\n1,250;2,500\n3,125;4,750\n"),
    "comments": ("yes", "name,a,b\n#1,1.5,2\n#2,3.5,4\nthird,5.5,6\nfourth,7.5,8\n"),
}
# The other commands: how each is called, and a value for each option of its own.
OTHERS = {
    "resume COPY": {"max_rounds": 9, "tol": 0.9, "checkpoint_every": 1},
    "complete earlier --out=out.csv": {"keep_observed": True, "fold_in": "new.csv"} | READING,
    "complete earlier --out=out.csv --fold-in=new.csv": READING,
    "predict earlier pairs.csv --out=out.csv": {"interval": 0.9, "fold_in": "new.csv"}
    | {k: READING[k] for k in ("fields", "header", "separator", "encoding", "drop_lines", "sheet")},
    "exposure --agents=9": {"agents": 8, "topology": "path", "seed": 1, "coalition": 1}
    | {"topology_format": "edges", "positions": "places.csv"},
    "exposure --positions=places.csv --topology=geometric:radius=150": {"position_units": "m"},
    "exposure --topology=apart.txt": {"largest_component": True},
    "audit earlier --force": {"adversary": "neighbour:1", "target": 2, "attack": "no:Such"},
    "alternatives data.npy --agents=3 --rank=1 --tol=0.1": {"central": "cen-gs", "centre": 2},
    "check dec-gs --max-rounds=2": {"data": "pairs.csv"},
    "epsilon data.npy --method=dec-gs --runs=10 --rounds=1": {"runs": 11, "rounds": 2}
    | {"calibration": 11, "confidence": 0.6, "target": 0, "adversary": "neighbour:0"}
    | {"neighbour": "spiked.npy"},
}
OF_OUTPUT = {"out", "force", "json", "no_report"}
ELSEWHERE = {"demo": {"seed"}, "sweep": {"workers"}}  # They start Ray, and have their own tests.


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home, random = tmp_path_factory.mktemp("inputs"), np.random.default_rng(0)
    whole = np.cumsum(random.normal(size=(30, 2)), axis=0) @ random.normal(size=(2, 12))
    whole += random.normal(0, 0.2, whole.shape)
    whole[2, 2] = 7
    data = hidden(whole, 0.2)
    spiked = np.where(random.random(whole.shape) < 0.02, 60, data)
    test = np.where(np.isnan(data), whole, np.nan)
    for name, matrix in {"data": data, "test": test, "truth": whole, "spiked": spiked}.items():
        np.save(home / name, matrix)
    table = pd.DataFrame(whole[:, :4]).add_prefix("c")
    table.to_csv(home / "new.csv")
    table.to_excel(home / "table.xlsx")
    table.to_parquet(home / "table.parquet")
    io.mmwrite(home / "table.mtx", sparse.coo_array(whole))
    io.savemat(home / "table.mat", {"M": whole})
    sparse.save_npz(home / "table.npz", sparse.coo_array(whole))
    texts = {
        "places.csv": "name,x,y\n" + "".join(f"{a},{a % 4},{a // 4}\n" for a in range(12)),
        "line.csv": "name,x,y\n" + "".join(f"{a},{100 * a},0\n" for a in range(12)),
        "apart.txt": "0 1\n1 2\n2 0\n3 4\n",
        "arrows.txt": "0 1\n1 2\n2 3\n3 0\n",
        "trace.csv": "round,sender,receiver\n1,0,1\n1,2,3\n2,1,2\n",
        "pairs.csv": "row,column\n0,1\n2,3\n4,5\n6,c1\n",
    }
    for name, text in texts.items():
        (home / name).write_text(text)
    run = {"agents": 4, "max_rounds": 4, "checkpoint_every": 2, "record_messages": True}
    decmc.run(data, "dec-als", 2, out=home / "earlier", report=False, **run)
    return home


@pytest.fixture
def inside(folder, cli, monkeypatch):
    monkeypatch.chdir(folder)


def lasting(value):
    """Without what merely repeats the settings, or is a time on the clock."""
    if isinstance(value, dict):
        return {k: lasting(v) for k, v in value.items() if k not in ("config", "seconds")}
    return value


def of_run(run, monkeypatch):
    summary = decmc.run(out="run", force=True, report=False, **run).summary
    files = [p for p in Path("run").rglob("*") if p.parent.name != "run"]
    return ([lasting(summary), sorted((str(p), p.stat().st_size) for p in files)],)


def of_sweep(run, monkeypatch):
    run = {key: value for key, value in run.items() if value is not None}
    found = decmc.sweep(run, report=False)
    if found.summary["failed"]:
        raise decmc.InputError(found.table["failure"][0])
    return [lasting(each) for each in found.summaries.values()]


def of_alternatives(run, monkeypatch):
    """Every approach must change."""
    return decmc.alternatives(**{"tol": 0.01} | run).summary["approaches"]


class Enough(BaseException):
    pass


def played_by(study):
    """These give a verdict, which few settings change. So their first rounds are compared."""

    def rounds(run, monkeypatch):
        advance, seen = NetworkHost.advance, []

        def watched(host, count, scores=True):
            reading = advance(host, count, scores)
            now = advance(host, 0)
            seen.append(
                (
                    host.plan.tolerance,
                    reading.durations,
                    now.totals,
                    now.agents,
                    host.factors().private.tolist(),
                )
            )
            if len(seen) == 30:
                raise Enough
            return reading

        unscored = {key: value for key, value in run.items() if value != BASE.get(key, ...)}
        with monkeypatch.context() as patch, suppress(Enough):
            patch.setattr(NetworkHost, "advance", watched)
            study(**BASE | {"test": None, "truth": None} | unscored)
        return (seen,)

    return rounds


COMMANDS = {
    "run": of_run,
    "central run": lambda run, patch: of_run(run | {"method": "als"}, patch),
    "sweep": of_sweep,
    "alternatives": of_alternatives,
    "check": played_by(decmc.check),
    "epsilon": played_by(decmc.estimate_epsilon),
}


def outcome(call, *arguments):
    """The parts of a result, and the notices; or None and the refusal."""
    try:
        parts, said = notices(call, *arguments)
    except decmc.InputError as error:
        return None, str(error)
    return [repr(each) for each in parts], said


def names(text, setting):
    return re.search(f"--{SINGULAR.get(setting, setting).replace('_', '-')}(?![-\\w])", text)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_setting_of_a_run_reaches_each_part_of_the_result(command, inside, monkeypatch):
    known, dropped, table = {}, [], dict(SETTINGS)
    if command in ("check", "epsilon"):  # They never start Ray.
        table |= {name: (value, {}) for name, value in PLACEMENT.items()}
    for name, (value, needs) in table.items():
        is_of_network = name in declared(Settings, NETWORK, "method")
        if command == "central run" and is_of_network:
            continue
        if repr(needs) not in known:
            known[repr(needs)] = outcome(COMMANDS[command], BASE | needs, monkeypatch)
        before, earlier = known[repr(needs)]
        after, said = outcome(COMMANDS[command], BASE | needs | {name: value}, monkeypatch)
        if after is None:  # A refusal must be about this setting, or those that it needs.
            is_heard = (
                not before or "centralized" in said or re.search(name.replace("_", "."), said)
            )
        else:
            first, *others = [a == b for a, b in zip(before or [None], after, strict=False)]
            is_heard = not first or (names(said, name) and said != earlier)
            is_heard = is_heard and (is_of_network or names(said, name) or not any(others))
        if not is_heard or (command == "run" and not (after and (before or is_of_network))):
            dropped.append((name, said))
    assert not dropped


@pytest.mark.parametrize("method", ["dec-als", "dec-tree", "gossip-mf"])
@pytest.mark.parametrize("name", ["silence", "packet_size", "init", "codec"])
def test_a_setting_is_called_ignored_just_where_it_changes_nothing(method, name, inside):
    run = BASE | {"method": method, "max_rounds": 30}
    before, _ = outcome(of_run, run, None)
    after, said = outcome(of_run, run | {name: SETTINGS[name][0]}, None)
    assert (after == before) == ("; ignoring --" in said)


def test_an_option_for_reading_changes_the_data_or_is_named(inside):
    def read(data, options):
        found = decmc.load(data, **options)
        return [found.take_columns(np.arange(found.shape[1])).to_dense().tolist()]

    whole = np.load("truth.npy")
    files = [
        "new.csv",
        "truth.npy",
        *sorted(Path().glob("table.*")),
        "synthetic:rows=9,cols=9,rank=1",
    ]
    dropped = []
    for data in [*files, whole, sparse.coo_array(whole), pd.DataFrame(whole), decmc.load(whole)]:
        before, _ = outcome(read, data, {})
        assert before
        for name, value in READING.items():
            after, said = outcome(read, data, {name: value})
            if after == before and not names(said, name):
                dropped.append((name, f"{data!r:.20}"))
    assert not dropped
    for name, (value, text) in RULES.items():
        Path("rule.csv").write_text(text)
        assert outcome(read, "rule.csv", {name: value})[0] != outcome(read, "rule.csv", {})[0], name


@pytest.mark.parametrize("command", ["run", "alternatives", "epsilon", "inspect"])
def test_each_command_hands_its_options_for_reading_on(command, inside, cli):
    ran = cli(command, "new.csv", "--sheet=other")
    assert ran.status == 2 and "new.csv has no sheets" in ran.err


@pytest.mark.parametrize("command", OTHERS)
def test_an_option_of_another_command_changes_its_output(command, inside, cli, tmp_path):
    def output(*flags):
        copy = shutil.copytree("earlier", tmp_path / "copy") if "COPY" in command else ""
        ran = cli(
            *command.replace("COPY", f"{copy} --no-report --max-rounds=40").split(),
            "--json",
            *flags,
        )
        written = [Path("out.csv").read_text()] if "out.csv" in command and not ran.status else []
        written += sorted(each.name for each in tmp_path.rglob("checkpoints/*"))
        shutil.rmtree(tmp_path / "copy", ignore_errors=True)
        return (None if ran.status else [lasting(ran.json), written]), ran.err

    before, dropped = output()[0], []
    assert before or "apart" in command
    for name, value in OTHERS[command].items():
        flag = "--" + name.replace("_", "-")
        after, said = output(flag if value is True else f"{flag}={value}")
        if after == before and not names(said, name):
            dropped.append(name)
    assert not dropped


def test_the_tables_have_every_setting_and_every_flag():
    assert declared(Settings).keys() == SETTINGS.keys() | PLACEMENT.keys()
    assert declared(ReadOptions).keys() == READING.keys() | RULES.keys()
    for command, found in typer.main.get_command(app).commands.items():
        known = OF_OUTPUT | PLACEMENT.keys() | RULES.keys() | ELSEWHERE.get(command, set())
        known |= {
            k for line, options in OTHERS.items() if line.startswith(command) for k in options
        }
        if command in (*COMMANDS, "inspect"):
            known |= {SINGULAR.get(name, name) for name in (*SETTINGS, *READING)}
        assert {p.name for p in found.params if p.param_type_name == "option"} <= known, command
