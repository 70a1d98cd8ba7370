"""`decmc complete` and `decmc predict`."""

from pathlib import Path
from typing import Annotated

import typer

import decmc
from decmc.cli import console

Run = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]


def complete(
    run: Run,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .npy file.")],
    keep_observed: Annotated[
        bool, typer.Option("--keep-observed", help="Put the observed values back.")
    ] = False,
) -> None:
    """Write the model's full matrix, in the input's orientation and labels."""
    from decmc.io.export import write_matrix

    write_matrix(decmc.open_run(run).model, out, keep_observed)
    console.say(f"Wrote {out}")


def predict(
    run: Run,
    pairs: Annotated[str, typer.Argument(metavar="PAIRS", help="A file of row and column labels.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv file.")],
) -> None:
    """Predict the labelled pairs in a file, in its order."""
    from decmc.io.export import write_predictions
    from decmc.io.side_files import read_pairs

    model = decmc.open_run(run).model
    flags = write_predictions(model, *read_pairs(pairs, model), out)
    console.say(f"Wrote {len(flags):,} predictions to {out}")
