"""One round of `als` on a dense matrix with NaN, a line at a time."""

import numpy as np


def ridge_half(matrix, factors, offsets, ridge):
    """Each row's (u, a) by least squares, given the columns' factors and offsets."""
    design, solved = np.column_stack([factors, np.ones(len(factors))]), []
    for row in matrix:
        seen = ~np.isnan(row)
        stacked = np.vstack([design[seen], np.sqrt(ridge) * np.eye(design.shape[1])])
        target = np.r_[(row - offsets)[seen], np.zeros(design.shape[1])]
        solved.append(np.linalg.lstsq(stacked, target)[0])
    return np.array(solved)[:, :-1], np.array(solved)[:, -1]


def variational_half(matrix, means, covariances, prior, noise):
    """The rows' posteriors of (u, a), their new prior, and the new noise variance."""
    precision, posteriors, squares = np.linalg.inv(prior[1]), [], 0.0
    for row in matrix:
        gram, pull, energy = 0 * precision, 0 * prior[0], 0.0
        for j in np.flatnonzero(~np.isnan(row)):
            feature, target = np.r_[means[j, :-1], 1], row[j] - means[j, -1]
            gram += np.outer(feature, feature) + np.pad(covariances[j, :-1, :-1], (0, 1))
            pull += feature * target - np.r_[covariances[j, :-1, -1], 0]
            energy += target**2 + covariances[j, -1, -1]
        covariance = np.linalg.inv(gram / noise + precision)
        mean = covariance @ (pull / noise + precision @ prior[0])
        squares += energy - 2 * mean @ pull + mean @ gram @ mean + np.sum(gram * covariance)
        posteriors.append((mean, covariance))
    means, covariances = map(np.array, zip(*posteriors, strict=True))
    prior = means.mean(axis=0), np.cov(means.T, bias=True) + covariances.mean(axis=0)
    return means, covariances, prior, squares / np.sum(~np.isnan(matrix))
