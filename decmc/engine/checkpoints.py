"""Writing the hosts' checkpoints, and bringing any number of hosts back to one."""

import json
import shutil
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from decmc.engine.plan import HostPlan, Plan
from decmc.engine.play import Hosts, make_host
from decmc.errors import InputError, notify, require
from decmc.methods.group import Survey
from decmc.problem.units import Units
from decmc.store.array_file import write_arrays
from decmc.store.atomic import write_text
from decmc.store.checkpoint_parts import RunState, parted, share_of, verify
from decmc.store.earlier_trees import Arrays, Owned
from decmc.store.history_log import HistoryLog
from decmc.store.replay_file import Replay
from decmc.store.upgrades import upgraded

_KEPT = 2
_FRAMES, _HISTORY = "frames.npz", "history.jsonl"


class Checkpoints:
    """The driver fetches and writes one host's part at a time, so nodes need no shared disk.

    Each checkpoint names the digest of the `inputs` that it came from. Format 1's name none.
    Those of earlier formats are converted with the help of the run's `plan`.
    """

    def __init__(self, folder: Path, inputs: str, plan: Plan, accepts_untied: bool = False) -> None:
        self.folder, self.inputs, self.accepts_untied = folder, inputs, accepts_untied
        self._plan = plan
        self._log = HistoryLog(folder / _HISTORY)

    def write(self, hosts: Hosts, course: RunState, frames: Replay | None = None) -> bool:
        """Whether it worked. The manifest comes last, and older checkpoints go only after it."""
        target, parts = self.folder / f"round-{course.round:09d}", int(hosts.placement.max()) + 1
        if target.exists():  # Left by a run that was rolled back, or torn.
            shutil.rmtree(target)
        try:
            for host in range(parts):
                write_arrays(target / f"part-{host}.npz", hosts.call_on(host, "save"))
            if frames:
                frames.write(target / _FRAMES)
            # The last row stays out of the log, as a resumed run observes it anew.
            logged = self._log.extend_to(course.history, max(0, len(course.history) - 1))
            manifest = {"inputs": self.inputs, "parts": parts, "log": logged, **vars(course)}
            manifest["history"] = course.history[-1:]
            write_text(target / "manifest.json", json.dumps(manifest))
        except (OSError, InputError) as error:
            shutil.rmtree(target, ignore_errors=True)
            notify(f"no checkpoint at round {course.round} ({error}); the earlier ones are kept")
            return False
        whole = [path for path in self._newest_first() if (path / "manifest.json").exists()]
        keep = [path for path in whole if path.name <= target.name][:_KEPT]
        for path in set(self._newest_first()) - set(keep):
            shutil.rmtree(path, ignore_errors=True)
        return True

    def restore(self, hosts: Hosts) -> tuple[RunState, Replay | None]:
        """Bring fresh hosts to the newest checkpoint that is whole; with none, to round 0."""
        for path in self._newest_first():
            try:
                manifest = json.loads((path / "manifest.json").read_text())
                parts = [path / f"part-{host}.npz" for host in range(manifest.pop("parts"))]
                inputs, logged = manifest.pop("inputs", None), manifest.pop("log", (0, 0))
                course = RunState(**manifest)
                course.history[:0] = self._log.read(*logged if inputs == self.inputs else (0, 0))
                verify(parts)
                frames = Replay.read(path / _FRAMES) if (path / _FRAMES).exists() else None
            except Exception:  # Damage can surface as nearly any error of zipfile or json.
                notify(f"the checkpoint {path.name} is torn; going back to the one before it")
                continue
            require(
                inputs == self.inputs or (inputs is None and self.accepts_untied),
                f"the checkpoint {path} was made from other inputs, or another secret, than the "
                "folder now holds; restore the run's own files, or start anew",
            )
            for host, wanted in enumerate(hosts.call("identities")):
                share = upgraded(share_of(parts, wanted), course, _NewHost(self._plan, hosts, host))
                hosts.call_on(host, "load", share, course.round)
            hosts.call("reconnect")
            return course, frames
        self._log.read(0, 0)
        return RunState(), None

    def _newest_first(self) -> list[Path]:
        return sorted(self.folder.glob("round-*"), reverse=True)


@dataclass(frozen=True)
class _NewHost:
    """One of the `hosts`, which has yet to load, as `upgrades.NewHost` describes it."""

    plan: Plan
    hosts: Hosts
    number: int

    @cached_property
    def _own(self) -> HostPlan:
        return self.plan.for_host(self.hosts.placement, self.number)

    @property
    def units(self) -> Units | None:
        return self._own.units

    @property
    def has_survey(self) -> bool:
        return bool(self.plan.public.survey)

    @property
    def agents(self) -> int:
        return self.plan.public.agents

    def owned(self) -> list[Owned]:
        own, data = self._own, self.plan.problem.shard(self._own.columns).train
        ends = data.starts[own.column_starts], own.column_starts, own.routes.link_starts
        return [
            Owned(np.unique(data.rows[slice(*entries)]), slice(*columns), slice(*links))
            for entries, columns, links in zip(*map(pairwise, ends), strict=True)
        ]

    def fresh(self) -> Arrays:
        return parted(self.hosts.call_on(self.number, "save"))

    def standardized(self) -> Arrays:
        return self._saved_with(None)

    def surveying(self) -> Arrays:
        assert self.plan.public.survey
        return self._saved_with(Survey(self.plan.public.survey.on_rows, judges=False))

    def _saved_with(self, survey: Survey | None) -> Arrays:
        plan = replace(self._own, public=replace(self.plan.public, survey=survey), tap=None)
        return parted(make_host(plan, 1).save())
