"""The round, and who is next to whom in it."""

import numpy as np

from decmc.network.conditions import Conditions
from decmc.network.routes import Routes
from decmc.network.traffic import ABSENT, LOSING, UP
from decmc.problem.arrays import Bools


class Vicinity:
    """One host's links as they are now. The channel moves it on, and methods read it.

    In round 0, before the first exchange, a link is up if it ever will be. `dates` has, for each
    link, the round in which the dense message that it holds was sent.
    """

    def __init__(self, routes: Routes, conditions: Conditions) -> None:
        self.round, self._routes = 0, routes
        self._present, self._losses = conditions.present, conditions.losses
        self.changes, self._down = conditions.changes, conditions.down
        self.is_directed = conditions.directed
        self.states = np.full(len(routes.links), ABSENT if self._present else UP)
        self.dates, self._degrees = np.zeros(len(routes.links), np.int64), routes.degrees.copy()
        self._listed, self._losing = routes.links[:0], routes.links[:0]
        if self._present:
            self._listed = self._present.links
            self.states[self._listed] = UP
        if self._present and not self.changes:
            self._degrees[self._listed] = self._present.degrees
        self.exists = self.states == UP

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
