"""Step (1) of dec-track where neighbours may lie: no pull is longer than the median one."""

import numpy as np

from decmc.kernels.jit import kernel, lean
from decmc.kernels.layout import copy
from decmc.kernels.products import squared_distance
from decmc.kernels.simd import clipped16, fma, larger, smaller, store_clipped
from decmc.kernels.views import as_matrix
from decmc.methods.dec_track.state import FIXED_HEADER, VARIANCE
from decmc.network.link.dense import NEVER_HEARD
from decmc.problem.arrays import Floats, Ints


@lean
def _median(lengths: Floats, ages: Ints) -> float:
    """The lower one, over all links ever heard, so that a loss cannot give liars the majority."""
    heard = 0
    for e in range(len(ages)):
        heard += ages[e] < NEVER_HEARD
    median = np.inf
    for e in range(len(ages)):
        if ages[e] < NEVER_HEARD and lengths[e] < median:
            within = 0
            for other in range(len(ages)):
                within += ages[other] < NEVER_HEARD and lengths[other] <= lengths[e]
            median = lengths[e] if 2 * within >= heard else median
    return median


@kernel
def mix_clipped(
    a: int, own: Floats, V: Floats, heard: Floats, slots: Ints, ages: Ints, mixing: float
) -> None:
    """Set V, and mix σ², whose pulls have a median of their own. What is not finite is left out."""
    size, degree = V.size, len(slots)
    flat, mine = as_matrix(V, 0, 1, size), as_matrix(heard[a], FIXED_HEADER, 1, size)
    lengths, gaps = np.empty(degree), np.empty(degree)
    for e in range(degree):
        theirs = as_matrix(heard[slots[e]], FIXED_HEADER, 1, size)
        lengths[e] = np.sqrt(squared_distance(theirs, mine))
        gaps[e] = abs(heard[slots[e], VARIANCE] - own[VARIANCE])
    radius, widest = _median(lengths, ages), _median(gaps, ages)
    copy(flat, as_matrix(own, FIXED_HEADER, 1, size))
    variances = 0.0
    for e in range(degree):
        if ages[e] > 0 or not lengths[e] + gaps[e] < np.inf:
            continue
        # σ² stays positive, whatever is claimed.
        gap = larger(heard[slots[e], VARIANCE], 0.0) - own[VARIANCE]
        variances += smaller(larger(gap, -widest), widest)
        share = mixing / degree * (radius / lengths[e] if lengths[e] > radius else 1.0)
        for n in range(0, size, 16):
            apart = clipped16(heard, slots[e], FIXED_HEADER + n) - clipped16(mine, 0, n)
            store_clipped(flat, 0, n, fma(share, apart, clipped16(flat, 0, n)))
    own[VARIANCE] += 0.5 * variances / larger(degree, 1)
