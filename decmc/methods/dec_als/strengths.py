"""How much of the data each component of dec-als carries, for the rule that stops a run."""

import numpy as np

from decmc.methods.dec_als import census
from decmc.problem.arrays import Floats


def strengths(X: Floats, totals: Floats, noise: float) -> Floats:
    """The components' variances in rising order, from one agent's x and its census of all y.

    They are the eigenvalues of Cov(x)·Cov(y), which do not change when x and y trade scale or
    rotate. The unit is σ²/√(entries a row × entries a column), about the most that one component
    can find in pure noise.
    """
    rank, rows = X.shape
    lower = np.zeros((rank, rank))
    lower[np.tri(rank, dtype=bool)] = totals[census.MEAN + rank + 1 :][: rank * (rank + 1) // 2]
    columns, centred = totals[census.COLUMNS], X - X.mean(axis=1, keepdims=True)
    of_y = (lower + lower.T - np.diag(lower.diagonal())) / (columns * noise)
    product = centred @ centred.T @ of_y / rows
    if not np.isfinite(product).all():
        return np.full(rank, np.nan)
    entries = totals[census.OBSERVED] / np.sqrt(rows * columns)
    return entries * np.sort(np.linalg.eigvals(product).real)
