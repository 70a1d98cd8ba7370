"""Carry out one run, or the rest of one."""

import shutil
import tempfile
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Any

from decmc.engine.checkpoints import Checkpoints
from decmc.engine.driver import Driver, Outcome, Progress
from decmc.engine.frames import Frames
from decmc.engine.interrupts import deferred_interrupt, terminate_as_interrupt
from decmc.engine.observer import counted
from decmc.engine.play import Hosts, in_process
from decmc.errors import require, suggest
from decmc.methods.base import CompiledMethod
from decmc.methods.table import METHODS
from decmc.simulation.answers import rescored, warn_of_short_series
from decmc.simulation.compiling import compiling_aloud, tiny_run
from decmc.simulation.ending import reviewed_stop
from decmc.simulation.keywords import ResumeKeywords
from decmc.simulation.recording import begin_transcript
from decmc.simulation.result import Result
from decmc.simulation.settings import Settings
from decmc.simulation.setup import Setup, set_up
from decmc.simulation.stored_inputs import read_inputs, require_inputs, write_inputs
from decmc.simulation.summary import agent_table, build_model, history_table, link_table, summarize
from decmc.store import run_folder
from decmc.store.atomic import remove
from decmc.store.claim import claimed

_PLACEMENT = ("backend", "actors", "address", "threads")
_MAY_CHANGE = tuple(ResumeKeywords.__annotations__)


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
    streams = bool(settings.record_messages or settings.checkpoint_every)
    folder = out.absolute() if out else None
    with run_folder.claim(out, force) if out else nullcontext(), ExitStack() as temporary:
        if streams and not folder:
            folder = Path(tempfile.mkdtemp(prefix="decmc-"))
            temporary.callback(shutil.rmtree, folder, ignore_errors=True)
        with compiling_aloud(settings.threads):
            setup = set_up(data, settings, folder)
        with _launcher(setup, announce) as launch:
            driver = _driver(setup, launch, progress)
            if folder:
                _write_into(folder, driver, setup)
            outcome = driver.run()
        with _uninterrupted(driver):
            result = _result(setup, outcome, began)
            if folder and streams:
                result = result.kept_in(folder)
            if folder and out:
                result.save_claimed(folder, report)
        weakref.finalize(result, temporary.pop_all().close)
    return result


def _write_into(folder: Path, driver: Driver, setup: Setup) -> None:
    """Each step is taken once, and no sooner than the run needs it."""

    @cache
    def begin() -> None:
        remove(folder, run_folder.EVERYTHING)
        setup.protection.keep_secret(folder)
        begin_transcript(setup.plan)

    @cache
    def checkpoints() -> Checkpoints:
        begin()
        return write_inputs(setup, folder)

    driver.checkpoints = checkpoints
    if setup.settings.checkpoint_every or setup.settings.record_messages:
        driver.on_start = checkpoints if setup.settings.checkpoint_every else begin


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
        remedy = suggest(key, _MAY_CHANGE, "it can change only")
        require(key in _MAY_CHANGE, f"resuming cannot change {key}; {remedy}")
    if changes.keys() & _PLACEMENT[:3]:
        changes = dict.fromkeys(_PLACEMENT) | changes
    require_inputs(run)
    with claimed(run):
        setup, checkpoints = read_inputs(run, changes)
        with _launcher(setup, announce) as launch:
            driver = _driver(setup, launch, progress)
            driver.checkpoints, driver.resumes = lambda: checkpoints, True
            outcome = driver.run()
        with _uninterrupted(driver):
            result = _result(setup, outcome, began).kept_in(run)
            result.save_claimed(run, report)
    return result


@contextmanager
def _uninterrupted(driver: Driver) -> Iterator[None]:
    """A run that has ended is saved before an interrupt acts."""
    with deferred_interrupt(driver.interrupted):
        yield
    if driver.interrupted.is_set():
        raise KeyboardInterrupt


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
        with compiling_aloud(settings.threads):
            yield lambda recovering: in_process(plan, settings.threads)
        return
    from decmc.engine.ray.cluster import named_cluster
    from decmc.engine.ray.ray_hosts import Request, ray_hosts
    from decmc.engine.ray.runtime import connected_ray

    is_named = named_cluster(settings.address) is not None
    request = Request(actors, settings.threads, is_named)
    if not is_named and isinstance(plan.method, CompiledMethod) and plan.method.name in METHODS:
        # Once and aloud, not in silence by every actor.
        with compiling_aloud(None), tiny_run(setup.config["method"]) as run:
            tiny = set_up(*run)
            Driver(lambda recovering: in_process(tiny.plan), tiny.schedule).run()
    with connected_ray(settings.address) as ray, terminate_as_interrupt():
        yield lambda recovering: ray_hosts(ray, plan, request, recovering)


def _driver(
    setup: Setup, launch: Callable[[bool], AbstractContextManager[Hosts]], progress: Progress | None
) -> Driver:
    def scores(so_far: Outcome) -> dict[str, float]:
        return setup.scores(build_model(setup, so_far), counted(so_far.agents))

    driver = Driver(launch, setup.schedule, progress)
    if setup.scores.functions:
        driver.scores = scores
    if setup.is_decentralized:
        driver.frames = Frames.of(setup.plan, setup.schedule.record_every)
        driver.review = partial(reviewed_stop, setup)
    return driver


def _result(setup: Setup, outcome: Outcome, began: float) -> Result:
    model, networked = build_model(setup, outcome), setup.is_decentralized
    warn_of_short_series(model, setup.plan)
    outcome = rescored(model, setup.plan, outcome)
    return Result(
        summarize(setup, outcome, model, outcome.began - began),
        history_table(outcome),
        model,
        agent_table(setup, outcome) if networked else None,
        link_table(setup, outcome) if networked else None,
        replay=outcome.replay,
    )
