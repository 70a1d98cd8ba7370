"""From the privacy settings to a defended method and a transcript."""

from pathlib import Path
from typing import Any

from decmc.engine.plan import Plan
from decmc.engine.stopping import Schedule
from decmc.errors import require
from decmc.study.settings import Settings


def protect(
    plan: Plan, schedule: Schedule, settings: Settings, folder: Path | None
) -> tuple[Plan, Schedule]:
    """The run with its defence and its recorder. Checks the settings, and writes nothing."""
    require(not (settings.record_messages or settings.defence), "privacy is not built yet")
    return plan, schedule


def begin_transcript(plan: Plan) -> None:
    """Write the public knowledge, once the run folder is ready. Not called on resuming."""


def privacy_summary(plan: Plan, rounds: int) -> dict[str, Any] | None:
    """The summary's `privacy` entry."""
    return None
