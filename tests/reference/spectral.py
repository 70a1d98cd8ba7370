"""AdaptiveImpute and HM-IRLS on dense matrices, straight from the algorithm boxes."""

import numpy as np


def adaptive_initialize(matrix, rank):
    if matrix.shape[0] < matrix.shape[1]:
        return adaptive_initialize(matrix.T, rank).T
    share, known = np.mean(~np.isnan(matrix)), np.nan_to_num(matrix)
    grams = known.T @ known, known @ known.T
    (values, v), (_, u) = (np.linalg.eigh(g - (1 - share) * np.diag(np.diag(g))) for g in grams)
    values, v, u = values[::-1], v[:, ::-1][:, :rank], u[:, ::-1][:, :rank]
    singular = np.sqrt(np.maximum(values[:rank] - values[rank:].mean(), 0)) / share
    plain_u, _, plain_vt = np.linalg.svd(known)
    signs = np.sign(np.diag(plain_vt[:rank] @ v)) * np.sign(np.diag(plain_u[:, :rank].T @ u))
    return u * signs * singular @ v.T


def adaptive_step(matrix, estimate, rank):
    u, values, vt = np.linalg.svd(np.where(np.isnan(matrix), estimate, matrix))
    shrunk = np.sqrt(values[:rank] ** 2 - np.mean(values[rank:] ** 2))
    return u[:, :rank] * shrunk @ vt[:rank]


def irls(operator, measured, shape, rank, p, weights, flatten=False):
    """The iterates, with W⁻¹ as a matrix on X.ravel(). `flatten` smooths by max(σ, ε)."""
    inverse, epsilon, (m, n) = np.eye(operator.shape[1]), np.inf, shape
    while True:
        pulled = inverse @ operator.conj().T
        matrix = (pulled @ np.linalg.solve(operator @ pulled, measured)).reshape(shape)
        yield matrix
        u, values, vh = np.linalg.svd(matrix)
        epsilon = min(epsilon, values[rank])
        sides = []
        for basis in (u, vh.conj().T):
            padded = np.pad(values, (0, len(basis) - len(values)))
            along = (np.maximum if flatten else np.hypot)(padded, epsilon) ** (2 - p)
            if weights == "harmonic" and not flatten:
                along[len(values) :] = 0
            sides.append(basis * along @ basis.conj().T)
        left, right = np.kron(sides[0], np.eye(n)), np.kron(np.eye(m), sides[1].T)
        if weights == "arithmetic":
            inverse = 2 * np.linalg.inv(np.linalg.inv(left) + np.linalg.inv(right))
        else:
            inverse = {"harmonic": (left + right) / 2, "left": left, "right": right}[weights]
