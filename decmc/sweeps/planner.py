"""The runs of a sweep, each with a name that follows from all that decides its result."""

import dataclasses
import hashlib
import json
import numbers
import pickle
import secrets
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, chdir, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from decmc.engine.ray.tasks import Failure
from decmc.errors import InputError, notify, require, some, suggest
from decmc.methods.own.adapter import PerAgent
from decmc.methods.table import choose_method, method_class
from decmc.network.codecs.kinds import Codec, choose_codec, names_own_codec
from decmc.network.partition import PARTITIONS
from decmc.network.topologies import TOPOLOGIES
from decmc.problem.synthetic import Synthetic
from decmc.simulation.dataset import open_data
from decmc.simulation.dishonesty import choose_lie
from decmc.simulation.scores import choose_score, named_scores
from decmc.simulation.settings import DEFAULT_METHOD, Settings
from decmc.specs import options_of
from decmc.store.run_folder import plain
from decmc.sweeps.job import File, Job
from decmc.sweeps.points import Point
from decmc.sweeps.sweep_file import Grid
from decmc.user_classes import is_decmcs, name_of

# The settings that may name a file, and the words that do not.
_FILES: dict[str, Any] = {
    "data": ("synthetic",),
    "test": (),
    "truth": (),
    "positions": (),
    "trace": (),
    "init": (),
    "topology": TOPOLOGIES,
    "partition": PARTITIONS,
}
_USUAL_KIND = {"data": "synthetic", "topology": "geometric", "lie": "noise"}
_NOT_IN_RESULT = ("threads", "checkpoint_every")


@dataclass(frozen=True)
class Row:
    """A row of the table. `job` is the reason, where the settings cannot be run."""

    run: str
    labels: dict[str, Any]
    job: Job | str


