"""RCD, SGD, scaled SGD and LMaFit on a dense matrix with NaN, straight from the equations."""

import numpy as np


def rcd_epoch(matrix, left, right, draws):
    """Algorithm 1 without its last line."""
    factors, rank = [left.copy(), right.copy()], left.shape[1]
    for draw in draws:
        line, k = divmod(draw, rank)
        side = int(line >= len(left))
        own, other, line = factors[side], factors[1 - side], line - side * len(left)
        residual = other @ own[line] - (matrix.T if side else matrix)[line]
        seen = ~np.isnan(residual)
        own[line, k] -= residual[seen] @ other[seen, k] / (other[seen, k] @ other[seen, k])
    return factors


def rcd_refactor(left, right, direction):
    """Algorithm 2 as printed."""
    values, vectors = np.linalg.eig((right.T @ right) @ (left.T @ left))
    order = np.argsort(-values.real)
    singular, vectors = np.sqrt(values.real[order]), vectors.real[:, order]
    turn = vectors / np.sqrt(np.diag(vectors.T @ left.T @ left @ vectors) / singular)
    left, right = left @ turn, right @ np.linalg.inv(turn).T
    signs = np.sign(direction @ left)
    return left * signs, right * signs


def rcd_least_eigenvalue(seen, truth, rank):
    """λ_min of the Q of equation (6), with Z and G formed."""
    (m, n), (u, _, vt) = truth.shape, np.linalg.svd(truth)
    u, v = u[:, :rank], vt[:rank].T
    outside = np.kron(np.eye(n) - v @ v.T, np.eye(m) - u @ u.T)
    z = np.linalg.eigh(outside)[1][:, : (m + n - rank) * rank]
    values, vectors = np.linalg.eigh(z.T @ (seen.ravel("F")[:, None] * z))
    root = vectors * np.sqrt(values) @ vectors.T
    moves = root @ z.T @ np.hstack([np.kron(v, np.eye(m)), np.kron(np.eye(n), u)])
    moves /= np.linalg.norm(moves, axis=0)
    return np.linalg.eigvalsh(moves @ moves.T)[0] / ((m + n) * rank)


def sgd_epoch(entries, left, right, step, batch, mu=None):
    """Scaled steps, or plain ones without μ."""
    left, right, longer = left.copy(), right.copy(), max(len(left), len(right))
    for first in range(0, len(entries), batch):
        part = entries[first : first + batch]
        rows, columns, residual = part["row"], part["column"], np.zeros((len(left), len(right)))
        residual[rows, columns] = (left @ right.T)[rows, columns] - part["value"]
        moves = [residual @ right, residual.T @ left]
        for side, (other, lines) in enumerate(((right, columns), (left, rows))):
            if mu is not None:
                local = other[np.unique(lines)]
                blend = batch * mu / longer * other.T @ other + (1 - mu) * local.T @ local
                moves[side] = moves[side] @ np.linalg.inv(blend)
        left, right = left - step * moves[0], right - step * moves[1]
    return left, right


def lmafit_step(matrix, product, right, omega):
    """The next X·Y and Yᵀ, by pseudo-inverses."""
    relaxed = product + omega * np.nan_to_num(matrix - product)
    left = relaxed @ np.linalg.pinv(right.T)
    right = (np.linalg.pinv(left) @ relaxed).T
    return left @ right.T, right
