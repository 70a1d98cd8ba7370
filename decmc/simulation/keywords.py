"""The settings as a type checker and an editor see them. A test holds them to `Settings`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

from decmc.defences.base import Defence
from decmc.lazy import nx, sparse
from decmc.network.codecs import Codec
from decmc.network.filters.lies import Lie
from decmc.problem.model import Model

_Score = str | Callable[[Model], float]
Scores = Mapping[str, _Score] | Iterable[_Score] | _Score | None


class ReadKeywords(TypedDict, total=False):
    layout: Literal["wide", "triplets"] | None
    missing: str | float | Iterable[str | float] | None
    fields: str | Iterable[str | int] | None
    duplicates: Literal["mean", "last", "sum"] | None
    header: bool | int | Literal["yes", "no"] | None
    labels: bool | int | Literal["yes", "no"] | None
    separator: str | None
    decimal: Literal["point", "comma", ".", ","] | None
    encoding: str | None
    comments: bool | Literal["yes", "no"] | None
    drop_lines: str | int | Iterable[str | int] | None
    sheet: str | int | None
    variable: str | None


class _Limits(TypedDict, total=False):
    max_rounds: int | None
    tol: float | None
    backend: Literal["local", "ray"] | None
    actors: int | None
    address: str | None
    threads: int | None
    checkpoint_every: int | None


class ResumeKeywords(_Limits, total=False):
    method: Any
    lie: str | Lie | None
    scores: Scores


class RunKeywords(ReadKeywords, _Limits, total=False):
    options: Mapping[str, Any] | str | Iterable[str] | None
    option: Mapping[str, Any] | str | Iterable[str] | None
    seed: int | None
    stop_below: float | None
    record_every: int | None
    scale: Literal["auto", "columns", "none"] | None
    ordered: bool | None
    clip: str | tuple[float | None, float | None] | Sequence[float] | None
    init: Any
    scores: Scores
    score: Scores
    holdout: float | None
    test: Any
    truth: Any
    owners: Literal["columns", "rows"] | None
    agents: int | None
    topology: (
        str
        | Path
        | nx.Graph
        | Mapping[str, Any]
        | Sequence[Any]
        | ArrayLike
        | sparse.sparray
        | None
    )
    topology_format: str | None
    positions: Any
    position_units: Literal["degrees", "km", "m"] | None
    partition: str | Path | Iterable[Any] | None
    sink: int | str | None
    largest_component: bool | None
    directed: bool | None
    trace: Any
    delay: int | None
    codec: str | Codec | type[Codec] | None
    silence: float | str | None
    loss: float | str | None
    outage: float | str | None
    sleep: float | str | None
    crash: str | Iterable[str] | Mapping[Any, int | str] | None
    slow: str | Iterable[str] | Mapping[Any, float] | None
    liars: float | str | Iterable[Any] | None
    lie: str | Lie | None
    latency: float | str | None
    jitter: float | None
    bandwidth: float | str | None
    deadline: float | None
    packet_size: int | None
    packet_overhead: int | None
    hardware: str | None
    record_messages: bool | None
    record_links: str | Iterable[Any] | None
    record_rounds: str | int | Iterable[Any] | None
    defence: str | Defence | None
    secret_seed: int | None
