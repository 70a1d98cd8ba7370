"""What an adversary has of a recorded run of dec-tree: sums, decoded by the public formats."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from decmc.audits.tree_differences import Tables, differences, published, rows_left
from decmc.audits.tree_sums import Agents, Eavesdropper, Tree
from decmc.audits.view import Isolated, Start
from decmc.defences.dp.shared.programme import Programme
from decmc.defences.secret import Secret
from decmc.defences.secure_sum.exact_sums import decoded
from decmc.methods.dec_tree import first_factors, layout
from decmc.methods.shared.moments import Moments
from decmc.problem.arrays import Bools, Floats, Ints
from decmc.store.transcript import Transcript
from decmc.tree.job import Form
from decmc.tree.row_lists import has_rows, unpack_counts, unpack_rows
from decmc.tree.state import VERSION
from decmc.tree.transport import up_weights

# The header, summary and terms of the pass that begins the fit; and with them, each row's entries.
_Opening = tuple[Floats, Floats, Floats]
_Sums = tuple[Floats, _Opening | None]


@dataclass(frozen=True)
class Overheard:
    """The trees of a run, as one adversary heard them. `seed` is the run's public one."""

    transcript: Transcript
    trees: list[Tree]
    seed: int

    @classmethod
    def of(
        cls,
        transcript: Transcript,
        links: Bools,
        members: tuple[int, ...],
        seed: int,
        secret: Secret | None,
    ) -> Self:
        """From the first unbroken stretch of rounds. The secret gives the members' own keys."""
        ends = np.c_[transcript.senders, transcript.receivers]
        heard, unrecorded = (
            frozenset((a, b) for a, b in each.tolist())
            for each in (ends[links], np.delete(ends, transcript.recorded, axis=0))
        )
        public = transcript.public
        colluders = public["defence"].get("colluders")
        who = Eavesdropper(len(public["names"]), heard, unrecorded, members, colluders, secret)
        packets = replace(transcript, rounds=transcript.rounds[: stretch(transcript)]).packets()
        return cls(transcript, Tree.all_in(packets, who), seed)

    def sizes(self) -> Ints:
        """For each agent, the fewest agents in a known sum that has it; 0 if there is none."""
        sizes = np.zeros(len(self.transcript.public["names"]), np.int64)
        for group in [group for _, group in self._summed] + [each[0] for each in self._inferred]:
            known = sizes[list(group)]
            sizes[list(group)] = np.where(known, np.minimum(known, len(group)), len(group))
        return sizes

    def isolate(self, target: int) -> Isolated | None:
        """From the tree that tells most: after a crash, the target may stand elsewhere."""
        found = [each for tree in self.trees if (each := self.sum_in(tree, target))]
        found += [
            replace(self._isolated(group, target, sums), source=source)
            for group, sums, source in self._inferred
            if target in group
        ]
        if not found:
            return None
        best = min(found, key=lambda each: (each.start is None, len(each.agents)))
        smallest = min(found, key=lambda each: len(each.agents))
        return replace(best, closer=smallest) if len(smallest.agents) < len(best.agents) else best

    @cached_property
    def _summed(self) -> list[tuple[Tree, Agents]]:
        """The sets of agents whose answers the adversary can add up, other than its own."""
        return [
            (tree, group)
            for tree in self.trees
            for group in set(tree.groups.values())
            if any(tree.answers(group)) and group.difference(tree.who.members)
        ]

    @cached_property
    def _inferred(self) -> list[tuple[Agents, _Sums, str]]:
        """The sums that agents who drop out of a secure sum without noise give rise to."""
        public = self.transcript.public
        trees = [tree for tree in self.trees if tree.roster is not None]
        everyone, height = len(public["names"]), public["shape"][0]
        rosters = [tree.members for tree in trees]
        if public["defence"].get("defence") != "secure-sum" or {*map(len, rosters)} <= {everyone}:
            return []
        exact: dict[Agents, _Sums] = {}
        heard: dict[Agents, Tables] = {}
        found: list[tuple[Agents, _Sums, str]] = []
        for tree, roster in zip(trees, rosters, strict=True):
            counts, tables = published(tree, height)
            if counts is not None:
                exact[roster] = counts, None
            if len(tables) > len(heard.get(roster, ())):
                heard[roster] = tables
        for roster in (each for each in heard if len(each) < everyone):
            found.append(
                (roster, exact.get(roster, (rows_left(heard[roster], []), None)), "published")
            )
        for tree, group in self._summed:
            if (sums := _exact(tree, group, height)) and (sums[1] or group not in exact):
                exact[group] = sums
        found += [(left, _less(a, b), "difference") for left, a, b in differences(exact)]
        for left, whole, parts in differences(heard):
            found.append((left, (rows_left(whole, parts), None), "difference"))
        return found

    def _isolated(self, group: Agents, target: int, sums: _Sums) -> Isolated:
        columns = np.flatnonzero(np.isin(self.transcript.owner, list(group)))
        own = np.flatnonzero(self.transcript.owner[columns] == target)
        counts, opening = sums
        start = opening and _start(*opening, self.seed, columns)
        return Isolated(tuple(sorted(group)), len(columns), own, counts, start)

    def sum_in(self, tree: Tree, target: int) -> Isolated | None:
        """The smallest of that tree's that has the target's answers."""
        group, public = tree.groups[target], self.transcript.public
        if public["defence"].get("defence") == "dp":
            noisy = _noisy(tree, group, self._programme())
            return noisy and replace(
                self._isolated(group, target, (noisy[0], None)), levels=noisy[1]
            )
        if not public["defence"]:
            sums = self._plain(tree, group)
        else:
            sums = _exact(tree, group, public["shape"][0])
        return sums and self._isolated(group, target, sums)

    def _plain(self, tree: Tree, group: Agents) -> _Sums | None:
        """The counts may be from any tree in which these agents stand together."""
        height = self.transcript.public["shape"][0]
        lists = next(filter(None, (each.listed(group) for each in (tree, *self.trees))), None)
        if not (lists and any(tree.answers(group))):
            return None
        counts = np.zeros(height)
        for sign, listed in lists:
            counts[unpack_rows(listed)] += sign * unpack_counts(listed)
        return counts, _opening(tree, group, height)

    def _programme(self) -> Programme:
        public = self.transcript.public
        told, sizes = public["defence"], (tuple(public["shape"]), public["rank"])
        options = map(told.get, ("epsilon", "delta", "unit", "low", "high", "colluders"))
        fields: list[Any] = [*options, *sizes, self.seed]
        whole = Programme(*fields)
        return replace(whole, noise_factor=told["noise_multiplier"] / whole.multiplier)


