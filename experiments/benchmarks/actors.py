"""What a second actor gains on a large problem, and what it costs on a tiny one.

python -m experiments.benchmarks.actors
"""

import queue
import warnings
from typing import Any

import numpy as np

import decmc
from experiments.benchmarks.timing import round_times, seconds

LARGE = decmc.Synthetic(200, 200_000, 5, 0.1)
TINY = decmc.Synthetic(40, 500, 4, 0.8)


class Echo:
    """Swaps a bundle with one peer in each round, and does nothing else."""

    def __init__(self) -> None:
        self.mail: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def deliver(self, bundle: bytes) -> None:
        self.mail.put(bundle)

    def exchange(self, peer: Any, size: int, rounds: int) -> None:
        for _ in range(rounds):
            peer.deliver.remote(bytes(size))
            self.mail.get()


def bare_exchange(ray: Any, size: int) -> list[float]:
    kind = ray.remote(num_cpus=0, max_concurrency=2)(Echo)
    pair = [kind.remote(), kind.remote()]

    def stretch() -> None:
        ray.get([pair[side].exchange.remote(pair[1 - side], size, 500) for side in (0, 1)])

    return [seconds(stretch) / 500 for _ in range(4)][1:]


def main() -> None:
    warnings.simplefilter("ignore", decmc.Notice)
    with decmc.embedded_ray() as ray:
        shape = {"method": "dec-gs", "agents": 4000, "topology": "geometric:radius=3.5"}
        # Turns alternate and the best counts. Two threads in one process show the machine's limit.
        places = {"actors": 1, "threads": 1}, {"actors": 2, "threads": 1}, {"threads": 2}
        turns = [[min(round_times(LARGE, 60, 15, **p, **shape)) for p in places] for _ in range(3)]
        one, two, threaded = np.min(turns, axis=0)
        print(
            f"Large: one actor {1e3 * one:.1f} ms a round, two {1e3 * two:.1f} ms: "
            f"{one / two:.2f}×; two threads in one process: {one / threaded:.2f}×"
        )
        sent = (
            decmc.run(TINY, "dec-gs", actors=2, max_rounds=1).summary["bytes_between_actors"] // 2
        )
        turns = [
            [
                min(round_times(TINY, 2000, 500, method="dec-gs", actors=2)),
                min(bare_exchange(ray, sent)),
            ]
            for _ in range(2)
        ]
        ours, bare = np.min(turns, axis=0)
        print(
            f"Tiny: two actors {1e3 * ours:.2f} ms a round, a bare exchange of the same "
            f"{sent:,} bytes {1e3 * bare:.2f} ms: {ours / bare:.2f}×"
        )


if __name__ == "__main__":
    main()
