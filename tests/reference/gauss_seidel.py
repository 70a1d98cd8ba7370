"""Ling, Xu, Yin and Wen (2012), straight from the equations. Each yields (X, Y) by iteration."""

import numpy as np
from numpy.linalg import norm, pinv


def next_omega(omega, gamma, delta):
    return 1.0 if gamma >= 1 else omega + delta if gamma >= 0.7 else omega


def centralized(W, X, Y, delta=0.0):
    seen = ~np.isnan(W)
    Z, omega = np.nan_to_num(W), 1.0
    while True:
        before = norm((X @ Y - W)[seen])
        Q = omega * Z + (1 - omega) * X @ Y
        X = Q @ Y.T @ pinv(Y @ Y.T)  # (3a)
        Y = pinv(X.T @ X) @ X.T @ Q  # (3b)
        Z = np.where(seen, W, X @ Y)  # (3c)
        omega = next_omega(omega, norm((X @ Y - W)[seen]) / before, delta)
        yield X, Y


def decentralized(W, neighbours, X, Y, beta=1.0, delta=0.0, S=1):
    """W, neighbours, X and Y are lists with an item for each agent."""
    agents = range(len(W))
    seen = [~np.isnan(block) for block in W]
    Z, omega = [np.nan_to_num(block) for block in W], [1.0] * len(W)
    alpha, Y = [np.zeros_like(copy) for copy in X], list(Y)
    degree = [len(others) for others in neighbours]
    while True:
        before = [norm((X[a] @ Y[a] - W[a])[seen[a]]) for a in agents]
        Q = [omega[a] * Z[a] + (1 - omega[a]) * X[a] @ Y[a] for a in agents]
        for _ in range(S):
            around = [sum(X[j] for j in neighbours[a]) for a in agents]
            X = [
                (Q[a] @ Y[a].T - alpha[a] + beta * degree[a] * X[a] + beta * around[a])
                / (1 + 2 * beta * degree[a])
                for a in agents
            ]  # (7), (9)
            around = [sum(X[j] for j in neighbours[a]) for a in agents]
            alpha = [alpha[a] + beta * (degree[a] * X[a] - around[a]) for a in agents]  # (8), (10)
        for a in agents:
            Y[a] = pinv(X[a].T @ X[a]) @ X[a].T @ Q[a]  # (11)
            Z[a] = np.where(seen[a], W[a], X[a] @ Y[a])  # (12)
            after = norm((X[a] @ Y[a] - W[a])[seen[a]])
            omega[a] = next_omega(omega[a], after / before[a], delta)
        yield X, Y
