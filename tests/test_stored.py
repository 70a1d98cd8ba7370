"""What a release stored opens in every later one. The archives are never rewritten."""

import json
import pickle
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import decmc
from examples.gossip_descent import GossipDescent
from tests.report.pages import chart_data

ARCHIVES = sorted(Path(__file__).with_name("stored").glob("*.zip"))
# Runs that were stopped part of the way, each beside what its own release made of it on resuming.
MIDWAY = Path(__file__).with_name("stored") / "format-2-midway.tar.xz"
with tarfile.open(MIDWAY) as _archive:
    _FILES = _archive.getnames()
STOPPED = sorted(name.removesuffix(".json") for name in _FILES if name == f"{Path(name).stem}.json")
RECORDED = [name for name in STOPPED if f"{name}/transcript/public.json" in _FILES]
# The release played idle rounds after these runs had finished, up to its next record or its limit.
FINISHED_IN = {"dp-dec-als": 58, "dp-dec-tree": 81, "dp-dec-tree-column": 87}


class AsReleased(GossipDescent):
    """The example as it was when format 1 was stored: it dropped what a codec had not sent."""

    def step(self, agent, state, sent, inbox):
        return super().step(agent, state | {"X": sent}, sent, inbox)


@pytest.fixture
def stored(tmp_path):
    for archive in ARCHIVES:
        shutil.unpack_archive(archive, tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def midway(tmp_path_factory):
    folder = tmp_path_factory.mktemp("midway")
    shutil.unpack_archive(MIDWAY, folder, filter="data")
    return folder


def test_runs_open_and_their_checkpoints_resume(stored):
    expected = sorted(stored.glob("*-at-8.csv"))
    assert len(expected) >= 32
    for path in expected:
        folder = stored / path.name.removesuffix("-at-8.csv")
        run = decmc.open_run(folder)
        assert (run.summary["rounds"], run.model.labels(1)[0]) == (6, "c0")
        own = (
            {"method": AsReleased}
            if "Gossip" in run.summary["method"] and run.summary["format"] == 1
            else {}
        )
        resumed = decmc.resume(folder, max_rounds=8, report=False, **own).model.complete()
        np.testing.assert_allclose(
            resumed, pd.read_csv(path, index_col=0), atol=1e-2, err_msg=path.name
        )


def test_a_run_can_be_reported_and_its_transcript_audited(stored):
    assert "dec-sor" in decmc.open_run(stored / "dec-sor").report()
    findings = decmc.audit(stored / "dec-sor", "eavesdropper", 0).summary["findings"]
    assert findings["contributions"]["applies"]


def test_a_replay_is_shown_and_goes_on_and_older_runs_get_a_map_alone(stored):
    def rounds(run):
        return chart_data(run.report(), "replay")["rounds"]

    assert rounds(decmc.open_run(stored / "dec-sor")) == [6]
    assert rounds(decmc.open_run(stored / "replayed")) == [0, 2, 4, 6]
    resumed = decmc.resume(stored / "replayed", max_rounds=8, report=False)
    assert rounds(resumed) == [0, 2, 4, 6, 8]
    assert resumed.replay.tables["alive"][:, 1].tolist() == [True, True, False, False, False]
    assert rounds(unpickled(stored, "replayed")) == [0, 2, 4, 6]


def test_a_sweep_keeps_its_finished_runs(stored):
    summary = decmc.sweep(stored / "sweep.toml", stored / "sweep", report=False).summary
    assert (summary["runs"], summary["skipped"]) == (4, 4)


def test_an_unfinished_private_run_goes_on_with_its_own_noise(stored):
    resumed = decmc.resume(stored / "unfinished-dp", report=False).model.complete()
    np.testing.assert_allclose(resumed, table(stored / "unfinished-dp-at-end.csv"), atol=1e-6)


@pytest.mark.parametrize("name", ["dp", "mask", "mask-per-link", "lossy-dec-als"])
def test_defended_and_lossy_transcripts_are_audited_and_scored(stored, name):
    summary = decmc.audit(stored / name, "eavesdropper", 0).summary
    assert summary["scored"]


@pytest.mark.parametrize("name", ["imputer", "imputer-with-objects"])
def test_a_pickled_imputer_transforms_and_fits_again(stored, name):
    imputer, data = unpickled(stored, name), table(stored / "pickles/data.csv")
    expected = table(stored / f"pickles/{name}.csv")
    np.testing.assert_allclose(imputer.transform(data), expected, atol=1e-9)
    np.testing.assert_allclose(imputer.fit_transform(data), expected, atol=0.05)


def test_a_pickled_result_and_model_predict_and_save(stored):
    result, expected = unpickled(stored, "result"), table(stored / "pickles/model.csv")
    again = decmc.open_run(result.save(stored / "again"))
    for model in (result.model, again.model, unpickled(stored, "model")):
        np.testing.assert_allclose(model.complete(), expected, atol=1e-12)


def test_pickles_find_classes_that_have_moved():
    for module, name in (("network.lies", "Liar"), ("network.messages", "Whole")):
        assert pickle.loads(f"cdecmc.{module}\n{name}\n.".encode()) is getattr(decmc, name)


def test_every_other_public_object_unpickles(stored):
    found = unpickled(stored, "others")
    assert all(getattr(decmc, name) is each for name, each in found["names"].items())
    assert found["options"][:3] == [decmc.DP(1.0), decmc.Mask(), decmc.TopK()]
    assert len(found["sweep"].medians) == 1
    assert "collect" in repr(found["alternatives"])


@pytest.mark.parametrize("name", ["tree", "secure-tree", "private-tree"])
def test_a_run_of_dec_tree_goes_on_to_its_end_and_is_audited(stored, name):
    assert decmc.audit(stored / name, "coalition:0,1", 2).summary["scored"]
    resumed = decmc.resume(stored / name, max_rounds=10**5, report=False).model.complete()
    np.testing.assert_allclose(resumed, table(stored / f"{name}-at-end.csv"), atol=1e-3)


def test_a_run_that_surveyed_its_units_predicts_and_goes_on(stored):
    model, cells = decmc.open_run(stored / "surveyed").model, (np.arange(30), np.full(30, 5))
    found = np.array([model.predict_at(*cells), *model.interval_at(*cells)])
    np.testing.assert_allclose(found.T, table(stored / "surveyed-intervals.csv"), rtol=1e-6)
    resumed = decmc.resume(stored / "surveyed", max_rounds=70, report=False).model.complete()
    np.testing.assert_allclose(resumed, table(stored / "surveyed-at-end.csv"), atol=1e-2)


@pytest.mark.filterwarnings("ignore::decmc.Notice")
@pytest.mark.parametrize("name", STOPPED)
def test_a_stopped_run_goes_on_as_it_did_in_its_release(midway, tmp_path, name):
    expected = json.loads((midway / f"{name}.json").read_text())
    folder = shutil.copytree(midway / name, tmp_path / name)
    resumed = decmc.resume(folder, report=False, **expected["changes"])
    np.testing.assert_allclose(resumed.model.complete(), expected["complete"], atol=1e-5)
    if last := FINISHED_IN.get(name):
        expected["summary"] |= {"rounds": last, "stop_reason": "stationary"}
        expected["history"]["round"][-1] = last
        for cost in ("joules", "simulated_seconds"):
            most = expected["summary"].pop(cost)
            assert 0.95 * most < resumed.summary[cost] <= most * (1 + 1e-9)
            expected["history"][cost][-1] = resumed.summary[cost]
    assert resumed.summary["stop_reason"] == expected["summary"].pop("stop_reason")
    counts = {key: resumed.summary[key] for key in expected["summary"]}
    assert counts == pytest.approx(expected["summary"], rel=1e-9)
    for part in ("history", "links"):
        for column, values in expected[part].items():
            found, wanted = np.array([getattr(resumed, part)[column], values], float)
            slack = 1e-5 if column.endswith(("_rmse", "_error")) else 0
            np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=slack, err_msg=column)
    if name in RECORDED:
        assert decmc.audit(folder, "eavesdropper", 0).summary["findings"]


def test_a_sweep_over_faults_and_defences_keeps_its_finished_runs(midway, tmp_path):
    folder = shutil.copytree(midway / "sweep", tmp_path / "sweep")
    before = pd.read_csv(folder / "results.csv")
    summary = decmc.sweep(midway / "sweep.toml", folder, report=False).summary
    assert (summary["runs"], summary["skipped"]) == (8, 8)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "results.csv")[before.columns], before)


def table(path):
    return pd.read_csv(path, index_col=0)


def unpickled(stored, name):
    if int(pd.__version__.partition(".")[0]) < 3:
        pytest.skip("these pickles hold objects of pandas 3")
    return pickle.loads((stored / f"pickles/{name}.pickle").read_bytes())
