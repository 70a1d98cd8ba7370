"""What a first run says and does, `decmc compile`, and what a warm start leaves unimported."""

import os
import subprocess
import sys

import numpy as np
import pytest

import decmc
from decmc.cli.main import main
from decmc.kernels.jit import lean
from decmc.simulation import compiling


def python(code, **variables):
    command, variables = [sys.executable, "-c", code], os.environ | variables
    return subprocess.run(command, env=variables, capture_output=True, text=True, check=True)


def fresh_kernels(module):
    """Made from text, so that they are never cached."""
    names = {"__name__": module, "lean": lean}
    exec(
        "@lean\ndef inner(x): return x + 1\n@lean\ndef outer(x): return inner(x) * inner(2)", names
    )
    return names["outer"], names["inner"]


def test_compiling_is_told_with_its_progress_and_only_once(monkeypatch, capsys):
    monkeypatch.setattr(compiling, "_UNNOTICED", 0)
    monkeypatch.setattr(compiling, "_BETWEEN_LINES", 0)
    outer, inner = fresh_kernels(__name__)
    with compiling.compiling_aloud(1):
        assert [outer(3), outer(4)] == [12, 15]
    first, second = capsys.readouterr().err.splitlines()
    assert first.startswith("Compiling kernels")
    assert second.startswith("Compiling: 2 functions")  # One signature for a number and a constant.
    assert not inner.signatures  # A callee gets no machine code of its own.
    assert inner(1) == 2
    assert capsys.readouterr() == ("", "")


def test_a_second_process_helps_and_does_not_outlive_the_run(monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    )
    for threads in (1, 2):
        with compiling.compiling_aloud(threads):
            fresh_kernels("decmc.methods.made_up")[0](1)
        assert len(started) == threads - 1
    assert started[0].returncode is not None
    exec(started[0].args[-1], {})


def test_after_compile_a_run_compiles_nothing(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    told = python("from decmc.cli.main import main; main(['compile', 'als'])", **cache).stderr
    stored = sorted(tmp_path.rglob("*.kernel"))
    assert "als: compiled" in told
    run = python("import decmc; decmc.run('synthetic:', 'als', holdout=0.1)", **cache)
    assert "Compiling" not in run.stderr
    assert stored == sorted(tmp_path.rglob("*.kernel"))


def test_compile_names_an_unknown_method(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["compile", "dec-al"])
    assert "did you mean dec-als?" in capsys.readouterr().err


def test_a_warm_start_imports_neither_networkx_nor_scipys_parts(tmp_path):
    expected = decmc.run("synthetic:", max_rounds=12, out=tmp_path / "first")
    code = f"""
import sys, decmc
decmc.run("synthetic:", max_rounds=12, out={str(tmp_path / "second")!r})
print(*sys.modules)"""
    heavy = {"networkx", "scipy.sparse", "scipy.linalg", "scipy.spatial", "matplotlib", "ray"}
    assert not heavy & set(python(code).stdout.split())
    assert np.array_equal(decmc.open_run(tmp_path / "second").model.public, expected.model.public)
