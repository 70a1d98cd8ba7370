"""A sweep's medians, as a figure, as a table and in a notebook."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from decmc.errors import notify, require, some, suggest
from decmc.problem.arrays import Floats
from decmc.report.notebook import card
from decmc.report.quantities import Number, column_for, name_of, readable, significant, split_target
from decmc.report.run_views import choose_axes, choose_columns, why_absent
from decmc.sweeps.medians import Results, by_setting, median_curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BANDS = 4  # More cannot be told apart.
_MOST_CURVES = 12

# Some rows of `medians`, and the settings in which they differ.
Selection = tuple[pd.DataFrame, list[str]]


def select(sweep: Results, where: Mapping[str, Any] | None) -> Selection:
    """The settings that have these values."""
    medians, varied = sweep.medians, sweep.summary["varied"]
    require(where is None or isinstance(where, Mapping), "where must be like {'method': 'dec-gs'}")
    for key, wanted in (where or {}).items():
        require(key in varied, f"the sweep does not vary {key}; {_remedy(key, varied)}")
        values, present = (
            wanted if isinstance(wanted, list | tuple | set) else [wanted],
            medians[key],
        )
        for value in values:
            choices = some(present.dropna().unique(), 12)
            require(present.isin([value]).any(), f"no run has {key} = {value!r}, only {choices}")
        medians = medians[present.isin(values)]
    require(len(medians), f"no setting has all of {where}")
    return medians, [key for key in varied if medians[key].nunique(dropna=False) > 1]


def cells_of(
    sweep: Results,
    measures: str | Iterable[str] | None = None,
    where: Mapping[str, Any] | None = None,
    intervals: bool = True,
    digits: int = 3,
) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each setting. Runs that failed or fell short are counted."""
    (medians, varied), summary = select(sweep, where), sweep.summary
    targets = [name for name in _measures(medians) if name.startswith("rounds_to_")]
    last = f"_to_{split_target(targets[-1])[1]}" if targets else ""
    usual = [summary["metric"], f"rounds{last}", f"bytes_broadcast{last}"]
    usual = [name for name in usual if medians[name].notna().any()]
    keys = choose_columns(measures, _measures(medians), usual, digits)
    columns = [(key, [_setting(value) for value in medians[key]]) for key in varied]
    counts = ["runs", *(key for key in ("failed", "diverged") if medians[key].any())]
    columns += [(key.capitalize(), [readable(n) for n in medians[key]]) for key in counts]
    for key in keys:
        ends = medians[[key, f"{key}_low", f"{key}_high"]].to_numpy(float)
        cells = [_interval(key, row if intervals else row[[0, 0, 0]], int(digits)) for row in ends]
        columns.append((name_of(key), cells))
    for target in dict.fromkeys(filter(None, (split_target(key)[1] for key in keys))):
        reached, finished = medians[f"reached_{target}"], medians["runs"] - medians["failed"]
        if (reached < finished).any():
            shares: list[str] = [
                Number(f"{n}/{of}") for n, of in zip(reached, finished, strict=True)
            ]
            columns.append((f"Reached {target}", shares))
    rows = zip(*(cells for _, cells in columns), strict=True)
    return [name for name, _ in columns], [list(row) for row in rows]


def _interval(key: str, ends: Floats, digits: int) -> str:
    if np.isposinf(ends[0]):
        return Number("not reached" if split_target(key)[1] else "diverged")
    median, first, last = (readable(value, key, digits) for value in ends)
    return median if first == last else Number(f"{median} [{first}, {last}]")


def _setting(value: Any) -> str:
    if pd.isna(value):
        return readable(None)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return significant(float(value), 12) if is_number else str(value)


def curves_figure(
    sweep: Results,
    measure: str | None,
    cost: str,
    chosen: Selection,
    bands: bool | None,
    *how: Any,
) -> "Figure":
    """A curve for each setting. `how` is the two scales and the axes."""
    from decmc.report.charts import Curve, draw  # matplotlib is slow to import.

    medians, varied = chosen[0], _telling(*chosen)
    runs = _finished(sweep, medians)
    histories = {run: sweep.histories[run] for each in runs.values() for run in each}
    require(
        not split_target(str(measure))[1],
        f"{measure} is one number for each run; plot it against= a setting that the sweep varies",
    )
    measure = sweep.summary["metric"] if measure is None else measure
    measure, cost, absent = choose_axes(histories, measure, cost)
    curves, left_out = [], []
    for number, row in medians.to_dict("index").items():
        having = [histories[run] for run in runs[number] if run not in absent]
        if not having:
            left_out.append(_name(row, varied))
            continue
        curve, method = median_curves(having, measure, [cost]), _method(sweep, runs[number])
        # Runs that have stopped keep their last value, which must not look like a plateau.
        is_moving = (curve["median"] != curve["median"].iloc[-1]).shift(fill_value=True)
        is_going = curve["round"] <= np.median([each["round"].iloc[-1] for each in having])
        curve = curve.loc[: curve.index[is_moving | is_going][-1]]
        across, middle, low, high = curve[[cost, "median", "low", "high"]].to_numpy(float).T
        label = _name(row, varied) or method
        label += f" ({row['diverged']} of {row['runs']} diverged)" * bool(row["diverged"])
        has_band = len(medians) <= _MOST_BANDS if bands is None else bands
        curves.append(Curve(label, method, across, middle, (low, high) if has_band else None))
    if left_out:
        notify(f"left out of the figure, for lack of {measure} or {cost}: {some(left_out)}")
    return draw(curves, measure, cost, *how)


