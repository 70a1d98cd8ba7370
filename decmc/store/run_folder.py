"""The run folder. docs/run-folder.md describes its format."""

import json
import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from decmc.errors import InputError, notify, require
from decmc.nesting import read_json
from decmc.problem.model import Model
from decmc.store.atomic import write_text
from decmc.store.checksums import CHECKSUMS, verify_checksums, write_checksums
from decmc.store.claim import claimed
from decmc.store.csv_files import read_table, write_table
from decmc.store.model_file import read_model, write_model
from decmc.store.replay_file import REPLAY, Replay
from decmc.store.secret_file import SECRET

FORMAT = 3
# In the order of removal: the summary vouches for all, and checkpoints need what follows them.
FILES = (
    *("summary.json", CHECKSUMS, "history.csv", "model.npz"),
    *("agents.csv", "links.csv", REPLAY, "report.html"),
)
STREAMED = ("checkpoints", "transcript", "audits", SECRET)
EVERYTHING = (*FILES, *STREAMED)
_WRITTEN_ONCE = ("checkpoints/inputs.json", "transcript/public.json")


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """A finished run. `agents`, `links` and `replay` are None for a centralized method."""

    summary: dict[str, Any]
    history: pd.DataFrame
    model: Model
    agents: pd.DataFrame | None
    links: pd.DataFrame | None
    replay: Replay | None = field(default=None, kw_only=True)  # Older runs have none.

    def __post_init__(self) -> None:
        """In format 1 only the summary says that a run diverged. Older runs under dp did not
        keep the released factor apart: under dec-tree it is all but the last component."""
        defence = (self.summary.get("privacy") or {}).get("defence")
        if defence == "dp" and self.model.released is None:
            if self.summary["method"] == "dec-tree":
                copies = self.model.copies
                released = replace(copies, distinct=copies.distinct[:, :-1])
                object.__setattr__(self, "model", self.model.with_released(released))
            else:
                notify("this older run's model.factors are an agent's own fit; do not share them")
        if self.summary["stop_reason"] == "diverged" and not self.model.diverged:
            object.__setattr__(self, "model", replace(self.model, diverged=True))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def write(self, folder: Path, report: str | None) -> None:
        """Into an empty folder, from `atomic.replacing`."""
        write_model(self.model, folder / "model.npz")
        for name in (tables := _tables(self.summary)):
            write_table(folder / name, getattr(self, name.removesuffix(".csv")))
        if self.replay:
            self.replay.write(folder / REPLAY)
        write_checksums(folder, ["model.npz", *tables, *([REPLAY] if self.replay else [])])
        if report is not None:
            write_text(folder / "report.html", report)
        write_text(folder / "summary.json", to_json(self.summary) + "\n")

    @classmethod
    def read(cls, folder: Path) -> Self:
        summary = _verified_summary(folder)
        with _reading(folder):
            agents = links = None
            if summary["agents"] is not None:
                agents = read_table(folder / "agents.csv", text=["name"])
                links = read_table(folder / "links.csv")
            history, model = read_table(folder / "history.csv"), read_model(folder / "model.npz")
            record = cls(summary, history, model, agents, links, replay=_replay(folder))
            for name, agrees in record._agreement().items():
                if not agrees:
                    raise ValueError(f"{name} is cut short, or is another run's")
        return record

    def _agreement(self) -> dict[str, bool]:
        """Whether each file fits the summary. That is all that format 1 has to go by."""
        summary, model, last = self.summary, self.model, self.history.tail(1)
        error = summary["train_rmse"]
        agrees = {
            "history.csv": last["round"].tolist() == [summary["rounds"]]
            and (error is None or math.isclose(last["train_rmse"].item(), error, rel_tol=1e-9)),
            "model.npz": [*model.shape, model.rank] == [*summary["shape"], summary["rank"]],
        }
        if self.agents is not None and self.links is not None:
            agrees["agents.csv"] = len(self.agents) == summary["agents"]
            agrees["links.csv"] = len(self.links) == self.agents["degree"].sum()
        return agrees


def _verified_summary(folder: Path) -> dict[str, Any]:
    """The summary, if the model and the tables are as they were written."""
    summary = read_summary(folder)
    with _reading(folder):
        if summary["format"] > 1 or (folder / CHECKSUMS).exists():
            verify_checksums(folder, ["model.npz", *_tables(summary)])
        else:
            for name in _tables(summary):
                if not (folder / name).read_bytes().endswith(b"\n"):
                    raise ValueError(f"{name} is cut short")
    return summary


def _replay(folder: Path) -> Replay | None:
    """No result depends on it, so a run opens without one that is damaged."""
    if not (folder / REPLAY).exists():
        return None
    try:
        verify_checksums(folder, [REPLAY])
        return Replay.read(folder / REPLAY)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        notify(f"{folder / REPLAY} is damaged, or is another run's; the report will have no replay")
        return None


def _tables(summary: dict[str, Any]) -> list[str]:
    return ["history.csv", *([] if summary["agents"] is None else ["agents.csv", "links.csv"])]


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        remedy = "mend it with `decmc resume`" if _can_resume(folder) else "run it again"
        raise InputError(f"the run in {folder} is damaged ({error}); {remedy}") from None


def _can_resume(folder: Path) -> bool:
    return (folder / "checkpoints" / "inputs.json").is_file()


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    remedy = "finish it with `decmc resume`" if _can_resume(folder) else "check the path"
    require(path.is_file(), f"{folder} holds no finished run (no summary.json); {remedy}")
    try:
        summary = read_json(path)
        newer = summary["format"] > FORMAT
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or not decmc's; run it again") from None
    require(not newer, f"{folder} has format {summary['format']}, from a newer decmc; upgrade")
    return summary


def check_writable(folder: Path, force: bool) -> None:
    """Refuse, before any work is done, a place where a run cannot or must not be written."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    require(nearest.is_dir(), f"{nearest} is a file, not a folder; choose another --out")
    require(os.access(nearest, os.W_OK), f"cannot write in {nearest}; choose another --out")
    taken = any((folder / name).exists() for name in EVERYTHING)
    require(
        force or not taken, f"{folder} already holds a run; choose another --out or add --force"
    )


@contextmanager
def claim(folder: Path, force: bool) -> Iterator[None]:
    """Hold a folder for writing. What is in it counts only once nobody else can change that."""
    check_writable(folder, force=True)
    with claimed(folder):
        check_writable(folder, force)
        yield


def stamp_of(folder: Path) -> tuple[int, ...]:
    """It changes when another run takes the folder, and not when this one is resumed."""
    paths = [folder / name for name in _WRITTEN_ONCE]
    return tuple(path.stat().st_mtime_ns if path.exists() else 0 for path in paths)


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False)


def plain(value: Any) -> Any:
    """In JSON's own types, with null for numbers that are not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)
