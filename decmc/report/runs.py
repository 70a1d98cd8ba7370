"""The report on one run, or on several side by side."""

import reprlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from decmc.engine.stopping import Stop
from decmc.errors import some
from decmc.report import history_chart as histories
from decmc.report.matrix_section import matrix_section
from decmc.report.network_section import network_section
from decmc.report.page import Card, Cell, Section, Table, figure, label, labels, render
from decmc.report.quantities import NAMES, best_error, readable, unit_of, without_repeats
from decmc.store.run_folder import Record

_ROWS = {
    "method": "Method",
    "rank": "Rank",
    "agents": "Agents",
    "edges": "Edges",
    "rounds": "Rounds",
    "stop_reason": "Stopped",
    "parts": NAMES["parts"],
    "train_rmse": "Training RMSE",
    "test_rmse": "Test RMSE",
    "test_rmse_all": NAMES["test_rmse_all"],
    "baseline_test_rmse": "Test RMSE of row plus column means",
    "interpolation_test_rmse": "Test RMSE of interpolation in time",
    "scaled_test_rmse": "Test RMSE, in deviations of each column",
    "scaled_baseline_test_rmse": "The same of row plus column means",
    **{key: NAMES[key] for key in ("relative_error", "consensus_error", "messages")},
    **{key: NAMES[key] for key in ("messages_lost", "bytes_broadcast", "bytes_unicast")},
    **{key: NAMES[key] for key in ("simulated_seconds", "joules")},
    "backend": "Backend",
}
_KEY_COSTS = ("rounds", "bytes_broadcast", "bytes_unicast", "simulated_seconds", "joules")
_STOPS = {
    Stop.CONVERGED: "converged",
    Stop.RECOVERED: "recovered",
    Stop.STATIONARY: "stopped improving",
    Stop.MAX_ROUNDS: "reached the limit",
    Stop.DIVERGED: "diverged",
    Stop.NO_AGREEMENT: "never agreed",
    Stop.NO_SWEEP: "finished no sweep",
    Stop.TOO_FEW_AGENTS: "too few agents",
}
_MOST_LISTED = 500
_MOST_IN_DETAIL = 8
_SIDE_BY_SIDE = 5
_EXPLANATION = (
    "Each agent's columns are scored with its own copy of the public factor. Broadcast bytes "
    "count a message once, however many neighbours hear it; unicast bytes count it for each. The "
    "consensus distance is how far the copies lie from their mean, relative to their size."
)


def report_runs(runs: Mapping[str, Record]) -> str:
    error, is_single = best_error([run.history for run in runs.values()]), len(runs) == 1
    drawn = dict(list(runs.items())[: histories.MOST_CURVES])
    sections = [_result(runs, drawn, error), _accuracy(drawn, error)]
    detailed = list(runs.items())[:_MOST_IN_DETAIL]
    networks, matrices = [], []
    for name, run in detailed:
        of = "" if is_single else f" of {label(name)}"
        networks.append(network_section(f"The network{of}", run, error, len(detailed)))
        matrices.append(matrix_section(f"The matrix{of}, before and after", run, len(detailed)))
    for alike in (networks, matrices):
        sections += [replace(each, folded=at > 0) for at, each in enumerate(filter(None, alike))]
    sections += [
        Section("All figures", tables=_side_by_side(drawn, _figures), folded=True),
        Section("Settings", tables=_side_by_side(drawn, _settings), folded=True),
    ]
    about = list(dict.fromkeys(map(_data, runs.values())))
    about = [*about[:3], *[f"And {len(about) - 3:,} more data set(s)."] * (len(about) > 3)]
    kind = "Run" if is_single else f"Comparison of {len(runs):,} runs"
    return render(kind, some(labels(runs), 4), about, sections)


def _data(run: Record) -> str:
    summary = run.summary
    rows, columns = summary["shape"]
    return f"Data: {summary['data']}; {rows:,} × {columns:,}, {summary['observed']:,} observed."


