"""Dec-ALS from its equations: one agent, one row and one column at a time, with full matrices."""

from copy import deepcopy
from types import SimpleNamespace

import numpy as np
from numpy.linalg import inv

SUMS = ("agents", "links", "observed", "squares", "excess", "freedom", "sum", "energy")
SUMS += ("columns", "first", "second")


def joined(censuses):
    sums = {key: sum(getattr(each, key) for each in censuses) for key in SUMS}
    most = {key: max(getattr(each, key) for each in censuses) for key in ("height", "age")}
    return SimpleNamespace(**sums, **most)


class Agent:
    """`block` has NaN for what is missing, and no empty column. `X` is rows × (rank + 1)."""

    def __init__(self, me, agents, degree, block, first_x, nudges, leak):
        self.me, self.agents, self.given, self.nudges, self.leak = me, agents, block, nudges, leak
        self.seen = ~np.isnan(block)
        width, columns = first_x.shape[1] + 1, block.shape[1]
        self.Y = np.zeros((columns, width))
        self.Y[:, -1] = np.nanmean(block, axis=0)
        self.covariances = np.zeros((columns, width, width))
        self.duals, self.offsets, self.steps, self.excess = 0.0, None, 0, 0.0
        squares = np.nanvar(block) * self.seen.sum()
        self.own = self.census(squares, 0.0, columns * np.nanvar(block) / width * np.eye(width))
        mean = np.r_[np.zeros(width - 1), np.nanmean(block)]
        self.own.first = columns * mean
        self.own.second += columns * np.outer(mean, mean) - self.Y.T @ self.Y
        self.message = SimpleNamespace(
            root=me, depth=0, parent=me, degree=degree, branch=self.own, totals=self.own
        )
        self.message.X = np.c_[first_x, np.zeros(len(block))]
        self.message.counts = self.seen.sum(axis=1).astype(float)

    def census(self, squares, freedom, covariance):
        """Unlike the kernels, this keeps plain moments, not the scatter about the mean."""
        sums = 1, 0, self.seen.sum(), squares, self.excess, freedom
        sums += np.nansum(self.given), np.nansum(self.given**2), len(self.Y), self.Y.sum(axis=0)
        second = self.Y.T @ self.Y + covariance
        return SimpleNamespace(**dict(zip(SUMS, (*sums, second), strict=True)), height=0, age=0)

    def step(self, inbox):
        """`inbox` maps each neighbour to its message of this round."""
        old, new = self.message, deepcopy(self.message)
        routes = [(m.root, m.depth + 1, k) for k, m in inbox.items() if m.depth + 1 < self.agents]
        new.root, new.depth, new.parent = min([(self.me, 0, self.me), *routes])
        if new.depth:
            new.totals = inbox[new.parent].totals
        apart = sum(old.X - m.X for m in inbox.values())
        self.duals = (1 - self.leak) * self.duals + apart
        new.X = old.X - (apart + self.duals) / (2 * max(len(inbox), 1))
        for m in inbox.values():
            new.counts += (m.counts - old.counts) / (2 * max(old.degree, m.degree))
        if self.offsets is not None or new.totals.agents >= self.agents:
            self.fit(new)
        self.steps += 1
        own = deepcopy(self.own)
        own.links, own.height, own.age = new.degree, new.depth, self.steps
        below = [m for m in inbox.values() if (m.parent, m.depth) == (self.me, new.depth + 1)]
        new.branch = joined([own, *(m.branch for m in below)])
        if not new.depth:
            new.totals = new.branch
        self.message = new

    def fit(self, new):
        totals, (rows, width), begun = new.totals, new.X.shape, self.offsets is not None
        mean, second = totals.first / totals.columns, totals.second / totals.columns
        left = max(totals.observed - totals.freedom, 0.05 * totals.observed)
        squares = max(totals.squares, self.own.squares)
        squares += min(max(totals.excess, self.own.excess), squares)
        self.tame(totals)
        noise = squares / left + 1e-12 * np.trace(second[:-1, :-1])
        penalty, pace = 1 + totals.height / 2, 0.5 / (1 + totals.height) if totals.height else 1
        in_column = totals.observed / totals.columns
        strongest = np.sqrt(in_column * totals.observed / rows)
        extra = (1 / strongest - 1 / (strongest + in_column)) / (1 + (pace * totals.age / 30) ** 2)
        prior = second - np.outer(mean, mean) + noise * extra * np.eye(width)
        C = moment(mean, prior)
        R = noise * np.diag(np.r_[np.ones(width - 1), 1 / (self.offsets or noise)])
        L = totals.agents
        if begun:
            for i in range(rows):
                B = penalty * (new.counts[i] * C + R / L) + R
                B *= new.degree * L / max(totals.links, 1)
                left, right = R / L + B, B @ new.X[i]
                for j in np.flatnonzero(self.seen[i]):
                    y, covariance = self.Y[j], self.covariances[j]
                    left += moment(y, covariance)
                    right += regressed(y, covariance, self.block[i, j])
                new.X[i] = np.linalg.solve(left, right)
            doubts = [noise * inv(L * count * C + R)[-1, -1] for count in new.counts]
            self.offsets = np.mean(new.X[:, -1] ** 2 + doubts) + 1e-5 * noise
        else:
            self.offsets, pace = noise, 1.0
        counts = np.maximum(L * new.counts, self.seen.sum(axis=1))
        doubts = [noise * inv(count * C + R) for count in counts]
        self.fit_columns(new.X, doubts, noise, mean, noise * inv(prior), pace)

    def tame(self, totals):
        deviation = np.sqrt(totals.energy / totals.observed - (totals.sum / totals.observed) ** 2)
        limit = 3 * deviation * max(1, 0.05 * deviation / np.sqrt(totals.squares / totals.observed))
        apart = np.abs(self.given - np.nanmedian(self.given, axis=0))
        limit = np.maximum(limit, 3 * 1.4826 * np.nanmedian(apart, axis=0))
        residuals = self.given - self.predictions()
        kept = residuals * (limit / np.maximum(np.abs(residuals), limit)) ** 3
        self.block, self.excess = self.given - residuals + kept, np.nansum(residuals**2 - kept**2)

    def fit_columns(self, X, doubts, noise, mean, ridge, pace):
        squares = freedom = 0.0
        for j, y in enumerate(self.Y):
            rows = np.flatnonzero(self.seen[:, j])
            data = sum(moment(X[i], doubts[i]) for i in rows)
            right = sum(regressed(X[i], doubts[i], self.block[i, j]) for i in rows)
            right += ridge @ (mean + np.sqrt(noise) * np.r_[self.nudges[j], 0])
            y += pace * (np.linalg.solve(data + ridge, right) - y)
            self.covariances[j], f = noise * inv(data + ridge), np.r_[y[:-1], 1]
            squares += np.sum((self.block[rows, j] - X[rows] @ f - y[-1]) ** 2)
            freedom += np.sum(self.covariances[j] * data) / noise
            freedom += sum(f @ doubts[i] @ f for i in rows) / noise
        self.own = self.census(squares, freedom, self.covariances.sum(axis=0))

    def predictions(self):
        X = self.message.X
        return X[:, :-1] @ self.Y[:, :-1].T + X[:, -1:] + self.Y[:, -1]


def moment(mean, covariance):
    """E[f·fᵀ] for f = (v, 1), where (v, offset) has this mean and covariance."""
    f = np.r_[mean[:-1], 1]
    return np.outer(f, f) + np.pad(covariance[:-1, :-1], (0, 1))


def regressed(mean, covariance, value):
    """E[f·(value − offset)]."""
    return np.r_[mean[:-1], 1] * (value - mean[-1]) - np.r_[covariance[:-1, -1], 0]


def dec_als(matrix, owner, graph, first_x, nudges, leak):
    """Yields the completed matrix after each round. `owner` is sorted."""
    agents = [
        Agent(
            a, len(graph), graph.degree[a], matrix[:, owner == a], first_x, nudges[owner == a], leak
        )
        for a in range(len(graph))
    ]
    while True:
        sent = [agent.message for agent in agents]
        for agent in agents:
            agent.step({k: sent[k] for k in sorted(graph[agent.me])})
        yield np.hstack([agent.predictions() for agent in agents])
