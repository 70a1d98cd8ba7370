"""The count of messages, bytes and energy, by agent and by link."""

from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, Self

import numpy as np

from decmc.kernels.jit import brief
from decmc.network.faults import Hardware
from decmc.network.link.transmit import (
    BROADCAST,
    BROADCAST_OVERHEAD,
    LOST,
    MESSAGES,
    RECEIVED,
    STEPS,
    UNICAST,
    UNICAST_OVERHEAD,
)
from decmc.network.routes import Routes
from decmc.problem.arrays import Floats, Ints

# Payload bytes, lost messages included; packet overhead is counted beside them.
COUNTERS = (
    "messages",
    "messages_lost",
    "bytes_broadcast",
    "bytes_unicast",
    "overhead_broadcast",
    "overhead_unicast",
)
_ROWS = {  # Of `_by_sender`'s table.
    "messages": 4 + MESSAGES,
    "messages_lost": 4 + LOST,
    "bytes_broadcast": BROADCAST,
    "bytes_unicast": 4 + UNICAST,
    "overhead_broadcast": BROADCAST_OVERHEAD,
    "overhead_unicast": 4 + UNICAST_OVERHEAD,
    "bytes_received": RECEIVED,
}
_counters = itemgetter(*(_ROWS[name] for name in COUNTERS))


@dataclass(frozen=True)
class Ledger:
    """Running totals for one host. The columns are named in `transmit`."""

    routes: Routes
    by_agent: Ints
    by_link: Ints

    @classmethod
    def empty(cls, routes: Routes) -> Self:
        tables = (np.zeros((len(ids), 4), np.int64) for ids in (routes.agents, routes.links))
        return cls(routes, *tables)

    def add(self, by_agent: Ints, by_link: Ints, times: int = 1) -> None:
        _add_to(self.by_agent, by_agent, times)
        _add_to(self.by_link, by_link, times)

    def bill_setup(self, size: int) -> None:
        """One reliable message of so many bytes on each link, before the first round."""
        self.by_link[:, MESSAGES] += size > 0
        self.by_link[:, UNICAST] += size
        self.by_agent[:, BROADCAST] += size * np.diff(self.routes.link_starts)

    def links(self) -> dict[str, Ints]:
        """What was sent on each link."""
        messages, lost, payload, overhead = self.by_link.T
        return {
            "messages": messages,
            "messages_lost": lost,
            "bytes_unicast": payload,
            "overhead_unicast": overhead,
        }

    def agents(
        self, hardware: Hardware, operations: Floats
    ) -> tuple[dict[str, Ints | Floats], dict[str, int]]:
        """What each agent sent and received, and the energy that it spent; and the totals.

        The next call overwrites the arrays.
        """
        table, by_agent = self._tables
        radio = hardware.medium == "radio"
        per_byte = 8.0 * hardware.send_joules_per_bit, 8.0 * hardware.receive_joules_per_bit
        prices, joules = (*per_byte, float(hardware.joules_per_operation)), by_agent["joules"]
        _by_sender(
            self.routes.link_starts,
            self.by_agent,
            self.by_link,
            radio,
            prices,
            operations,
            table,
            joules,
        )
        return by_agent, dict(zip(COUNTERS, _counters(table[:, -1].tolist()), strict=True))

    @cached_property
    def _tables(self) -> tuple[Ints, dict[str, Any]]:
        table = np.empty((8, len(self.by_agent) + 1), np.int64)
        by_agent = {name: table[row, :-1] for name, row in _ROWS.items()}
        return table, by_agent | {"joules": np.empty(len(self.by_agent))}


@brief
def _add_to(table: Ints, bill: Ints, times: int) -> None:
    for row in range(len(table)):
        for column in range(4):
            table[row, column] += times * bill[row, column]


@brief
def _by_sender(
    starts: Ints,
    by_agent: Ints,
    by_link: Ints,
    radio: bool,
    prices: tuple[float, float, float],
    operations: Floats,
    table: Ints,
    joules: Floats,
) -> None:
    """A column for each agent: its row of `by_agent`, and the sum of its rows of `by_link`.

    The last column gets the totals. `prices` are the joules of a byte sent, of a byte received and
    of an operation.
    """
    agents = len(by_agent)
    for k in range(8):
        table[k, agents] = 0
    for a in range(agents):
        messages = lost = payload = overhead = 0
        for e in range(np.uint64(starts[a]), np.uint64(starts[a + 1])):
            messages, lost = messages + by_link[e, MESSAGES], lost + by_link[e, LOST]
            payload, overhead = (
                payload + by_link[e, UNICAST],
                overhead + by_link[e, UNICAST_OVERHEAD],
            )
        for k, summed in enumerate((messages, lost, payload, overhead)):
            table[k, a], table[4 + k, a] = by_agent[a, k], summed
            table[k, agents] += by_agent[a, k]
            table[4 + k, agents] += summed
        sent = (
            by_agent[a, BROADCAST] + by_agent[a, BROADCAST_OVERHEAD]
            if radio
            else payload + overhead
        )
        computing = prices[2] * operations[a] * by_agent[a, STEPS]
        joules[a] = prices[0] * sent + prices[1] * by_agent[a, RECEIVED] + computing
