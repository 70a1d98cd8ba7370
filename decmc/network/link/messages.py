"""Packets as Python objects, for methods that are not compiled: into a batch, and out again."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decmc.network.link.batch import DIFFERENCE, EXACT, FRAME, WHOLE, Pool, spans
from decmc.network.link.state import LinkState
from decmc.problem.arrays import Floats, Ints, starts_of

TAGS: dict[int, tuple[str, str, int]] = {}
"""What each tag stands for: a name, a type and a number of axes. A tag is a digest of those."""
_OF_A_PACKET, _OF_A_PART = ("first_part", "last_part", "agent", "round"), ("tag", "shape", "offset")
_PADDING = [bytes(-length % 8) for length in range(8)]


class Audience(Enum):
    EVERYONE = "everyone"
    __hash__ = object.__hash__  # An enum's own is written in Python.


EVERYONE = Audience.EVERYONE
"""Addresses a message to all neighbours."""


@dataclass(frozen=True)
class Whole:
    """A part that is coded as it is, not as a difference from the last of its name and shape.

    If `exact`, it bypasses the codec, and travels as float64.
    """

    values: Any
    exact: bool = False


class Message(Mapping[str, Any]):
    """Its parts by name, read-only and as decoded. `round` is when it was sent."""

    __slots__ = ("parts", "round", "sender")

    def __init__(self, sender: int, round_: int, parts: dict[str, Any]) -> None:
        self.sender, self.round, self.parts = sender, round_, MappingProxyType(parts)
        for part in parts.values():
            part.setflags(write=False)

    def __getitem__(self, name: str) -> Any:
        part = self.parts[name]
        return part if part.ndim else part[()]

    def __contains__(self, name: object) -> bool:
        return name in self.parts

    def __iter__(self) -> Iterator[str]:
        return iter(self.parts)

    def __len__(self) -> int:
        return len(self.parts)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Message, self.saved()

    def saved(self) -> tuple[int, int, dict[str, Any]]:
        """The arguments that make it again."""
        return self.sender, self.round, dict(self.parts)

    def __repr__(self) -> str:
        return f"Message(from {self.sender} in round {self.round}: {', '.join(self.parts)})"


class Packet(NamedTuple):
    """What the agent in `place` sends to neighbours, who are given by id in rising order.

    `parts` are arrays of numbers, or `Whole` ones. The link layer sends the packet up to `tries`
    times, once a round, to those who have not got it.
    """

    place: int
    to: tuple[int, ...] | Audience
    parts: dict[str, Any]
    tries: int = 1


def run_order(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The axes in the order of coding. A codec scales each run along the last: the longest."""
    longest = [shape.index(max(shape))] if shape else []
    return (*(axis for axis in reversed(range(len(shape))) if axis not in longest), *longest)


def shape_bytes(shape: tuple[int, ...]) -> bytes:
    """The length of each axis at 7 bits a byte. The eighth bit says that more follow."""
    found = bytearray()
    for length in shape:
        while length >= 128:
            found.append(128 | length & 127)
            length >>= 7
        found.append(length)
    return bytes(found)


def tag_of(name: str, dtype: str, axes: int) -> int:
    """It is odd for floats, and never 0."""
    digest = hashlib.blake2b(repr((name, dtype, axes)).encode(), digest_size=7).digest()
    tag = 2 + 2 * int.from_bytes(digest) + (np.dtype(dtype).kind == "f")
    TAGS[tag] = name, dtype, axes
    return tag


@lru_cache(maxsize=1 << 14)
def described(
    name: str, dtype: np.dtype[Any], shape: tuple[int, ...], coding: int
) -> tuple[tuple[int, ...], tuple[int, ...] | None]:
    """A part's fields down to `length`; and for floats, the order in which their axes lie."""
    is_float, count, lengths = dtype.kind == "f", math.prod(shape), shape_bytes(shape)
    dtype = np.dtype(float) if is_float else dtype
    kind = tag_of(name, dtype.str, len(shape)), int.from_bytes(lengths, "little")
    sizes = max(shape, default=1) or 1, count * dtype.itemsize
    fields = *kind, FRAME + len(lengths), coding if is_float and count else EXACT, *sizes
    return fields, run_order(shape) if is_float else None


