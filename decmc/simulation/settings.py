"""A run's settings. The flags, the keywords' help and a sweep's keys all follow from these."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from decmc.errors import InputError, require, suggest
from decmc.io.options import ReadOptions
from decmc.specs import build, declared, options_of, parse_pairs, setting

DEFAULT_METHOD = "dec-als"
METHOD, SCORING, NETWORK = "Method", "Scoring", "Network"
FAULTS, PRIVACY, PLACE = "Codecs, faults and speed", "Privacy", "Placement"


@dataclass(frozen=True)
class Settings:
    """None means a default that depends on the rest."""

    # fmt: off
    method: Any = setting(DEFAULT_METHOD, METHOD, "NAME",
        "A name from `decmc methods`, or module:Class.")
    rank: int | Literal["auto", "central"] | None = setting(None, METHOD, "R",
        "Or auto, to try ranks on a validation split: dec-tree's agents do that themselves, unless "
        "you say central. Default: a synthetic problem's own rank, else 5.")
    options: Any = setting({}, METHOD, "KEY=VALUE", "The method's own options.", repeats=True)
    seed: int = setting(0, METHOD, "N", "Seeds everything that is random. Default: 0.")
    max_rounds: int | None = setting(None, METHOD, "T",
        "The most rounds. Default: the method's own.")
    tol: float | None = setting(None, METHOD, "X",
        "Stop at this relative residual, or change in it. 0 runs all rounds.")
    stop_below: float | None = setting(None, METHOD, "X",
        "Stop once the relative error is below this. It needs synthetic data or --truth.")
    record_every: int | None = setting(None, METHOD, "N",
        "Rounds between scores. Default: 10, or 1 if centralized.")
    scale: Literal["auto", "columns", "none"] = setting("auto", METHOD, "auto|columns|none",
        "Give each of the input's columns its own level and scale.")
    ordered: bool = setting(False, METHOD, "", "The input's rows are in time order; use that.")
    clip: Any = setting(None, METHOD, "LOW,HIGH|observed", "The range of the predictions.")
    init: Any = setting(None, METHOD, "RUN", "Start from the model of this run folder.")

    holdout: float | None = setting(None, SCORING, "F", "Score on this share of the entries.")
    test: Any = setting(None, SCORING, "FILE", "Score on the entries of a second file.")
    truth: Any = setting(None, SCORING, "FILE", "Score against the full matrix.")
    scores: Any = setting((), SCORING, "NAME",
        "A further column of the history: mae, subspace or module:function.", repeats=True)
    reading: ReadOptions = field(default_factory=ReadOptions)

    owners: Literal["columns", "rows"] = setting("columns", NETWORK, "columns|rows",
        "Which axis the agents own.")
    agents: int | None = setting(None, NETWORK, "L",
        "Default: the topology file's nodes, else 50 or one for each column.")
    topology: Any = setting(None, NETWORK, "SPEC",
        "geometric:radius=30 (default), ring, path, star, server, complete, grid, erdos-renyi:p=, "
        "regular:degree=, small-world, scale-free, waypoint:radius=,speed=, or a graph file. "
        "From Python also a graph, an array, or a list of graphs, one a round.")
    topology_format: str | None = setting(None, NETWORK, "NAME",
        "How to read a topology file that could be two things: edges, adjlist, matrix, ...")
    positions: Any = setting(None, NETWORK, "FILE",
        "A label and two coordinates for each agent or column.")
    position_units: Literal["degrees", "km", "m"] | None = setting(None, NETWORK, "degrees|km|m",
        "With degrees a geometric radius is in km. Otherwise it is in the same unit, on a plane.")
    partition: Any = setting(None, NETWORK, "KIND",
        "contiguous (default), random, skewed, or a file of label and agent.")
    sink: int | str | None = setting(None, NETWORK, "AGENT",
        "The root of the tree, for a method that has one. Default: the server, or else elected.")
    largest_component: bool = setting(False, NETWORK, "",
        "Keep the biggest part of a disconnected graph.")
    directed: bool = setting(False, NETWORK, "", "Keep the directions of the topology's links.")
    trace: Any = setting(None, NETWORK, "FILE",
        "Recorded contacts: round, sender, receiver. With a column `lost`, recorded losses.")

    codec: Any = setting("float64", FAULTS, "SPEC",
        "float64, float32, quantize:bits=8, topk:fraction=0.25, or module:Class.")
    silence: Any = setting(0.0, FAULTS, "X",
        "Skip a message whose relative change is below X; also decay=, patience=.")
    loss: Any = setting(0.0, FAULTS, "P",
        "The chance that a message is lost. P,length=5 loses them in bursts.")
    outage: Any = setting(0.0, FAULTS, "P",
        "The share of rounds in which an edge is down; also P,length=.")
    sleep: Any = setting(0.0, FAULTS, "P",
        "The share of rounds that an agent sleeps through; also P,length=.")
    crash: Any = setting((), FAULTS, "AGENT@ROUND",
        "Crash an agent; AGENT@ROUND-BACK revives it.", repeats=True)
    slow: Any = setting((), FAULTS, "AGENT:FACTOR",
        "An agent computes this many times slower.", repeats=True)
    liars: Any = setting(None, FAULTS, "F|A,B",
        "This share of the agents lie, or those named. Errors are over the others.")
    lie: Any = setting(None, FAULTS, "SPEC",
        "noise (default), scale, flip, hidden or poison, each with size=; or module:function.")
    latency: float | str = setting(0.0, FAULTS, "S",
        "Seconds, `distance`, or an edge attribute. Default: 0.")
    delay: int = setting(0, FAULTS, "K", "A message arrives up to this many rounds late.")
    jitter: float = setting(0.0, FAULTS, "S", "The mean of an exponential further delay.")
    bandwidth: float | str | None = setting(None, FAULTS, "BPS",
        "Bits a second, or an edge attribute. Default: unlimited.")
    deadline: float | None = setting(None, FAULTS, "S",
        "End each round by then; later messages are lost.")
    packet_size: int = setting(0, FAULTS, "BYTES",
        "The most payload in a packet. Default: unlimited.")
    packet_overhead: int = setting(0, FAULTS, "BYTES", "Added to each packet.")
    hardware: Any = setting("radio", FAULTS, "SPEC",
        "radio or wire, then energy and speed constants.")

    record_messages: bool = setting(False, PRIVACY, "", "Keep a transcript for `decmc audit`.")
    record_links: Any = setting(None, PRIVACY, "A-B,...", "Record these edges only.")
    record_rounds: Any = setting(None, PRIVACY, "FIRST-LAST,...", "Record these rounds only.")
    defence: Any = setting(None, PRIVACY, "SPEC",
        "dp:epsilon=,delta=,unit=column|entry,colluders=,low=,high=, secure-sum:"
        "colluders=,least= or mask.")
    secret_seed: int | None = setting(None, PRIVACY, "N",
        "Seeds a defence's noise and keys. Default: the system's entropy.")

    backend: Literal["local", "ray"] | None = setting(None, PLACE, "local|ray", "Default: local.")
    actors: int | None = setting(None, PLACE, "K",
        "Ray actors, from 1 to one for each agent. Implies ray.")
    address: str | None = setting(None, PLACE, "A", "Join this Ray cluster. Implies ray.")
    threads: int | None = setting(None, PLACE, "N",
        "Threads for each host. Default: its share of the cores.")
    checkpoint_every: int | None = setting(None, PLACE, "N", "Rounds between checkpoints.")
    # fmt: on

    def __post_init__(self) -> None:
        for name in ("rank", "agents", "record_every", "actors", "threads", "checkpoint_every"):
            value = getattr(self, name)
            is_valid = value in (None, "auto", "central") or value >= 1
            require(is_valid, f"{name} must be 1 or more, not {value}")
        for name in ("seed", "max_rounds", "tol", "stop_below"):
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
        if "score" in given:  # As the flag is called.
            given["scores"] = given.pop("score")
        of_reading = declared(ReadOptions)
        valid = declared(cls) | of_reading
        options = {**_as_options(given.pop("option", {})), **_as_options(given.pop("options", {}))}
        for key in given:
            if key not in valid:
                raise InputError(f"unknown setting {key!r}; {suggest(key, valid)}")
        reading = build(ReadOptions, {k: given.pop(k) for k in of_reading if k in given}, "run")
        return build(cls, {**given, "options": options, "reading": reading}, "run")

    @classmethod
    def from_stored(cls, config: Mapping[str, Any]) -> Self:
        """From a run folder's `config`. One without `scale` is of a run that scaled nothing."""
        return cls.from_keywords({"scale": "none", **config})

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
