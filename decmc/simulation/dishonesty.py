"""From `--liars` and `--lie` to the agents who lie, and how."""

import numbers
from typing import Any

import numpy as np

from decmc.errors import notify, require
from decmc.network.filters.lies import LIES, BuiltInLie, Liars, Lie
from decmc.network.graph import Network
from decmc.problem.arrays import Ints
from decmc.problem.streams import stream
from decmc.simulation.settings import Settings
from decmc.specs import parse_spec
from decmc.user_classes import function_text, names_a_class, own_function


def liars_for(settings: Settings, network: Network) -> Liars | None:
    require(settings.lie is None or settings.liars is not None, "--lie needs --liars; add it")
    lie = choose_lie(settings.lie)
    if settings.liars is None or not len(agents := _agents(settings.liars, network, settings.seed)):
        return None
    honest = ~np.isin(np.arange(network.agents), agents)
    require(honest.any(), "--liars leaves no honest agent whose errors could be measured")
    if (parts := network.count_parts(honest)) > 1:
        notify(f"the liars cut the honest agents into {parts} parts, which no defence can join")
    return Liars(agents, lie)


def choose_lie(given: Any) -> Lie:
    if given is None or (isinstance(given, str) and not names_own_lie(given)):
        return parse_spec(given or "noise", LIES, "lie")
    return own_function(given, "lie")


def names_own_lie(text: str) -> bool:
    return text.partition(":")[0] not in LIES and (names_a_class(text) or text[:1] == "<")


def recorded_lie(given: Any) -> str | None:
    if given is None or isinstance(given, str):
        return given
    return str(given) if isinstance(given, BuiltInLie) else function_text(given)


def _agents(given: Any, network: Network, seed: int) -> Ints:
    """One number below 1 is a share, drawn from the seed. Anything else names agents."""
    if (share := _share(given)) is not None:
        require(0 <= share < 1, f"the share of liars must be from 0 to below 1, not {given}")
        count = round(share * network.agents)
        if not count and (share or given == "0"):
            notify(f"--liars {given} is a share, and makes no agent lie; name one as in --liars 0,")
        return np.sort(stream(seed, "liars").permutation(network.agents)[:count])
    names = given.split(",") if isinstance(given, str) else given if np.iterable(given) else [given]
    return np.unique([network.agent(name) for name in names if name != ""]).astype(np.int64)


def _share(given: Any) -> float | None:
    if isinstance(given, numbers.Integral) or (isinstance(given, str) and given.isdecimal()):
        return None if int(given) else 0.0
    try:
        return float(given) if isinstance(given, str | numbers.Real) else None
    except ValueError:
        return None
