"""Input that would take far more memory, time or digits than it seems to."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

import decmc
from decmc.io import limits
from tests.io.support import put, refusal
from tests.support import SMALL

DEEP = "nested deeper than the limit of 100"


def thin(rows, columns=3):
    return sparse.coo_array(([1.0, 2.0, 3.0], ([0, 1, 2], [0, 1, 2])), shape=(rows, columns))


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", content)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.mtx", scipy_io.mmwrite),
        ("a.npz", sparse.save_npz),
        ("a.mat", lambda path, matrix: scipy_io.savemat(path, {"W": matrix})),
        ("a.npy", lambda path, matrix: np.save(path, np.zeros((matrix.shape[0], 0)))),
    ],
)
def test_a_shape_far_beyond_the_entries_is_refused(tmp_path, name, write):
    write(tmp_path / name, thin(40_000_000))
    assert "100 of them for each entry" in refusal(tmp_path / name)


def test_a_shape_is_judged_by_the_entries_of_the_whole_data(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_HELD", 100)
    assert decmc.load(thin(300)).shape == (300, 3)
    with pytest.raises(decmc.InputError, match="for each entry"):
        decmc.load(thin(301))
    whole = np.random.default_rng(0).random((400, 3))
    assert decmc.run(whole, "dgd", 1, max_rounds=1, test=thin(400)).summary["tested_on"] == 3
    sparse.save_npz(tmp_path / "a.npz", thin(400))
    with pytest.raises(decmc.InputError, match="for each entry"):
        decmc.load(tmp_path)
    sparse.save_npz(tmp_path / "b.npz", thin(400))
    assert decmc.load(tmp_path).shape == (400, 6)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_text_that_unpacks_to_mostly_nothing_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "ALWAYS_PARSED", 10_000)
    assert "200 times" in refusal(put(tmp_path, pack(b"1,2\n3,4\n" + b"\n" * 200_000)))


def test_layers_of_compression_count_together(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_PARSED", 10_000)
    barely_packed = gzip.compress(b"1,2\n3,4\n" + b"\n" * 200_000, 0)
    assert "200 times" in refusal(put(tmp_path, lzma.compress(barely_packed)))


def test_an_array_of_mostly_gaps_may_shrink_more_than_text(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_PARSED", 10_000)
    matrix = np.full((400_000, 2), np.nan)
    matrix[0] = 1
    np.savez_compressed(tmp_path / "a.npz", matrix)
    assert len(decmc.load(tmp_path / "a.npz")) == 2
    pd.DataFrame(matrix, columns=["a", "b"]).to_parquet(tmp_path / "a.parquet")
    assert "200 for each of its bytes" in refusal(tmp_path / "a.parquet")


@pytest.mark.parametrize(
    "text",
    [
        "loss = " + "[" * 600 + "]" * 600,
        "loss = " + "[" * 101 + "]" * 101,
        "[" + ".".join(["grid"] * 600) + "]",
    ],
    ids=["beyond the parser", "lists", "tables"],
)
def test_a_deeply_nested_sweep_is_refused(tmp_path, text):
    with pytest.raises(decmc.InputError, match=DEEP):
        decmc.sweep(put(tmp_path, text))


def test_a_sweep_that_holds_itself_is_refused():
    grid = {}
    grid["grid"] = grid["fixed"] = grid
    with pytest.raises(decmc.InputError, match=DEEP):
        decmc.sweep(grid)


@pytest.mark.parametrize("name", ["summary.json", "checkpoints/inputs.json", "secret.json"])
def test_a_deeply_nested_file_of_a_run_counts_as_damaged(tmp_path, name):
    keywords = {"defence": "mask", "secret_seed": 1, "checkpoint_every": 1, "report": False}
    decmc.run(SMALL, "dec-gs", agents=3, max_rounds=1, out=tmp_path, **keywords)
    (tmp_path / name).write_text("[" * 100_000)
    with pytest.raises(decmc.InputError, match="damaged"):
        decmc.open_run(tmp_path) and decmc.resume(tmp_path, max_rounds=2, report=False)


@pytest.mark.parametrize(
    "keywords",
    [
        {"method": "dec-tree", "options": "tries=100000000000000000000"},
        {"method": decmc.DecTree(tries=2**63 - 1)},
        {"method": "dec-gs", "options": {"timeout": 1e20}},
        {"packet_overhead": 10**12 + 1},
        {"silence": f"0.1,patience={10**20}"},
        {"topology": f"waypoint:pause={10**400}"},
    ],
)
def test_a_huge_whole_number_is_refused(keywords):
    with pytest.raises(decmc.InputError, match="limit of 1,000,000,000,000"):
        decmc.run(SMALL, agents=3, **keywords)


def test_the_largest_whole_numbers_run():
    keywords = {"options": {"tries": 10**12}, "seed": 10**30, "max_rounds": 10**30}
    assert decmc.run(SMALL, "dec-tree", agents=3, **keywords).summary["relative_error"] < 1e-3
