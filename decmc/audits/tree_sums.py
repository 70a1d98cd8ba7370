"""The smallest sum around an agent that can be had from the links heard and the keys held.

What leaves a set of agents up the tree, less what enters it, is the sum of their own answers. So
agents stay together if a tree link between them is unheard, or if the adversary lacks their pair
key. Who is whose parent counts as public, since it follows from the graph.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import networkx as nx
import numpy as np

from decmc.defences.secret import Secret
from decmc.problem.arrays import Ints
from decmc.store.transcript import Sent
from decmc.tree.masks import masked, pair_key, partners
from decmc.tree.state import DOWN, UP

LISTS = 1
Parts = dict[str, Any]
Link = tuple[int, int]


@dataclass(frozen=True)
class Ears:
    """The links that are `heard` and `unrecorded`, and the agents whose keys are held.

    `colluders` is the number that the key graph is made for, or None if there are no masks.
    """

    agents: int
    heard: frozenset[Link]
    unrecorded: frozenset[Link]
    members: tuple[int, ...]
    colluders: int | None
    secret: Secret | None


@dataclass(frozen=True)
class Tree:
    """One tree's life. `downs` are the passes heard, by the round in which they left the root.

    `ups` has the heard answers to each by sender, and `lists` the heard lists.
    """

    ears: Ears
    epoch: int
    root: int
    parents: dict[int, int]
    lists: dict[int, Parts]
    downs: dict[int, Parts]
    ups: dict[int, dict[int, Parts]]

    @classmethod
    def all_in(cls, packets: Iterable[Sent], ears: Ears) -> list[Self]:
        """In order of time. An answer belongs to the last pass that came down its link."""
        trees: dict[tuple[int, int], Self] = {}
        due: dict[tuple[int, ...], int] = {}
        for _, sender, receiver, _, _, parts in packets:
            if "pass" not in parts:
                continue
            kind, epoch, root, left = parts["pass"].tolist()
            if (epoch, root) not in trees:
                trees[epoch, root] = cls(ears, epoch, root, {}, {}, {}, defaultdict(dict))
            tree = trees[epoch, root]
            child, parent = (sender, receiver) if kind in (LISTS, UP) else (receiver, sender)
            tree.parents[child] = parent
            if (sender, receiver) not in ears.heard:
                continue
            if kind == LISTS:
                tree.lists[child] = parts
            elif kind == DOWN:
                tree.downs.setdefault(left, parts)
                due[epoch, root, child] = left
            elif kind == UP and (epoch, root, child) in due:
                tree.ups[due[epoch, root, child]][child] = parts
        return list(trees.values())

    @cached_property
    def roster(self) -> Ints | None:
        """The members of a secure sum, if the pass that names them was heard."""
        told = [parts["roster"] for parts in self.downs.values() if "roster" in parts]
        return np.flatnonzero(np.unpackbits(told[0])) if told else None

    @cached_property
    def pairs(self) -> list[Link]:
        """Who shares a key with whom, in both orders."""
        roster = np.arange(self.ears.agents) if self.roster is None else self.roster
        if (colluders := self.ears.colluders) is None:
            return []
        return [(a, b) for a in roster.tolist() for b in partners([a], roster, colluders).tolist()]

    @cached_property
    def groups(self) -> dict[int, frozenset[int]]:
        """For each agent, those from whom it cannot be told apart."""
        ears, graph = self.ears, nx.empty_graph(self.ears.agents)
        placed, held = {self.root, *self.parents}, ears.members if ears.secret else ()
        graph.add_edges_from(link for link in self.parents.items() if link not in ears.heard)
        graph.add_edges_from(link for link in ears.unrecorded if link[0] not in placed)
        graph.add_edges_from((a, b) for a, b in self.pairs if a not in held and b not in held)
        groups = map(frozenset, nx.connected_components(graph))
        return {agent: group for group in groups for agent in group}

    def border(self, group: frozenset[int]) -> dict[int, int]:
        """The agents whose messages up leave the group (+1) or enter it (−1)."""
        signs = {a: (a in group) - (parent in group) for a, parent in self.parents.items()}
        return {agent: sign for agent, sign in signs.items() if sign}

    def answers(self, group: frozenset[int]) -> Iterator[tuple[int, list[tuple[int, int, Parts]]]]:
        """Each pass whose sum over the group is known, with the (sender, sign, parts) that make it.

        Nothing leaves the root, unless the next pass down publishes the total.
        """
        border, passes = self.border(group), sorted(self.downs)
        for left, following in zip(passes, [*passes[1:], None], strict=False):
            heard, signs = dict(self.ups[left]), dict(border)
            if self.root in group:
                signs[self.root] = 1
                if following is not None and "total" in self.downs[following]:
                    heard[self.root] = {"masked": self.downs[following]["total"]}
            if signs and signs.keys() <= heard.keys():
                yield left, [(agent, sign, heard[agent]) for agent, sign in signs.items()]

    def words(self, group: frozenset[int]) -> dict[int, Any]:
        """By pass, the sum of the group's words, without the masks that it shares with others."""
        keys: dict[int, dict[int, bytes]] = defaultdict(dict)
        for inside, outside in self.pairs:
            if inside in group and outside not in group:
                assert self.ears.secret and {inside, outside} & {*self.ears.members}
                keys[outside][inside] = pair_key(self.ears.secret, outside, inside)
        sums = {}
        for left, answers in self.answers(group):
            size = answers[0][2]["masked"].dtype.itemsize
            total = np.zeros(answers[0][2]["masked"].size, f"u{size}")
            for _, sign, parts in answers:
                words = parts["masked"].ravel().view(total.dtype)
                total = total + words if sign > 0 else total - words
            for outside, own in keys.items():  # One half of each mask cancels the other.
                total = masked(total, outside, own, (self.epoch, self.root, left))
            sums[left] = total
        return sums
