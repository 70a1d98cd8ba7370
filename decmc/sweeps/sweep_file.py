"""From a sweep file to the settings of each run. docs/sweeps.md describes the format."""

import dataclasses
import math
import numbers
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from decmc.errors import InputError, require, suggest
from decmc.nesting import shallow
from decmc.network.codecs.kinds import CODECS, names_own_codec
from decmc.network.topologies import TOPOLOGIES
from decmc.problem.synthetic import Synthetic
from decmc.simulation.settings import Settings
from decmc.specs import build, parse_pairs
from decmc.sweeps.points import MOST_RUNS, Points, crossed, in_turn, just

FORMAT = 1

_FIXED = ("fixed", "settings", "run", "base", "defaults", "common")
_CASES = ("cases", "case")
_SPELLINGS = {
    "version": "format",
    "name": "title",
    "target": "targets",
    "actors": "workers",
    "jobs": "workers",
}
_ALIASES = {
    "option": "options",
    "score": "scores",
    "synthetic": "data",
    "methods": "method",
    "ranks": "rank",
}
_TAKE_LISTS = ("clip", "scores", "crash", "slow", "partition", "record_links", "record_rounds")
# The settings with parameters of their own, and the classes that name them where it is known.
_NESTED: dict[str, Any] = {
    "options": None,
    "defence": None,
    "lie": None,
    "data": [Synthetic],
    "topology": TOPOLOGIES.values(),
    "codec": CODECS.values(),
}


@dataclass(frozen=True)
class Header:
    """The keys that are about the whole sweep. None of them changes a run's result."""

    format: int = FORMAT
    title: str = "sweep"
    targets: Any = ()
    metric: Literal["relative_error", "test_rmse", "train_rmse", "consensus_error"] | None = None
    out: Any = None
    report: bool = True
    save_runs: bool = False
    backend: Literal["local", "ray"] | None = None
    address: str | None = None
    workers: int | None = None

    def __post_init__(self) -> None:
        require(
            1 <= self.format <= FORMAT,
            f"the sweep has format {self.format}, and this decmc reads {FORMAT}; upgrade decmc",
        )
        for target in self.target_list:
            require(
                isinstance(target, numbers.Real) and 0 < float(target) < math.inf,
                f"a target must be an error above 0, such as 1e-6, not {target!r}",
            )
        require(self.workers is None or self.workers >= 1, "workers must be 1 or more")
        require(isinstance(self.out, str | Path | None), "out must name a folder")
        require(
            self.backend != "local" or not (self.workers or self.address),
            "workers and an address are for the ray backend; drop them or drop backend local",
        )

    @property
    def target_list(self) -> list[float]:
        return list(self.targets) if _is_list(self.targets) else [self.targets]

    @property
    def on_ray(self) -> bool:
        return self.backend == "ray" or bool(self.workers or self.address)


@dataclass(frozen=True)
class Grid:
    """Relative paths in the points start from `home`."""

    header: Header
    points: Points
    home: Path


def read_grid(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any]) -> Grid:
    """`overrides` take the place of the header's keys, where they are not None."""
    header: dict[str, Any]
    if isinstance(source, Mapping):
        table, home, header = _read("the sweep", lambda: source), Path.cwd(), {}
    else:
        require(isinstance(source, str | Path), "a sweep is a TOML file or a dictionary")
        path = Path(source)
        require(path.is_file(), f"there is no sweep file {path}; check the path")
        table = _read(f"{path} as TOML", lambda: tomllib.loads(path.read_text("utf-8-sig")))
        home, header = path.absolute().parent, {"title": path.stem}
    table = _table(table.pop("sweep", {}), "sweep") | table
    table |= {key: _table(table[key], key) for key in _FIXED if key in table}
    for part in (*(table[key] for key in _FIXED if key in table), table):
        for key in [key for key in part if _SPELLINGS.get(key, key) in _field_names(Header)]:
            header[_SPELLINGS.get(key, key)] = part.pop(key)
    if isinstance(header.get("out"), str):
        header["out"] = home / Path(header["out"]).expanduser()
    if overrides.get("backend") == "local":
        header |= {"address": None, "workers": None}
    elif overrides.get("address") or overrides.get("workers"):
        header["backend"] = None
    header |= {key: value for key, value in overrides.items() if value is not None}
    for key, value in header.items():
        single = key == "targets" or not (_is_list(value) or isinstance(value, Mapping))
        require(single, f"{key} is about the whole sweep and cannot be swept; give it one value")
    checked = build(Header, header, "sweep")  # First, as a newer format may have newer keys.
    points = _expand(table, in_grid=False)
    _check_parameters(points.outline)
    return Grid(checked, points, home)


def _read(name: str, parse: Callable[[], Any]) -> dict[str, Any]:
    try:
        return _normal(shallow(parse))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {name}: {error}") from None


