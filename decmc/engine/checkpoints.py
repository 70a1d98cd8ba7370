"""Checkpoints, which any number of hosts can take up. docs/run-folder.md has the format."""

import json
import shutil
import zipfile
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from decmc.engine.backend import Hosts
from decmc.errors import InputError, notify
from decmc.io.atomic import atomic_file, write_text

_KEPT = 2


@dataclass
class Course:
    """How far a run has come."""

    round: int = 0
    seconds: float = 0.0
    simulated_seconds: float = 0.0
    history: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Checkpoints:
    """The driver fetches and writes one host's part at a time, so nodes need no shared disk."""

    folder: Path

    def write(self, hosts: Hosts, course: Course) -> bool:
        """Whether it worked. The manifest comes last, and older checkpoints go only after it."""
        target, parts = self.folder / f"round-{course.round:09d}", int(hosts.placement.max()) + 1
        if target.exists():  # Left by a run that was rolled back, or torn.
            shutil.rmtree(target)
        try:
            for host in range(parts):
                with atomic_file(target / f"part-{host}.npz") as file:
                    np.savez(file, allow_pickle=False, **hosts.call_on(host, "save"))
            write_text(target / "manifest.json", json.dumps({"parts": parts, **asdict(course)}))
        except (OSError, InputError) as error:
            shutil.rmtree(target, ignore_errors=True)
            notify(f"no checkpoint at round {course.round} ({error}); the earlier ones are kept")
            return False
        whole = [path for path in self._newest_first() if (path / "manifest.json").exists()]
        keep = [path for path in whole if path.name <= target.name][:_KEPT]
        for path in set(self._newest_first()) - set(keep):
            shutil.rmtree(path, ignore_errors=True)
        return True

    def restore(self, hosts: Hosts) -> Course:
        """Bring fresh hosts to the newest checkpoint that is whole; with none, to round 0."""
        for path in self._newest_first():
            try:
                manifest = json.loads((path / "manifest.json").read_text())
                parts = [path / f"part-{host}.npz" for host in range(manifest.pop("parts"))]
                course = Course(**manifest)
                _verify(parts)
            except Exception:  # Damage can surface as nearly any error of zipfile or json.
                notify(f"the checkpoint {path.name} is torn; going back to the one before it")
                continue
            for host, wanted in enumerate(hosts.call("identities")):
                hosts.call_on(host, "load", _share_of(parts, wanted), course.round)
            hosts.call("reconnect")
            return course
        return Course()

    def _newest_first(self) -> list[Path]:
        return sorted(self.folder.glob("round-*"), reverse=True)


def _verify(parts: list[Path]) -> None:
    for part in parts:
        with zipfile.ZipFile(part) as archive:
            if archive.testzip() is not None or "ids/agent.npy" not in archive.namelist():
                raise zipfile.BadZipFile(part)


def _share_of(parts: list[Path], wanted: dict[str, Any]) -> dict[str, Any]:
    """The rows of one host's agents, columns and links, from whichever parts hold them."""
    pieces: dict[str, list[Any]] = defaultdict(list)
    found: dict[str, list[Any]] = defaultdict(list)
    share = {}
    for part in parts:
        with np.load(part, allow_pickle=False) as arrays:
            mine = {axis: np.isin(arrays[f"ids/{axis}"], ids) for axis, ids in wanted.items()}
            if not mine["agent"].any():
                continue
            for key in arrays:
                owner, axis, *_ = key.split("/")
                if axis == "whole":
                    share[key] = arrays[key]
                else:
                    (found[axis] if owner == "ids" else pieces[key]).append(arrays[key][mine[axis]])
    order = {}
    for axis, ids in wanted.items():
        order[axis] = np.empty(len(ids), np.int64)
        order[axis][np.argsort(ids)] = np.argsort(np.concatenate(found[axis]))
    return share | {key: np.concatenate(v)[order[key.split("/")[1]]] for key, v in pieces.items()}
