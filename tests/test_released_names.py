"""A program written against a release's names and flags keeps working."""

import dataclasses
import inspect
import json
from functools import reduce
from pathlib import Path

import pytest
import typer

import decmc
from decmc.cli.main import app
from decmc.defences.choice import DEFENCES
from decmc.methods.table import METHODS, method_class
from decmc.network.codecs.kinds import CODECS
from decmc.network.filters.lies import LIES
from decmc.network.topologies import TOPOLOGIES
from decmc.simulation.settings import Settings

STORED = sorted(Path(__file__).with_name("stored").glob("names-*.json"))
RELEASES = {path.stem: json.loads(path.read_text()) for path in STORED}


def releases_with(part):
    found = {name: names[part] for name, names in RELEASES.items() if part in names}
    return pytest.mark.parametrize(part, found.values(), ids=found)


@pytest.fixture(params=RELEASES)
def released(request):
    return RELEASES[request.param]


def test_calls_keep_their_arguments_and_positions(released):
    for name, arguments in released["python"].items():
        found = reduce(getattr, name.split("."), decmc)
        if not arguments:
            continue
        now = {k: v for k, v in inspect.signature(found).parameters.items() if k != "self"}
        positional, _, keywords = (part.split() for part in arguments.partition("*"))
        by_place = [k for k, v in now.items() if v.kind == v.POSITIONAL_OR_KEYWORD]
        assert by_place[: len(positional)] == positional, name
        assert set(keywords) <= set(now), name
        needed = {k for k, v in now.items() if v.default is v.empty and v.kind != v.VAR_KEYWORD}
        assert needed <= {*positional, *keywords}, name


def test_settings_and_methods_stay(released):
    assert set(released["settings"].split()) <= set(Settings().keywords())
    assert set(released["methods"].split()) <= set(METHODS)


def test_commands_keep_their_flags(released):
    commands = typer.main.get_command(app).commands
    for name, flags in released["commands"].items():
        assert set(flags.split()) <= {flag for p in commands[name].params for flag in p.opts}, name


@releases_with("options")
def test_named_parts_keep_their_options(options):
    tables = {"codec": CODECS, "lie": LIES, "topology": TOPOLOGIES, "defence": DEFENCES}
    for part, kinds in options.items():
        for name, names in kinds.items():
            kind = method_class(name) if part == "method" else tables[part][name]
            assert set(names.split()) <= {field.name for field in dataclasses.fields(kind)}, name


@releases_with("result")
def test_a_result_keeps_its_keys_and_columns(result):
    run = decmc.run("synthetic:rows=8,cols=9,rank=2", "dgd", agents=3, max_rounds=2, holdout=0.1)
    for part, names in result.items():
        assert set(names.split()) <= set(getattr(run, part)), part