def settings_figure(
    sweep: Results,
    measure: str | None,
    against: str,
    chosen: Selection,
    bands: bool | None,
    *how: Any,
) -> "Figure":
    """A final measure against one setting, with a line for each choice of the others."""
    from decmc.report.charts import Curve, draw

    (medians, varied), known = chosen, sweep.summary["varied"]
    require(against in known, f"the sweep does not vary {against}; {_remedy(against, known)}")
    given = sweep.summary["metric"] if measure is None else measure
    measure, runs = column_for(given, _measures(medians), "measure"), _finished(sweep, medians)
    medians = medians[medians[measure].notna() & medians[against].notna()]
    require(len(medians), f"no run has {measure}; {why_absent(measure)}")
    is_numeric = all(isinstance(_setting(value), Number) for value in medians[against])
    places, names = pd.factorize(medians[against])
    places = medians[against].to_numpy(float) if is_numeric else places.astype(float)
    others, lines = (
        [key for key in _telling(medians, varied) if key != against],
        dict[Any, list[int]](),
    )
    for position, (number, row) in enumerate(medians.to_dict("index").items()):
        lines.setdefault((_name(row, others), _method(sweep, runs[number])), []).append(position)
    ends = medians[[measure, f"{measure}_low", f"{measure}_high"]].to_numpy(float)
    curves: list[Curve] = []
    for (name, method), positions in lines.items():
        positions.sort(key=places.__getitem__)
        middle, low, high = ends[positions].T
        is_named = sum(name == other for other, _ in lines) == 1
        label = name if name and is_named else ", ".join(filter(None, (method, name)))
        band = None if bands is False else (low, high)
        aside = 0 if is_numeric else 0.6 * ((len(curves) + 0.5) / len(lines) - 0.5)
        curves.append(Curve(label, method, places[positions] + aside, middle, band))
    ticks = None if is_numeric else list(map(str, names))
    return draw(curves, measure, against, *how, as_points=True, ticks=ticks)


def _finished(sweep: Results, medians: pd.DataFrame) -> dict[Any, list[str]]:
    """The runs that did not fail, by the row of `medians`."""
    groups = by_setting(sweep.table, sweep.summary["varied"])
    runs = {n: [run for run in groups[n]["run"] if run in sweep.histories] for n in medians.index}
    require(any(runs.values()), "there is nothing to plot, since every run failed; see .table")
    return runs


def _method(sweep: Results, runs: Sequence[str]) -> str:
    return str(sweep.summaries[runs[0]]["method"])


def _measures(medians: pd.DataFrame) -> list[str]:
    return [name for name in medians if f"{name}_low" in medians]


def _telling(medians: pd.DataFrame, varied: list[str]) -> list[str]:
    """A case's name stands for the settings that it fixes."""
    if "case" not in varied:
        return varied
    most = medians.groupby("case", dropna=False)[varied].nunique(dropna=False).max()
    return [key for key in varied if key == "case" or most[key] > 1]


def _name(row: Mapping[Any, Any], varied: Sequence[str]) -> str:
    return ", ".join(
        str(value) if key in ("case", "method") else f"{key.rpartition('.')[2]}={_setting(value)}"
        for key in varied
        if not pd.isna(value := row[key])
    )


def _remedy(key: object, varied: Sequence[str]) -> str:
    return suggest(key, varied) if varied else "it varies the seed at most"


def card_of(sweep: Results) -> str:
    """For a notebook."""
    summary, count = sweep.summary, len(sweep.medians)
    sentences = [
        f"{summary['runs']:,} run(s) of {count:,} setting(s); {summary['failed']:,} failed and "
        f"{summary['diverged']:,} diverged."
    ]
    if summary["failed"]:
        sentences.append(f"The first failure: {sweep.table['failure'].dropna().iloc[0]}")
    notes = ["Values are medians over the seeds, with their confidence intervals in brackets."]
    if count > _MOST_CURVES:
        notes.append(f"The first {_MOST_CURVES} settings are drawn; .plot(where=...) picks others.")
    first = sweep.medians[:_MOST_CURVES], summary["varied"]
    return card(
        summary["title"],
        sentences,
        chart=lambda: curves_figure(sweep, None, "round", first, None),
        table=cells_of(sweep),
        notes=notes,
    )
