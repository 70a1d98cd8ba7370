"""The Ray actor around a host."""

import pickle
import queue
import struct
from collections import defaultdict, deque
from typing import Any

from decmc.engine.play import make_host, repeatable_arithmetic
from decmc.engine.ray.replies import Reply

_HEAD = struct.Struct("<qq")  # Ray passes one bytes argument much faster than three objects.
# A host that lacks a bundle stops answering, so the sender gets at most one bundle further.
_UNCONFIRMED = 2


class HostActor:
    """One thread runs the host; a second takes in the bundles that other actors send."""

    def __init__(self) -> None:
        self._mail: dict[int, queue.SimpleQueue[tuple[int, memoryview]]] = {}
        self._early: dict[int, dict[int, memoryview]] = defaultdict(dict)
        self._sent: dict[int, deque[Any]] = {}

    def node(self) -> str:
        import ray

        return ray.get_runtime_context().get_node_id()

    def load(self, number: int, peers: dict[int, Any], plan: bytes, threads: int) -> Reply:
        """Unpickling gives the host arrays of its own; those that Ray delivers are read-only."""
        self._number, self._peers = number, peers
        self._mail = {peer: queue.SimpleQueue() for peer in peers}
        self._sent = {peer: deque(maxlen=_UNCONFIRMED) for peer in peers}

        def build() -> None:
            with repeatable_arithmetic():
                self._host = make_host(pickle.loads(plan), threads, self)

        return Reply.of(build)

    def call(self, name: str, *arguments: Any) -> Reply:
        with repeatable_arithmetic():
            return Reply.of(getattr(self._host, name), *arguments)

    def lost_bundle(self) -> str | None:
        """Why a bundle that this host sent did not arrive, if one did not."""
        import ray

        sent = [receipt for each in self._sent.values() for receipt in each.copy()]
        try:
            ray.get(ray.wait(sent, num_returns=len(sent), timeout=0)[0] if sent else [])
        except ray.exceptions.RayError as error:
            return type(error).__name__
        return None

    def deliver(self, packet: bytes) -> None:
        peer, round_ = _HEAD.unpack_from(packet)
        self._mail[peer].put((round_, memoryview(packet)[_HEAD.size :]))

    def send(self, peer: int, round_: int, bundle: list[Any]) -> int:
        packet = b"".join([_HEAD.pack(self._number, round_), *bundle])
        self._sent[peer].append(self._peers[peer].deliver.remote(packet))
        return len(packet)

    def wait(self, peer: int, round_: int) -> memoryview:
        """A peer may be a round ahead, and Ray does not keep a threaded actor's calls in order."""
        early = self._early[peer]
        while round_ not in early:
            arrived, bundle = self._mail[peer].get()
            early[arrived] = bundle
        return early.pop(round_)
