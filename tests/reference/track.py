"""Dec-Track with a fixed rank on an ideal network, straight from docs/dec-track.md."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Agent:
    W: np.ndarray  # NaN where missing.
    X: np.ndarray
    E: np.ndarray
    variance: float
    hops: int
    V: np.ndarray | None = None
    Y: np.ndarray | None = None
    earlier: float = np.inf
    stalls: int = 0
    calm: int = 12
    reflections: int = 0


def dec_track(blocks, neighbours, G, lowest, highest):
    """Yields the agents after each round."""
    root = np.sqrt(lowest / highest)
    m = np.clip((1 - root) / (1 + root), 0.4, 0.9)
    agents = []
    for number, W in enumerate(blocks):
        variance = np.nansum(W**2) / max(1, np.isfinite(W).sum())
        X = 0.3 * np.sqrt(variance / G.shape[1]) * G * np.isfinite(W).any(axis=1)[:, None]
        agents.append(Agent(W, X, X, variance, len(blocks) if number else 0))
    for round_ in range(1, 10**6):
        messages = [(agent.E, agent.variance, agent.hops) for agent in agents]
        for agent, others in zip(agents, neighbours, strict=True):
            mix(agent, [messages[other] for other in others], 1 / highest)
            fit(agent, G, m, is_review=round_ % max(30, round(6 / (1 - m))) == 0)
        yield agents


def mix(agent, inbox, theta):
    copies, variances, hops = zip(*inbox, strict=True)
    agent.V = agent.E + theta * (np.mean(copies, axis=0) - agent.E)  # (1)
    agent.variance = (agent.variance + np.mean(variances)) / 2
    agent.calm += 1
    if min(hops) < agent.hops and agent.calm >= 2:
        E, parent = agent.E, copies[np.argmin(hops)]
        doubt = 0.01 * len(E) * agent.variance * np.eye(E.shape[1])
        agreement = np.linalg.solve(E.T @ E + doubt, E.T @ parent + doubt)
        values, vectors = np.linalg.eigh(agreement + agreement.T)
        nearer = np.diag(vectors.T @ (E.T @ parent + doubt) @ vectors) < 0
        opposed = vectors[:, (values < 0) & (nearer | (agent.calm >= 12))]
        if opposed.size:
            T = np.eye(len(vectors)) - 2 * opposed @ opposed.T
            agent.E, agent.X, agent.calm = E @ T, agent.X @ T, 0
            agent.reflections += 1
    if agent.calm < 2:
        agent.V = agent.E
    agent.hops = min(agent.hops, min(hops) + 1)


def fit(agent, G, m, is_review):
    V, W, caution = agent.V, agent.W, 1 + agent.stalls
    (height, rank), seen, identity = V.shape, np.isfinite(W), np.eye(V.shape[1])
    ridge = (1 + 1 / caution) * agent.variance
    rho = caution * (seen.sum(axis=1) + rank / 2)
    normals, sides = rho[:, None, None] * identity, rho[:, None] * V
    agent.Y, moments, expected = np.zeros((W.shape[1], rank)), [], 0.0
    for j in np.flatnonzero(seen.any(axis=0)):
        rows = np.flatnonzero(seen[:, j])
        inverse = np.linalg.inv(V[rows].T @ V[rows] + ridge * identity)
        agent.Y[j] = y = inverse @ V[rows].T @ W[rows, j]  # (2)
        for i in rows:
            residual, leverage = W[i, j] - V[i] @ y, V[i] @ inverse @ V[i]
            normals[i] += np.outer(y, y) + (ridge + residual**2 / max(1 - leverage, 1e-4)) * inverse
            sides[i] += W[i, j] * y
            expected += residual**2 + agent.variance * leverage
        moments.append(np.outer(y, y) + ridge * inverse)
    X = np.linalg.solve(normals, sides[..., None])[..., 0]  # (3)
    if moments:
        agent.variance += min(0.5, 1.5 * (1 - m)) * (expected / seen.sum() - agent.variance)  # (4)
    if is_review:
        progressed = agent.variance < 0.9 * agent.earlier
        agent.stalls = agent.stalls // 2 if progressed else agent.stalls + 1
        agent.earlier = agent.variance
    X += 0.01 * np.sqrt(agent.variance) / caution * G * seen.any(axis=1)[:, None]
    agent.X, agent.E = X, X + m * (X - agent.X)  # (5)
    if moments:
        reach = 100 * height * agent.variance
        F = np.linalg.solve(V.T @ V / reach + identity, np.mean(moments, axis=0) - identity)
        T = identity + 0.3 * (1 - m) / caution * F * min(1, 2 / np.linalg.norm(F))  # (6)
        agent.X, agent.E = agent.X @ T, agent.E @ T
