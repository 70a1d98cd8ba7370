"""Passes over a tree in one process, with the real codec on every hop."""

import numpy as np
from decmc.methods.dec_tree.block import Block
from decmc.methods.dec_tree.conditioning import down_weights, up_weights

import decmc
from decmc.methods.dec_tree.layout import merge
from decmc.methods.dec_tree.root import Root
from decmc.methods.dec_tree.tables import from_grid, public
from decmc.problem.arrays import Floats, Ints
from decmc.problem.observations import Observations
from tests.network.support import coded

Codec = str | int  # "float64", "float32", "topk", or the bits of `quantize`.


class Link:
    """One direction of a link, with the copy that both ends hold."""

    def __init__(self, codec: Codec, weights: Floats) -> None:
        self.codec, self.weights, self.copy = codec, weights, np.zeros((0, 0))

    def send(self, table: Floats) -> tuple[Floats, int]:
        """The table as it arrives, and the bytes."""
        if self.codec == "float64" or not table.size:
            return table.copy(), 8 * table.size
        (rows, width), table = table.shape, table * self.weights
        if self.copy.shape != (width, rows):
            self.copy = np.zeros((width, rows))
        codec = {"float32": decmc.Float32(), "topk": decmc.TopK(0.25)}.get(self.codec)
        runs = np.ascontiguousarray(table.T)
        sent = coded(codec or decmc.Quantize(self.codec), runs, self.copy, clips=True)
        return self.copy.T / self.weights, len(sent)


class Driver:
    """`parents` maps each agent to its parent, and lists parents first; the root maps to −1."""

    def __init__(
        self,
        data: Observations,
        owner: Ints,
        parents: dict[int, int],
        rank: int,
        codec: Codec = "float64",
        seed: int = 0,
        tol: float = 1e-9,
    ) -> None:
        self.shape, self.codec = data.shape, codec
        self.columns = {a: np.flatnonzero(owner == a) for a in parents}
        self.blocks = {
            a: Block(data.take_columns(own), rank, seed, own) for a, own in self.columns.items()
        }
        self.sent = self.passes = 0
        self.connect(parents)
        self.root = Root(rank, self.rows[self.top], self.counts, tol)

    def connect(self, parents: dict[int, int]) -> None:
        """Build the tree, and bill its row lists with their counts."""
        self.parents, self.top = parents, next(iter(parents))
        totals = {a: np.zeros(self.shape[0], np.int32) for a in parents}
        self.rows, self.up, self.down, self.heard = {}, {}, {}, {}
        for a in reversed(parents):
            if (below := np.flatnonzero(totals[a])).size:
                self.down[a] = below, Link(self.codec, down_weights(totals[a][below]))
            totals[a][self.blocks[a].rows] += self.blocks[a].counts
            self.rows[a] = rows = np.flatnonzero(totals[a])
            self.up[a] = Link(self.codec, up_weights(totals[a][rows]))
            if a != self.top:
                totals[parents[a]] += totals[a]
                self.sent += min(self.shape[0] // 8, 4 * len(rows)) + len(rows)
        self.counts = totals[self.top][self.rows[self.top]]

    def sweep(self) -> None:
        """One pass down and up, and the root's step."""
        header, table = self.root.first()
        self.header, self.table, self.held, answers, relayed = header, table, {}, {}, {}
        for a, parent in self.parents.items():
            rows, block = self.rows[a], self.blocks[a]
            held = table if a == self.top else np.zeros((0, table.shape[1]))
            if a != self.top and len(rows):
                held = relayed[parent][self.down[parent][0].searchsorted(rows)]
            if a in self.down:
                relayed[a], size = self.down[a][1].send(held[rows.searchsorted(self.down[a][0])])
                self.sent += size + header.nbytes
            own = rows.searchsorted(block.rows)
            self.held[a] = held[own]
            summary, terms = block.respond(header, held[own])
            answers[a] = [summary, np.zeros((len(rows), terms.shape[1]))]
            answers[a][1][own] = terms
        for a, parent in reversed(self.parents.items()):
            if a != self.top:
                terms, size = self.up[a].send(answers[a][1])
                answers[parent][0] = merge(answers[parent][0], answers[a][0])
                answers[parent][1][self.rows[parent].searchsorted(self.rows[a])] += terms
                self.sent += size + answers[a][0].nbytes
        self.root.step(*answers[self.top])
        self.passes += 1

    def run(self, most: int = 300) -> Floats:
        """Passes until the root stops, then the last. Returns the completed matrix."""
        while not self.root.done and self.passes < most:
            self.sweep()
        left, right = self.finish()
        return left.T @ right.T

    def finish(self) -> tuple[Floats, Floats]:
        """The last pass. Returns the public and the private factor."""
        header, levels = self.root.final()
        table, rows = from_grid(header, levels), self.rows[self.top]
        self.sent += len(self.down) * (header.nbytes + levels.nbytes + self.shape[0] // 8)
        right = np.zeros((self.shape[1], self.root.rank + 2))
        for a in self.parents:
            block = self.blocks[a]
            block.respond(header, table[rows.searchsorted(block.rows)])
            right[self.columns[a]] = block.private
        return public(header, table, rows, self.shape[0]), right

    def mend(self, parents: dict[int, int]) -> None:
        """Go on with these agents alone, from the average of their copies."""
        total = np.zeros((self.shape[0], self.table.shape[1]))
        for a in parents:
            total[self.blocks[a].rows] += self.blocks[a].counts[:, None] * self.held[a]
        self.connect(parents)
        table = total[self.rows[self.top]] / self.counts[:, None]
        self.root = Root.resumed(
            self.header, table, self.rows[self.top], self.counts, self.root.tol
        )
