"""Counter-based random numbers. Keys come from `problem.streams.stream_key`."""

import numpy as np

from decmc.kernels.jit import in_threads, lean, spelled_out
from decmc.kernels.layout import aligned
from decmc.problem.arrays import Floats, Ints


@lean
def derive(key: np.uint64, counter: int) -> np.uint64:
    """A new key from a key and a counter, by the SplitMix64 finalizer."""
    state = np.uint64(key) + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@lean
def unit_interval(key: np.uint64) -> float:
    """A key as a draw from [0, 1)."""
    return float(np.int64(key >> np.uint64(11))) * 2.0**-53


@lean
def uniform(key: np.uint64, first: int, second: int) -> float:
    """A draw from [0, 1) that depends on the key and the two counters alone."""
    return unit_interval(derive(derive(key, first), second))


def normal_rows(key: np.uint64, identities: Ints, width: int, threads: int = 1) -> Floats:
    """A row of standard normal draws for each identity."""
    out, work = aligned(len(identities), width), np.broadcast_to(100.0 * width, len(identities))
    in_threads(_box_muller, np.arange(len(out)), work, threads, key, identities, out)
    return out


@spelled_out
def _box_muller(rows: Ints, key: np.uint64, identities: Ints, out: Floats) -> None:
    width = out.shape[1]
    for row in rows:
        for n in range(0, width, 2):
            radius = np.sqrt(-2.0 * np.log(1.0 - uniform(key, identities[row], n)))
            angle = 2.0 * np.pi * uniform(key, identities[row], n + 1)
            out[row, n] = radius * np.cos(angle)
            if n + 1 < width:
                out[row, n + 1] = radius * np.sin(angle)
