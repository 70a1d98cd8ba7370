"""Where a defence's noise and keys come from."""

import hashlib
import secrets
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from decmc.problem.streams import stream

_BITS = 256

REVISION = 2
"""Of the defences' protocols. A stored run goes on, and is audited, under the one it began with.

Revision 1 has no run key, adds floating-point noise under dec-als, and under secure-sum tells
everyone the rows' counts and sums over any part of the network.
"""


@dataclass(frozen=True)
class Secret:
    """The run's public `seed`, and a `number` that no agent and no adversary is told.

    Without a number, all follows from the seed and hides nothing. That is for synthetic data,
    which the seed gives away too, and for runs that were begun in format 1.

    `run_key` is a digest of all else that decides what is sent, the data included. So two runs
    with one number are either the same run, or have independent noise and keys.
    """

    seed: int
    number: int | None = field(default=None, repr=False)
    run_key: int | None = field(default=None, repr=False)
    revision: int = REVISION

    @classmethod
    def fresh(cls, seed: int) -> Self:
        return cls(seed, secrets.randbits(_BITS))

    @property
    def description(self) -> dict[str, Any]:
        """What is public about it, for the summary, the transcript and the checkpoints."""
        return {
            "randomness": "seed" if self.number is None else "secret",
            "revision": self.revision,
        }

    def key(self, purpose: str, *identity: int) -> bytes:
        """256 bits of their own. One key tells nothing of another, or of the number."""
        known = [self.seed, purpose, *map(int, identity)]
        hidden = {"secret": self.number, "run": self.run_key}
        parts = [*(f"{name} {each:x}" for name, each in hidden.items() if each is not None), *known]
        return hashlib.blake2b("/".join(map(str, parts)).encode(), digest_size=_BITS // 8).digest()

    def stream(self, purpose: str, *identity: int) -> np.random.Generator:
        """A generator that is seeded with a whole key."""
        if self.number is None:
            return stream(self.seed, purpose, *identity)
        entropy = int.from_bytes(self.key(purpose, *identity), "little")
        return np.random.default_rng(np.random.SeedSequence(entropy, pool_size=_BITS // 32))
