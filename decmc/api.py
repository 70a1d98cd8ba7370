"""The public calls. docs/reference.md lists their keywords."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from decmc.engine.driver import Progress
from decmc.errors import require
from decmc.io.atomic import write_text
from decmc.io.load import ReadOptions
from decmc.problem.split import Source
from decmc.specs import build
from decmc.study import execute
from decmc.study.data import open_data
from decmc.study.result import Result
from decmc.study.settings import Settings


def load(data: Any, **reading: Any) -> Source:
    """Observations from a file, an array or a DataFrame; or the problem `synthetic:...` names."""
    given = {key: value for key, value in reading.items() if value is not None}
    return open_data(data, build(ReadOptions, given, "load"))


def run(
    data: Any,
    method: Any = None,
    rank: int | None = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
    progress: Progress | None = None,
    announce: Callable[[str], None] | None = None,
    **settings: Any,
) -> Result:
    """Fit a model to anything that `load` takes, with any method.

    Keywords mirror the options of `decmc run`, and `options` is a dictionary of the method's
    own. With `out`, the run folder is written. `announce` is told how the data was read, and
    `progress` gets each row of the history with the limit on rounds.
    """
    chosen = Settings.from_keywords({"method": method, "rank": rank, **settings})
    folder = None if out is None else Path(out)
    return execute.execute(
        data, chosen, folder, force=force, report=report, progress=progress, announce=announce
    )


def resume(
    folder: str | Path,
    *,
    report: bool = True,
    progress: Progress | None = None,
    announce: Callable[[str], None] | None = None,
    **changes: Any,
) -> Result:
    """Go on from a run folder's last checkpoint, and write the result there.

    The placement, `checkpoint_every`, `max_rounds` and `tol` may change. Pass `method` again if
    it is a class of your own that cannot be imported.
    """
    return execute.resume(
        Path(folder), changes, report=report, progress=progress, announce=announce
    )


def open_run(folder: str | Path) -> Result:
    """A run that was saved."""
    return replace(Result.read(Path(folder)), folder=Path(folder))


def write_report(runs: Any, out: str | Path) -> Path:
    """One page that compares runs: a list of results or folders, or a dictionary by name."""
    from decmc.report.runs import name_runs, report_runs  # matplotlib is slow to import.

    if isinstance(runs, str | Path | Result):
        runs = [runs]
    given = list(runs.values() if isinstance(runs, Mapping) else runs)
    require(given, "there is no run to report on; name at least one")
    results = [each if isinstance(each, Result) else open_run(each) for each in given]
    folders = [each.folder.resolve().name if each.folder else None for each in results]
    names = list(map(str, runs)) if isinstance(runs, Mapping) else name_runs(results, folders)
    write_text(Path(out), report_runs(dict(zip(names, results, strict=True))))
    return Path(out)
