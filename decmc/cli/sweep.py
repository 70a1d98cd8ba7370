"""`decmc sweep`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from decmc.cli import console
from decmc.cli.flags import Json, group, takes
from decmc.cli.run import NoReport
from decmc.errors import RunError, notify

_PLACEMENT = group(
    "Placement",
    backend=(str, "local|ray", "One run after another, or Ray tasks. Default: local."),
    workers=(int, "K", "The most runs at once. Default: one for each core. Implies ray."),
    actors=(int, "K", "The same as --workers."),
    address=(str, "A", "Join this Ray cluster. Implies ray."),
)
_MOST_PRINTED = 40


@takes(_PLACEMENT)
def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="See docs/sweeps.md.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Default: the file's `out`, else runs/ and its name."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Do finished runs again.")] = False,
    no_report: NoReport = False,
    json: Json = False,
    **placement: Any,
) -> None:
    """Run a grid of settings and seeds, skipping the runs that are finished."""
    from decmc.sweeps.runner import sweep as run_sweep
    from decmc.sweeps.sweep_file import read_grid

    actors = placement.pop("actors")
    if actors is not None and placement["workers"] not in (None, actors):
        notify("--workers is given too; ignoring --actors")
    placement["workers"] = actors if placement["workers"] is None else placement["workers"]
    folder = out or read_grid(file, placement).header.out or Path("runs", file.stem)
    report = False if no_report else None
    with redirect_stdout(sys.stderr):  # What a user's own method prints is not the result.
        result = run_sweep(file, folder, report=report, force=force, progress=True, **placement)
    summary, page = result.summary, folder / "report.html"
    if json:
        console.print_json(summary)
    else:
        _print_medians(result)
    lines = [
        f"{summary['runs']:,} runs: {summary['ran']:,} ran, {summary['skipped']:,} skipped as "
        f"finished, {summary['failed']:,} failed.",
        f"Table: {folder / 'results.csv'}",
        *([f"Report: {page}"] if page.exists() else []),
    ]
    for line in lines:
        print(console.printable(line), file=sys.stderr if json else sys.stdout)
    if summary["failed"]:
        raise RunError(
            f"{summary['failed']:,} run(s) failed; the table says why, and the same command "
            "tries them again"
        )


def _print_medians(result: Any) -> None:
    from decmc.sweeps.sweep_views import cells_of

    summary, medians = result.summary, result.medians
    to_targets = [name for name in result.table if name.startswith("rounds_to_")]
    measures = [summary["metric"], *(to_targets[-1:] or ["rounds"])]
    header, rows = cells_of(result, measures)
    console.print_table(header, rows[:_MOST_PRINTED], keys=len(summary["varied"]))
    if len(medians) > _MOST_PRINTED:
        print(f"medians.csv has all {len(medians):,} settings.")
