"""The keywords of `decmc.run`, which mirror the options of `decmc run`."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from decmc.errors import require
from decmc.io.load import ReadOptions
from decmc.methods.table import DEFAULT_METHOD
from decmc.specs import build, options_of, parse_pairs


@dataclass(frozen=True)
class Settings:
    """docs/reference.md explains each. None means a default that depends on the rest."""

    method: Any = DEFAULT_METHOD
    rank: int | None = None
    options: Any = field(default_factory=dict)
    seed: int = 0
    max_rounds: int | None = None
    tol: float | None = None
    record_every: int | None = None

    holdout: float | None = None
    test: Any = None
    truth: Any = None
    owners: Literal["columns", "rows"] = "columns"
    reading: ReadOptions = field(default_factory=ReadOptions)

    agents: int | None = None
    topology: Any = None
    positions: Any = None
    partition: Any = None
    largest_component: bool = False

    codec: Any = "float64"
    silence: Any = 0.0
    loss: Any = 0.0
    outage: Any = 0.0
    sleep: Any = 0.0
    crash: Any = ()
    slow: Any = ()
    latency: float | str = 0.0
    jitter: float = 0.0
    bandwidth: float | str | None = None
    deadline: float | None = None
    packet_size: int = 0
    packet_overhead: int = 0
    hardware: Any = "radio"

    record_messages: bool = False
    record_links: Any = None
    record_rounds: Any = None
    defence: Any = None

    backend: Literal["local", "ray"] | None = None
    actors: int | None = None
    address: str | None = None
    threads: int | None = None
    checkpoint_every: int | None = None

    def __post_init__(self) -> None:
        for name in ("rank", "agents", "record_every", "actors", "threads", "checkpoint_every"):
            value = getattr(self, name)
            require(value is None or value >= 1, f"{name} must be 1 or more, not {value}")
        for name in ("seed", "max_rounds", "tol"):
            value = getattr(self, name)
            require(value is None or value >= 0, f"{name} must be 0 or more, not {value}")
        require(
            0 <= (self.holdout or 0) < 1, f"holdout must be from 0 to below 1, not {self.holdout}"
        )
        require(
            not self.holdout or self.test is None, "give either a holdout or a test file, not both"
        )
        require(
            self.backend != "local" or not (self.actors or self.address),
            "actors and an address are for the ray backend; drop them or drop --backend local",
        )

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Check and convert a user's keywords. None stands for the default."""
        given = {key.replace("-", "_"): v for key, v in keywords.items() if v is not None}
        of_reading = [each.name for each in dataclasses.fields(ReadOptions)]
        valid = [
            each.name for each in dataclasses.fields(cls) if each.name != "reading"
        ] + of_reading
        options = {**_as_options(given.pop("option", {})), **_as_options(given.pop("options", {}))}
        for key in given:
            require(key in valid, f"unknown setting {key!r}; valid settings: {', '.join(valid)}")
        reading = build(ReadOptions, {k: given.pop(k) for k in of_reading if k in given}, "run")
        return build(cls, {**given, "options": options, "reading": reading}, "run")

    def keywords(self) -> dict[str, Any]:
        """The inverse of `from_keywords`."""
        keywords = options_of(self)
        return options_of(keywords.pop("reading")) | keywords

    @property
    def on_ray(self) -> bool:
        return self.backend == "ray" or bool(self.actors or self.address)


def _as_options(given: Any) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return dict(given)
    return dict(parse_pairs([given] if isinstance(given, str) else given))
