"""The defences' options."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from decmc.errors import require
from decmc.specs import format_spec, parse_spec


@dataclass(frozen=True)
class Defence:
    name: ClassVar[str]

    def __str__(self) -> str:
        return format_spec(self.name, self)


@dataclass(frozen=True)
class DP(Defence):
    """(ε, δ)-differential privacy for each column, over `releases` noisy releases together."""

    name = "dp"

    epsilon: float
    delta: float = 1e-5
    releases: int = 3

    def __post_init__(self) -> None:
        require(
            1e-6 <= self.epsilon <= 1e9,
            "dp: epsilon must be from 1e-6 to 1e9; for no noise, leave out --defence",
        )
        require(1e-100 <= self.delta < 1, "dp: delta must lie between 0 and 1, such as 1e-5")
        require(self.releases >= 1, "dp: releases must be 1 or more")


@dataclass(frozen=True)
class Mask(Defence):
    """Pairwise masks whose entries have the deviation `scale`."""

    name = "mask"

    scale: float = 10.0

    def __post_init__(self) -> None:
        require(0 < self.scale < math.inf, "mask: scale must be above 0 and finite")


def choose_defence(given: Any) -> Defence | None:
    if given is None or isinstance(given, Defence):
        return given
    choices: dict[str, type[Defence]] = {"dp": DP, "mask": Mask}
    return parse_spec(str(given), choices, "defence")
