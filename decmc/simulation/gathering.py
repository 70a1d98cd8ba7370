"""The hosts' arrays as one, in the order of the network's agents or links."""

from typing import Any

import numpy as np

from decmc.engine.driver import Outcome
from decmc.network.graph import Network
from decmc.problem.arrays import Ints


def by_agent(outcome: Outcome, by_host: list[Any]) -> np.ndarray:
    joined = np.empty(len(outcome.placement), np.asarray(by_host[0]).dtype)
    for host, values in enumerate(by_host):
        joined[outcome.placement == host] = values
    return joined


def detail(outcome: Outcome, name: str) -> np.ndarray:
    """One of the method's `details`, for every agent."""
    return by_agent(outcome, [held.details[name] for held in outcome.holdings])


def link_counts(network: Network, outcome: Outcome) -> dict[str, Ints]:
    """The ledger's counters, for every link."""
    holdings = outcome.holdings
    order = np.argsort(np.argsort(outcome.placement[network.senders], kind="stable"))
    return {k: np.concatenate([h.links[k] for h in holdings])[order] for k in holdings[0].links}
