"""From the recording settings to a transcript."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from decmc.defences.base import guarantee_of, published
from decmc.engine.plan import Plan
from decmc.engine.surveying import FOLDERS, STANDARDIZED, SURVEY
from decmc.errors import require
from decmc.methods.on_tree import TreeMethod
from decmc.network.filters.recorder import Recording
from decmc.network.graph import Network
from decmc.simulation.settings import Settings
from decmc.store.transcript import write_header


def recording_for(settings: Settings, network: Network, folder: Path | None) -> Recording | None:
    """Checks the settings, and writes nothing."""
    require(
        settings.record_messages
        or (settings.record_links is None and settings.record_rounds is None),
        "--record-links and --record-rounds limit a transcript; add --record-messages",
    )
    links = np.arange(len(network.senders))
    if settings.record_links is not None:
        links = links[network.links_named(settings.record_links)]
    spans = _spans(settings.record_rounds)
    if not (folder and settings.record_messages):
        return None
    return Recording(folder / "transcript", links, spans)


def begin_transcript(plan: Plan) -> None:
    """Write the public knowledge, once the run folder is ready. Not called on resuming."""
    if not isinstance(recording := plan.tap, Recording):
        return
    network = plan.network
    public = {
        **published(plan.method),
        "defence": guarantee_of(plan),
        "shape": plan.public.shape,
        "rank": plan.public.rank,
        "graph": plan.public.graph,
        "names": [str(name) for name in network.names],
        "geographic": network.geographic,
        "codec": str(plan.conditions.codec),
        "silence": bool(plan.conditions.silence.patience),
        "uneven": bool(plan.conditions.delay or network.present or network.losses),
        "spans": recording.spans,
    }
    arrays = {
        "senders": network.senders,
        "receivers": network.neighbours,
        "recorded": recording.links,
        "owner": plan.owner,
        "places": network.places,
        "keys": np.zeros((0, 4), np.uint64),  # Only format 1 gave the masks' keys away.
    }
    write_header(recording.folder, public, arrays)
    if (survey := plan.public.survey) and not isinstance(plan.method, TreeMethod):
        write_header(recording.folder / FOLDERS[SURVEY], public | {"method": "survey"}, arrays)
        if survey.judges:
            write_header(recording.folder / FOLDERS[STANDARDIZED], public, arrays)


def _spans(given: Any) -> tuple[tuple[int, int | None], ...]:
    """From `1-20,50,100-`, or a list of such texts, of rounds or of (first, last)."""
    if given is None:
        return ((1, None),)
    spans = []
    for item in given if np.iterable(given) and not isinstance(given, str) else [given]:
        text = "-".join(map(str, item)) if isinstance(item, list | tuple) else str(item)
        for part in text.split(","):
            found = re.fullmatch(r"\s*([0-9]{1,9})\s*(-\s*([0-9]{1,9})?)?\s*", part)
            first = int(found[1]) if found else 0
            last = first if not (found and found[2]) else found[3] and int(found[3])
            require(
                first >= 1 and (last is None or int(last) >= first),
                f"cannot read the rounds {part!r}; count from 1 and write FIRST-LAST, as in 1-50",
            )
            spans.append((first, None if last is None else int(last)))
    require(spans, "no round is named to record; write FIRST-LAST, as in 1-50")
    return tuple(spans)
