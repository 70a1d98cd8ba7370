"""Tiny runs, whose only use is that they leave their kernels in the cache."""

import multiprocessing
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from decmc.errors import require, suggest
from decmc.io.load import ReadOptions, read_observations
from decmc.kernels.compiler import watched_by
from decmc.kernels.jit import default_threads
from decmc.methods.base import DecentralizedMethod
from decmc.methods.table import METHODS, method_class
from decmc.simulation.compiling import tiny_run
from decmc.simulation.execute import execute

CHANNELS, READERS = "the channels and codecs", "the readers of files"
_FAULTS: dict[str, Any] = {"codec": "quantize", "loss": 0.1, "sleep": 0.1}
# The settings with which a method takes further kernels.
_VARIANTS: dict[str, list[dict[str, Any]]] = {
    "dec-sor": [{"checkpoint_every": 10}],
    "dec-tree": [_FAULTS],
    "rcd": [{"rank": 17}],
    "sgd": [{"options": {"batch": 8}}],
    "scaled-sgd": [{"options": {"batch": 8}}],
}


def warm_up(method: str, **settings: Any) -> None:
    with tiny_run(method, **settings) as run:
        execute(*run)


def compile_kernels(methods: Sequence[str]) -> Iterator[tuple[str, int]]:
    """Fill the cache for these methods, or for everything, on all cores.

    Yields each job as it ends, with the number of functions that it had to compile.
    """
    for name in methods:
        require(name in METHODS, f"unknown method {name!r}; {suggest(name, METHODS)}")
    jobs = list(dict.fromkeys(methods)) or [READERS, *METHODS]
    if any(
        name in METHODS and issubclass(method_class(name), DecentralizedMethod) for name in jobs
    ):
        jobs.insert(0, CHANNELS)
    workers = min(len(jobs), default_threads())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        started = {pool.submit(_compile, job): job for job in jobs}
        try:
            for done in as_completed(started):
                yield started[done], done.result()
        finally:
            pool.shutdown(cancel_futures=True)


def _compile(job: str) -> int:
    compiled: list[Any] = []
    with watched_by(compiled.append):
        if job == READERS:
            _read_files()
        elif job == CHANNELS:
            for settings in ({}, _FAULTS, {"codec": "topk"}, {"codec": "float32"}):
                warm_up("dgd", **settings)
                warm_up("gossip-mf", **settings)
        else:
            for settings in ({}, *_VARIANTS.get(job, [])):
                warm_up(job, **settings)
    return len(compiled)


def _read_files() -> None:
    """A long list of triplets has kernels of its own."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ratings.csv")
        lines = (f"user{k // 1000},item{k % 1000},{k % 5}.5\n" for k in range(300_000))
        path.write_text("user,item,rating\n" + "".join(lines))
        read_observations(path, ReadOptions())
