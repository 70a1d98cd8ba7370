"""Random streams keyed by seed, purpose and identity, so that placement cannot change a draw."""

import hashlib

import numpy as np

from decmc.problem.arrays import Floats, Ints


def stream_key(seed: int, purpose: str) -> np.uint64:
    """The key of a counter-based stream, for `keyed_uniform` and `kernels.random`."""
    digest = hashlib.blake2b(f"{seed}/{purpose}".encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


def stream(seed: int, purpose: str, *identity: int) -> np.random.Generator:
    """A generator of its own for this purpose and identity (an agent, a link, a round)."""
    return np.random.default_rng([int(stream_key(seed, purpose)), *map(int, identity)])


def keyed_uniform(key: np.uint64, first: Ints, second: Ints) -> Floats:
    """One draw from [0, 1) for each pair of counters. Equal to `kernels.random.uniform`."""
    state = np.full(np.broadcast(first, second).shape, key)
    for counter in (first, second):
        # The SplitMix64 finalizer, once for each counter.
        state += (np.asarray(counter).astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
        state ^= state >> 31
    return (state >> 11) * 2.0**-53
