"""`decmc compile`."""

import time
from typing import Annotated

import typer

from decmc.cli import console


def compile_(
    methods: Annotated[
        list[str] | None,
        typer.Argument(metavar="[METHOD]...", help="Default: all, and the readers of files."),
    ] = None,
) -> None:
    """Compile the kernels now, so that no later run has to."""
    from decmc.simulation.precompile import compile_kernels

    began = time.monotonic()
    for job, count in compile_kernels(methods or []):
        work = f"compiled {count} function(s)" if count else "in the cache"
        console.say(f"{time.monotonic() - began:4.0f} s  {job}: {work}")
    print("The kernels are compiled.")
