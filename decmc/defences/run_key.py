"""A digest of everything that decides what a run sends, by which its noise and keys are drawn.

If two runs added the same noise to different values, their difference would be bare. The digest
leaves out only what changes no message: where the run is computed, how long it goes on, and how it
is scored and recorded.
"""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from decmc.defences.base import Defence
from decmc.engine.plan import Plan
from decmc.problem.split import Problem
from decmc.problem.synthetic import Synthetic


def run_key(plan: Plan, defence: Defence, pace: float | None) -> int:
    """`plan` has the method as it is before the defence, and `pace` is the defended method's."""
    public, network = plan.public, plan.network
    inputs = (
        (defence, pace, plan.method, public.shape, public.rank, public.seed),
        (network.link_starts, network.neighbours, plan.owner, plan.conditions, plan.liars),
        (plan.start, plan.units, _training_data(plan.problem)),
    )
    digest = hashlib.sha256()
    for piece in _pieces(inputs):
        digest.update(len(piece).to_bytes(8, "little"))
        digest.update(piece)
    return int.from_bytes(digest.digest(), "little")


def _training_data(problem: Problem) -> Iterator[Any]:
    """Synthetic data by its recipe, as the last bits of its values may differ between machines."""
    if isinstance(problem.train, Synthetic):
        yield problem.train, problem.holdout
        return
    for _, shard in problem.batches():
        yield shard.train.starts, shard.train.rows, shard.train.values


def _pieces(value: Any) -> Iterator[bytes]:
    """A value as bytes. Equal numbers give the same ones whatever their type; code is its name."""
    if isinstance(value, np.ndarray):
        yield f"array {value.shape}".encode()
        yield value.astype("<f8").tobytes()
    elif isinstance(value, int | float | np.integer | np.floating):
        yield str(int(value) if float(value).is_integer() else float(value)).encode()
    elif value is None or isinstance(value, str):
        yield repr(value).encode()
    elif isinstance(value, Mapping):
        yield from _pieces(sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, tuple | list | Iterator):
        yield b"("
        for each in value:
            yield from _pieces(each)
        yield b")"
    else:
        yield getattr(value, "__qualname__", type(value).__qualname__).encode()
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            yield from _pieces([getattr(value, each.name) for each in dataclasses.fields(value)])
