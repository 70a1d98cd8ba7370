"""Finding a recorded run's data again, so that attacks on it can be scored."""

import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from decmc.audits.adversaries import Adversary, audible, network_of
from decmc.audits.tree_view import Overheard
from decmc.audits.truth import Truth
from decmc.defences.dp.private_als import PrivateALS
from decmc.defences.mask.masked import edge_keys
from decmc.defences.secret import Secret
from decmc.engine.plan import Plan
from decmc.errors import InputError, Notice, notify, require
from decmc.problem.arrays import Ints
from decmc.simulation.dataset import prepare
from decmc.simulation.deployment import Layout
from decmc.simulation.link_conditions import conditions_for
from decmc.simulation.protection import Protection, kept_secret
from decmc.simulation.result import Result
from decmc.simulation.settings import Settings
from decmc.simulation.setup import assemble, method_for
from decmc.store.model_file import read_model
from decmc.store.transcript import Transcript

_UNUSED = ("test", "topology", "positions", "partition")
_RECORDING = ("record_messages", "record_links", "record_rounds")


def find_truth(
    run: str | Path | Result,
    summary: dict[str, Any],
    transcript: Transcript,
    wanted: Mapping[int, Ints],
) -> tuple[Truth | None, str]:
    """The run played again from its data, or from the model's copy; else why it cannot be."""
    if summary["stop_reason"] == "diverged":
        return None, "the run diverged"
    try:
        _secret(summary, transcript)
    except InputError:
        return None, "the defence's secret is not there"
    why = "the run's data is not there"
    for data in (lambda: summary["config"]["data"], lambda: _observed(run)):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", Notice)
                plan = _plan(data(), summary["config"], transcript)
        except (ValueError, OSError, KeyError, EOFError, zipfile.BadZipFile):
            continue
        why = "the data is no longer that of the run"
        if plan.public.shape == tuple(transcript.public["shape"]):
            truth = Truth.replay(plan, summary["rounds"], wanted)
            if _agrees(truth, summary) or _began_alike(run, plan, transcript):
                return truth, ""
    return None, why


def with_keys(transcript: Transcript, summary: dict[str, Any]) -> Transcript:
    """With the masks' keys, of which the agents in a coalition hold those on their own links."""
    if len(transcript.keys) or transcript.public["defence"].get("defence") != "mask":
        return transcript
    if (secret := _secret_for_keys(summary, transcript)) is None:
        return transcript
    return replace(transcript, keys=edge_keys(secret, transcript.senders, transcript.receivers))


def overheard(transcript: Transcript, summary: dict[str, Any], who: Adversary) -> Overheard | None:
    """The trees of a run of dec-tree, as heard by an adversary who holds its members' keys."""
    if transcript.public["method"] != "dec-tree":
        return None
    has_keys = who.members and transcript.public["defence"]
    secret = _secret_for_keys(summary, transcript) if has_keys else None
    links, seed = audible(transcript, who), summary["config"]["seed"]
    return Overheard.of(transcript, links, who.members, seed, secret)


def _secret_for_keys(summary: dict[str, Any], transcript: Transcript) -> Secret | None:
    try:
        return _secret(summary, transcript)
    except InputError as error:
        notify(f"{error}. The adversary lacks its own masks, so the audit understates the leak")
        return None


def _secret(summary: dict[str, Any], transcript: Transcript) -> Secret:
    """The transcript says how the run began; its summary may be from a later release."""
    told = transcript.public["defence"]
    return kept_secret(transcript.folder.parent, summary["config"]["seed"], told)


def _plan(data: Any, config: dict[str, Any], transcript: Transcript) -> Plan:
    """On the transcript's network, so that no file but the data's is needed."""
    unused = ["data", *_UNUSED, *_RECORDING]
    if config.get("deadline") is None:
        unused += ["latency", "bandwidth"]
    if not Path(config.get("truth") or "").is_file():
        unused.append("truth")
    keywords = {key: value for key, value in config.items() if key not in unused}
    settings = Settings.from_stored(keywords | {"method": transcript.public["method"]})
    (method, transposed), network = method_for(settings), network_of(transcript)
    run = transcript.folder.parent
    protection = Protection.of(settings, method).as_begun(run, transcript.public["defence"], config)
    dataset = prepare(data, settings, transposed, protection.splits_by_entry)
    layout, conditions = Layout(network, transcript.owner, None), conditions_for(settings, network)
    plan = assemble(settings, method, protection, dataset, layout, conditions, None, None).plan
    if isinstance(plan.method, PrivateALS):  # A resumed run keeps the pace it began with.
        gossip = transcript.public["options"]["gossip"]
        plan = replace(plan, method=replace(plan.method, gossip=gossip))
    return plan


def _observed(run: str | Path | Result) -> Any:
    model = run.model if isinstance(run, Result) else read_model(Path(run) / "model.npz")
    require(model.observed is not None, "the model holds no observations")
    return model.observed


def _began_alike(run: str | Path | Result, plan: Plan, transcript: Transcript) -> bool:
    """The tree of earlier formats cannot be played again, so only the run's start can agree."""
    if transcript.public["method"] != "dec-tree" or transcript.public["format"] > 2:
        return False
    history = run.history if isinstance(run, Result) else pd.read_csv(Path(run) / "history.csv")
    return _agrees(Truth.replay(plan, 0, {}), history.iloc[0].to_dict())


def _agrees(truth: Truth, summary: dict[str, Any]) -> bool:
    """Whether playing the run again ended at the same training error."""
    now, sizes = truth.reading.agents, truth.host.sizes()
    squares, count, energy = (
        each[now["alive"]].sum()
        for each in (now["train"], sizes["train_count"], sizes["train_energy"])
    )
    rmse, size = np.sqrt(np.array([squares, energy]) / max(1, count))
    return bool(np.isclose(rmse, summary["train_rmse"] or 0.0, rtol=1e-6, atol=1e-14 * size))
