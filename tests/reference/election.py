"""How the agents find a root near the middle of the network, and a shallow tree around it.

A wave is a breadth-first search with an echo. Each agent shows its neighbours its depth, and
reports to those above it once all those below it have. There are three waves, one after another:
from the lowest candidate, from the agent farthest from that one, and from the middle of the
longest path of the second. No step relies on timing, so messages may be late or resent.

A wave's term is (epoch, stage, −root), and a higher term sweeps a lower one away. An agent that
finds a neighbour gone, or back, begins a new epoch.
"""

from typing import Any

SHOW, REPORT, TOKEN = range(3)
_LAST_STAGE = 2
NOBODY = -1

Term = tuple[int, int, int]
Said = list[tuple[tuple[int, ...], list[int]]]
"""Messages, each as its receivers and its numbers: the kind, the term, and up to three more."""


class Election:
    """One agent's part. Its attributes are plain values, and are its whole state."""

    def __init__(self, me: int, neighbours: list[int]) -> None:
        self.me, self.living, self.degree = me, list(neighbours), len(neighbours)
        self.shown: dict[int, tuple[Term, int, int]] = {}  # Their term, −depth and degree.
        self.reports: dict[int, tuple[Term, int, int, int]] = {}  # Term, −depth, parent, height.
        self._enter((0, 0, 0), 0)
        self.is_shown = True  # Epoch 0 is no wave.

    def _enter(self, term: Term, depth: int) -> None:
        self.term, self.depth, self.parent, self.height = term, depth, NOBODY, 0
        self.is_shown = self.has_reported = False
        self.told: list[int] = []
        self.children: list[int] = []
        self.token: int | None = None  # The hops that it has yet to go.

    @property
    def has_begun(self) -> bool:
        return self.term[0] > 0

    @property
    def is_settled(self) -> bool:
        """Whether the last wave has come back through this agent. At the root, the tree stands."""
        return self.has_reported and self.term[1] == _LAST_STAGE

    def needed(self) -> tuple[int, ...]:
        """The neighbours whose crash would hold this agent up."""
        if not self.has_reported:
            return tuple(self.living)
        return tuple(sorted({self.parent, *self.children} - {NOBODY}))

    def stand(self) -> None:
        """Begin a new epoch, as its candidate."""
        self._enter((self.term[0] + 1, 0, -self.me), 0)

    def lose(self, other: int) -> bool:
        """Give a neighbour up. Returns whether it had a part in this wave."""
        if other not in self.living:
            return False
        self.living.remove(other)
        self.reports.pop(other, None)
        return self.shown.pop(other, (None,))[0] == self.term

    def welcome(self, other: int) -> None:
        self.living = sorted([*self.living, other])

    def hear(self, sender: int, numbers: list[int]) -> None:
        kind, term, first = numbers[0], (numbers[1], numbers[2], numbers[3]), numbers[4]
        if kind == TOKEN:
            self.token = first if term == self.term else self.token
            return
        known: Any = self.shown if kind == SHOW else self.reports
        news = (term, -first, *numbers[5:])
        if sender not in known or known[sender] < news:
            known[sender] = news
        if kind == SHOW and (term, -first - 1) > (self.term, -self.depth):
            self._enter(term, first + 1)

    def speak(self) -> Said:
        """What has become due, after `stand`, `lose` or `hear`."""
        said: Said = []
        if not self.is_shown:
            self.is_shown = True
            said.append((tuple(self.living), [SHOW, *self.term, self.depth, self.degree]))
        if self.has_reported or (self.has_begun and self._has_heard_all()):
            said += self._report()
        if self.token is not None:
            hops, self.token = self.token, None
            deepest = max(self.children, key=lambda child: self.reports[child][3], default=None)
            if hops and deepest is not None:
                return [*said, ((deepest,), [TOKEN, *self.term, hops - 1])]
            self._enter((self.term[0], self.term[1] + 1, -self.me), 0)
            return said + self.speak()
        return said

    def _at(self, depth: int) -> list[int]:
        """The neighbours that have shown this depth in this wave."""
        term = self.term
        return sorted(
            k for k, shown in self.shown.items() if shown[1] == -depth and shown[0] == term
        )

    def _has_heard_all(self) -> bool:
        """Whether every neighbour is in this wave, at most one deeper; and if so, has reported."""
        below = self.term, -self.depth - 1
        if len(self.shown) < len(self.living) or min(self.shown.values(), default=below) < below:
            return False
        return all(self.reports.get(k, ())[:2] == below for k in self._at(self.depth + 1))

    def _report(self) -> Said:
        """The parent is the best-linked agent above, so that few agents have to relay.

        A neighbour may yet find a shorter way, and then stops being a child or awaits a report.
        """
        above, mine = self._at(self.depth - 1), (self.term, -self.depth - 1, self.me)
        self.children = [k for k in self._at(self.depth + 1) if self.reports.get(k, ())[:3] == mine]
        if not self.has_reported:
            self.has_reported = True
            self.parent = max(above, key=lambda other: self.shown[other][2], default=NOBODY)
            self.height = max((self.reports[child][3] + 1 for child in self.children), default=0)
            if self.depth == 0 and self.term[1] < _LAST_STAGE:
                self.token = self.height // (1 + self.term[1])
        untold, self.told = tuple(k for k in above if k not in self.told), above
        return (
            [(untold, [REPORT, *self.term, self.depth, self.parent, self.height])] if untold else []
        )
