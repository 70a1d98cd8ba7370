"""Floats as words that add up exactly, modulo 2⁶⁴."""

from dataclasses import dataclass

import numpy as np

from decmc.errors import RunError
from decmc.problem.arrays import Floats
from decmc.tree.masks import Words

_LIMB = 40  # Bits. The other 24 take the sign, and the carries of up to 8 million agents.


@dataclass(frozen=True)
class Format:
    """A number is `limbs` words. The first counts units of 2^`lowest`, and each next one units
    that are 2⁴⁰ times larger. The last may be as large as leaves room for all agents' terms."""

    lowest: int
    limbs: int = 1

    def most(self, members: int) -> float:
        """What a term must stay below."""
        return float(np.ldexp(2.0**62 / members, self.lowest + _LIMB * (self.limbs - 1)))

    def encode(self, values: Floats, members: int) -> Words:
        """What is below the smallest unit is dropped. A term that could overflow is refused."""
        powers = self.lowest + _LIMB * np.arange(self.limbs)
        values, most = values.reshape(-1, 1), self.most(members)
        if not (np.abs(values) < most).all():
            raise RunError(
                f"a term of {np.abs(values).max():.3g} would overflow the secure sum, whose terms "
                f"must stay below {most:.3g} deviations of the data; bring the columns to one scale"
            )
        parts = np.fmod(values, np.append(np.ldexp(1.0, powers[1:]), np.inf))
        return np.trunc(np.ldexp(parts, -powers)).astype(np.int64).view(np.uint64).ravel()

    def decode(self, words: Words) -> Floats:
        limbs = words.view(np.int64).reshape(-1, self.limbs).astype(float)
        return np.ldexp(limbs, self.lowest + _LIMB * np.arange(self.limbs)).sum(axis=1)


# For data of any scale and its squares; then, in the data's own units, a sweep's sums and terms.
MEASURES, SUMMARIES, TERMS = Format(-720, 36), Format(-120, 5), Format(-34)
