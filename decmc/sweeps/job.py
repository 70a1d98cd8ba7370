"""One run of a sweep, as a worker does it. It needs nothing from the driver's disk."""

import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from decmc.errors import InputError, Notice
from decmc.io.load import ReadOptions
from decmc.problem.split import Source
from decmc.simulation.dataset import Opened, open_data
from decmc.simulation.execute import execute
from decmc.simulation.settings import Settings
from decmc.specs import mention_unused, options_of


@dataclass(frozen=True)
class File:
    """A file of the driver's. A folder is not sent, and must be at the same path everywhere."""

    path: Path
    digest: str


@dataclass(frozen=True)
class Job:
    """`whole` asks for the run folder as well."""

    run: str
    data: Any
    settings: Settings
    whole: bool


@dataclass(frozen=True)
class Finished:
    """`files` are those of the run folder, by their path in it."""

    summary: dict[str, Any]
    history: pd.DataFrame
    notices: list[str]
    files: dict[str, bytes] = field(default_factory=dict)


# The data file that this process parsed last, since parsing can take longer than a run.
last_parsed: dict[tuple[File, ReadOptions], Source] = {}


def carry_out(job: Job, contents: Mapping[str, np.ndarray]) -> Finished:
    """Files are taken from `contents`, so a run is of the bytes that its name was made from."""
    files = {k: v for k, v in options_of(job.settings).items() if isinstance(v, File)}
    with (
        tempfile.TemporaryDirectory(prefix="decmc-") as name,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", Notice)
        scratch, out = Path(name), Path(name, "run") if job.whole else None
        copies: dict[str, Any] = {k: _copy(v, contents, scratch) for k, v in files.items()}
        if isinstance(job.data, File):
            files["data"] = job.data

        def original(text: object) -> str:
            text = str(text)
            for file in files.values():
                text = text.replace(str(scratch / file.digest / file.path.name), str(file.path))
            return text

        if not job.whole:
            mention_unused(job.settings, ["checkpoint_every"], "save_runs is off; ignoring {}")
        try:
            data = _open(job, contents, scratch)
            result = execute(data, replace(job.settings, **copies), out, report=False)
        except InputError as error:
            raise InputError(original(error)) from None
        result.summary["config"] |= {key: str(file.path) for key, file in files.items()}
        written = {
            path.relative_to(out).as_posix(): path.read_bytes()
            for path in (out.rglob("*") if out else ())
            if out and path.is_file()
        }
    notices = list(dict.fromkeys(original(each.message) for each in caught))
    return Finished(result.summary, result.history, notices, written)


def _open(job: Job, contents: Mapping[str, np.ndarray], scratch: Path) -> Any:
    if not isinstance(job.data, File):
        return job.data
    if job.data.digest not in contents:
        return job.data.path
    key = job.data, job.settings.reading
    if key not in last_parsed:
        last_parsed.clear()
        last_parsed[key] = open_data(_copy(job.data, contents, scratch), job.settings.reading)
    return Opened(last_parsed[key])


def _copy(file: File, contents: Mapping[str, np.ndarray], scratch: Path) -> Path:
    if file.digest not in contents:
        return file.path
    path = scratch / file.digest / file.path.name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(contents[file.digest].data)
    return path
