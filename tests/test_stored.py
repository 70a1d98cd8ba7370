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
from decmc.defences.dp.private_tree import NoisySums
from examples.gossip_descent import GossipDescent
from tests.audits.support import transcript_of
from tests.report.pages import chart_data

ARCHIVES = sorted(Path(__file__).with_name("stored").glob("*.zip"))
# Runs that were stopped part of the way, each beside what its own release made of it on resuming.
MIDWAY = Path(__file__).with_name("stored") / "format-2-midway.tar.xz"
with tarfile.open(MIDWAY) as _archive:
    _FILES = _archive.getnames()
STOPPED = sorted(name.removesuffix(".json") for name in _FILES if name == f"{Path(name).stem}.json")
# A tree is elected anew on resuming, and sends other messages than it did.
ON_TREES = [name for name in STOPPED if "tree" in name or name == "secure-sum"]
RECORDED = [name for name in STOPPED if f"{name}/transcript/public.json" in _FILES]
# The release played idle rounds after this run had finished, up to its next record or its limit.
FINISHED_IN = {"dp-dec-als": 58}
# More of the kind, with trees and surveys of units, stopped at each stage or at their end.
TREES = MIDWAY.with_name("format-2-trees.tar.xz")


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
    for archive in (MIDWAY, TREES):
        shutil.unpack_archive(archive, folder, filter="data")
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
    resumed = decmc.resume(stored / name, max_rounds=10**5, report=False)
    assert resumed.summary["stop_reason"] == "stationary"
    if name == "tree":  # It stops at another sweep than its release, which ended at this error.
        assert resumed.summary["test_rmse"] < 0.375
    else:
        expected = table(stored / f"{name}-at-end.csv")
        np.testing.assert_allclose(resumed.model.complete(), expected, atol=1e-3)


def test_a_run_that_surveyed_its_units_predicts_and_goes_on(stored):
    model, cells = decmc.open_run(stored / "surveyed").model, (np.arange(30), np.full(30, 5))
    found = np.array([model.predict_at(*cells), *model.interval_at(*cells)])
    np.testing.assert_allclose(found.T, table(stored / "surveyed-intervals.csv"), rtol=1e-6)
    resumed = decmc.resume(stored / "surveyed", max_rounds=70, report=False).model.complete()
    np.testing.assert_allclose(resumed, table(stored / "surveyed-at-end.csv"), atol=1e-2)


@pytest.mark.filterwarnings("ignore::decmc.Notice")
@pytest.mark.parametrize("name", sorted({*STOPPED} - {*ON_TREES}))
def test_a_stopped_run_goes_on_as_it_did_in_its_release(midway, tmp_path, name):
    folder, expected = copied(midway, tmp_path, name)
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


@pytest.mark.filterwarnings("ignore::decmc.Notice")
@pytest.mark.parametrize("name", ON_TREES)
def test_a_stopped_tree_ends_as_well_as_it_did_in_its_release(midway, tmp_path, name):
    """It has 100 more rounds, for the election and for a fit that may have to start again."""
    folder, expected = copied(midway, tmp_path, name)
    history = pd.DataFrame(expected["history"])
    more = {"max_rounds": int(history["round"].max()) + 100} if "dp" not in name else {}
    resumed = decmc.resume(folder, report=False, **expected["changes"] | more)
    assert resumed.summary["stop_reason"] == expected["summary"]["stop_reason"]
    assert resumed.summary["test_rmse"] < 1.12 * history["test_rmse"].iloc[-1]
    stopped = int(max((midway / name).glob("checkpoints/round-*")).name.removeprefix("round-"))
    ours, theirs = (each.set_index("round").loc[stopped] for each in (resumed.history, history))
    for column in ("bytes_unicast", "messages", "joules", "train_rmse"):
        assert ours[column] == pytest.approx(theirs[column], rel=1e-6), column
    if name in RECORDED:
        assert decmc.audit(folder, "coalition:1,3", 2).summary["scored"]


