"""The public calls. docs/reference.md lists their keywords."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar, Unpack

from decmc.engine.driver import Progress
from decmc.engine.interrupts import terminate_as_interrupt
from decmc.errors import require
from decmc.io.agent_files import AgentFiles
from decmc.io.load import ReadOptions
from decmc.problem.observations import Observations
from decmc.problem.synthetic import Synthetic
from decmc.report import run_views
from decmc.report.latex import tabular
from decmc.report.progress_bar import following
from decmc.simulation import execute
from decmc.simulation.dataset import open_data
from decmc.simulation.keywords import ReadKeywords, ResumeKeywords, RunKeywords
from decmc.simulation.result import Result
from decmc.simulation.settings import Settings
from decmc.specs import build, declared
from decmc.store.atomic import write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

F = TypeVar("F", bound=Callable[..., Any])


def _explains(keywords: Any) -> Callable[[F], F]:
    """Add the help of these keywords to a function's docstring."""

    def extend(function: F) -> F:
        lines = [inspect.getdoc(function) or "", "", "Keywords:"]
        for name, field in (declared(Settings) | declared(ReadOptions)).items():
            if name in keywords.__annotations__:
                text = (
                    f"{name} ({field.metadata['form'] or 'True|False'}): {field.metadata['text']}"
                )
                lines += textwrap.wrap(
                    text,
                    92,
                    initial_indent="    ",
                    subsequent_indent=" " * 8,
                    break_on_hyphens=False,
                )
        function.__doc__ = "\n".join(lines)
        return function

    return extend


@_explains(ReadKeywords)
def load(data: Any, **reading: Unpack[ReadKeywords]) -> Observations | Synthetic | AgentFiles:
    """Observations from a file, an array or a DataFrame; or the problem `synthetic:...` names."""
    given = {key: value for key, value in reading.items() if value is not None}
    return open_data(data, build(ReadOptions, given, "load"))


@_explains(RunKeywords)
def run(
    data: Any,
    method: Any = None,
    rank: int | Literal["auto", "central"] | None = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
    progress: Progress | bool | None = None,
    announce: Callable[[str], None] | None = None,
    **settings: Unpack[RunKeywords],
) -> Result:
    """Fit a model to anything that `load` takes, with any method.

    `method` is a name from `decmc methods`, a class or an instance, and `options` a dictionary
    of its own options. `rank` may be `auto`, and defaults to a synthetic problem's, else 5.
    With `out`, the run folder is written: over an earlier run if `force`, and with its page if
    `report`. `announce` is told how the data was read, and `progress` is True for a bar, or a
    function that gets each row of the history with the limit on rounds. Wherever text names a
    thing, such as a graph, a table or a codec, the object will do.
    """
    chosen = Settings.from_keywords({"method": method, "rank": rank, **settings})
    folder = None if out is None else Path(out)
    with terminate_as_interrupt(), following(progress, chosen.method) as shown:
        return execute.execute(
            data, chosen, folder, force=force, report=report, progress=shown, announce=announce
        )


@_explains(ResumeKeywords)
def resume(
    folder: str | Path,
    *,
    report: bool = True,
    progress: Progress | bool | None = None,
    announce: Callable[[str], None] | None = None,
    **changes: Unpack[ResumeKeywords],
) -> Result:
    """Go on from a run folder's last checkpoint, and write the result there.

    The placement, `checkpoint_every`, `max_rounds` and `tol` may change. Pass your own `method`,
    `lie` or `scores` again if they cannot be imported.
    """
    with terminate_as_interrupt(), following(progress, "resume") as shown:
        return execute.resume(
            Path(folder), dict(changes), report=report, progress=shown, announce=announce
        )


def open_run(folder: str | Path) -> Result:
    """A run that was saved."""
    return Result.read(Path(folder)).kept_in(Path(folder))


def write_report(runs: Any, out: str | Path) -> Path:
    """One page that compares runs: a list of results or folders, or a dictionary by name."""
    from decmc.report.runs import report_runs  # It is slow to import.

    write_text(Path(out), report_runs(_by_name(runs)))
    return Path(out)


def plot(
    runs: Any,
    measure: str | None = None,
    cost: str = "rounds",
    *,
    scale: str | None = None,
    cost_scale: str = "linear",
    ax: "Axes | None" = None,
) -> "Figure":
    """`Result.plot` for several runs: a list of results or folders, or a dictionary by name."""
    return run_views.figure_of(_by_name(runs), measure, cost, scale, cost_scale, ax)


def to_latex(
    runs: Any,
    measures: str | Iterable[str] | None = None,
    *,
    digits: int = 3,
    caption: str | None = None,
    label: str | None = None,
    booktabs: bool = False,
) -> str:
    """`Result.to_latex` for several runs, given as for `plot`, with a row for each."""
    return tabular(*run_views.table_of(_by_name(runs), measures, digits), caption, label, booktabs)


def _by_name(runs: Any) -> dict[str, Result]:
    if isinstance(runs, str | Path) or not isinstance(runs, Iterable):
        runs = [runs]
    given = list(runs.values() if isinstance(runs, Mapping) else runs)
    require(given, "there is no run to report on; name at least one")
    for each in given:
        require(
            isinstance(each, Result | str | PathLike),
            f"a run is a result or its folder, not a {type(each).__name__}",
        )
    results = [each if isinstance(each, Result) else open_run(each) for each in given]
    folders = [each.folder.resolve().name if each.folder else None for each in results]
    names = runs if isinstance(runs, Mapping) else run_views.distinct_names(results, folders)
    return dict(zip(map(str, names), results, strict=True))
