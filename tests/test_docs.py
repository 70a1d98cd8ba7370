"""Every command and code block of the README and the manual runs, in an empty folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_MORE = re.compile(r"^(docker|kubectl|make|pip) ", re.MULTILINE)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {"__name__": "__main__"}
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    for language, code in found:
        assert language in ("sh", "python", "text")
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh" and not NEEDS_MORE.search(code):
            ran = subprocess.run(["sh", "-ec", code], capture_output=True, text=True, check=False)
            assert ran.returncode == 0, f"{code}\n{ran.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_modules_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
    for module in re.findall(r"python -m (experiments[. ]\w[\w.]+)", text):
        assert (ROOT / f"{re.sub('[. ]', '/', module)}.py").is_file(), module


def test_the_worked_example_is_the_tested_one():
    source = (ROOT / "examples/gossip_descent.py").read_text()
    assert (
        source[source.index("from dataclasses") :] in blocks(ROOT / "docs/own-method.md", "sh")[0]
    )


def test_the_reference_names_every_command_flag_and_python_name():
    import typer

    import decmc
    from decmc.cli.main import app

    reference = (ROOT / "docs/reference.md").read_text()
    commands = typer.main.get_command(app).commands
    flags = {flag for c in commands.values() for p in c.params for flag in p.opts if flag[0] == "-"}
    names = [f"decmc {name}" for name in commands] + sorted(flags) + decmc.__all__
    assert [name for name in names if not re.search(rf"{name}\b", reference)] == []
    assert all(getattr(decmc, name) for name in decmc.__all__)
