"""Lying agents: what they make of their messages or of their data, and the filter that tells it.

A lie changes the floats that a codec would. Headers and whole numbers stay true.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from decmc.errors import InputError, require
from decmc.network.link.channel import Channel, Filter
from decmc.problem.arrays import Floats, Ints, read_only
from decmc.problem.observations import Observations
from decmc.problem.streams import stream
from decmc.specs import format_spec
from decmc.store import nested


@dataclass(frozen=True)
class Liar:
    """What a liar knows. `heard` has the latest part of that name and shape from each neighbour.

    `random` is a generator for this agent, round and part.
    """

    id: int
    round: int
    heard: list[Floats]
    random: np.random.Generator


Lie = Callable[[Floats, Liar], Any]
"""Gets one part of a message as it would be sent, and returns what is sent in its place."""


@dataclass(frozen=True)
class BuiltInLie:
    name: ClassVar[str]

    size: float = 1.0

    def __post_init__(self) -> None:
        require(np.isfinite(self.size), f"{self.name}: size must be a finite number")

    def __call__(self, values: Floats, liar: Liar) -> Floats:
        return values

    def __str__(self) -> str:
        return format_spec(self.name, self)


@dataclass(frozen=True)
class Noise(BuiltInLie):
    """Normal noise, `size` times as large as the truth. A matrix is matched column by column."""

    name = "noise"

    def __call__(self, values: Floats, liar: Liar) -> Floats:
        sizes = np.sqrt(np.mean(values**2, axis=0 if values.ndim == 2 else None))
        return self.size * sizes * liar.random.standard_normal(values.shape)


@dataclass(frozen=True)
class Scale(BuiltInLie):
    name = "scale"

    size: float = 10.0

    def __call__(self, values: Floats, liar: Liar) -> Floats:
        return self.size * values


@dataclass(frozen=True)
class Flip(BuiltInLie):
    name = "flip"

    def __call__(self, values: Floats, liar: Liar) -> Floats:
        return -self.size * values


@dataclass(frozen=True)
class Hidden(BuiltInLie):
    """The mean of the truth and all that was heard, less `size` deviations, number by number.

    It lies within the honest spread, and always on one side (Baruch, Baruch and Goldberg 2019).
    """

    name = "hidden"

    def __call__(self, values: Floats, liar: Liar) -> Floats:
        versions = np.array([values, *liar.heard])
        return versions.mean(axis=0) - self.size * versions.std(axis=0)


@dataclass(frozen=True)
class Poison(BuiltInLie):
    """Follows the method, on false data: its own values, shuffled, `size` times as spread out."""

    name = "poison"

    def falsified(self, values: Floats, random: np.random.Generator) -> Floats:
        mean = values.mean() if len(values) else 0.0
        return mean + self.size * (random.permutation(values) - mean)


LIES = {kind.name: kind for kind in (Noise, Scale, Flip, Hidden, Poison)}


@dataclass(frozen=True)
class Liars:
    """Who lies in a run, and how."""

    agents: Ints
    lie: Lie

    def data(self, true: Observations, ends: Ints, agents: Ints, seed: int) -> Observations:
        """What these agents act on, of which each owns the columns up to its one of `ends`."""
        if not isinstance(self.lie, Poison):
            return true
        values, ends = true.values.copy(), true.starts[ends]
        for place in np.flatnonzero(np.isin(agents, self.agents)):
            own, random = slice(*ends[place : place + 2]), stream(seed, "poison", agents[place])
            values[own] = self.lie.falsified(values[own], random)
        return replace(true, values=values)


class Lying(Filter):
    """The liars among a host's `agents`. Each keeps the latest floats that it has heard."""

    alters = True

    def __init__(self, liars: Liars, agents: Ints, seed: int) -> None:
        self.is_liar, self._lie, self._seed = np.isin(agents, liars.agents), liars.lie, seed
        self._heard: list[dict[tuple[str, int], Floats]] = [{} for _ in agents]
        self._is_behind = False  # Whether the inbox may hold what is not in `_heard`.

    def outgoing(self, channel: Channel) -> None:
        if self._is_behind:
            self.delivered(channel)
        round_, told = channel.links.round, Counter[int]()
        for place, name, values in channel.floats_of(self.is_liar):
            agent, kept = int(channel.routes.agents[place]), self._heard[place]
            heard = [
                kept[k] for k in sorted(kept) if k[0] == name and kept[k].shape == values.shape
            ]
            random = stream(self._seed, "lie", agent, round_, told[place])
            values[...] = self._told(
                values.copy(), Liar(agent, round_, [*map(read_only, heard)], random)
            )
            told[place] += 1

    def before_masking(self, channel: Channel, agent: int, name: str, values: Floats) -> Floats:
        """The liar has heard nothing of the kind, as all that it was sent is masked."""
        if not self.is_liar[agent]:
            return values
        liar, round_ = int(channel.routes.agents[agent]), channel.links.round
        random = stream(self._seed, "masked lie", liar, round_)
        return self._told(values.copy(), Liar(liar, round_, [], random))

    def delivered(self, channel: Channel) -> None:
        self._is_behind = False
        for place, sender, name, values in channel.floats_heard(self.is_liar):
            self._heard[place][name, sender] = values.copy(order="K")

    def memory(self) -> dict[str, Any]:
        return {"liars/agent/heard": nested.dump_each(self._heard)}

    def restore(self, saved: dict[str, Any]) -> None:
        self._heard, self._is_behind = [*map(nested.load, saved["liars/agent/heard"])], True

    def _told(self, values: Floats, liar: Liar) -> Floats:
        found = self._lie(values, liar)
        try:
            told = np.asarray(found, float)
        except (TypeError, ValueError):
            told = None
        if found is None or told is None or told.shape != values.shape:
            gave = f"the shape {found.shape}" if hasattr(found, "shape") else type(found).__name__
            raise InputError(
                f"the lie of agent {liar.id} gave {gave} in round {liar.round}; it must return "
                f"real numbers in the shape that it was given, {values.shape}"
            )
        return told
