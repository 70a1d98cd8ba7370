"""The settings of a sweep's runs, as a list that is worked out only as it is read."""

import itertools
import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from decmc.errors import require

MOST_RUNS = 1_000_000

Point = dict[str, Any]
"""One run's settings, flat: `rank`, `options.beta`, `data.fraction`, and its `case`."""


@dataclass(frozen=True)
class Points:
    """`count` points, of which `at` gives each by its position.

    The `outline` has the same points, but only the first of each list of numbers. It thus has
    every key, method and file of the sweep, and is short enough to check before the first run.
    """

    count: int
    at: Callable[[int], Point]
    shorter: "Points | None" = None

    def __post_init__(self) -> None:
        require(
            self.count <= MOST_RUNS,
            f"the sweep has {self.count:,} runs, over {MOST_RUNS:,}; split it",
        )

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Point]:
        return map(self.at, range(self.count))

    @property
    def outline(self) -> "Points":
        return self.shorter or self


def just(point: Point) -> Points:
    return Points(1, lambda _: point)


def in_turn(parts: Sequence[Points]) -> Points:
    """The points of one part after those of another."""
    starts = [0, *itertools.accumulate(map(len, parts))]

    def at(position: int) -> Point:
        part = bisect_right(starts, position) - 1
        return parts[part].at(position - starts[part])

    return Points(starts[-1], at, _outline(in_turn, parts))


def crossed(parts: Sequence[Points]) -> Points:
    """Every combination. A later part overrides an earlier one, and the cases' names add up."""

    def at(position: int) -> Point:
        chosen: list[Point] = []
        for part in reversed(parts):
            position, within = divmod(position, len(part))
            chosen.insert(0, part.at(within))
        point = {key: value for each in chosen for key, value in each.items()}
        if names := [each["case"] for each in chosen if "case" in each]:
            point["case"] = ", ".join(names)
        return point

    return Points(math.prod(map(len, parts)), at, _outline(crossed, parts))


def _outline(join: Callable[[list[Points]], Points], parts: Sequence[Points]) -> Points | None:
    return join([part.outline for part in parts]) if any(part.shorter for part in parts) else None
