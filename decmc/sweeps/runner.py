"""A grid of runs over settings and seeds."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from decmc.engine.interrupts import terminate_as_interrupt
from decmc.engine.ray import tasks
from decmc.engine.ray.runtime import connected_ray
from decmc.errors import notify, some
from decmc.report.latex import tabular
from decmc.report.progress_bar import following, of_runs
from decmc.report.quantities import best_error
from decmc.sweeps import medians as sweep_table
from decmc.sweeps import sweep_views
from decmc.sweeps.job import Finished, Job, carry_out, last_parsed
from decmc.sweeps.planner import Planner, Row, by_condition
from decmc.sweeps.sweep_file import FORMAT, Header, read_grid
from decmc.sweeps.sweep_folder import Store

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NOTICES = 5


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(sweep_table.Results):
    """What `sweep` returns. `histories` and `summaries` are keyed by the table's `run`.

    `summary` counts the runs, and names the settings that were `varied`.
    """

    def __repr__(self) -> str:
        return f"Sweep({self.summary['runs']} runs, {self.summary['failed']} failed)"

    def _repr_html_(self) -> str:
        return sweep_views.card_of(self)

    @cached_property
    def history(self) -> pd.DataFrame:
        """All the histories as one long table, with each run's varied settings and seed."""
        runs = self.table[["run", *self.summary["varied"], "seed"]]
        if not self.histories:
            return runs.iloc[:0]
        return runs.merge(pd.concat(self.histories, names=["run"]).reset_index(level=0), on="run")

    def curves(self, metric: str | None = None) -> pd.DataFrame:
        """For each setting and round, an error's `median` over the seeds, `low` and `high`.

        `setting` is the row of `medians`. A run that has stopped keeps its last value.
        """
        varied, pieces = self.summary["varied"], []
        for number, group in enumerate(sweep_table.by_setting(self.table, varied)):
            if found := [self.histories[run] for run in group["run"] if run in self.histories]:
                curve = sweep_table.median_curves(found, metric or self.summary["metric"])
                pieces.append(curve.assign(setting=number, **group[varied].iloc[0]))
        return pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame({"setting": []})

    def plot(
        self,
        measure: str | None = None,
        cost: str = "rounds",
        *,
        against: str | None = None,
        where: Mapping[str, Any] | None = None,
        bands: bool | None = None,
        scale: str | None = None,
        cost_scale: str = "linear",
        ax: "Axes | None" = None,
    ) -> "Figure":
        """A figure of each setting's median over the seeds, as `Result.plot` makes of one run.

        With `against`, a setting that the sweep varies takes the place of the cost, and `measure`
        is any of `medians`. `where` keeps some settings, as in `{"loss": [0, 0.1]}`. `bands` shows
        the confidence intervals, by default for up to four curves.
        """
        how = sweep_views.select(self, where), bands, scale, cost_scale, ax
        if against is None:
            return sweep_views.curves_figure(self, measure, cost, *how)
        return sweep_views.settings_figure(self, measure, against, *how)

    def to_latex(
        self,
        measures: str | Iterable[str] | None = None,
        *,
        where: Mapping[str, Any] | None = None,
        intervals: bool = False,
        digits: int = 3,
        caption: str | None = None,
        label: str | None = None,
        booktabs: bool = False,
    ) -> str:
        """A LaTeX table of each setting's medians; with `intervals`, as `median [low, high]`."""
        cells = sweep_views.cells_of(self, measures, where, intervals, digits)
        return tabular(*cells, caption, label, booktabs)

    def report(self) -> str:
        """The text of `report.html`."""
        from decmc.sweeps.sweep_page import report_sweep  # It is slow to import.

        runs: Any = {"histories": self.histories, "summaries": self.summaries}
        return report_sweep(self.summary, self.table, self.medians, **runs)


def sweep(
    grid: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    backend: str | None = None,
    address: str | None = None,
    workers: int | None = None,
    report: bool | None = None,
    force: bool = False,
    progress: Callable[[int, int], None] | bool | None = None,
) -> Sweep:
    """Run a grid of settings and seeds, given as a TOML file or a dictionary of the same keys.

    With `out`, results are written there, and the runs that it already holds are not done again
    unless `force` is set. A run that fails is recorded in the table. The other keywords override
    the file's. `progress` is True for a bar, or a function that is told how many runs are over,
    and how many there are.
    """
    overrides = {"backend": backend, "address": address, "workers": workers}
    read = read_grid(grid, overrides | {"out": out, "report": report})
    store = None if read.header.out is None else Store(Path(read.header.out))
    planner = Planner(read, store.salt() if store else None)
    planner.prepare()
    with (
        terminate_as_interrupt(),
        following(progress, "sweep", of_runs) as shown,
        store.claimed(force, planner.salt) if store else nullcontext(),
    ):
        work = _Work(planner, store, force, shown or (lambda done, total: None))
        work.run_all()
        rows = by_condition(work.rows)
        skipped = sum(row.run in work.earlier for row in rows)
        result = _gather(read.header, rows, work.outcomes, skipped)
        if store:
            page = result.report() if read.header.report else None
            store.conclude(result.table, result.medians, page, result.summary)
    return result


