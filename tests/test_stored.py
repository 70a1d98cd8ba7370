"""What a release stored opens in every later one. The archives are never rewritten."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import decmc


@pytest.fixture(
    params=sorted(Path(__file__).with_name("stored").glob("*.zip")), ids=lambda p: p.stem
)
def stored(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def test_runs_open_and_their_checkpoints_resume(stored):
    expected = sorted(stored.glob("*-at-8.csv"))
    assert expected
    for path in expected:
        folder = stored / path.name.removesuffix("-at-8.csv")
        run = decmc.open_run(folder)
        assert (run.summary["rounds"], run.model.labels(1)[0]) == (6, "c0")
        resumed = decmc.resume(folder, max_rounds=8, report=False).model.complete()
        np.testing.assert_allclose(
            resumed, pd.read_csv(path, index_col=0), atol=1e-2, err_msg=path.name
        )


def test_a_run_can_be_reported_and_its_transcript_audited(stored):
    assert "dec-sor" in decmc.open_run(stored / "dec-sor").report()
    findings = decmc.audit(stored / "dec-sor", "eavesdropper", 0).summary["findings"]
    assert findings["contributions"]["applies"]


def test_a_sweep_keeps_its_finished_runs(stored):
    summary = decmc.sweep(stored / "sweep.toml", stored / "sweep", report=False).summary
    assert (summary["runs"], summary["skipped"]) == (4, 4)