@pytest.mark.filterwarnings("ignore::decmc.Notice")
@pytest.mark.parametrize(
    "name",
    [
        *("ended", "ended-rows", "ended-columns", "ended-secure-sum", "ended-dp"),
        *("als-like", "als-after-columns", "sor-after"),
    ],
)
def test_an_ended_tree_or_survey_is_not_played_again(midway, tmp_path, name):
    folder, expected = copied(midway, tmp_path, name)
    resumed = decmc.resume(folder, report=False, **expected["changes"])
    was_scaled = expected["summary"].pop("scaled_from_round") is not None
    assert (resumed.summary["scaled_from_round"] is not None) == was_scaled
    assert {k: resumed.summary[k] for k in expected["summary"]} == pytest.approx(
        expected["summary"]
    )
    ours, theirs = resumed.model.complete(), np.array(expected["complete"])
    if name == "ended":  # Its crashed agent, which has this column, is scored with its own rows.
        is_seen = np.isfinite(resumed.model.observed.to_dense()[:, 6])
        assert 0.5 < np.isclose(ours[:, 6], theirs[:, 6], atol=1e-5).mean() <= is_seen.mean()
        ours[:, 6] = theirs[:, 6]
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.filterwarnings("ignore::decmc.Notice")
@pytest.mark.parametrize(
    "name",
    [
        *("ending", "sweeping", "sweeping-rows", "sweeping-secure-sum", "releasing"),
        *("als-before", "als-between", "als-waiting"),
    ],
)
def test_a_tree_or_survey_under_way_reaches_the_same_error(midway, tmp_path, name):
    folder, expected = copied(midway, tmp_path, name)
    resumed = decmc.resume(folder, report=False, max_rounds=250).summary
    assert resumed["test_rmse"] < 1.02 * expected["summary"]["test_rmse"]
    assert resumed["stop_reason"] == expected["summary"]["stop_reason"]
    assert bool(resumed["scaled_from_round"]) == bool(expected["summary"]["scaled_from_round"])


def test_a_resumed_tree_goes_on_from_what_its_agents_remember(midway, tmp_path):
    run = decmc.resume(copied(midway, tmp_path, "sweeping")[0], report=False, max_rounds=250)
    errors = run.history.set_index("round")["train_rmse"]
    assert errors.loc[70:].max() < 1.1 * errors[69] < 0.2 * errors[0]


def test_a_resumed_private_tree_uses_no_budget_mask_or_noise_again(midway, tmp_path, monkeypatch):
    folder, answer, seen = copied(midway, tmp_path, "releasing")[0], NoisySums.answer, []

    def answering(self, *arguments):
        words = answer(self, *arguments)
        seen.append((self.state["asked"][0], self.state["spent"], self.state["answers"]))
        return words

    monkeypatch.setattr(NoisySums, "answer", answering)
    resumed = decmc.resume(folder, report=False, max_rounds=5000)
    before, after, counters = np.array(seen).T
    assert before.min() > 0.5 and after.max() == pytest.approx(1) and counters.min() > 1e6
    sums = [sent for sent in transcript_of(resumed).packets() if "masked" in sent.parts]
    assert {(sent.round > 50, sent.parts["pass"][1] > 1e6) for sent in sums} == {(0, 0), (1, 1)}


@pytest.mark.parametrize("name", ["sweeping", "sweeping-secure-sum"])
def test_an_audit_reads_the_values_from_the_passes_of_format_2(midway, tmp_path, name):
    resumed = decmc.resume(copied(midway, tmp_path, name)[0], report=False, max_rounds=71)
    assert decmc.audit(resumed, "coalition:1,3", 2).summary["findings"]["entries"]["error"] < 1e-8


def test_a_sweep_over_faults_and_defences_keeps_its_finished_runs(midway, tmp_path):
    folder = shutil.copytree(midway / "sweep", tmp_path / "sweep")
    before = pd.read_csv(folder / "results.csv")
    summary = decmc.sweep(midway / "sweep.toml", folder, report=False).summary
    assert (summary["runs"], summary["skipped"]) == (8, 8)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "results.csv")[before.columns], before)


@pytest.mark.filterwarnings("ignore::decmc.Notice")
def test_runs_of_format_3_open_and_go_on_as_they_did(tmp_path):
    shutil.unpack_archive(MIDWAY.with_name("format-3.tar.xz"), tmp_path, filter="data")
    samples = sorted(tmp_path.glob("*.json"))
    assert len(samples) == 13
    for path in samples:
        folder, expected = path.with_suffix(""), json.loads(path.read_text())
        assert decmc.open_run(folder).summary["format"] == 3
        if (folder / "transcript").exists():
            assert decmc.audit(folder, "eavesdropper", 0).summary["findings"]
        run = decmc.resume(folder, report=False, **expected["changes"])
        assert {key: run.summary[key] for key in expected["summary"]} == expected["summary"]
        assert run.history["round"].tolist() == expected["history"]["round"]
        np.testing.assert_allclose(run.model.complete(), expected["complete"], 1e-5, 1e-5)


def copied(midway, tmp_path, name):
    expected = json.loads((midway / f"{name}.json").read_text())
    return shutil.copytree(midway / name, tmp_path / name), expected


def table(path):
    return pd.read_csv(path, index_col=0)


def unpickled(stored, name):
    if int(pd.__version__.partition(".")[0]) < 3:
        pytest.skip("these pickles hold objects of pandas 3")
    return pickle.loads((stored / f"pickles/{name}.pickle").read_bytes())