@lru_cache(maxsize=1 << 14)
def layout(tag: int, lengths: int) -> tuple[str, tuple[int, ...], np.dtype[Any], tuple[int, ...]]:
    """The name, shape, type and strides of a part with this tag and this shape."""
    (name, kind, axes), shape, shift = TAGS[tag], [0], 0
    for byte in lengths.to_bytes(8, "little"):
        shape[-1], shift = shape[-1] | (byte & 127) << shift, shift + 7
        if byte < 128:
            shape, shift = [*shape, 0], 0
    dtype, found, strides = np.dtype(kind), tuple(shape[:axes]), [0] * axes
    stride = dtype.itemsize
    for axis in reversed(run_order(found) if dtype.kind == "f" else range(axes)):
        strides[axis], stride = stride, stride * (found[axis] or 1)
    return name, found, dtype, tuple(strides)


def write_packets(packets: Iterable[Packet], pool: Pool, links: LinkState) -> None:
    """Append them to the pool's batch."""
    rows: list[tuple[int, ...]] = []
    parts: list[tuple[int, ...]] = []
    contents: list[bytes] = []
    chosen: list[int] = []
    seats: list[int] = []
    _, first_part, first, offset = pool.counts[:4].tolist()
    for place, to, given, tries in packets:
        offset = _lay_out(given, offset, parts, contents)
        own = links.links_to(place, None if to is EVERYONE else to)
        ends = first_part + len(given), first + len(own)
        rows.append((place, first_part, ends[0], first, ends[1], tries, to is EVERYONE))
        (first_part, first), chosen[len(chosen) :] = ends, own
        seats += range(len(own))
    if rows:
        pool.add("packets", rows)
        pool.add("parts", parts)
        pool.add("transmissions", np.array([chosen, seats]).T)
        joined = np.frombuffer(b"".join(contents))
        pool.append("buffer", len(joined))[:] = joined


def attach(pool: Pool, packets: Ints, given: Mapping[str, Any], exact: bool = False) -> None:
    """Add these parts to packets that have one so far. Several can share only `exact` ones."""
    given = {name: Whole(part, True) for name, part in given.items()} if exact else given
    parts: list[tuple[int, ...]] = []
    contents: list[bytes] = []
    _lay_out(given, pool.count("buffer"), parts, contents)
    joined, size = np.frombuffer(b"".join(contents)), 1 + len(parts)
    pool.append("buffer", len(joined))[:] = joined
    firsts = pool.count("parts") + size * np.arange(len(packets))
    added = pool.add("parts", np.tile([(0,) * 7, *parts], (len(packets), 1)))
    table = pool.tables["packets"]
    added[::size] = pool.tables["parts"][table["first_part"][packets]]
    table["first_part"][packets], table["last_part"][packets] = firsts, firsts + size


def _lay_out(given: Mapping[str, Any], offset: int, parts: list[Any], contents: list[bytes]) -> int:
    """Append each part's fields and its bytes. Returns the offset after them."""
    for name, values in given.items():
        coding = DIFFERENCE
        if type(values) is Whole:
            values, coding = values.values, EXACT if values.exact else WHOLE
        fields, order = described(name, values.dtype, values.shape, coding)
        data = values if order is None else values.transpose(order).astype(float, copy=False)
        parts.append((*fields, offset))
        contents += data.tobytes(), _PADDING[fields[-1] % 8]
        offset += (fields[-1] + 7) >> 3
    return offset


def part_view(pool: Pool, part: int) -> tuple[str, NDArray[Any]]:
    """A part's name, and its contents where they lie in the buffer."""
    tag, lengths, _, _, _, _, offset, *_ = pool.tables["parts"].item(part)
    name, shape, dtype, strides = layout(tag, lengths)
    return name, np.ndarray(shape, dtype, pool.tables["buffer"], 8 * offset, strides)


