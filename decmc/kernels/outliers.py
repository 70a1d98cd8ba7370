"""Gross outliers, which would otherwise buy a component and then be multiplied with each other.

An observation whose residual e exceeds the limit t is replaced, for one round, by the prediction
plus e·(t/e)³. The limit is so wide that only heavy-tailed data ever meets it.
"""

import numpy as np

from decmc.kernels.census import OBSERVED, SPREAD, SQUARES
from decmc.kernels.jit import lean
from decmc.kernels.local_fits import Data
from decmc.problem.arrays import Floats

DEVIATIONS = 3.0  # The limit, in deviations of all the data, or of a column that varies more.
_WELL_FITTED = 0.05  # The share of that deviation below which the residuals widen the limit.


@lean
def widened_limit(spread: float, squares: float, count: float) -> float:
    """t. It grows without bound as the other entries become exact, so that all are fitted."""
    if spread == 0 or squares == 0:
        return np.inf
    widening = max(1.0, _WELL_FITTED * np.sqrt(spread / squares))
    return DEVIATIONS * np.sqrt(spread / count) * widening


@lean
def outlier_limit(census: Floats) -> float:
    return widened_limit(census[SPREAD], census[SQUARES], census[OBSERVED])


@lean
def tame(a: int, data: Data, X: Floats, Y: Floats, least: float) -> float:
    """Rewrite the agent's working values. Returns by how much its squared residuals fell."""
    firsts, starts, lines, values = data.by_column
    r, first_row, first, excess = len(X) - 1, data.by_row.firsts[a], starts[firsts[a]], 0.0
    for j in range(firsts[a], firsts[a + 1]):
        limit = max(least, DEVIATIONS * data.spreads[j])
        for entry in range(starts[j], starts[j + 1]):
            n, value = np.uint64(data.rows[first_row + lines[entry]]), data.given[entry]
            residual = value - Y[j, r] - X[r, n]
            for k in range(r):
                residual -= X[k, n] * Y[j, k]
            if abs(residual) > limit:
                kept = residual * (limit / abs(residual)) ** 3
                value += kept - residual
                excess += residual**2 - kept**2
            values[entry] = data.by_row.values[first + data.places[entry]] = value
    return excess
