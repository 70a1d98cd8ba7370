"""The sweep's folder. Each finished run is one file, so a kill loses only those under way."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from decmc.errors import require
from decmc.nesting import read_json
from decmc.store import run_folder
from decmc.store.atomic import atomic_file, replacing, write_text
from decmc.store.csv_files import write_table
from decmc.store.run_folder import Record
from decmc.store.secret_file import SECRET, read_secret, write_secret
from decmc.sweeps.job import Finished, Job
from decmc.sweeps.sweep_file import FORMAT

_OUTPUTS = ("results.csv", "medians.csv", "report.html")


@dataclass(frozen=True)
class Store:
    folder: Path

    def salt(self) -> int | None:
        """What hides the secret seeds in the names of the runs, if there are any."""
        return read_secret(self.folder, "salt") if (self.folder / "sweep.json").exists() else None

    @contextmanager
    def claimed(self, force: bool, salt: int | None) -> Iterator[None]:
        """Hold the folder and mark it as a sweep's. Refuse one that holds other results."""
        with run_folder.claim(self.folder, force=True):
            if not (self.folder / "sweep.json").exists():
                taken = [name for name in (*_OUTPUTS, SECRET) if (self.folder / name).exists()]
                require(
                    force or not taken,
                    f"{self.folder} holds {', '.join(taken)} and no sweep; choose another --out "
                    "or add --force",
                )
                (self.folder / SECRET).unlink(missing_ok=True)
                _describe(self.folder, {"format": FORMAT})
            if salt is not None:
                write_secret(self.folder, salt, "salt")
            yield

    def conclude(
        self, table: pd.DataFrame, medians: pd.DataFrame, page: str | None, summary: dict[str, Any]
    ) -> None:
        with replacing(self.folder, _OUTPUTS) as staged:
            write_table(staged / "results.csv", table)
            write_table(staged / "medians.csv", medians)
            if page is not None:
                write_text(staged / "report.html", page)
        _describe(self.folder, summary)

    def load(self, job: Job) -> Finished | None:
        """None for a run that failed, is missing or is damaged, which is then done again."""
        try:
            record = read_json(self._path(job.run))
            if job.whole:
                Record.read(self.folder / "runs" / job.run)
            columns = {
                name: np.array(values, float if None in values else None)
                for name, values in record["history"].items()
            }
            return Finished(record["summary"], pd.DataFrame(columns), record["notices"])
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None

    def save(self, run: str, finished: Finished) -> None:
        if finished.files:
            folder = self.folder / "runs" / run
            summary = (run_folder.to_json(finished.summary) + "\n").encode()
            with (
                run_folder.claim(folder, force=True),
                replacing(folder, run_folder.EVERYTHING) as staged,
            ):
                for name, content in (finished.files | {"summary.json": summary}).items():
                    with atomic_file(staged / name, private=name == SECRET) as file:
                        file.write(content)
        history = {name: _listed(column.to_numpy()) for name, column in finished.history.items()}
        self._write(run, summary=finished.summary, notices=finished.notices, history=history)

    def save_failure(self, run: str, labels: dict[str, Any], reason: str) -> None:
        self._write(run, settings=run_folder.plain(labels), failure=reason)

    def _write(self, run: str, **record: Any) -> None:
        write_text(self._path(run), json.dumps({"format": FORMAT, **record}) + "\n")

    def _path(self, run: str) -> Path:
        return self.folder / "runs" / f"{run}.json"


def _describe(folder: Path, summary: dict[str, Any]) -> None:
    write_text(folder / "sweep.json", run_folder.to_json(summary) + "\n")


def _listed(values: np.ndarray) -> list[Any]:
    """JSON has no infinity, so a number that is not finite becomes null."""
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
