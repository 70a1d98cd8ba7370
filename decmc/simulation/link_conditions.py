"""From the fault and speed settings to the network's conditions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from decmc.errors import InputError
from decmc.network.codecs import choose_codec
from decmc.network.conditions import Conditions, per_link
from decmc.network.faults import Crash, Hardware, Silence, Spells
from decmc.network.graph import Network
from decmc.simulation.settings import FAULTS, Settings
from decmc.specs import declared, mention_unused

CONDITION_SETTINGS = tuple(declared(Settings, FAULTS))
_NEVER_SILENT = ("dec-tree", "gossip-mf")  # Each of their messages has new whole numbers.


def conditions_for(settings: Settings, network: Network) -> Conditions:
    bandwidth = settings.bandwidth
    crashes = [Crash.parse(each) for each in listed(settings.crash, "@")]
    measured = _measured(network, settings.position_units)
    return Conditions(
        codec=choose_codec(settings.codec),
        silence=Silence.parse(settings.silence, "silence"),
        loss=Spells.parse(settings.loss, "loss"),
        outage=Spells.parse(settings.outage, "outage"),
        sleep=Spells.parse(settings.sleep, "sleep"),
        crashes=tuple(replace(crash, agent=network.agent(crash.agent)) for crash in crashes),
        slow=dict(_slowdown(each, network) for each in listed(settings.slow, ":")),
        latency=per_link(measured, settings.latency, "latency"),
        bandwidth=np.inf if bandwidth is None else per_link(measured, bandwidth, "bandwidth"),
        jitter=settings.jitter,
        deadline=np.inf if settings.deadline is None else settings.deadline,
        packet_size=settings.packet_size,
        packet_overhead=settings.packet_overhead,
        hardware=Hardware.parse(settings.hardware, "hardware"),
        delay=settings.delay,
        directed=network.is_directed,
        present=network.present,
        losses=network.losses,
    )


def mention_idle_conditions(settings: Settings, method: str) -> None:
    if not settings.packet_overhead:
        mention_unused(settings, ["packet_size"], "--packet-overhead is 0; ignoring {}")
    if method in _NEVER_SILENT:
        mention_unused(settings, ["silence"], f"{method} has no message to skip; ignoring {{}}")


def _measured(network: Network, unit: str | None) -> Network:
    """With lengths in km, and each direction of a link with its own attributes."""
    places = network.places / 1000 if (network.unit or unit) == "m" else network.places
    return replace(network, places=places, given=network.arcs or network.given)


def listed(given: Any, mark: str) -> list[Any]:
    """One item, a list, text with commas, or a mapping whose pairs are joined by `mark`."""
    if isinstance(given, Mapping):
        given = [f"{agent}{mark}{value}" for agent, value in given.items()]
    items = given if isinstance(given, list | tuple) else [given]
    return [
        part for item in items for part in (item.split(",") if isinstance(item, str) else [item])
    ]


def _slowdown(given: Any, network: Network) -> tuple[int, float]:
    agent, colon, factor = str(given).rpartition(":")
    try:
        slowdown = float(factor if colon else "")
    except ValueError:
        raise InputError(f"cannot read the slow agent {given!r}; write AGENT:FACTOR") from None
    return network.agent(agent), slowdown
