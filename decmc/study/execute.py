"""Carry out one run, or the rest of one."""

import shutil
import tempfile
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from decmc.engine.backend import Hosts, local_hosts
from decmc.engine.checkpoints import Checkpoints
from decmc.engine.driver import Driver, Outcome, Progress
from decmc.errors import require
from decmc.io import run_folder
from decmc.study.inputs import read_inputs, write_inputs
from decmc.study.privacy import begin_transcript
from decmc.study.result import Result
from decmc.study.settings import Settings
from decmc.study.setup import Setup, set_up
from decmc.study.summary import agent_table, build_model, link_table, summarize

_PLACEMENT = ("backend", "actors", "address", "threads")
_MAY_CHANGE = (*_PLACEMENT, "checkpoint_every", "max_rounds", "tol", "method")


def execute(
    data: Any,
    settings: Settings,
    out: Path | None = None,
    *,
    force: bool = False,
    report: bool = True,
    progress: Progress | None = None,
    announce: Callable[[str], None] | None = None,
) -> Result:
    """An earlier run in `out` stays until this one has something to write."""
    began = time.perf_counter()
    if out:
        run_folder.check_writable(out, force)
    streams = bool(settings.record_messages or settings.checkpoint_every)
    folder = out.absolute() if out else None
    if streams and not folder:
        folder = Path(tempfile.mkdtemp(prefix="decmc-"))
        removal = weakref.finalize(settings, shutil.rmtree, folder, True)
    setup = set_up(data, settings, folder)

    def prepare() -> None:
        assert folder
        run_folder.clear(folder)
        begin_transcript(setup.plan)
        if settings.checkpoint_every:
            write_inputs(setup, folder / "checkpoints")

    def before_interrupt() -> None:
        assert folder
        if not streams:
            run_folder.clear(folder)
        if not settings.checkpoint_every:
            write_inputs(setup, folder / "checkpoints")

    with _launcher(setup, announce) as launch:
        checkpoints = Checkpoints(folder / "checkpoints") if folder else None
        on_start = prepare if streams else None
        outcome = Driver(
            launch, setup.schedule, progress, checkpoints, on_start, before_interrupt
        ).run()
    result = _result(setup, outcome, began)
    result = replace(result, folder=folder if streams else None)
    if out:
        result.save(out, force=True, report=report)
    elif folder:  # The temporary folder now lasts as long as the result.
        removal.detach()
        weakref.finalize(result, shutil.rmtree, folder, True)
    return result


def resume(
    run: Path,
    changes: dict[str, Any],
    *,
    report: bool = True,
    progress: Progress | None = None,
    announce: Callable[[str], None] | None = None,
) -> Result:
    """Naming a backend, actors or an address replaces the whole earlier placement."""
    began, run = time.perf_counter(), run.absolute()
    changes = {key: value for key, value in changes.items() if value is not None}
    for key in changes:
        require(key in _MAY_CHANGE, f"resuming cannot change {key}, only {', '.join(_MAY_CHANGE)}")
    if changes.keys() & _PLACEMENT[:3]:
        changes = dict.fromkeys(_PLACEMENT) | changes
    setup = read_inputs(run, changes)
    with _launcher(setup, announce) as launch:
        checkpoints = Checkpoints(run / "checkpoints")
        outcome = Driver(launch, setup.schedule, progress, checkpoints, resumes=True).run()
    result = replace(_result(setup, outcome, began), folder=run)
    result.save(run, force=True, report=report)
    return result


@contextmanager
def _launcher(
    setup: Setup, announce: Callable[[str], None] | None
) -> Iterator[Callable[[bool], AbstractContextManager[Hosts]]]:
    settings, plan = setup.settings, setup.plan
    actors, agents = settings.actors if setup.is_decentralized else 1, plan.network.agents
    require(
        (actors or 1) <= agents, f"{actors} actors are too many; use at most {agents}, one an agent"
    )
    if announce:
        announce(setup.describe())
    if not settings.on_ray:
        yield lambda recovering: local_hosts(plan, settings.threads)
        return
    from decmc.engine.cluster import named_cluster
    from decmc.engine.ray_backend import Request, ray_hosts
    from decmc.engine.ray_runtime import connected_ray

    request = Request(actors, settings.threads, named_cluster(settings.address) is not None)
    with connected_ray(settings.address) as ray:
        yield lambda recovering: ray_hosts(ray, plan, request, recovering)


def _result(setup: Setup, outcome: Outcome, began: float) -> Result:
    model, networked = build_model(setup, outcome), setup.is_decentralized
    history = pd.DataFrame(outcome.course.history)
    return Result(
        summarize(setup, outcome, model, outcome.began - began),
        history.astype(dict.fromkeys(history.select_dtypes(object), float)),
        model,
        agent_table(setup, outcome) if networked else None,
        link_table(setup, outcome) if networked else None,
    )