class Planner:
    """Makes the rows, reading each file once. `contents` are the files' bytes by their digest.

    A secret seed enters a name only with the `salt`, so that names cannot confirm a guess at it.
    `prepare` draws it, if it is needed.
    """

    def __init__(self, grid: Grid, salt: int | None = None) -> None:
        self.grid, self.salt = grid, salt
        self._secrets: dict[str, str] = {}
        self.contents: dict[str, np.ndarray] = {}
        self.modules: set[str] = set()  # Of the user's own parts.
        self._files: dict[Path, File] = {}
        self._classes: dict[str, type] = {}
        self._digests: dict[int, tuple[Any, str]] = {}
        self._defaults = Settings().keywords()

    def prepare(self) -> None:
        """Read the files and load the user's parts, so that `rows` needs them no more.

        Raise `InputError` for an unknown option, or if no run at all can start.
        """
        outline, header = self.grid.points.outline, self.grid.header
        self._check_options(outline)
        if any(point.get("secret_seed") is not None for point in outline):
            self.salt = self.salt or secrets.randbits(256)
        jobs = [self._planned(self._with_own_options(point)) for point in outline]
        if not any(isinstance(job, Job) for job in jobs):
            require(any(isinstance(row.job, Job) for row in self.rows()), str(jobs[0]))
        is_kept = header.save_runs or any(isinstance(job, Job) and job.whole for job in jobs)
        require(
            header.out is not None or not is_kept,
            "save_runs and record_messages need a folder; give the sweep an out",
        )

    def rows(self) -> Iterator[Row]:
        """Each run, planned when it is asked for."""
        for point in map(self._with_own_options, self.grid.points):
            labels = {key: self._label(value) for key, value in point.items()}
            if "secret_seed" in labels:
                unused = f"secret {len(self._secrets) + 1}"
                labels["secret_seed"] = self._secrets.setdefault(str(point["secret_seed"]), unused)
            labels = {"method": DEFAULT_METHOD, "seed": 0} | labels
            job = self._planned(point)
            yield Row(job.run if isinstance(job, Job) else _hash(labels), labels, job)

    def _planned(self, point: Point) -> Job | str:
        try:
            return self._job(point)
        except Exception as error:  # A user's method may refuse its options in any way.
            return Failure.of(error).reason

    def _with_own_options(self, point: Point) -> Point:
        """An option goes to the methods that have it."""
        point = {key: value for key, value in point.items() if value is not None}
        foreign = _options_in(point) - self._own_options(point)
        return {key: value for key, value in point.items() if key not in foreign}

    def _own_options(self, point: Point) -> set[str]:
        with suppress(InputError):  # An unknown method fails as a run.
            method = self._method(point)
            fields = dataclasses.fields(method) if dataclasses.is_dataclass(method) else ()
            return {f"options.{field.name}" for field in fields}
        return _options_in(point)

    def _check_options(self, points: Iterable[Point]) -> None:
        """An option that no method has is a mistake."""
        used, valid = set(), set()
        lacking: dict[str, set[str]] = {}
        for point in ({k: v for k, v in each.items() if v is not None} for each in points):
            given, own = _options_in(point), self._own_options(point)
            used |= given & own
            valid |= own
            for key in given - own:
                lacking.setdefault(key, set()).add(self._label(point.get("method", DEFAULT_METHOD)))
        for key, methods in lacking.items():
            problem = f"{key} is not an option of {some(sorted(methods))}"
            remedy = suggest(key, sorted(valid) or ["none"], "valid options:")
            require(key in used, f"{problem}; {remedy}")
            notify(f"{problem}, so it applies to the other methods only")

    def _method(self, point: Point) -> Any:
        given = point.get("method", DEFAULT_METHOD)
        if not isinstance(given, str):
            return given
        if given not in self._classes:
            with self._beside(given):
                self._classes[given] = method_class(given)
        return self._classes[given]

    def _beside(self, given: Any) -> AbstractContextManager[None]:
        """A user's module is looked for beside the sweep file, and then as for any run."""
        is_named = isinstance(given, str) and len(module := given.partition(":")[0]) < 200
        is_there = is_named and (self.grid.home / f"{module}.py").is_file()
        return chdir(self.grid.home if is_there else Path.cwd())

    def _job(self, point: Point) -> Job:
        keywords = {key: self._located(key, value) for key, value in _nest(point).items()}
        require("data" in keywords, 'the sweep names no data; add data = "FILE" or "synthetic:..."')
        data, method = keywords.pop("data"), self._method(point)
        if has_own_codec := names_own_codec(keywords.get("codec", "")):
            with self._beside(keywords["codec"]):
                keywords["codec"] = choose_codec(keywords["codec"])
        if "lie" in keywords:
            with self._beside(keywords["lie"]):
                keywords["lie"] = choose_lie(keywords["lie"])
        if "scores" in keywords:
            named = named_scores(keywords["scores"])
            keywords["scores"] = {name: self._score(each) for name, each in named.items()}
        settings = Settings.from_keywords(keywords | {"method": method})
        if isinstance(data, str):
            data = open_data(data, settings.reading)
        chosen = choose_method(method, settings.options)
        given = {
            key: value
            for key, value in settings.keywords().items()
            if key not in (*_NOT_IN_RESULT, "method", "options")
            and not _same(value, self._defaults[key])
        }
        if "secret_seed" in given:
            given["secret_seed"] = f"{self.salt}/{settings.secret_seed}"
        inner: Any = chosen.method if isinstance(chosen, PerAgent) else chosen
        identity = given | {"data": data, "method": _named(inner), "code": self._code(type(inner))}
        if has_own_codec:
            identity["codec"] = [_named(settings.codec), self._code(type(settings.codec))]
        if "lie" in given:
            identity["lie"] = self._function(settings.lie)
        if "scores" in given:
            identity["scores"] = {k: self._function(v) for k, v in settings.scores.items()}
        run = _hash({key: self._digest(value) for key, value in identity.items()})
        if self.grid.header.on_ray:
            settings = replace(settings, threads=settings.threads or 1)
        return Job(run, data, settings, self.grid.header.save_runs or settings.record_messages)

    def _score(self, given: Any) -> Any:
        with self._beside(given):
            return choose_score(given)

    def _function(self, given: Any) -> Any:
        """What tells a lie or a score from others, even from a lambda on the same line."""
        if not isinstance(given, FunctionType):
            return given if isinstance(given, str) else [_named(given), self._code(type(given))]
        code, held = given.__code__, [cell.cell_contents for cell in given.__closure__ or ()]
        constants = [repr(each) for each in code.co_consts if not isinstance(each, CodeType)]
        body = _hash(code.co_code), code.co_names, constants, given.__defaults__
        held = [
            self._function(each) if isinstance(each, FunctionType) else each
            for each in held
            if each is not given
        ]
        return [name_of(given), body, held, self._code(given)]

    def _code(self, kind: Any) -> File | None:
        """A user's own part is another one once its file has changed."""
        if is_decmcs(kind):
            return None
        self.modules.add(kind.__module__)
        path = Path(getattr(sys.modules.get(kind.__module__), "__file__", None) or "")
        return self._file(path) if path.name and (path in self._files or path.is_file()) else None

    def _located(self, key: str, value: Any) -> Any:
        if key not in _FILES or not isinstance(value, str | Path):
            return value
        if isinstance(value, str) and value.partition(":")[0] in _FILES[key]:
            return value
        path = self.grid.home / Path(value).expanduser()
        words = f", or choose from {', '.join(_FILES[key])}" if _FILES[key] else ""
        is_there = path in self._files or path.exists()
        require(is_there, f"{key}: there is no file {path}; check the path{words}")
        return self._file(path)

    def _file(self, path: Path) -> File:
        if path not in self._files:
            try:
                if path.is_dir():
                    parts = sorted(each for each in path.rglob("*") if each.is_file())
                    digest = _hash([[each.name, _hash(each.read_bytes())] for each in parts])
                else:
                    digest = _hash(content := path.read_bytes())
                    self.contents[digest] = np.frombuffer(content, np.uint8)
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}") from None
            self._files[path] = File(path, digest)
        return self._files[path]

    def _label(self, value: Any) -> Any:
        """A setting as the table shows it. Different values get different labels."""
        if isinstance(value, str | numbers.Real):
            return value
        if isinstance(value, FunctionType):
            return f"{value.__name__} {self._digest(self._function(value))[:6]}"
        if isinstance(value, Mapping) and any(map(callable, value.values())):
            return ", ".join(f"{name}={self._label(each)}" for name, each in value.items())
        if isinstance(value, list | tuple) and any(map(callable, value)):
            return ", ".join(str(self._label(each)) for each in value)
        if isinstance(value, type):
            return getattr(value, "name", value.__name__)
        if isinstance(value, Synthetic):
            return value.origin
        text = json.dumps(plain(value)) if isinstance(value, list | tuple | dict) else str(value)
        if isinstance(value, Codec) and "<options" not in text:
            return text
        if isinstance(value, Path) or (dataclasses.is_dataclass(value) and text[0] != "<"):
            return text
        if isinstance(value, list | tuple | dict) and len(text) <= 60:
            return text
        return f"{type(value).__name__} {self._digest(value)[:6]}"

    def _digest(self, value: Any) -> str:
        """Kept with the object, so that a matrix in memory is gone through once."""
        if id(value) not in self._digests:
            self._digests[id(value)] = value, _hash(_content(value))
        return self._digests[id(value)][1]