def stretch(transcript: Transcript) -> int:
    """How many rounds were recorded before the first gap."""
    rounds = transcript.rounds
    return int(np.sum(rounds - np.arange(len(rounds)) == rounds[:1].sum()))


def _opening(tree: Tree, group: Agents, height: int) -> _Opening | None:
    """Of the plain transport, whose terms follow the sender's list."""
    for stamp, answers in tree.answers(group):
        header = tree.downs[stamp].get("header")
        if header is None or header[layout.KIND] != layout.START:
            continue
        summary = np.sum([sign * parts["summary"] for _, sign, parts in answers], axis=0)
        lists = [tree.lists.get((agent, parts["pass"][VERSION])) for agent, _, parts in answers]
        if summary[layout.LACKING] or not all(lists):
            continue
        terms = np.zeros((height, layout.terms_width(header)))
        for (_, sign, parts), listed in zip(answers, filter(None, lists), strict=True):
            weights = up_weights(unpack_counts(listed))
            terms[unpack_rows(listed)] += sign * parts.get("terms", 0.0) / weights
        return header, summary, terms
    return None


def _exact(tree: Tree, group: Agents, height: int) -> _Sums | None:
    sums = tree.words(group)
    if not sums or "roster" not in tree.downs[min(sums)]:
        return None
    counts = sums.pop(min(sums)).astype(float)
    for stamp, words in sums.items():
        if (header := tree.downs[stamp]["header"])[layout.KIND] == layout.START:
            rows = unpack_rows(next(each for each in tree.downs.values() if has_rows(each)))
            terms = np.zeros((height, layout.terms_width(header)))
            summary, terms[rows] = decoded(Form(0, up=terms.shape[1]), words, len(rows))
            return counts, (header, summary, terms)
    return counts, None


def _less(whole: _Sums, parts: list[_Sums]) -> _Sums:
    """The whole's sums less those of its parts, which are first brought to its centre and scale.

    The centre also moves each residual, by a share 1/(n + 1) of the change for a column of n
    entries. That is not undone, so the values are close and not exact.
    """
    counts = whole[0] - sum(each[0] for each in parts)
    openings = [each[1] for each in parts if each[1]]
    if not whole[1] or len(openings) < len(parts):
        return counts, None
    header, summary, terms = (each.copy() for each in whole[1])
    size = int(header[layout.RANK]) + 1
    for their_header, their_summary, their_terms in openings:
        ratio = their_header[layout.SCALE] / header[layout.SCALE]
        shift = (their_header - header)[layout.CENTRE] / header[layout.SCALE]
        terms -= their_terms * np.r_[np.full(size, ratio), 1.0]
        factors, offsets = _column_sums(their_summary, size)
        _column_sums(summary, size)[1][...] -= ratio * offsets + shift * factors
    return counts, (header, summary, terms)


def _column_sums(summary: Floats, size: int) -> tuple[Floats, Floats]:
    """Views of Σ f_j and Σ b_j·f_j in a summary, each over the columns and over the entries."""
    moments = Moments(size - 1)
    tables = summary[layout.MOMENTS : layout.MOMENTS + 2 * moments.width].reshape(2, -1)
    return tables[:, :size], tables[:, moments.head + size * (size + 1) // 2 :][:, :size]


def _noisy(tree: Tree, group: Agents, programme: Programme) -> tuple[Floats, Floats | None] | None:
    """The counts, and the releases of offsets pooled. The public totals say what was asked."""
    sums, passes = tree.words(group), sorted(tree.downs)
    if not sums or "roster" not in (first := tree.downs[passes[0]]) or "known" in first:
        return None
    known, spent = programme.begin(), float(first["spent"])
    members = len(tree.members)
    released: dict[str, list[tuple[Floats, float]]] = {"counts": [], "offsets": []}
    for stamp, following in zip(passes, [*passes[1:], None], strict=True):
        if stamp not in sums or not (question := programme.question(known, spent, members)):
            break
        if question.name in released:
            released[question.name].append((question.grid.decode(sums[stamp]), question.share))
        if following is not None:
            total = tree.downs[following]["total"].astype(np.int64)
            known, spent = programme.absorb(known, question, total), spent + question.share
    counts, levels = (
        np.average([sum_ for sum_, _ in each], 0, [share for _, share in each]) if each else None
        for each in released.values()
    )
    return None if counts is None else (counts, levels)


def _start(header: Floats, summary: Floats, terms: Floats, seed: int, columns: Ints) -> Start:
    factors = first_factors(seed, columns, int(header[layout.RANK]))
    size = factors.shape[1]
    offsets = _column_sums(summary, size)[1]
    centre, scale = header[[layout.CENTRE, layout.SCALE]].tolist()
    return Start(centre, scale, factors, terms[:, :size], size * terms[:, size], offsets)
