"""Pairwise masks that cancel in a sum modulo a power of two.

The members stand in a circle by id, and each shares a key with the ⌈(c + 1)/2⌉ nearest on either
side. That is Harary's graph, which stays connected when any c members are taken out.
"""

import hashlib
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from decmc.problem.arrays import Ints

Words = NDArray[np.unsignedinteger[Any]]


class Keys(Protocol):
    """A run's secret."""

    def key(self, purpose: str, *ids: int) -> bytes: ...


def partners(agents: Ints | Sequence[int], roster: Ints, colluders: int) -> Ints:
    """All members of the `roster` who share a key with one of these."""
    reach = np.arange(1, min(colluders // 2 + 1, len(roster) // 2) + 1)
    places = roster.searchsorted(agents)[:, None] + np.r_[reach, -reach]
    return roster[np.unique(places % len(roster))]


def public_key(secret: Keys, agent: int) -> NDArray[np.uint8]:
    """It stands for the agent's share of a Diffie-Hellman exchange on X25519, and is as long."""
    return np.frombuffer(secret.key("public key", agent), np.uint8)


def pair_key(secret: Keys, agent: int, partner: int) -> bytes:
    """What that exchange leaves with the two, and with nobody else."""
    return secret.key("pair key", min(agent, partner), max(agent, partner))


def masked(words: Words, agent: int, keys: dict[int, bytes], release: Sequence[int]) -> Words:
    """With a mask for each partner, added by the lower id and subtracted by the higher.

    A mask is SHAKE-256 of the key and of the `release`, which never comes twice.
    """
    words, nonce = words.copy(), np.array(release, "<i8").tobytes()
    for partner, key in keys.items():
        stream = hashlib.shake_256(key + nonce).digest(words.nbytes)
        mask = np.frombuffer(stream, words.dtype.newbyteorder("<"))
        (np.add if agent < partner else np.subtract)(words, mask, out=words)
    return words
