"""A researcher's own method, written for one agent in plain NumPy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from decmc.errors import require
from decmc.lazy import sparse
from decmc.methods.traits import Traits as Traits
from decmc.network.link.messages import Message
from decmc.problem.arrays import Bools, Floats, Ints, read_only, run_of
from decmc.problem.observations import Observations
from decmc.problem.streams import stream


@dataclass(frozen=True)
class Agent:
    """All that one agent knows. `values` is its block of columns, 0 where `mask` is False.

    `neighbours` are those that it can send to in this `round`; in round 0, before the first
    exchange, all that it ever can. `degrees` says how many neighbours each of them has.
    """

    id: int
    neighbours: tuple[int, ...]
    values: Floats
    mask: Bools
    rank: int
    agents: int
    shape: tuple[int, int]
    seed: int
    round: int = 0
    degrees: Mapping[int, int] = field(default_factory=dict)
    directed: bool = False

    @classmethod
    def holding(cls, block: Observations, **known: Any) -> Self:
        """An agent that makes `values` and `mask` only if they are asked for."""
        agent = object.__new__(cls)
        vars(agent).update(known, _block=block)
        return agent

    if not TYPE_CHECKING:  # A type checker would take this to allow any name.

        def __getattr__(self, name: str) -> Any:
            if name not in ("values", "mask") or "_block" not in vars(self):
                raise AttributeError(
                    f"an Agent has no {name!r}; docs/own-method.md lists what it has"
                )
            block = self._block.to_dense()
            vars(self).update(
                values=read_only(np.nan_to_num(block)), mask=read_only(~np.isnan(block))
            )
            return vars(self)[name]

    @cached_property
    def entries(self) -> sparse.csc_array:
        """The block as a sparse array, whose stored entries, zeros included, are the observed."""
        block = vars(self).get("_block")
        if block is None:
            block = Observations.from_dense(np.where(self.mask, self.values, np.nan))
        return block.to_sparse().copy()

    @cached_property
    def triplets(self) -> tuple[Ints, Ints, Floats]:
        """The observed entries' rows, columns within the block, and values; column by column."""
        entries = self.entries
        found = entries.indices.astype(np.int64), run_of(entries.indptr), entries.data.copy()
        return read_only(found[0]), read_only(found[1]), read_only(found[2])

    @property
    def weights(self) -> dict[int, float]:
        """Metropolis weights for this round, by neighbour, and the agent's own under its `id`."""
        require(
            not self.directed,
            "Metropolis weights need links that run both ways; use push-sum on a directed network",
        )
        weights = {k: 1 / (1 + max(len(self.neighbours), d)) for k, d in self.degrees.items()}
        return weights | {self.id: 1 - sum(weights.values())}

    def random(self, *keys: int) -> np.random.Generator:
        """The agent's own stream. The same keys give the same draws: pass `round`."""
        return stream(self.seed, "agent", self.id, len(keys), *keys)

    def shared_random(self, *keys: int) -> np.random.Generator:
        """A stream that gives every agent the same draws."""
        return stream(self.seed, "all agents", len(keys), *keys)


class Heard(dict[int, Floats]):
    """Each neighbour's latest message. `ages` says how many rounds ago each was sent.

    `new` are the neighbours whose message has arrived since the agent last stepped, and
    `undelivered` those that one of its own has failed to reach since then.
    """

    ages: dict[int, int]
    new: set[int]
    undelivered: tuple[int, ...] = ()


class Arrived(list[Message]):
    """The messages that have arrived, by sender and then by round.

    `sent` has the agent's own messages of this round as the neighbours decode them, under the
    addresses that `send` gave. `undelivered` are the neighbours that one of its messages has
    failed to reach since it last stepped.
    """

    sent: dict[Any, Message]
    undelivered: tuple[int, ...] = ()


class OwnMethod(ABC):
    """Subclass `AgentMethod` or `Protocol`, as a frozen dataclass if the method has options.

    The state is a dictionary of arrays and numbers. Its "X" (rows × k) and "Y" (k × the
    agent's columns) are the agent's estimate, X @ Y. With a round as its "wake_at", the agent is
    not stepped before that round unless a message arrives. The run ends once "finished" is True
    for all agents that are up.
    """

    traits: ClassVar[Traits] = Traits()

    @abstractmethod
    def start(self, agent: Agent) -> dict[str, Any]:
        """The state before the first round."""

    def warm(self, agent: Agent, state: dict[str, Any], X: Floats, Y: Floats) -> dict[str, Any]:
        """Under `--init`, that state with a saved model's orthonormal X and the agent's Y in it.

        With two `offsets` in the traits, X ends with the rows' offsets and ones, and Y with ones
        and the columns' offsets.
        """
        return state | {"X": X, "Y": Y}


class AgentMethod(OwnMethod):
    """A method in which an agent tells all its neighbours one array in every round."""

    def message(self, agent: Agent, state: dict[str, Any]) -> Floats:
        """What the agent tells all its neighbours, always of one shape. By default, X."""
        return state["X"]

    @abstractmethod
    def step(self, agent: Agent, state: dict[str, Any], sent: Floats, inbox: Any) -> dict[str, Any]:
        """The next state.

        `inbox` has the latest message of each neighbour that has been heard, in id order.
        `sent` is the agent's own message as they decode it. Both are read-only.
        `inbox.ages` says of each message how many rounds ago it was sent.
        """


class Protocol(OwnMethod):
    """A method that sends any parts to any neighbours, or nothing."""

    @abstractmethod
    def send(self, agent: Agent, state: dict[str, Any]) -> Mapping[Any, Mapping[str, Any]]:
        """This round's messages, by neighbour, tuple of neighbours or `EVERYONE`. {} is silence.

        A message is named arrays or numbers. Floats go through the codec, and whole numbers
        travel exactly, at their own width.
        """

    @abstractmethod
    def step(self, agent: Agent, state: dict[str, Any], inbox: Arrived) -> dict[str, Any]:
        """The next state. `inbox` has what arrived since the agent last stepped, each once."""
