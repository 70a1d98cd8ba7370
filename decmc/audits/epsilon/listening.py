"""One run in memory, and all that an adversary has of it, as named arrays of numbers."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from decmc.audits.adversaries import Adversary
from decmc.audits.tree_sums import Eavesdropper, Tree
from decmc.defences.base import Defended
from decmc.defences.dp.private_als import PrivateALS
from decmc.defences.dp.private_tree import PrivateTree
from decmc.defences.dp.shared.programme import Programme
from decmc.defences.secret import Secret
from decmc.defences.secure_sum.secure_tree import SecureTree
from decmc.engine.host import NetworkHost, Reading
from decmc.engine.play import in_process
from decmc.network.link.channel import Channel, Filter
from decmc.network.link.dense import DenseChannel
from decmc.problem.arrays import Bools, Floats
from decmc.simulation.setup import Setup
from decmc.store.transcript import Sent

Numbers = dict[Hashable, Floats]

_UNIFORM = ("masked", "keys")  # Parts of a secure sum that tell nothing by themselves.


class _Unfitted(Programme):
    """Without the agents' fits at home, which no message reads and which take half of the time."""

    def fit(self, state: Any, block: Any, own: Any) -> tuple[Floats, Floats, bool]:
        return np.zeros(0), np.zeros(0), True


class _Tap(Filter):
    """Keeps the dense messages that arrive on the `tapped` links, and the packets on all."""

    def __init__(self, tapped: Bools, ends: list[list[int]]) -> None:
        self.tapped, self.ends = tapped, ends
        self.numbers: Numbers = {}
        self.packets: list[Sent] = []

    def delivered(self, channel: Channel) -> None:
        (sent, packets), round_ = channel.sent(), channel.links.round
        if isinstance(channel, DenseChannel):
            heard = np.unique(packets[self.tapped[sent["link"]] & (sent["arrival"] > 0)])
            self.numbers |= {(round_, each): channel.decoded(each) for each in heard.tolist()}
            return
        fates = sent[["link", "size", "arrival"]].tolist()
        for (link, size, arrival), packet in zip(fates, packets.tolist(), strict=True):
            parts, (sender, receiver) = channel.decoded(packet).parts, self.ends[link]
            self.packets.append(
                Sent(round_, sender, receiver, size, arrival, dict(parts) if arrival else {})
            )


def listen(setup: Setup, secret: Secret, who: Adversary, target: int, rounds: int) -> Numbers:
    """Dense messages and packets as heard; of secure sums, the smallest around the target."""
    plan, network = setup.plan, setup.plan.network
    if isinstance(plan.method, Defended):
        plan = replace(plan, method=replace(plan.method, secret=secret))
    if isinstance(method := plan.method, PrivateTree) and type(method.programme) is Programme:
        plan = replace(
            plan, method=replace(method, programme=_Unfitted(*astuple(method.programme)))
        )
    ends, tapped = np.c_[network.senders, network.neighbours].tolist(), who.links
    tap = _Tap(tapped, ends)
    with in_process(plan, taps=[tap]) as cluster:
        for (reading,) in cluster.rounds(min(rounds, setup.schedule.max_rounds)):
            if _is_over(cluster.hosts[0], reading):
                break
    numbers, packets = tap.numbers, tap.packets
    heard = frozenset((a, b) for (a, b), is_on in zip(ends, tapped, strict=True) if is_on)
    audible = [each for each in packets if (each.sender, each.receiver) in heard]
    if not isinstance(plan.method, SecureTree):
        return numbers | _of_packets(audible, ())
    keys = who.members, plan.method.colluders, secret
    for tree in Tree.all_in(packets, Eavesdropper(network.agents, heard, frozenset(), *keys)):
        for stamp, words in tree.words(tree.groups[target]).items():
            numbers["sum", tree.epoch, tree.root, stamp, len(words)] = _floats(words)
    return numbers | _of_packets(audible, _UNIFORM)


def _is_over(host: NetworkHost, reading: Reading) -> bool:
    """Whether all have fallen silent, so that only their fits at home are left."""
    if isinstance(host.method, PrivateALS):
        return not host.state.lengths.any()
    finished = reading.agents.get("finished")
    return finished is not None and bool(finished.all())


def _of_packets(packets: list[Sent], skipped: tuple[str, ...]) -> Numbers:
    """Each one's size and parts. Its time is in the names, so that timing can tell too."""
    numbers: Numbers = {}
    earlier: Counter[tuple[int, ...]] = Counter()
    kept: set[int] = set()
    for packet in packets:
        place = packet[:3]
        earlier[place] += 1
        numbers[*place, earlier[place]] = np.array([packet.size], float)
        for name, part in packet.parts.items():
            if name not in skipped and id(part) not in kept:  # A broadcast counts once.
                kept.add(id(part))
                numbers[*place, earlier[place], name, part.size] = _floats(part)
    return numbers


def _floats(part: Any) -> Floats:
    """Words of 32 bits or more are signed, so that noise around zero stays small."""
    if part.dtype.kind == "u" and part.dtype.itemsize >= 4:
        part = part.view(f"i{part.dtype.itemsize}")
    return np.asarray(part, float).ravel()