def read_message(pool: Pool, packet: int) -> Message:
    """A copy, which outlasts the batch."""
    _, first, last, _, _, _, _, agent, round_, *_ = pool.tables["packets"].item(packet)
    parts = {}
    for part in range(first, last):
        name, view = part_view(pool, part)
        parts[name] = view.copy()
    return Message(agent, round_, parts)


def read_messages(pool: Pool, packets: Ints) -> list[Message]:
    """`read_message` for many, with each table read once."""
    table, buffer = pool.tables["packets"], pool.tables["buffer"]
    first, last, agents, rounds = (table[k][packets] for k in _OF_A_PACKET)
    chosen, found = spans(first, last), []
    views = []
    for tag, lengths, at in zip(
        *(pool.tables["parts"][k][chosen].tolist() for k in _OF_A_PART), strict=True
    ):
        name, shape, dtype, strides = layout(tag, lengths)
        views.append((name, np.ndarray(shape, dtype, buffer, 8 * at, strides).copy()))
    begin = 0
    for end, agent, round_ in zip(
        (last - first).cumsum().tolist(), agents.tolist(), rounds.tolist(), strict=True
    ):
        found.append(Message(agent, round_, dict(views[begin:end])))
        begin = end
    return found


class Inbox:
    """What the agents that step in this round are handed, each by sender and then by round.

    Agent a's are the pool's `entries` from `first[a]` up to `last[a]`. Each names a link, and a
    packet of the batch; or the packet -1, for a link on which the agent's own was undelivered.
    """

    def __init__(self, pool: Pool, neighbours: Ints, agents: int) -> None:
        self.pool, self._neighbours = pool, neighbours
        # What the filters make of an agent's named floats, for a method that masks them itself.
        self.alter: Callable[[int, str, Floats], Floats] = lambda agent, name, values: values
        self.in_place = False  # Whether coded parts lie in their streams' copies alone.
        self.first, self.last = np.zeros(agents, np.int64), np.zeros(agents, np.int64)
        self._read: dict[int, Message] = {}  # All receivers of a packet share one.
        self.unaltered: dict[int, Message] = {}  # What senders wrote, where a filter changed it.

    def clear(self) -> None:
        self._read.clear()
        self.unaltered.clear()

    def message(self, packet: int) -> Message:
        if (found := self._read.get(packet)) is None:
            found = self._read[packet] = read_message(self.pool, packet)
        return found

    def own(self, packet: int) -> Message | None:
        """A packet of this round as its sender knows it; None if it was not sent."""
        if packet not in self._read and not self.pool.tables["packets"]["size"].item(packet):
            return None
        return self.unaltered[packet] if packet in self.unaltered else self.message(packet)

    def read(self, agents: Ints) -> Iterator[tuple[int, list[Message], list[int]]]:
        """Each of these agents with its messages, and the neighbours that its own did not reach."""
        if not len(agents):
            return
        firsts, lasts = self.first[agents], self.last[agents]
        entries = self.pool.tables["entries"][firsts[0] : lasts[-1]]
        packets = entries["packet"]
        has_failed, known = packets < 0, self._read
        new = [packet for packet in np.unique(packets[~has_failed]).tolist() if packet not in known]
        known.update(zip(new, read_messages(self.pool, np.array(new, np.int64)), strict=True))
        messages = list(map(known.__getitem__, packets[~has_failed].tolist()))
        failed = self._neighbours[entries["link"][has_failed]].tolist()
        ends = np.array([firsts, lasts]) - firsts[0]
        misses = starts_of(has_failed)[ends]
        bounds = zip(agents.tolist(), *(ends - misses).tolist(), *misses.tolist(), strict=True)
        for agent, first, last, begin, end in bounds:
            yield agent, messages[first:last], failed[begin:end]
