import json
import pickle
import shutil

import numpy as np
import pytest

import decmc
from decmc.audits.find_truth import with_keys
from decmc.defences.dp.private_als import HEADER
from decmc.store.secret_file import read_secret
from experiments.checks.public_seed import measure
from tests.audits.support import content, errors, transcript_of
from tests.support import SMALL, assert_identical, local_host

DATA = decmc.load(SMALL).observations().to_dense()
NUMBER = 271828182845904523536028747135266249775724709369995
BASE = {"rank": 3, "agents": 6, "topology": "ring", "max_rounds": 8, "tol": 0, "report": False}
DP = {"method": "dec-als", "defence": "dp:epsilon=1000", "holdout": 0.2, **BASE}
MASK = {"method": "dec-sor", "defence": "mask", "options": {"duals": "per-link"}, **BASE}
KEYED = {"secret_seed": NUMBER, "record_messages": True}
both = pytest.mark.parametrize("run", [DP, MASK], ids=["dp", "mask"])


def holding(folder, number):
    files = [path for path in folder.rglob("*") if path.is_file()]
    return [path for path in files if str(number).encode() in path.read_bytes()]


def test_the_public_seed_takes_no_noise_off(tmp_path):
    found = measure(tmp_path, seed=0)
    assert found.pop("the true secret") < 1e-5  # The terms were rounded to the grid.
    assert min(found.values()) > 1.2


@both
def test_a_users_data_gets_a_fresh_secret_which_repeats_the_run(tmp_path, run):
    first = decmc.run(DATA, **run, record_messages=True, out=tmp_path)
    number = read_secret(tmp_path)
    assert number.bit_length() > 200 and first.summary["privacy"]["randomness"] == "secret"
    assert_identical(first, decmc.run(DATA, **run, secret_seed=str(number)))
    for other in (None, number ^ 1 << 255):
        again = decmc.run(DATA, **run, secret_seed=other)
        assert not np.array_equal(first.model.public, again.model.public)


@both
def test_the_secret_is_in_one_private_file(tmp_path, run):
    keywords = run | {"secret_seed": NUMBER, "record_messages": True, "checkpoint_every": 4}
    result = decmc.run(DATA, **keywords | {"report": run is DP}, out=tmp_path / "a")
    for folder in (tmp_path / "a", result.save(tmp_path / "b", report=False)):
        assert holding(folder, NUMBER) == [folder / "secret.json"]
        assert (folder / "secret.json").stat().st_mode & 0o777 == 0o600
    assert not len(transcript_of(result).keys)
    assert "secret_seed" not in result.summary["config"]
    assert pickle.dumps(NUMBER, 4)[11:-1] not in pickle.dumps(result, 4)
    decmc.run(DATA, **run, secret_seed=NUMBER, out=tmp_path / "a", force=True)
    assert not holding(tmp_path / "a", NUMBER)


@both
def test_resuming_goes_on_with_the_secret_and_no_other(tmp_path, run):
    def press(row, most):
        if row["round"] == 2:
            raise KeyboardInterrupt

    run = run | {"record_every": 1}
    with pytest.raises(KeyboardInterrupt):
        decmc.run(DATA, **run, checkpoint_every=1, progress=press, out=tmp_path)
    straight = decmc.run(DATA, **run, secret_seed=read_secret(tmp_path))
    assert_identical(decmc.resume(tmp_path, report=False), straight)
    for text, words in [('{"secret_seed": "1"}', "another secret"), ('{"secret_s', "damaged")]:
        (tmp_path / "secret.json").write_text(text)
        with pytest.raises(decmc.InputError, match=words):
            decmc.resume(tmp_path)
    (tmp_path / "secret.json").unlink()
    with pytest.raises(decmc.InputError, match=r"secret\.json.* is missing"):
        decmc.resume(tmp_path)


def first_release(data=DATA, **changes):
    result = decmc.run(data, **DP | {"defence": "dp:epsilon=1"} | changes, **KEYED)
    return content(result)[2][0, HEADER:][:150]


