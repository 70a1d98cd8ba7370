"""The rounds and bytes that dec-track needs, and the rank that it finds.

python -m experiments.benchmarks.few_rounds [TABLE ...] [--seeds 20] [--data ../shared/data]
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import decmc

GOAL = 1e-6
FIG1 = decmc.Synthetic(40, 500, 4, 0.8)
SPARSE = decmc.Synthetic(100, 500, 4, 0.25)
FIG3 = decmc.Synthetic(300, 500, 10, 0.5)

Rows = Iterator[dict[str, Any]]


def cost(problem: decmc.Synthetic, seeds: range, **settings: Any) -> dict[str, Any]:
    """What it takes to reach the goal within 1,000 rounds. A run that does not counts as ∞."""
    settings = {"method": "dec-track", "agents": 50, "max_rounds": 1000, **settings}
    costs = np.full((len(seeds), 2), np.inf)
    for place, seed in enumerate(seeds):
        history = decmc.run(problem, seed=seed, record_every=1, **settings).history
        if len(reached := history[history["relative_error"] <= GOAL]):
            costs[place] = reached[["round", "bytes_broadcast"]].iloc[0]
    return {
        "solved": f"{np.isfinite(costs[:, 0]).sum()} of {len(seeds)}",
        "median rounds": np.median(costs[:, 0]),
        "most rounds": costs[:, 0].max(),
        "median MB": np.median(costs[:, 1]) / 1e6,
    }


def published(seeds: range, data: Path) -> Rows:
    """Fig. 1's setting, against plain Dec-SOR."""
    plain = cost(FIG1, seeds, method="dec-sor")
    yield {"run": "dec-sor", **plain, "share of rounds": 1.0, "times fewer bytes": 1.0}
    for codec in ("float64", "quantize:bits=8", "quantize:bits=4", "quantize:bits=2"):
        ours = cost(FIG1, seeds, codec=codec)
        yield {
            "run": f"dec-track, {codec}",
            **ours,
            "share of rounds": ours["median rounds"] / plain["median rounds"],
            "times fewer bytes": plain["median MB"] / ours["median MB"],
        }


def sparse(seeds: range, data: Path) -> Rows:
    """25% sampling, on several networks."""
    networks: dict[str, dict[str, Any]] = {
        "geometric": {},
        "skewed partition": {"partition": "skewed"},
        "ring": {"topology": "ring"},
        "star": {"topology": "star"},
        "20% loss": {"loss": 0.2},
    }
    if (geant := data / "topology-zoo" / "Geant2012.graphml").exists():
        networks["Geant2012"] = {"topology": geant, "agents": None}
    for name, settings in networks.items():
        yield {"network": name, **cost(SPARSE, seeds, **settings)}


def adaptation(seeds: range, data: Path) -> Rows:
    """Fig. 3's setting, started at rank 20, with the default stopping rule."""
    settings = {"agents": 25, "options": {"rank": "adaptive"}}
    ends = pd.DataFrame(decmc.run(FIG3, "dec-track", 20, seed=s, **settings).summary for s in seeds)
    found = (ends["rank"] == FIG3.rank) & (ends["relative_error"] < 1e-8)
    yield {
        "rank 10 and error below 1e-8": f"{found.sum()} of {len(seeds)}",
        "median rounds": ends["rounds"].median(),
        "most rounds": ends["rounds"].max(),
        "largest error": ends["relative_error"].max(),
    }


def scale(seeds: range, data: Path) -> Rows:
    """Fig. 1's setting, with the data multiplied."""
    for factor in (1e-6, 1.0, 1e6):
        yield {"scale": factor, **cost(replace(FIG1, scale=factor), seeds)}


TABLES = {table.__name__: table for table in (published, sparse, adaptation, scale)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"Any of {', '.join(TABLES)}. Default: all.")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    given = parser.parse_args()
    if unknown := set(given.tables) - set(TABLES):
        parser.error(f"no table {', '.join(unknown)}; choose from {', '.join(TABLES)}")
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    for name in given.tables or TABLES:
        table = pd.DataFrame(TABLES[name](seeds, given.data))
        text = table.to_string(index=False, float_format="{:.4g}".format)
        print(f"{TABLES[name].__doc__}\n{text}\n", flush=True)


if __name__ == "__main__":
    main()
