"""One run or several, as a figure, as a table and in a notebook."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from decmc.engine.stopping import Stop
from decmc.errors import notify, require, some
from decmc.report.notebook import card
from decmc.report.quantities import (
    NAMES,
    Number,
    best_error,
    column_for,
    name_of,
    readable,
    without_repeats,
)
from decmc.store.run_folder import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def distinct_names(runs: Sequence[Record], folders: Sequence[str | None]) -> list[str]:
    """The method, with the folder or a number where that is not enough."""
    names = [run.summary["method"] for run in runs]
    for marks in (folders, range(1, len(runs) + 1)):
        uses = Counter(names)
        names = [
            f"{name} ({mark})" if uses[name] > 1 and mark else name
            for name, mark in zip(names, marks, strict=True)
        ]
    return names


def figure_of(runs: Mapping[str, Record], measure: str | None, cost: str, *how: Any) -> "Figure":
    """`how` is the two scales and the axes."""
    from decmc.report.charts import Curve, draw  # matplotlib is slow to import.

    histories = {name: run.history for name, run in runs.items()}
    measure, cost, absent = choose_axes(histories, measure, cost)
    curves = [
        Curve(
            name + " (diverged)" * (run.summary["stop_reason"] == "diverged"),
            run.summary["method"],
            run.history[cost].to_numpy(float),
            run.history[measure].to_numpy(float),
        )
        for name, run in runs.items()
        if name not in absent
    ]
    if absent:
        notify(f"left out of the figure, for lack of {measure} or {cost}: {some(absent)}")
    baselines = {run.summary.get("baseline_test_rmse") for run in runs.values()}
    is_shared = measure == "test_rmse" and len(baselines) == 1 and how[-1] is None
    return draw(curves, measure, cost, *how, baseline=baselines.pop() if is_shared else None)


def choose_axes(
    histories: Mapping[str, Any], measure: str | None, cost: str
) -> tuple[str, str, set[str]]:
    """The columns that a user means, and the runs that lack one of them."""
    columns = list(dict.fromkeys(name for each in histories.values() for name in each))
    given = best_error(list(histories.values())) if measure is None else measure
    measure, cost = column_for(given, columns, "measure"), column_for(cost, columns, "cost")
    absent: set[str] = set()
    for column in (measure, cost):
        absent |= {
            name
            for name, history in histories.items()
            if column not in history or history[column].isna().all()
        }
        require(len(absent) < len(histories), f"no run has {column}; {why_absent(column)}")
    return measure, cost, absent


def why_absent(column: str) -> str:
    if "test_rmse" in column:
        return "that needs holdout or test"
    if column == "relative_error":
        return "that needs a synthetic problem, or truth"
    return "a centralized method has no network" if column in NAMES else "choose another"


def figures_of(run: Record) -> dict[str, Any]:
    """What a table can show of a run."""
    summary = run.summary
    found = {key: summary.get(key) for key in NAMES if key in summary}
    found |= {"seconds": summary["seconds"]["solve"], **summary.get("scores", {})}
    if summary["stop_reason"] == "diverged":
        errors = [key for key in run.history if key.endswith(("_rmse", "_error"))]
        errors = [key for key in errors if run.history[key].notna().any()]
        errors += ["test_rmse_all"] * ("test_rmse" in errors)
        found |= dict.fromkeys(errors, Number("diverged"))
    stop = summary["stop_reason"].replace("max_rounds", "round limit").replace("_", " ")
    return found | {"stop_reason": stop}


def table_of(
    runs: Mapping[str, Record], measures: str | Iterable[str] | None, digits: int
) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each run."""
    found = {name: figures_of(run) for name, run in runs.items()}
    known = list(dict.fromkeys(key for each in found.values() for key in each))
    usual = [best_error([run.history for run in runs.values()]), "rounds", "bytes_broadcast"]
    usual = [key for key in usual if any(each[key] is not None for each in found.values())]
    keys = choose_columns(measures, known, [*usual, "stop_reason"], digits)
    rows = [
        [name, *(written(each.get(key), key, digits) for key in keys)]
        for name, each in found.items()
    ]
    return ["Method", *map(name_of, keys)], rows


def choose_columns(
    measures: str | Iterable[str] | None, known: Sequence[str], usual: list[str], digits: int
) -> list[str]:
    require(digits in range(1, 16), f"digits must be a whole number from 1 to 15, not {digits!r}")
    if measures is None:
        return usual
    is_one = isinstance(measures, str) or not isinstance(measures, Iterable)
    return [column_for(each, known, "measure") for each in ([measures] if is_one else measures)]


def written(value: Any, key: str, digits: int = 3) -> str:
    return value if isinstance(value, Number) else readable(value, key, int(digits))


def card_of(run: Record) -> str:
    """For a notebook."""
    summary, found = run.summary, figures_of(run)
    rows, columns = summary["shape"]
    keys = [
        best_error([run.history]),
        "test_rmse",
        *without_repeats(summary).keys() & {"test_rmse_all"},
        "baseline_test_rmse",
        *summary.get("scores", {}),
    ]
    keys += ["rounds", "bytes_broadcast", "simulated_seconds", "joules", "seconds"]
    where = f" on {summary['agents']:,} agents" if summary["agents"] else ""
    why = Stop(summary["stop_reason"]).explanation.replace("--max-rounds", "max_rounds")
    notes = [f"Warning: {doubt}." for doubt in summary.get("doubts", [])]
    for who, what in (
        (summary.get("liars"), "lied"),
        ((summary["crashed"] or {}).get("agents"), "were down at the end"),
    ):
        notes += [f"Left out of the errors, as they {what}: agent(s) {some(who)}."] if who else []
    return card(
        f"{summary['method']}{where}",
        [
            f"{summary['data']}: {rows:,} × {columns:,}, {summary['observed']:,} entries observed, "
            f"fitted at rank {summary['rank']}. It stopped because {why}.",
            *notes,
        ],
        {name_of(key): written(found[key], key) for key in keys if found.get(key) is not None},
        lambda: figure_of({summary["method"]: run}, None, "round", None, "linear", None),
    )
