"""From the privacy settings to a defended method and a transcript."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from decmc.engine.plan import Plan
from decmc.engine.stopping import Schedule
from decmc.engine.transcript import Recording
from decmc.errors import notify, require
from decmc.io.transcript import write_header
from decmc.methods.base import DecentralizedMethod
from decmc.methods.decentralized import masked, private
from decmc.methods.decentralized.gs import DecGS
from decmc.methods.table import method_options
from decmc.network.graph import Network
from decmc.privacy.accounting import epsilon_spent, noise_multiplier
from decmc.privacy.adversaries import links_named
from decmc.privacy.defences import DP, Mask, choose_defence
from decmc.study.settings import Settings

_AGREEMENT = 1e-3  # What gossip may leave of the agents' disagreement.
_MOST_GOSSIP = 500


def protect(
    plan: Plan, schedule: Schedule, settings: Settings, folder: Path | None
) -> tuple[Plan, Schedule]:
    """The run with its defence and its recorder. Checks the settings, and writes nothing."""
    defence, method = choose_defence(settings.defence), plan.method
    require(
        settings.record_messages
        or (settings.record_links is None and settings.record_rounds is None),
        "--record-links and --record-rounds limit a transcript; add --record-messages",
    )
    require(
        isinstance(method, DecentralizedMethod) or not (defence or settings.record_messages),
        f"{method.name} is centralized and sends no messages to record or to defend; "
        "choose a decentralized method",
    )
    if isinstance(defence, Mask):
        require(
            method.name != "dec-als",
            "a mask cannot hide the row counts and moments that dec-als sends beside X; use "
            "--defence dp:epsilon=E, or mask dec-gs or dec-sor",
        )
        require(
            isinstance(method, DecGS),
            f"the mask is for dec-gs and dec-sor, not {method.name}; use one of them, or dec-als "
            "with --defence dp:epsilon=E",
        )
        assert isinstance(method, DecGS)
        plan = replace(plan, method=masked.Masked(method, defence.scale))
    if isinstance(defence, DP):
        plan, schedule = _with_noise(plan, schedule, settings, defence)
    if settings.record_messages:
        links = np.arange(len(plan.network.senders))
        if settings.record_links is not None:
            links = links[links_named(settings.record_links, plan.network)]
        spans = _spans(settings.record_rounds)
        if folder:
            plan = replace(plan, tap=Recording(folder / "transcript", links, spans))
    return plan, schedule


def begin_transcript(plan: Plan) -> None:
    """Write the public knowledge, once the run folder is ready. Not called on resuming."""
    if not isinstance(recording := plan.tap, Recording):
        return
    network, method, keys = plan.network, plan.method, np.zeros((0, 4), np.uint64)
    if isinstance(method, masked.Masked):
        method = method.plain
        keys = masked.edge_keys(plan.public.seed, network.senders, network.neighbours)
    public = {
        "method": method.name,
        "options": method_options(method),
        "defence": _described(plan),
        "shape": plan.public.shape,
        "rank": plan.public.rank,
        "graph": plan.public.graph,
        "names": [str(name) for name in network.names],
        "geographic": network.geographic,
        "codec": str(plan.conditions.codec),
        "silence": bool(plan.conditions.silence.threshold),
        "spans": recording.spans,
    }
    arrays = {
        "senders": network.senders,
        "receivers": network.neighbours,
        "recorded": recording.links,
        "owner": plan.owner,
        "places": network.places,
        "keys": keys,
    }
    write_header(recording.folder, public, arrays)


def privacy_summary(plan: Plan, rounds: int) -> dict[str, Any] | None:
    """The summary's `privacy` entry."""
    return _described(plan) or None


def _described(plan: Plan) -> dict[str, Any]:
    method = plan.method
    if isinstance(method, masked.Masked):
        setup = masked.KEY_BYTES * len(plan.network.senders)
        return {"defence": "mask", "scale": method.scale, "setup_bytes": setup}
    if isinstance(method, private.PrivateALS):
        return {
            "defence": "dp",
            "epsilon": epsilon_spent(method.multiplier, method.releases, method.delta),
            "delta": method.delta,
            "unit": "one column of an agent, replaced by any other",
            "releases": method.releases,
            "sensitivity": private.SENSITIVITY,
            "noise_multiplier": method.multiplier,
            "accountant": "exact composition of Gaussian mechanisms",
        }
    return {}


def _with_noise(
    plan: Plan, schedule: Schedule, settings: Settings, defence: DP
) -> tuple[Plan, Schedule]:
    require(
        plan.method.name == "dec-als",
        f"dp is for dec-als, not {plan.method.name}; use --method dec-als, or for dec-gs and "
        "dec-sor --defence mask",
    )
    if method_options(plan.method) != method_options(_as_default(plan)):
        notify("under dp, dec-als takes its private form, which ignores the method's options")
    if settings.tol:
        notify("under dp, --tol is ignored: stopping by the error would depend on the data")
    rate = _mixing_rate(plan.network)
    steady = not (plan.conditions.drops_messages or plan.conditions.alters_messages)
    momentum = 2 / (1 + math.sqrt(1 - rate**2)) - 1 if steady else 0.0
    rate = max(math.sqrt(momentum) if steady else rate, _AGREEMENT)
    gossip = min(math.ceil(math.log(_AGREEMENT) / math.log(rate)), _MOST_GOSSIP)
    rounds = settings.max_rounds
    if rounds is None:
        rounds = defence.releases * gossip + private.SWEEPS
    require(
        rounds >= defence.releases,
        f"dp makes {defence.releases} releases, a round each at least; raise --max-rounds",
    )
    gossip = min(gossip, max(1, (rounds - min(private.SWEEPS, rounds // 3)) // defence.releases))
    multiplier = noise_multiplier(defence.epsilon, defence.releases, defence.delta)
    method = private.PrivateALS(multiplier, defence.delta, defence.releases, gossip, momentum)
    return replace(plan, method=method), replace(schedule, max_rounds=rounds, tol=0.0)


def _as_default(plan: Plan) -> Any:
    kind: Any = type(plan.method)
    return kind().suited_to(plan.conditions)


def _mixing_rate(network: Network) -> float:
    """What a round of averaging with Metropolis weights leaves of the slowest disagreement."""
    if network.agents < 3:
        return 0.0
    degrees, weights = np.diff(network.link_starts), network.adjacency()
    weights.data /= 1 + np.maximum(degrees[network.senders], degrees[network.neighbours])
    weights = weights + sparse.diags_array(1 - weights.sum(axis=1))
    if network.agents <= 1000:
        values = np.linalg.eigvalsh(weights.toarray())
    else:
        start = np.cos(np.arange(network.agents))
        values = eigsh(weights, 2, v0=start, tol=1e-4, return_eigenvectors=False)
    return min(round(float(np.sort(np.abs(values))[-2]), 6), 1 - 1e-6)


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
