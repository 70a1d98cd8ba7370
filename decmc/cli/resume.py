"""`decmc resume`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

import decmc
from decmc.cli import console
from decmc.cli.flags import Json, takes
from decmc.cli.run import NoReport, finish
from decmc.cli.run_flags import METHOD, PLACEMENT


@takes([flag for flag in METHOD if flag.name in ("max_rounds", "tol")], PLACEMENT)
def resume(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder with checkpoints.")],
    no_report: NoReport = False,
    json: Json = False,
    **changes: Any,
) -> None:
    """Go on from the last checkpoint, on either backend and with any number of actors."""
    with console.progress_bar("resume") as progress, redirect_stdout(sys.stderr):
        result = decmc.resume(
            run, report=not no_report, progress=progress, announce=console.say, **changes
        )
    finish([result.summary], run, json)
