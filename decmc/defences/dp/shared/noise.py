"""Sums of whole numbers on a fixed-point grid, and the discrete Gaussian noise that hides them.

An agent's noise has the variance σ²/H + r², in steps of the grid, where H agents are honest. The
H draws together are then continuous noise of deviation σ, followed by a randomized rounding that
does not look at the data (Peikert, 2010), up to a factor within 1 ± 1e-67·H in each probability.
So the exact accounting of continuous Gaussians applies.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from decmc.problem.arrays import Floats, Ints

ROUNDING = 4.0  # r above.
MARGIN = 1e-9  # Of ε and δ: it pays for the noise being discrete, and for rounding in the shares.
_LARGEST = 2**31 - 1
_TAIL = 12.0  # Noise exceeds this many deviations with a chance below 2·exp(−72).
_INSIDE = 1 - 1e-6  # A length that was set to 1 in floating point may be a little more.


class Terms(NamedTuple):
    """Entry e adds the vector `values[e]` to line `places[e]` of a table with `lines` lines."""

    places: Ints
    values: Floats
    lines: int


@dataclass(frozen=True)
class Grid:
    """`steps` whole numbers stand for 1. `deviation` is of one member's noise, in those steps."""

    steps: float
    deviation: float
    members: int

    @classmethod
    def finest(cls, noise: float, terms: int, members: int, honest: int, factor: float) -> Self:
        """For sums of at most `terms` terms within ±1, which must fit in a signed 32-bit word.

        Any `honest` members together add noise of the deviation `noise`, times `factor`.
        """
        reach = _TAIL * factor * math.sqrt(members)
        each = noise / math.sqrt(honest)
        steps = (_LARGEST - reach * ROUNDING) / (terms + reach * each)
        return cls(steps, factor * math.hypot(steps * each, ROUNDING), members)

    @classmethod
    def binary(cls, noise: float, terms: int, factor: float) -> Self:
        """For one member whose sums travel as floats. Steps of a power of two keep them exact."""
        steps = 2.0 ** math.floor(math.log2(cls.finest(noise, terms, 1, 1, factor).steps))
        return cls(steps, factor * math.hypot(steps * noise, ROUNDING), 1)

    @property
    def variance(self) -> float:
        """Of a decoded total. Rounding keeps it above zero even without noise."""
        return (self.members * self.deviation**2 + 1) / self.steps**2

    def encode(self, terms: Terms) -> Ints:
        """The table, flattened. Each term is rounded towards zero, so that none gets longer."""
        whole = np.trunc(terms.values * (self.steps * _INSIDE))
        width = whole.shape[1]
        cells = terms.places.astype(np.int64)[:, None] * width + np.arange(width)
        return np.bincount(cells.ravel(), whole.ravel(), terms.lines * width).astype(np.int64)

    def noisy(self, terms: Terms, random: np.random.Generator) -> Ints:
        """The table with one member's noise."""
        exact = self.encode(terms)
        return exact + discrete_gaussian(self.deviation, len(exact), random)

    def decode(self, total: Ints) -> Floats:
        """A total, signed or modulo 2³², in the terms' units."""
        return np.asarray(total, np.int64).astype(np.int32) / self.steps


def discrete_gaussian(deviation: float, size: int, random: np.random.Generator) -> Ints:
    """Whole numbers k with chances in proportion to exp(−k²/(2·deviation²)), by rejection.

    As in Canonne, Kamath and Steinke (2020), the proposal has exponential tails. Here it is a
    staircase: a geometric stair, and a uniform whole number on it. So no float decides a draw's
    last digits, however wide the noise is.
    """
    draws, done = np.zeros(size, np.int64), 0
    width = math.ceil(deviation / 4)
    while deviation and done < size:
        tries, fall = int(1.6 * (size - done)) + 16, width / deviation
        stairs = (random.standard_exponential(tries) / fall).astype(np.int64)
        bits = random.integers(2 * width, size=tries)
        lengths, negative = stairs * width + (bits >> 1), bits & 1
        # Never below zero, because fall·stairs ≤ lengths/deviation.
        cost = 0.5 * (lengths / deviation) ** 2 - fall * stairs + 0.5
        # Zero would be proposed twice as often, once with each sign.
        keep = (random.standard_exponential(tries) >= cost) & (lengths >= negative)
        kept = (lengths * (1 - 2 * negative))[keep][: size - done]
        draws[done : done + len(kept)] = kept
        done += len(kept)
    return draws
