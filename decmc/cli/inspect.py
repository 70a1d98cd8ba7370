"""`decmc inspect`."""

from typing import Annotated, Any

import typer

import decmc
from decmc.cli import console
from decmc.cli.flags import Json, takes
from decmc.cli.reading import READING


@takes(READING)
def inspect(
    data: Annotated[str, typer.Argument(metavar="DATA", help="A file, or - for standard input.")],
    json: Json = False,
    **reading: Any,
) -> None:
    """Show how a data file is understood, without running anything."""
    from decmc.io.facts import describe, facts_of

    facts = facts_of(decmc.load(data, **reading))
    if json:
        console.print_json(facts)
    else:
        for title, text in describe(facts):
            print(f"{title:<15}{console.printable(text)}")
