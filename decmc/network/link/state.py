"""The round, and who is next to whom in it."""

import sys

import numpy as np

from decmc.network.conditions import Conditions
from decmc.network.link.transmit import ABSENT, LOSING, UP
from decmc.network.routes import Routes
from decmc.problem.arrays import Bools

_AHEAD_BYTES, _MOST_AHEAD = 1 << 20, 128


class LinkState:
    """One host's links as they are now. The channel moves it on, and methods read it.

    In round 0, before the first exchange, a link is up if it ever will be. `dates` has, for each
    link, the round in which the dense message that it holds was sent. `undelivered` marks those on
    which a packet has failed in all its tries; the reader clears it. Kernels find the states of
    the next `horizon` rounds in the rows of `ahead`.
    """

    def __init__(self, routes: Routes, conditions: Conditions) -> None:
        self.round, self._routes = 0, routes
        self._present, self._losses = conditions.present, conditions.losses
        self.changes, self._down = conditions.changes, conditions.down
        self.is_directed, self.may_fail = conditions.directed, conditions.drops_messages
        self.states = np.full(len(routes.links), ABSENT if self._present else UP, np.int8)
        self.dates, self._degrees = np.zeros(len(routes.links), np.int64), routes.degrees.copy()
        self._listed, self._losing = routes.links[:0], routes.links[:0]
        if self._present:
            self._listed = self._present.links
            self.states[self._listed] = UP
        if self._present and not self.changes:
            self._degrees[self._listed] = self._present.degrees
        self.exists, self.undelivered = self.states == UP, np.zeros(len(routes.links), bool)
        self.ahead, self.horizon = self.states[None], sys.maxsize
        self._ever: dict[int, dict[int, int]] = {}
        self._varies = bool(self.changes or self._losses)
        if self._varies:
            self.horizon = min(_MOST_AHEAD, 1 + _AHEAD_BYTES // (len(routes.links) + 1))
            self.ahead = np.empty((self.horizon, len(routes.links)), np.int8)

    def move_through(self, first: int, rounds: int) -> None:
        """To the last of these rounds, noting the states in each."""
        for round_ in range(first, first + rounds)[0 if self._varies else -1 :]:
            self.move_to(round_)

    def move_to(self, round_: int) -> None:
        self.round, states = round_, self.states
        if self._losses:
            states[self._losing] = UP
        if self._present and self.changes:
            states[self._listed], entries = ABSENT, self._present.entries(round_)
            self._listed = self._present.links[entries]
            states[self._listed], self._degrees[self._listed] = UP, self._present.degrees[entries]
        if self._losses:
            losing = self._losses.links[self._losses.entries(round_)]
            self._losing = losing[states[losing] == UP]
            states[self._losing] = LOSING
        if self._varies:
            self.ahead[round_ % self.horizon] = states

    def ever(self, place: int) -> dict[int, int]:
        """The agent's link to each neighbour that it can send to in some round."""
        if (known := self._ever.get(place)) is None:
            first, last = self._routes.link_starts[place : place + 2].tolist()
            links = first + np.flatnonzero(self.exists[first:last])
            ends = self._routes.neighbours[links].tolist()
            known = self._ever[place] = dict(zip(ends, links.tolist(), strict=True))
        return known

    def links_to(self, place: int, neighbours: tuple[int, ...] | None) -> list[int]:
        """The agent's links to these neighbours, or to all."""
        known = self.ever(place)
        return [*known.values()] if neighbours is None else [known[each] for each in neighbours]

    def crashed(self) -> Bools:
        """Which of the host's agents are down. It is for the observer, and no agent may ask."""
        return self._down(self._routes.agents, self.round)

    def links(self, place: int) -> list[int]:
        """The links on which the agent in this place can send."""
        first, last = self._routes.link_starts[place : place + 2].tolist()
        if not self._present:
            return list(range(first, last))
        return (first + np.flatnonzero(self.states[first:last] != ABSENT)).tolist()

    def degrees(self, place: int) -> dict[int, int]:
        """The neighbours that the agent can send to, and how many each of them can send to."""
        links = self.links(place)
        ends = self._routes.neighbours[links].tolist()
        return dict(zip(ends, self._degrees[links].tolist(), strict=True))