@pytest.mark.parametrize(
    "change",
    [
        {"defence": "dp:epsilon=10"},
        {"defence": "dp:epsilon=1,releases=2"},
        {"data": np.c_[DATA[:, :-1], -DATA[:, -1]]},
        {"holdout": 0.3},
        {"max_rounds": 30},
        {"rank": 4},
        {"topology": "path"},
        {"partition": "random"},
        {"codec": "float32"},
        {"crash": "3@2"},
        {"liars": "3,"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_runs_that_differ_in_anything_have_independent_noise(change):
    """At this ε a release is nearly all noise, so shared noise would give a correlation near 1."""
    ours, theirs = first_release(), first_release(**change)
    assert abs(np.corrcoef(ours, theirs)[0, 1]) < 4.5 / np.sqrt(len(ours))


def test_scoring_recording_and_repeating_change_no_noise():
    first = decmc.run(DATA, **DP, **KEYED, loss=0.1, crash="1@3", slow="2:3")
    changes = {"record_every": 3, "checkpoint_every": 2, "threads": 2, "scores": "mae"}
    config = first.summary["config"] | changes | {"data": DATA, "record_messages": False}
    again = decmc.run(**config | {"defence": decmc.DP(1000)}, secret_seed=NUMBER)
    assert np.array_equal(first.model.public, again.model.public)


@pytest.mark.parametrize("defence", ["secure-sum", "dp:epsilon=1"])
def test_masks_do_not_cancel_between_runs_on_other_data(defence):
    def first_words(data):
        result = decmc.run(data, "dec-tree", **BASE | KEYED | {"max_rounds": 40}, defence=defence)
        packets = transcript_of(result).packets()
        return next(sent.parts["masked"] for sent in packets if "masked" in sent.parts)

    other = DATA.copy()
    other[0] = np.nan
    assert np.mean(first_words(DATA) == first_words(other)) < 0.1


@pytest.mark.parametrize("has_checkpoint", [True, False])
def test_resuming_for_longer_repeats_the_releases_and_says_what_differs(tmp_path, has_checkpoint):
    first = decmc.run(DATA, **DP, **KEYED, checkpoint_every=4, out=tmp_path)
    sent = content(first)[2]
    for folder in () if has_checkpoint else tmp_path.glob("checkpoints/round-*"):
        shutil.rmtree(folder)
    with pytest.warns(decmc.Notice, match="differ from that of an unbroken run of 60"):
        longer = decmc.resume(tmp_path, max_rounds=60, report=False)
    assert np.array_equal(content(longer)[2], sent)


def test_resuming_gives_the_unbroken_bits_without_a_word_where_the_pace_stays(tmp_path, recwarn):
    run = DP | {"secret_seed": NUMBER, "topology": "complete"}
    decmc.run(DATA, **run | {"max_rounds": 30}, checkpoint_every=30, out=tmp_path)
    longer = decmc.resume(tmp_path, max_rounds=40, report=False)
    unbroken = decmc.run(DATA, **run | {"max_rounds": 40})
    assert np.array_equal(longer.model.public, unbroken.model.public)
    assert not [each for each in recwarn if "unbroken" in str(each.message)]


def test_a_defended_run_resumes_with_no_other_lie(tmp_path):
    decmc.run(DATA, **DP, liars="1,", lie="flip", checkpoint_every=4, out=tmp_path)
    with pytest.raises(decmc.InputError, match="another lie"):
        decmc.resume(tmp_path, lie="noise")
    assert decmc.resume(tmp_path, lie="flip", report=False).summary["rounds"] == 8


def test_a_stored_run_with_floating_point_noise_says_so(tmp_path, request):
    archive = request.config.rootpath / "tests/stored/format-2-midway.tar.xz"
    shutil.unpack_archive(archive, tmp_path, filter="data")
    with pytest.warns(decmc.Notice) as notices:
        privacy = decmc.resume(tmp_path / "dp-dec-als", report=False).summary["privacy"]
    said = " ".join(str(each.message) for each in notices)
    assert "floating point" in said and "a new run would give other bits" in said
    assert privacy["revision"] == 1 and "floating point" in privacy["not_covered"][0]


def test_an_audit_scores_with_the_secret_and_attacks_without(tmp_path):
    assert decmc.audit(decmc.run(DATA, **DP, record_messages=True)).summary["scored"]
    result = decmc.run(DATA, **MASK | {"options": {}}, record_messages=True, out=tmp_path)
    assert errors(decmc.audit(tmp_path, "coalition:2,4", 3))["contributions"] < 1e-10
    (tmp_path / "secret.json").unlink()
    with pytest.warns(decmc.Notice, match="lacks its own masks"):
        finding = decmc.audit(result, "coalition:2,4", 3).summary["findings"]["contributions"]
    assert finding["applies"] and "secret is not there" in finding["reason"]


def test_a_transcript_of_format_1_brings_its_keys(tmp_path, request):
    shutil.unpack_archive(request.config.rootpath / "tests/stored/format-1-more.zip", tmp_path)
    old = decmc.open_run(tmp_path / "mask")
    assert len(with_keys(transcript_of(old), old.summary).keys)
    for name in ("mask", "dp"):
        with pytest.warns(decmc.Notice, match="follows from its public seed"):
            resumed = decmc.resume(tmp_path / name, max_rounds=8, report=False)
        assert resumed.summary["privacy"]["randomness"] == "seed"
        assert decmc.audit(resumed, "neighbour:1").summary["scored"]


def test_under_dp_a_column_has_no_say_in_what_others_hold_out():
    def others_train_on(matrix):
        keywords = {key: value for key, value in DP.items() if key != "report"}
        return local_host(matrix, **keywords)[0].plan.problem.train.to_dense()[:, 1:]

    changed = DATA.copy()
    changed[1:, 0] = np.nan
    assert np.array_equal(others_train_on(DATA), others_train_on(changed), equal_nan=True)


def test_a_sweep_keeps_the_secret_out_of_its_names_and_tables(tmp_path):
    grid = {"data": SMALL, **MASK, "secret_seed": [NUMBER, 5], "record_messages": True}
    first, elsewhere = (decmc.sweep(grid, tmp_path / name) for name in "ab")
    assert first.table["secret_seed"].tolist() == ["secret 1", "secret 2"]
    assert first.table["train_rmse"].nunique() == 2
    assert first.table["train_rmse"].equals(elsewhere.table["train_rmse"])
    assert not set(first.table["run"]) & set(elsewhere.table["run"])
    kept = tmp_path / "a/runs" / first.table["run"][0] / "secret.json"
    assert holding(tmp_path / "a", NUMBER) == [kept] and kept.stat().st_mode & 0o777 == 0o600
    assert "salt" in json.loads((tmp_path / "a/secret.json").read_text())
    again = decmc.sweep(grid | {"secret_seed": [6, NUMBER]}, tmp_path / "a").summary
    assert (again["ran"], again["skipped"]) == (1, 1)


def test_a_secret_that_cannot_serve_is_named():
    with pytest.raises(decmc.InputError, match="secret_seed must be 0 or more"):
        decmc.run(DATA, **MASK, secret_seed=-1)
    with pytest.warns(decmc.Notice, match="this run has none"):
        decmc.run(DATA, "dec-sor", **BASE, secret_seed=1)
