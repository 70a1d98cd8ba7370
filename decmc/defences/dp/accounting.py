"""ε for a series of Gaussian releases, exactly.

K releases whose noise is z times the sensitivity are together one release with z/√K (Dong, Roth
and Su, Gaussian differential privacy), whose δ(ε) has a closed form (Balle and Wang, 2018).
"""

import math
from collections.abc import Callable

from scipy.optimize import brentq
from scipy.special import log_ndtr

NOT_COVERED = (
    "an agent's own fit and predictions, which use its data without noise",
    "the matrix's shape and labels, and which agent holds which column",
    "the counts, scores and errors that the simulator computes from the data",
)


def epsilon_spent(multiplier: float, releases: int, delta: float) -> float:
    """The smallest ε for which the releases together are (ε, δ)-private."""
    shift = math.sqrt(releases) / multiplier
    if not releases or _delta(0.0, shift) <= delta:
        return 0.0
    return _root(lambda epsilon: delta - _delta(epsilon, shift))


def noise_multiplier(epsilon: float, releases: int, delta: float) -> float:
    """The least noise, over the sensitivity, with which the releases are (ε, δ)-private."""
    return math.sqrt(releases) / _root(lambda shift: _delta(epsilon, shift) - delta)


def _delta(epsilon: float, shift: float) -> float:
    """δ(ε) between two unit Gaussians that lie `shift` apart."""
    middle = -epsilon / shift
    beyond = min(0.0, epsilon + log_ndtr(middle - shift / 2))
    return math.exp(log_ndtr(middle + shift / 2)) - math.exp(beyond)


def _root(rising: Callable[[float], float]) -> float:
    low = high = 1.0
    while rising(low) > 0:
        low /= 2
    while rising(high) < 0:
        high *= 2
    return float(brentq(rising, low, high, xtol=1e-300, rtol=1e-13))
