"""`decmc report`."""

from pathlib import Path
from typing import Annotated

import typer

import decmc
from decmc.cli import console
from decmc.cli.flags import Json


def report(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Default: report.html, inside the run if there is one."),
    ] = None,
    json: Json = False,
) -> None:
    """Write one report that compares runs."""
    out = out or (runs[0] if len(runs) == 1 else Path())
    if out.is_dir() or not out.suffix:
        out = out / "report.html"
    decmc.write_report(runs, out)
    if json:
        console.print_json({"report": out})
    else:
        print(console.printable(f"Report: {out}"))
