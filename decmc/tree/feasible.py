"""Whether a network whose links come and go can hold a tree."""

import numpy as np

from decmc.network.graph import Network
from decmc.tree.service import TRIES

_STRETCHES, _SPELLS = 16, 6
_MOST = 0.9  # The share of the agents that a tree has to reach.


def holds_a_tree(network: Network, tries: int = TRIES) -> float:
    """The share of the time in which links that last, or return often, join nearly all agents.

    It looks at stretches of 3·`tries` rounds. A link counts in one if it is never away for as
    long as a parent or a child is waited for.
    """
    if not (present := network.present) or present.period <= tries:
        return 1.0
    spell, found = tries // 2, []
    for first in np.linspace(0, present.period, _STRETCHES, endpoint=False).astype(int).tolist():
        is_steady = np.ones(len(network.neighbours), bool)
        for begin in range(first, first + _SPELLS * spell, spell):
            seen = np.zeros_like(is_steady)
            for round_ in range(begin + 1, begin + spell + 1):
                seen[present.links[present.entries(round_)]] = True
            is_steady &= seen
        found.append(np.bincount(network.parts(is_steady)).max() >= _MOST * network.agents)
    return float(np.mean(found))
