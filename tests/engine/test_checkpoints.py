import errno
import os
import signal

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import decmc
from decmc.engine.ray.placement import place
from decmc.network.graph import Network
from examples.gossip_descent import GossipDescent
from tests.support import SMALL, assert_identical

FAULTS = {"loss": "0.2,length=3", "sleep": 0.1, "crash": "2@9-20", "codec": "topk", "silence": 0.05}
RUNS = [
    {"method": "dec-sor", "partition": "random"},
    {"method": "dec-sor", "options": {"sub_iterations": 3}, "codec": "float32", "jitter": 0.1},
    {"method": "dec-gs", "options": {"duals": "per-link"}, **FAULTS},
    {"method": GossipDescent(0.5), "owners": "rows", "holdout": 0.1, **FAULTS},
    {"method": "dec-als", **FAULTS},
    {"method": "dec-track", "rank": 5, "options": {"rank": "adaptive"}, **FAULTS},
    {"method": "cen-sor"},
]
BASE = {"agents": 6, "tol": 0, "report": False}


@pytest.mark.parametrize("data", [SMALL, SMALL + ",fraction=0.25"], ids=["dense", "sparse"])
@pytest.mark.parametrize("run", RUNS)
def test_a_resumed_run_is_identical(tmp_path, data, run):
    decmc.run(data, **run, **BASE, max_rounds=13, checkpoint_every=5, out=tmp_path)
    resumed = decmc.resume(tmp_path, max_rounds=40, report=False)
    assert_identical(resumed, decmc.run(data, **run, **BASE, max_rounds=40))
    assert len(list(tmp_path.glob("checkpoints/round-*"))) == 2


def test_resuming_needs_none_of_the_input_files(tmp_path):
    frame = pd.DataFrame(decmc.load(SMALL).observations().to_dense()).add_prefix("c")
    frame.rename(index="r{}".format).to_csv(tmp_path / "data.csv")
    graph = nx.cycle_graph(6)
    nx.set_edge_attributes(graph, {edge: sum(edge) / 7 for edge in graph.edges}, "delay")
    run = {"method": "dec-sor", "topology": graph, "latency": "delay", **BASE}
    run |= {"test": tmp_path / "data.csv", "truth": decmc.load(SMALL)}
    whole = decmc.run(tmp_path / "data.csv", **run, max_rounds=30)
    decmc.run(tmp_path / "data.csv", **run, max_rounds=10, checkpoint_every=5, out=tmp_path / "a")
    (tmp_path / "data.csv").unlink()
    resumed = decmc.resume(tmp_path / "a", max_rounds=30, report=False)
    assert_identical(resumed, whole)
    assert resumed.model.column_labels.equals(whole.model.column_labels)
    assert resumed.summary["config"] == whole.summary["config"] | {"checkpoint_every": 5}


@pytest.mark.parametrize("damage", ["cut", "flip", "no manifest"])
def test_a_torn_checkpoint_falls_back_to_the_one_before(tmp_path, damage):
    whole = decmc.run(SMALL, "dec-sor", **BASE, max_rounds=30, checkpoint_every=10, out=tmp_path)
    part = tmp_path / "checkpoints/round-000000030/part-0.npz"
    content = bytearray(part.read_bytes())
    content[len(content) // 2] ^= damage == "flip"
    part.write_bytes(content[:-100] if damage == "cut" else content)
    if damage == "no manifest":
        part.with_name("manifest.json").unlink()
    with pytest.warns(decmc.Notice, match="torn"):
        assert_identical(decmc.resume(tmp_path, report=False), whole)


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def fill(row, most):
        if row["round"] == 20:
            monkeypatch.setattr(os, "fsync", full)

    run = {"method": "dec-sor", "max_rounds": 40, **BASE}
    with pytest.raises(OSError, match="No space"), pytest.warns(decmc.Notice, match="are kept"):
        decmc.run(SMALL, **run, checkpoint_every=10, out=tmp_path, progress=fill)
    monkeypatch.undo()
    assert [path.name for path in tmp_path.glob("checkpoints/round-*")] == ["round-000000010"]
    assert not list(tmp_path.rglob("*.partial"))
    assert_identical(decmc.resume(tmp_path, report=False), decmc.run(SMALL, **run))


def test_ctrl_c_leaves_a_run_that_resumes(cli):
    def press(row, most):
        if row["round"] == 20:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    run = {"method": "dec-sor", "max_rounds": 40, **BASE}
    with pytest.raises(KeyboardInterrupt), pytest.warns(decmc.Notice, match="from round 20"):
        decmc.run(SMALL, **run, out="a", progress=press)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert "decmc resume" in cli("complete", "a", "--out", "x.csv").err
    assert cli("resume", "a", "--no-report", "--json").json["rounds"] == 40
    assert_identical(decmc.open_run("a"), decmc.run(SMALL, **run))
    assert cli("resume", "nowhere").status == 2


def test_placement_balances_work_and_cuts_few_links():
    network = Network.from_graph(nx.grid_2d_graph(30, 30))
    work = np.random.default_rng(0).uniform(1, 10, 900)
    placement = place(network, work, 4)
    assert np.bincount(placement, work).max() < 1.05 * work.sum() / 4
    assert np.mean(placement[network.senders] != placement[network.neighbours]) < 0.06
    star = Network.from_graph(nx.star_graph(9))
    assert all(len(set(place(star, np.arange(1.0, 11) ** 4, k))) == k for k in range(1, 11))


def test_what_checkpoints_write_grows_with_the_rounds_alone(tmp_path):
    keywords = {"agents": 4, "tol": 0, "record_every": 1, "checkpoint_every": 10, "report": False}
    decmc.run(SMALL, "dec-gs", max_rounds=200, out=tmp_path, **keywords)
    log = tmp_path / "checkpoints" / "history.jsonl"
    begun = log.read_bytes()
    assert len(begun.splitlines()) == 200
    assert all(path.stat().st_size < 1000 for path in log.parent.glob("round-*/manifest.json"))
    resumed = decmc.resume(tmp_path, max_rounds=230, report=False)
    assert log.read_bytes().startswith(begun)
    assert resumed.history["round"].tolist() == list(range(231))

    log.write_bytes(log.read_bytes()[:-5])
    with pytest.warns(decmc.Notice, match="round-000000230 is torn"):
        assert_identical(resumed, decmc.resume(tmp_path, max_rounds=230, report=False))
