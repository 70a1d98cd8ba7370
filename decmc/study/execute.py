"""Carry out one run."""

import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import pandas as pd

from decmc.engine.backend import Hosts, local_hosts
from decmc.engine.driver import Progress, drive
from decmc.errors import require
from decmc.io import run_folder
from decmc.study.privacy import begin_transcript
from decmc.study.result import Result
from decmc.study.settings import Settings
from decmc.study.setup import Setup, set_up
from decmc.study.summary import agent_table, build_model, link_table, summarize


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
    began = time.perf_counter()
    if out:
        run_folder.check_writable(out, force)
    streams = bool(settings.record_messages or settings.checkpoint_every)
    staging = tempfile.TemporaryDirectory(prefix="decmc-") if streams and not out else None
    folder = Path(staging.name) if staging else out.absolute() if out else None
    setup = set_up(data, settings, folder)
    starting = _hosts(setup)
    if announce:
        announce(setup.describe())
    with starting as hosts:
        if folder and streams:
            run_folder.clear(folder)
            begin_transcript(setup.plan)
        setup_seconds = time.perf_counter() - began
        outcome = drive(hosts, setup.schedule, progress)
    model = build_model(setup, outcome)
    networked = setup.is_decentralized
    history = pd.DataFrame(outcome.course.history)
    result = Result(
        summarize(setup, outcome, model, setup_seconds),
        history.astype(dict.fromkeys(history.select_dtypes(object), float)),
        model,
        agent_table(setup, outcome) if networked else None,
        link_table(setup, outcome) if networked else None,
        folder if streams else None,
        staging,
    )
    if out:
        result.save(out, force=True, report=report)
    return result


def _hosts(setup: Setup) -> AbstractContextManager[Hosts]:
    settings, agents = setup.settings, setup.plan.network.agents
    if not settings.on_ray:
        return local_hosts(setup.plan, settings.threads)
    from decmc.engine.ray_backend import ray_hosts

    actors = (settings.actors or min(2, agents)) if setup.is_decentralized else 1
    require(
        actors <= agents, f"{actors} actors are more than the {agents} agents; use at most {agents}"
    )
    return ray_hosts(setup.plan, actors, settings.threads)
