"""`decmc alternatives`."""

import sys
from contextlib import redirect_stdout
from typing import Annotated, Any

import typer

from decmc.cli import console
from decmc.cli.flags import Json, flags_of, takes
from decmc.errors import RunError
from decmc.io.options import ReadOptions
from decmc.simulation.settings import FAULTS, METHOD, NETWORK, SCORING, Settings

_ROWS = {
    "method": "method",
    "rounds": "rounds",
    "iterations": "iterations",
    "messages": "messages",
    "bytes_broadcast": "bytes broadcast",
    "bytes_unicast": "bytes unicast",
    "bytes_to_centre": "  towards centre",
    "busiest_agent": "busiest agent",
    "busiest_bytes": "  bytes in + out",
    "simulated_seconds": "simulated seconds",
    "joules": "joules",
    "train_rmse": "train RMSE",
    "test_rmse": "test RMSE",
    "test_rmse_all": "  with crashed agents and liars",
    "relative_error": "relative error",
    "stop_reason": "stopped",
}


@takes(flags_of(Settings, METHOD, SCORING, NETWORK, FAULTS), flags_of(ReadOptions))
def alternatives(
    data: Annotated[str, typer.Argument(metavar="DATA", help="As for `decmc run`.")],
    central: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The centre's method. Default: --method's counterpart."),
    ] = None,
    centre: Annotated[
        str | None,
        typer.Option(
            metavar="AGENT",
            help="Default: the sink, or else the agent that makes the tree shallowest.",
        ),
    ] = None,
    json: Json = False,
    **keywords: Any,
) -> None:
    """Compare a decentralized run with a centre, a spanning tree, and each agent alone."""
    from decmc.comparisons.alternatives import alternatives as compare
    from decmc.report.quantities import without_repeats

    with redirect_stdout(sys.stderr):
        summary = compare(
            data,
            central=central,
            centre=centre,
            progress=True,
            announce=console.say,
            **keywords,
        ).summary
    approaches = summary["approaches"]
    if json:
        console.print_json(summary)
    else:
        shown = [*map(without_repeats, approaches)]
        rows = [[label, *(each.get(key) for each in shown)] for key, label in _ROWS.items()]
        rows += [[k, *(each["scores"][k] for each in shown)] for k in shown[0]["scores"]]
        rows = [row for row in rows if any(value is not None for value in row[1:])]
        console.print_table(["", *(each["approach"] for each in approaches)], rows)
        centre = console.printable(summary["centre"])
        print(f"The centre is agent {centre}, at most {summary['depth']} hop(s) from the others.")
    if diverged := [each["method"] for each in approaches if each["stop_reason"] == "diverged"]:
        raise RunError(f"{diverged[0]} diverged; try a lower rank or another method")