@dataclass
class _Work:
    """A sweep under way. `rows` are those planned so far, and `earlier` the runs that were kept."""

    planner: Planner
    store: Store | None
    force: bool
    progress: Callable[[int, int], None]
    rows: list[Row] = field(default_factory=list)
    outcomes: dict[str, Finished | str] = field(default_factory=dict)
    earlier: set[str] = field(default_factory=set)
    running: dict[str, Row] = field(default_factory=dict)

    def run_all(self) -> None:
        """Add each job's outcome as it arrives. Only the driver writes."""
        planner, header, waiting = self.planner, self.planner.grid.header, self._waiting()
        self._tell()
        if (first := next(waiting, None)) is None:
            return
        jobs = itertools.chain([first], waiting)
        with ExitStack() as stack:
            if header.on_ray:  # Ray takes SIGTERM as it starts.
                stack.enter_context(connected_ray(header.address))
                stack.enter_context(terminate_as_interrupt())
                where = header.address, header.workers, planner.modules
                stream = tasks.on_ray(carry_out, jobs, planner.contents, *where)
            else:
                stream = tasks.in_process(carry_out, jobs, planner.contents)
            for job, outcome in stack.enter_context(closing(stream)):
                self._keep(self.running.pop(job.run), outcome)
                self._tell()
        last_parsed.clear()

    def _waiting(self) -> Iterator[Job]:
        """The jobs that are still to do. All other rows are settled on the way."""
        for row in self.planner.rows():
            self.rows.append(row)
            if isinstance(row.job, str):
                self.outcomes[row.run] = row.job
            elif row.run not in self.outcomes and row.run not in self.running:
                kept = self.store.load(row.job) if self.store and not self.force else None
                if kept is None:
                    self.running[row.run] = row
                    yield row.job
                    continue
                self.outcomes[row.run] = kept
                self.earlier.add(row.run)
            self._tell()

    def _keep(self, row: Row, outcome: Finished | tasks.Failure) -> None:
        if isinstance(outcome, tasks.Failure):
            self.outcomes[row.run] = outcome.reason
            if self.store:
                self.store.save_failure(row.run, row.labels, outcome.reason)
        else:
            self.outcomes[row.run] = replace(outcome, files={})
            if self.store:
                self.store.save(row.run, outcome)

    def _tell(self) -> None:
        self.progress(len(self.rows) - len(self.running), len(self.planner.grid.points))


def _gather(
    header: Header, rows: list[Row], outcomes: Mapping[str, Finished | str], skipped: int
) -> Sweep:
    finished = {row.run: each for row in rows if isinstance(each := outcomes[row.run], Finished)}
    metric = header.metric or best_error([each.history for each in finished.values()])
    targets = list(dict.fromkeys(map(float, header.target_list)))
    table = sweep_table.tidy_table(rows, outcomes, metric, targets)
    failed = int((table["status"] == "failed").sum())
    notices = Counter(notice for each in finished.values() for notice in each.notices)
    shown = dict(notices.most_common(_MOST_NOTICES))
    shown |= {notice: count for notice, count in notices.items() if "; ignoring " in notice}
    for notice, count in shown.items():
        notify(f"in {count} run(s): {notice}")
    if len(notices) > len(shown):
        notify(f"the runs gave {len(notices) - len(shown):,} rarer warning(s) as well")
    if len(versions := table["decmc_version"].dropna().unique()) > 1:
        notify(f"the runs were made by decmc {some(versions)}; --force does them all again")
    if failed:
        notify(
            f"{failed} of {len(table)} runs failed; the first: {table['failure'].dropna().iloc[0]}"
        )
    summary = {
        "format": FORMAT,
        "title": header.title,
        "runs": len(table),
        "ran": len(table) - skipped - failed,
        "skipped": skipped,
        "failed": failed,
        "diverged": int((table["status"] == "diverged").sum()),
        "varied": sweep_table.varied_settings(rows),
        "metric": metric,
        "targets": targets,
        "backend": "ray" if header.on_ray else "local",
        "out": None if header.out is None else str(header.out),
    }
    histories = {run: each.history for run, each in finished.items()}
    return Sweep(table, histories, {run: each.summary for run, each in finished.items()}, summary)
