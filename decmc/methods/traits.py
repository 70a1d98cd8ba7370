"""What a method says about itself, so that the simulator need not ask it."""

from dataclasses import dataclass, replace
from typing import Any, Self

from decmc.network.conditions import Conditions


@dataclass(frozen=True)
class Traits:
    """What a method says about itself, as its class attribute `traits`.

    `max_rounds` is its default limit. `offsets` of its components are not counted in the rank. A
    run is refused if it lacks the two-way links that the method needs, and warns if it may lose a
    message that the method needs.
    """

    advice: str = ""
    max_rounds: int = 1000
    offsets: int = 0
    needs_two_way_links: bool = False
    needs_every_message: bool = False


@dataclass(frozen=True)
class Level:
    """When to stop a method that, on noisy data, only ever creeps towards its limit.

    The training error has moved by at most the share `change` in so many `rounds`, and the
    consensus distance is at most `consensus`.
    """

    rounds: int
    change: float
    consensus: float


@dataclass(frozen=True, kw_only=True)
class FullTraits(Traits):
    """With those that only a built-in method sets."""

    tol: float = 1e-9
    record_every: int = 10
    patience: int = 100  # Rounds without change before the run is called stationary.
    level: Level | None = None
    # Whether it fits the model of `als`, and learns its priors and its noise. Such a method scales
    # columns unasked, can use the rows' order, and gives intervals.
    is_bayesian: bool = False
    is_dense: bool = False  # Whether each link carries a whole copy of X.
    counterpart: str = "als"  # The centralized method that it is compared with.
    knows_spectrum: bool = False  # Whether the graph's spectral bounds are public knowledge.
    needs_lasting_links: bool = False  # Whether it runs on a tree.

    def but(self, advice: str | None = None, **changes: Any) -> Self:
        return replace(self, advice=advice or self.advice, **changes)

    def refusal(self, conditions: Conditions) -> str | None:
        """Why the method cannot work on this network at all, and which one can."""
        if self.needs_two_way_links and conditions.directed:
            return (
                "needs links that run both ways; leave out --directed, or use dec-track, or "
                "push-sum (see docs/own-method.md)"
            )
        return None