def by_condition(rows: Iterable[Row]) -> list[Row]:
    """The rows in the table's order: the seeds of one setting together, and each seed once."""
    conditions: dict[str, dict[Any, Row]] = {}
    for row in rows:
        others = _hash({key: value for key, value in row.labels.items() if key != "seed"})
        conditions.setdefault(others, {})[row.labels["seed"]] = row
    return [row for seeds in conditions.values() for row in seeds.values()]


def _options_in(point: Point) -> set[str]:
    return {key for key in point if key.startswith("options.")}


def _nest(point: Point) -> dict[str, Any]:
    """The keywords of `decmc.run`: `codec.bits` joins the codec's text, and so on."""
    keywords = {key: value for key, value in point.items() if "." not in key and key != "case"}
    for key, value in point.items():
        head, dot, name = key.partition(".")
        if head == "options":
            keywords.setdefault("options", {})[name] = value
        elif dot:
            spec = keywords.get(head, _USUAL_KIND.get(head))
            require(spec is not None, f"{key} needs a {head}; name one")
            spec = name_of(spec) if head == "codec" and isinstance(spec, type) else spec
            text = spec.origin if isinstance(spec, Synthetic) else str(spec)
            kind, _, pairs = text.partition(":")
            require(kind in _FILES.get(head, [kind]), f"{key} does not apply to {text:.60}")
            keywords[head] = f"{kind}:{pairs},{name}={value}"
    return keywords


def _named(part: Any) -> Any:
    return part if dataclasses.is_dataclass(part) else [type(part).__name__, vars(part)]


def _content(value: Any) -> Any:
    """All that matters of a value, in JSON's types. Defaults are left out, so that a release
    with a further option still knows the finished runs."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, File):
        return [value.path.suffixes, value.digest]
    if dataclasses.is_dataclass(value):
        defaults = {field.name: field.default for field in dataclasses.fields(value)}
        given = {k: v for k, v in options_of(value).items() if not _same(v, defaults[k])}
        return [type(value).__name__, _content(given)]
    if isinstance(value, Mapping):
        return {str(key): _content(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_content(each) for each in value]
    if isinstance(value, nx.Graph):
        return plain(nx.node_link_data(value, edges="edges"))
    if isinstance(value, pd.Index):
        return plain(value.tolist())
    if isinstance(value, pd.DataFrame | pd.Series):
        return _content([value.to_numpy(), *value.axes])
    if type(value) is np.ndarray:
        numbers_in_it = plain(value) if value.dtype == object else _hash(value.tobytes())
        return [value.shape, str(value.dtype), numbers_in_it]
    return _hash(pickle.dumps(value, protocol=4))


def _same(value: Any, default: Any) -> bool:
    return isinstance(value, str | numbers.Real | tuple | None) and bool(value == default)


def _hash(value: Any) -> str:
    text = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True).encode()
    return "r" + hashlib.sha256(text).hexdigest()[:15]  # The letter keeps it text in a CSV.
