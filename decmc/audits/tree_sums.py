"""The smallest sum around an agent that can be had from the links heard and the keys held.

What leaves a set of agents up the tree, less what enters it, is the sum of their own answers. So
agents stay together if a tree link between them is unheard, or if the adversary lacks their pair
key. Who is whose parent, and who is on a roster, count as public.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import networkx as nx
import numpy as np

from decmc.defences.secret import Secret
from decmc.store.transcript import Sent
from decmc.tree.job import Parts
from decmc.tree.masks import masked, pair_key, partners
from decmc.tree.state import DOWN, EPOCH, FRESH, KIND, MEMBERS, ROOT, STAMP, UP, VERSION

Agents = frozenset[int]
Link = tuple[int, int]
Answers = list[tuple[int, int, Parts]]
"""The messages up that make a sum, each with its sender and its sign."""

_NOBODY = -1  # As the parent of an agent whose answer went into no other's.


@dataclass(frozen=True)
class Eavesdropper:
    """The links that are `heard` and `unrecorded`, and the agents whose keys are held.

    `colluders` is the number that the key graph is made for, or None if there are no masks.
    """

    agents: int
    heard: frozenset[Link]
    unrecorded: frozenset[Link]
    members: tuple[int, ...]
    colluders: int | None
    secret: Secret | None


@dataclass
class Tree:
    """Passes whose answers took the same way up. Under masks, they are those of one `roster`.

    `downs` are the passes heard, by stamp, and `ups` has the heard answers to each by sender.
    `lists` has the row lists that were heard in any tree, by sender and version.
    """

    who: Eavesdropper
    epoch: int
    root: int
    lists: dict[tuple[int, int], Parts]
    roster: Agents | None = None
    parents: dict[int, int] = field(default_factory=dict)
    downs: dict[int, Parts] = field(default_factory=dict)
    ups: dict[int, dict[int, Parts]] = field(default_factory=lambda: defaultdict(dict))

    @classmethod
    def all_in(cls, packets: Iterable[Sent], who: Eavesdropper) -> list[Self]:
        """In order of time."""
        series: dict[tuple[int, ...], list[Sent]] = defaultdict(list)
        for sent in packets:
            if key := _series_of(sent.parts, who.colluders is not None):
                series[key].append(sent)
        trees: dict[Any, Self] = {}
        lists: dict[tuple[int, int], Parts] = {}
        for key, own in series.items():
            parents = _parents(own)
            shape = key if who.colluders is not None else (*key[:2], frozenset(parents.items()))
            tree = trees.setdefault(shape, cls(who, key[0], key[1], lists, parents=parents))
            for sent in own:
                tree._take(sent)
        return list(trees.values())

    def _take(self, sent: Sent) -> None:
        parts, said = sent.parts, sent.parts["pass"].tolist()
        if "roster" in parts and self.roster is None:
            self.roster = frozenset(np.flatnonzero(np.unpackbits(parts["roster"])).tolist())
        if (sent.sender, sent.receiver) not in self.who.heard:
            return
        if said[KIND] != UP:
            self.downs.setdefault(said[STAMP], parts)
            return
        self.ups[said[STAMP]][sent.sender] = parts
        if "list" in parts or "counts" in parts:
            self.lists[sent.sender, said[VERSION]] = parts

    @property
    def members(self) -> Agents:
        """Those that may have a part in its sums."""
        return self.roster or frozenset(range(self.who.agents))

    @cached_property
    def pairs(self) -> list[Link]:
        """Who shares a key with whom, in both orders."""
        if (colluders := self.who.colluders) is None:
            return []
        roster = np.array(sorted(self.members))
        return [(a, b) for a in roster.tolist() for b in partners([a], roster, colluders).tolist()]

    @cached_property
    def groups(self) -> dict[int, Agents]:
        """For each agent, those from whom it cannot be told apart."""
        who, graph, members = self.who, nx.empty_graph(self.who.agents), self.members
        placed, held = {self.root, *self.parents}, who.members if who.secret else ()
        unheard = [link for link in self.parents.items() if link not in who.heard]
        unheard += [link for link in who.unrecorded if link[0] not in placed]
        graph.add_edges_from(link for link in unheard if members.issuperset(link))
        graph.add_edges_from((a, b) for a, b in self.pairs if a not in held and b not in held)
        groups = map(frozenset, nx.connected_components(graph))
        return {agent: group for group in groups for agent in group}

    @cached_property
    def _borders(self) -> dict[Agents, dict[int, int]]:
        """For each group, the agents whose messages up leave it (+1) or enter it (−1)."""
        hidden = {link[0] for link in self.who.unrecorded}
        parents = dict.fromkeys(self.members - hidden, _NOBODY) | self.parents
        borders: dict[Agents, dict[int, int]] = defaultdict(dict)
        for agent, parent in (parents | {self.root: _NOBODY}).items():
            own, above = self.groups[agent], self.groups.get(parent)
            if own is not above:
                borders[own][agent] = 1
                if above:
                    borders[above][agent] = -1
        return borders

    def answers(self, group: Agents) -> Iterator[tuple[int, Answers]]:
        """Each pass whose sum over the group is known, with the messages that make it.

        Nothing leaves the root, unless the next pass down publishes the total.
        """
        signs, passes = self._borders.get(group, {}), sorted(self.downs)
        for stamp, following in zip(passes, [*passes[1:], None], strict=False):
            heard = self.ups[stamp]
            if self.root in group and following and "total" in self.downs[following]:
                said = np.full(VERSION, len(self.members))
                heard = heard | {
                    self.root: {"pass": said, "masked": self.downs[following]["total"]}
                }
            if signs and signs.keys() <= heard.keys():
                found = [(agent, sign, heard[agent]) for agent, sign in signs.items()]
                if _add_up(found, FRESH, group):
                    yield stamp, found

    def listed(self, group: Agents) -> list[tuple[int, Parts]] | None:
        """The row lists whose sum is that of the group's, with their signs; if they were heard.

        A list also has the rows of children that were late, so only a pass without any will do.
        """
        for _, answers in self.answers(group):
            keys = [((agent, int(parts["pass"][VERSION])), sign) for agent, sign, parts in answers]
            if _add_up(answers, MEMBERS, group) and all(key in self.lists for key, _ in keys):
                return [(sign, self.lists[key]) for key, sign in keys]
        return None

    def words(self, group: Agents) -> dict[int, Any]:
        """By pass, the sum of the group's words, without the masks that it shares with others."""
        keys: dict[int, dict[int, bytes]] = defaultdict(dict)
        for inside, outside in self.pairs:
            if inside in group and outside not in group:
                assert self.who.secret and {inside, outside} & {*self.who.members}
                keys[outside][inside] = pair_key(self.who.secret, outside, inside)
        sums = {}
        for stamp, answers in self.answers(group):
            size = answers[0][2]["masked"].dtype.itemsize
            total = np.zeros(answers[0][2]["masked"].size, f"u{size}")
            for _, sign, parts in answers:
                words = parts["masked"].ravel().view(total.dtype)
                total = total + words if sign > 0 else total - words
            for outside, own in keys.items():  # One half of each mask cancels the other.
                total = masked(total, outside, own, (self.epoch, self.root, stamp))
            sums[stamp] = total
        return sums


