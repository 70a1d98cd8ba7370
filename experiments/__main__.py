"""Run the papers' experiments and the studies: `python -m experiments --help`."""

import argparse
import importlib
import warnings
from pathlib import Path

import decmc
from experiments.harness import SIZES, Bench

NAMES = [
    f"{path.parent.name}.{path.stem}"
    for folder in ("papers", "studies")
    for path in sorted(Path(__file__).with_name(folder).glob("[!_]*.py"))
]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(NAMES)}")
    parser.add_argument("--size", choices=SIZES, default="reduced")
    parser.add_argument("--out", type=Path, default=Path("figures"))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="real data sets")
    given = parser.parse_args(arguments)
    if unknown := set(given.names) - set(NAMES):
        parser.error(f"no experiment {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", decmc.Notice)
        for name in given.names or NAMES:
            experiment = importlib.import_module(f"experiments.{name}")
            experiment.run(Bench(given.size, given.out, given.data))


if __name__ == "__main__":
    main()