def _expand(table: Mapping[str, Any], in_grid: bool) -> Points:
    """Every combination of the table's choices. A case overrides the grid, and that the rest."""
    plain, grids, cases = [], [], []
    for key, value in table.items():
        if key in _FIXED:
            plain.append(_expand(_table(value, key), in_grid=False))
        elif key == "grid":
            grids.append(_any_of(value, key, in_grid=True))
        elif key in _CASES:
            several = isinstance(value, Mapping) and all(map(_is_table_list, value.values()))
            groups = value.values() if several else [value]
            cases += [_any_of(group, key, in_grid=False) for group in groups]
        else:
            plain.append(_choices(key, value, in_grid))
    return crossed([*plain, *grids, *cases])


def _any_of(tables: Any, key: str, in_grid: bool) -> Points:
    """The points of one table, or of each of a list of tables, under its name if it has one."""
    named = isinstance(tables, Mapping) and key in _CASES
    if named and all(isinstance(each, Mapping) for each in tables.values()):
        tables = [{"name": name, **each} for name, each in tables.items()]
    points = []
    for each in tables if _is_list(tables) else [tables]:
        table = _table(each, key)
        names = [table.pop(word) for word in ("name", "label") if word in table]
        marked = {"case": str(names[0])} if names else {}
        points.append(crossed([just(marked), _expand(table, in_grid)]))
    require(points, f"{key} is an empty list; give it at least one table")
    return in_turn(points)


def _choices(key: str, value: Any, in_grid: bool) -> Points:
    """The values that one key takes."""
    head, dot, rest = key.partition(".")
    head = _ALIASES.get(head, head)
    if key == "seeds":
        head = "seed"
        if isinstance(value, numbers.Integral):
            require(1 <= int(value) <= MOST_RUNS, f"seeds must count from 1 to {MOST_RUNS:,}")
            value = range(int(value))
        require(_is_list(value), f"seeds must be a count or a list, not {value!r}")
    _check_key(head, rest)
    key = head + dot + rest
    is_pairs = key == "options" and _is_list(value) and all(isinstance(v, str) for v in value)
    if _is_list(value) and (
        in_grid or not (is_pairs or key in _TAKE_LISTS) or any(map(_is_list, value))
    ):
        require(len(value), f"{key} is an empty list; give it at least one value")
        if isinstance(value, range) or all(map(_is_number, value)):
            first = _one(key, value[0], in_grid)
            return Points(len(value), lambda at: _one(key, value[at], in_grid).at(0), first)
        return in_turn([_one(key, each, in_grid) for each in value])
    return _one(key, value, in_grid)


def _one(key: str, value: Any, in_grid: bool) -> Points:
    if key == "options" and not isinstance(value, Mapping):
        value = parse_pairs(map(str, value if _is_list(value) else [value]))
    if key in _NESTED and isinstance(value, Mapping) and "nodes" not in value:
        inner = _normal(value).items()
        return crossed([_choices(f"{key}.{name}", each, in_grid) for name, each in inner])
    return just({key: value.item() if isinstance(value, np.generic) else value})


def _check_key(head: str, rest: str) -> None:
    whole_sweep = _SPELLINGS.get(head, head) in _field_names(Header)
    require(not whole_sweep, f"{head} is about the whole sweep; move it to the top of the file")
    valid = ["data", "seeds", *Settings().keywords()]
    if head not in valid:
        remedy = suggest(head, [*valid, *_field_names(Header), "grid", "cases"])
        if head in _field_names(Synthetic):
            remedy = f"did you mean data.{head}?"
        raise InputError(f"unknown key {head!r}; {remedy}")
    require(not rest or head in _NESTED, f"unknown key '{head}.{rest}'; {head} has no parameters")


def _check_parameters(points: Points) -> None:
    """Those of a user's codec are known only once it is loaded."""
    keys = {key for point in points for key in point if "." in key}
    if any(names_own_codec(point.get("codec") or "") for point in points):
        keys = {key for key in keys if not key.startswith("codec.")}
    for key in sorted(keys):
        head, _, rest = key.partition(".")
        if _NESTED[head]:
            valid = sorted({name for kind in _NESTED[head] for name in _field_names(kind)})
            require(rest in valid, f"unknown key {key!r}; {suggest(rest, valid, head + ' has')}")


def _table(value: Any, key: str) -> dict[str, Any]:
    require(isinstance(value, Mapping), f"{key} must hold a table of settings, not {value!r}")
    return _normal(value)


def _normal(table: Mapping[Any, Any]) -> dict[str, Any]:
    normal = {str(key).replace("-", "_"): value for key, value in table.items()}
    require(len(normal) == len(table), "a key is spelt both with - and with _; keep one")
    return normal


def _field_names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def _is_list(value: Any) -> bool:
    """A matrix is one value, and a vector is several."""
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim == 1
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_table_list(value: Any) -> bool:
    return _is_list(value) and all(isinstance(each, Mapping) for each in value)