def _result(runs: Mapping[str, Record], drawn: Mapping[str, Record], error: str) -> Section:
    def of_each(notes: Callable[[Record], list[str]]) -> list[str]:
        """A note that several runs share is given once."""
        whose: dict[str, list[str]] = {}
        for name, run in drawn.items():
            for note in notes(run):
                whose.setdefault(note, []).append(label(name))
        if len(runs) == 1:
            return [note[0].upper() + note[1:] for note in whose]
        return [f"{some(names)}: {note}" for note, names in whose.items()]

    paragraphs = of_each(_remarks)
    section = Section("Result", warnings=of_each(_warnings), paragraphs=paragraphs)
    if len(runs) == 1:
        return replace(section, cards=_cards(next(iter(runs.values())), error))
    for most, what in (
        (_MOST_LISTED, "The table has"),
        (len(drawn), "The chart, the notes and the settings are of"),
        (_MOST_IN_DETAIL, "Networks and matrices are shown for"),
    ):
        paragraphs += [f"{what} the first {most} runs."] * (len(runs) > most)
    return replace(section, leading=_key_figures(dict(list(runs.items())[:_MOST_LISTED]), error))


def _stop(run: Record) -> Stop:
    return Stop(run.summary["stop_reason"])


def _cards(run: Record, error: str) -> list[Card]:
    summary, diverged = run.summary, _stop(run) == Stop.DIVERGED
    detail = "" if error == "train_rmse" else f"training RMSE {readable(summary['train_rmse'])}"
    if error == "test_rmse" and summary["baseline_test_rmse"] is not None:
        detail = f"row plus column means: {readable(summary['baseline_test_rmse'])}"
    value = "diverged" if diverged else readable(summary[error])
    cards = [
        Card(NAMES[error], value, "" if diverged else detail, alarming=diverged),
        Card("Rounds", readable(summary["rounds"]), _STOPS[_stop(run)]),
    ]
    if privacy := summary.get("privacy"):
        claim = "" if privacy.get("epsilon") is None else f"ε = {privacy['epsilon']:.3g}"
        cards.append(Card("Defence", privacy["defence"], claim))
    solver = readable(summary["seconds"]["solve"], "seconds")
    if summary["agents"] is None:
        return [
            *cards,
            Card("Rank", str(summary["rank"]), "centralized"),
            Card("Solver time", solver),
        ]
    shown = {key: readable(summary[key], key) for key in _KEY_COSTS}
    lost = f", {summary['messages_lost']:,} lost" * bool(summary["messages_lost"])
    return [
        *cards,
        Card("Bytes broadcast", shown["bytes_broadcast"], f"{shown['bytes_unicast']} as unicast"),
        Card("Simulated time", shown["simulated_seconds"], f"solver time {solver}"),
        Card("Energy", shown["joules"], f"{summary['messages']:,} messages{lost}"),
        Card(
            "Agents",
            f"{summary['agents']:,}",
            f"{summary['edges']:,} edges, rank {summary['rank']}",
        ),
    ]


def _key_figures(runs: Mapping[str, Record], error: str) -> Table:
    looks = histories.styles([run.summary["method"] for run in runs.values()])
    columns: dict[str, Any] = {
        "Run": [Cell(label(n), colour=look["colour"]) for n, look in zip(runs, looks, strict=True)]
    }
    for key in (error, *_KEY_COSTS):
        values = [run.summary[key] for run in runs.values()]
        if key == error or any(value is not None for value in values):
            columns[NAMES[key]] = [figure(value, key) for value in values]
    columns["Stopped"] = [_STOPS[_stop(run)] for run in runs.values()]
    return Table(pd.DataFrame(columns))


