"""Messages as arrays, which kernels write, code, bill and read.

A *packet* is what one agent sends at once. It has *parts*, whose contents lie in one buffer, and
a *transmission* for each link that it is sent on. A *stream* is the series of parts of one name
and shape on one route, each of which is coded as its difference from the one before.
"""

from typing import Any, NamedTuple

import numpy as np

from decmc.kernels.jit import inlined
from decmc.kernels.simd import larger
from decmc.problem.arrays import Floats, Ints, starts_of

NEVER = 1 << 62  # As a round.
# A part's frame: 2 bytes for the name, 1 for the type, 1 for the number of axes, 4 for the round.
# Each axis's length follows, at 7 bits a byte.
FRAME, LONGEST_FRAME = 8, 16
# How a part travels: as float64, but open to filters; as it is; through the codec; or through the
# codec as a difference.
UNCODED, EXACT, WHOLE, DIFFERENCE = range(-1, 3)


def records(*names: str, floats: tuple[str, ...] = ()) -> np.dtype[Any]:
    """The type of a table whose fields are int64, and then float64."""
    return np.dtype([(name, np.int64) for name in names] + [(name, float) for name in floats])


# In each table, whoever sends fills in the fields down to the empty line, and the channel the rest.
PACKET = records(
    "sender",  # By its index on this host; -1 if it is on another.
    *("first_part", "last_part", "first", "last"),  # Its parts, and its transmissions.
    "tries",  # How often the link layer may yet send it, once a round, to those who lack it.
    "to_all",  # Whether it is for whoever is a neighbour in this round.
    #
    *("agent", "round"),  # The sender's id, and when it was first sent.
    "size",  # In bytes, without repairs; 0 if it is not sent.
    "insists",  # Whether it began with several tries.
    *("route", "audience"),  # Keys for its receivers: as its streams know them, and exactly.
    *("serial", "sendings"),  # By which other hosts know it, and how often they have been told.
)
PART = records(
    "tag",  # A key for its name, type and number of axes.
    "shape",  # The axes' lengths, as the frame has them.
    "frame",  # In bytes. A dense message has its header here.
    "coding",
    "run",  # The length of the runs that a codec scales, which lie one after another.
    *("length", "offset"),  # The bytes of its contents, and the word at which they begin.
    #
    *("count", "copy", "clips", "wire", "size"),  # See `codecs.coding.Coding`.
    *("stream", "receipts"),  # Of a difference: its stream and that one's first receipt; else -1.
    *("before", "after"),  # The bytes of all the stream's differences, without it and with it.
    "whole",  # The bytes of its copy as float64, which a repair sends if that is shorter.
)
TRANSMISSION = records(
    "link",
    "seat",  # The receiver's place on the route, and so among the stream's receipts.
    #
    "size",  # With repairs; 0 if it is not sent.
    "heard",  # The bytes that reached the receiver, overhead included.
    "arrival",  # The round from which it can be read; 0 if it was lost, or cannot be decoded.
)
# How far one receiver has followed one stream, in the bytes of `PART`'s `after`.
RECEIPT = records(
    "had",
    "offered",  # With what is on the link now. That shares one fate, so it needs no repair.
    "ready",  # The round from which it can decode all that it has had.
    "link",
)


class Batch(NamedTuple):
    """Of each table, so many rows are in use as `used[0]` says under the table's name."""

    used: Any
    packets: Any
    parts: Any
    transmissions: Any
    buffer: Floats


class Pool:
    """Named tables that grow: a batch's, and any others. Kernels append rows and count them.

    A kernel that lacks room writes the rows that it needs in `wanted[0]`, and returns.
    """

    def __init__(self, **others: Any) -> None:
        kinds = {"packets": PACKET, "parts": PART, "transmissions": TRANSMISSION, "buffer": float}
        self.tables = {name: np.zeros(16, kind) for name, kind in (kinds | others).items()}
        self.used, self.wanted = (np.zeros(1, records(*self.tables)) for _ in range(2))
        self.counts, self.version = self.used.view(np.int64), 0  # It rises when a table moves.
        self._number = {name: at for at, name in enumerate(self.tables)}

    @property
    def batch(self) -> Batch:
        return Batch(self.used, *(self.tables[name] for name in Batch._fields[1:]))

    def __getitem__(self, name: str) -> Any:
        """The rows of a table that are in use."""
        return self.tables[name][: self.count(name)]

    def count(self, name: str) -> int:
        return self.counts.item(self._number[name])

    def grow(self) -> None:
        """Make the room that is `wanted`."""
        for name, rows in zip(self.tables, self.wanted.item(0), strict=True):
            self._make_room(name, rows)

    def reserve(self, **rows: int) -> None:
        """Make room for so many further rows. Memory that stays untouched costs nothing."""
        for name, count in rows.items():
            self._make_room(name, self.count(name) + count)

    def append(self, name: str, rows: int) -> Any:
        """So many further rows, which hold whatever they held before."""
        first = self.count(name)
        self._make_room(name, first + rows)
        self.counts[self._number[name]] = first + rows
        return self.tables[name][first : first + rows]

    def add(self, name: str, rows: Any) -> Any:
        """Append a matrix of integers as the first fields of new rows, whose others are zero."""
        added = self.append(name, len(rows))
        if len(rows):
            fields = added.view(np.int64).reshape(len(rows), -1)
            fields[:, : len(rows[0])], fields[:, len(rows[0]) :] = rows, 0
        return added

    def keep(self, name: str, rows: Any) -> Any:
        """Make these the table's only rows."""
        self.counts[self._number[name]] = len(rows)
        self.tables[name][: len(rows)] = rows
        return self[name]

    def _make_room(self, name: str, rows: int) -> None:
        if rows > len(self.tables[name]):
            kept = self[name]
            self.tables[name] = np.zeros(2 * rows, kept.dtype)
            self.tables[name][: len(kept)], self.version = kept, self.version + 1


def spans(first: Ints, last: Ints) -> Ints:
    """All numbers from each `first` up to its `last`, end to end."""
    starts = starts_of(last - first)
    return np.repeat(first - starts[:-1], last - first) + np.arange(starts[-1])


@inlined
def words(length: int) -> int:
    """The room in the buffer for so many bytes."""
    return (length + 7) >> 3


@inlined
def _sevens(length: int) -> tuple[int, int]:
    """An axis's length as a frame has it, and its bytes."""
    key, size = 0, 0
    while length >= 128:
        key, size, length = key | (128 | length & 127) << 8 * size, size + 1, length >> 7
    return key | length << 8 * size, size + 1


@inlined
def add_part(
    batch: Batch, packet: Any, tag: int, rows: int, columns: int, length: int, coding: int
) -> int:
    """Append a part of `length` bytes to the packet whose parts come last. Returns its offset.

    It is a vector if it has no `columns`. The tables must have room.
    """
    used, (shape, size) = batch.used[0], _sevens(rows)
    more, further = _sevens(columns)
    part, offset = batch.parts[used.parts], used.buffer
    part.tag, part.shape, part.frame = tag, shape | more << 8 * size, FRAME + size
    part.frame += further * (columns > 0)
    part.coding, part.run, part.length, part.offset = coding, larger(rows, columns), length, offset
    used.parts, used.buffer, packet.last_part = (
        used.parts + 1,
        offset + words(length),
        used.parts + 1,
    )
    return offset