def _series_of(parts: Parts, has_masks: bool) -> tuple[int, ...] | None:
    """Its tree, and its roll call or else its stamp. None if it has no part in any sum."""
    if "pass" not in parts:
        return None
    said = parts["pass"].tolist()
    if not has_masks:
        return said[EPOCH], said[ROOT], said[STAMP]
    roll = int(parts.get("roll", said[VERSION]))
    return (said[EPOCH], said[ROOT], roll) if 0 < roll < said[STAMP] else None


def _parents(packets: list[Sent]) -> dict[int, int]:
    """Of those that a series reached. An answer counts if it came before the parent's own went."""
    ups = [sent for sent in packets if sent.parts["pass"][KIND] == UP]
    went = {(sent.sender, int(sent.parts["pass"][STAMP])): sent.round for sent in reversed(ups)}
    parents = {sent.receiver: _NOBODY for sent in packets if sent.parts["pass"][KIND] == DOWN}
    for sent in ups:
        if sent.arrival < went.get((sent.receiver, int(sent.parts["pass"][STAMP])), np.inf):
            parents[sent.sender] = sent.receiver
        else:
            parents.setdefault(sent.sender, _NOBODY)
    return parents


def _add_up(answers: Answers, field: int, group: Agents) -> bool:
    """Whether the agents that these messages count are just as many as the group.

    If not, some were late, stood in for, or had no table. Trees that never left anyone out did
    not count their members.
    """
    if not all(parts["pass"][MEMBERS] for _, _, parts in answers):
        return True
    return sum(sign * int(parts["pass"][field]) for _, sign, parts in answers) == len(group)