def _accuracy(runs: Mapping[str, Record], error: str) -> Section:
    looks = histories.styles([run.summary["method"] for run in runs.values()])
    curves = [
        histories.Curve(
            name,
            look,
            histories.columns_of(run.history, run.summary),
            crashes=histories.crashes_of(run.summary),
            baseline=run.summary["baseline_test_rmse"],
        )
        for (name, run), look in zip(runs.items(), looks, strict=True)
    ]
    notes = [_EXPLANATION] * any(run.agents is not None for run in runs.values())
    return Section("Accuracy and its cost", charts=[histories.history_chart(curves, error, notes)])


def _remarks(run: Record) -> list[str]:
    crashed = run.summary["crashed"]
    held = ["the crashes never split the network."] * bool(crashed and crashed["split_at"] is None)
    if _stop(run).is_network_failure:  # The reason is among the warnings.
        return held
    return [f"stopped because {_stop(run).explanation}.", *held]


def _warnings(run: Record) -> list[str]:
    summary, model = run.summary, run.model
    notes = []
    if "doubts" in summary:
        notes += [f"{doubt}." for doubt in summary["doubts"]]
    elif (summary["test_rmse"] or 0) > (summary["baseline_test_rmse"] or np.inf):
        notes.append("it predicts the test entries worse than row plus column means do.")
    for axis, lines in enumerate(("rows", "columns")):
        if "doubts" not in summary and (count := summary["undetermined"][lines]):
            names = some(model.labels(axis)[model.undetermined(axis)])
            notes.append(f"{count:,} {lines} have too few entries to be determined: {names}.")
    if liars := summary.get("liars"):
        notes.append(
            f"{len(liars):,} agent(s) lied ({summary['config']['lie'] or 'noise'}), and are left "
            f"out of the errors: {some(liars, 20)}."
        )
    if crashed := summary["crashed"]:
        if down := crashed["agents"]:
            who = f"agent {down[0]} was down at the end. Its"
            if len(down) > 1:
                who = f"{len(down):,} agents were down at the end, namely {some(down, 20)}. Their"
            notes.append(
                f"{who} {summary['config']['owners']} were lost, and are left out of the errors "
                f"({len(crashed['lost']):,} in all): {some(crashed['lost'], 20)}."
            )
        if crashed["split_at"] is not None:
            notes.append(
                f"the network split in round {crashed['split_at']}, and ended in "
                f"{crashed['parts']} part(s)."
            )
    return notes


def _side_by_side(
    runs: Mapping[str, Record], values_of: Callable[[Record], dict[str, Any]]
) -> list[Table]:
    """A column for each run, a few to a table, and a row for whatever any of them has."""
    columns, tables = [(label(name), values_of(run)) for name, run in runs.items()], []
    for first in range(0, len(columns), _SIDE_BY_SIDE):
        names, values = zip(*columns[first : first + _SIDE_BY_SIDE], strict=True)
        keys = dict.fromkeys(key for each in values for key in each)
        rows = [[key, *(each.get(key) for each in values)] for key in keys]
        rows = [row for row in rows if any(value is not None for value in row[1:])]
        tables.append(Table(pd.DataFrame(rows, columns=["", *names], dtype=object)))
    return tables


def _figures(run: Record) -> dict[str, Any]:
    summary, found = without_repeats(run.summary), {}
    for key, title in _ROWS.items():
        found[title] = value = summary.get(key)
        if value is not None and (unit := unit_of(key)):
            exact = f"{value:,} B" if unit == "B" and value >= 1000 else ""
            found[title] = figure(value, key, exact, digits=4)
    found |= {f"Score: {name}": value for name, value in summary.get("scores", {}).items()}
    return found | {"Solver time": figure(summary["seconds"]["solve"], "seconds")}


def _settings(run: Record) -> dict[str, Any]:
    brief = reprlib.Repr()  # A graph that was given in memory is here in full.
    brief.maxdict = brief.maxlist = 30
    brief.maxlevel, brief.maxstring = 3, 200
    return {
        key: None
        if value in (None, [], {})
        else label(value if isinstance(value, str) else brief.repr(value), 200)
        for key, value in (run.summary["config"] | run.summary["versions"]).items()
    }
