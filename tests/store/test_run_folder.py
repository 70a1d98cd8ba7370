import errno
import json
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import decmc
from experiments.checks.kills import GOOD, kill_runs
from tests.support import SMALL, assert_identical

RUN = {"method": "dec-sor", "agents": 4, "max_rounds": 40, "tol": 0, "report": False}
STREAMS = {"checkpoint_every": 20, "record_messages": True}


def as_format_1(folder):
    (folder / "checksums.sha256").unlink()
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"format": 1}))
    with np.load(folder / "model.npz") as file:
        arrays = {name: file[name] for name in file if name != "diverged"}
    np.savez(folder / "model.npz", **arrays)


def test_a_folder_has_one_writer(tmp_path):
    other, refused = decmc.run(SMALL, **RUN, seed=1), []
    rivals = [
        lambda: decmc.run(SMALL, **RUN, out=tmp_path, force=True),
        lambda: decmc.resume(tmp_path),
        lambda: other.save(tmp_path, force=True),
        lambda: decmc.sweep({"data": SMALL, **RUN}, tmp_path, force=True),
    ]

    def intrude(row, most):
        for rival in rivals if row["round"] == 30 else ():
            with pytest.raises(decmc.InputError, match="in use by another run"):
                rival()
            refused.append(rival)

    def interrupt_resume(row, most):
        intrude({"round": row["round"] - 20}, most)

    decmc.run(SMALL, **RUN, **STREAMS, out=tmp_path, progress=intrude)
    decmc.resume(tmp_path, max_rounds=50, report=False, progress=interrupt_resume)
    assert refused == rivals * 2
    assert_identical(decmc.open_run(tmp_path), decmc.run(SMALL, **RUN | {"max_rounds": 50}))


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_disk_without_locks_is_used_with_a_warning(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with pytest.warns(decmc.Notice, match="has no locks"):
        decmc.run(SMALL, **RUN, out=tmp_path)
    assert decmc.open_run(tmp_path).summary["rounds"] == 40


def test_a_run_that_is_refused_leaves_no_folder(tmp_path):
    with pytest.raises(decmc.InputError, match="rank"):
        decmc.run(SMALL, rank=99, out=tmp_path / "a" / "b")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("part", ["inputs.npz", "inputs.json", "round-000000040"])
def test_a_checkpoint_resumes_on_its_own_inputs_only(tmp_path, part):
    for seed, name in enumerate("ab"):
        data = np.random.default_rng(seed).random((6, 8))
        decmc.run(data, **RUN, seed=seed, checkpoint_every=20, out=tmp_path / name)
    theirs, ours = (tmp_path / name / "checkpoints" / part for name in "ab")
    ours.rename(tmp_path / "aside")
    theirs.rename(ours)
    with pytest.raises(decmc.InputError, match="made from other inputs"):
        decmc.resume(tmp_path / "b", max_rounds=50)


@pytest.mark.parametrize("room", range(6))
def test_the_old_run_survives_a_full_disk(tmp_path, monkeypatch, room):
    old, written = decmc.run(SMALL, **RUN, **STREAMS, out=tmp_path), iter(range(room))
    before = sorted(tmp_path.rglob("*"))

    def fsync(descriptor):
        if next(written, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space"):
        decmc.run(SMALL, **RUN, seed=1, out=tmp_path, force=True)
    assert sorted(tmp_path.rglob("*")) == before
    assert np.array_equal(decmc.open_run(tmp_path).model.public, old.model.public)


@pytest.mark.parametrize("old", [False, True], ids=["format 3", "format 1"])
@pytest.mark.parametrize("name", ["history.csv", "agents.csv", "links.csv"])
def test_a_cut_table_is_refused_by_name(tmp_path, old, name):
    decmc.run(SMALL, **RUN, out=tmp_path)
    if old:
        as_format_1(tmp_path)
    assert decmc.open_run(tmp_path).summary["format"] == (1 if old else 3)
    whole = (tmp_path / name).read_bytes()
    for length in (0, len(whole) // 2, whole.index(b"\n") + 1, whole.rindex(b"\n", 0, -1) + 1, -2):
        (tmp_path / name).write_bytes(whole[:length])
        with pytest.raises(decmc.InputError, match=f"damaged.*{name}"):
            decmc.open_run(tmp_path)


@pytest.mark.parametrize("name", ["model.npz", "summary.json"])
def test_another_runs_file_is_refused(tmp_path, name):
    for seed, folder in enumerate("ab"):
        decmc.run(SMALL, **RUN, seed=seed, out=tmp_path / folder)
    shutil.copy(tmp_path / "a" / name, tmp_path / "b")
    with pytest.raises(decmc.InputError, match="damaged"):
        decmc.open_run(tmp_path / "b")


def test_a_result_does_not_take_up_what_a_later_run_left(tmp_path):
    first = decmc.run(SMALL, **RUN, **STREAMS, out=tmp_path / "a")
    decmc.run(SMALL, **RUN, **STREAMS, seed=1, out=tmp_path / "a", force=True)
    with pytest.raises(decmc.InputError, match="no longer holds this run"):
        decmc.audit(first)
    for name in "ba":
        with pytest.warns(decmc.Notice, match="no longer holds this run"):
            first.save(tmp_path / name, force=True, report=False)
        assert not [path for path in (tmp_path / name).iterdir() if path.is_dir()]


def test_a_sweep_does_a_damaged_saved_run_again(tmp_path):
    grid = {"data": SMALL, **RUN, "seeds": 2, "save_runs": True}
    folder = tmp_path / "runs" / decmc.sweep(grid, tmp_path).table["run"][0]
    (folder / "history.csv").write_text("round\n")
    assert decmc.sweep(grid, tmp_path).summary["ran"] == 1
    assert len(decmc.open_run(folder).history) == 5


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_killed_run_leaves_a_whole_folder_or_a_refusal(tmp_path):
    verdicts = kill_runs(tmp_path, 12)
    assert verdicts.total() == 12 and set(verdicts) <= set(GOOD)


class Explodes(decmc.AgentMethod):
    def start(self, agent):
        rows, columns = agent.values.shape
        return {"X": np.ones((rows, agent.rank)), "Y": np.ones((agent.rank, columns))}

    def step(self, agent, state, sent, inbox):
        return state | {"X": 100 * state["X"]}


def test_a_diverged_model_refuses_to_predict(cli):
    result = decmc.run(SMALL, Explodes, agents=4, out="a", report=False)
    assert result.summary["stop_reason"] == "diverged" and np.isfinite(result.model.public).all()
    shutil.copytree("a", "old")
    as_format_1(Path("old"))
    released = pickle.loads(pickle.dumps(result))
    del vars(released.model)["diverged"]
    for run in (result, *map(decmc.open_run, ("a", "old")), pickle.loads(pickle.dumps(released))):
        model = run.model
        for use in (model.complete, lambda m=model: m.predict(0, 0), lambda m=model: m.fold_in(0)):
            with pytest.raises(decmc.RunError, match="diverged"):
                use()
    assert cli("complete", "a", "--out", "x.csv").status == 1 and not Path("x.csv").exists()
