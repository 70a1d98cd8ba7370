"""A codec at work on the parts of a batch: a compiled one, or a user's own in Python."""

import io
from typing import Any

import numpy as np

from decmc.errors import InputError
from decmc.network.codecs import coding
from decmc.network.codecs.coding import DECODE, ENCODE, SLACK, Coding
from decmc.network.codecs.kinds import BuiltIn, Codec
from decmc.problem.arrays import Bytes, Floats, Ints

_KERNELS = {
    "float64": coding.float64,
    "float32": coding.float32,
    "quantize": coding.quantize,
    "topk": coding.top_k,
}


def wire_room(codec: Codec, numbers: int) -> int:
    """Enough bytes to code so many numbers, in runs of any length. Few of them are touched."""
    is_on_wire = isinstance(codec, BuiltIn) and codec.differences
    return 12 * numbers * is_on_wire + 2 * SLACK


def make_coder(codec: Codec, parts: Any, values: Floats, copies: Floats, wire: Bytes) -> "Coder":
    """The arguments are those of `coding.Coding`."""
    options = int(getattr(codec, "bits", 0)), float(getattr(codec, "fraction", 0))
    if isinstance(codec, BuiltIn):
        return Coder(codec, Coding(parts, values, copies, wire, *options))
    return OwnCoder(codec, Coding(parts, values, copies, wire, 0, 0.0))


class Coder:
    """Kernels may `invoke` its `handle` in place of `encode`, unless that is None."""

    def __init__(self, codec: Codec, arrays: Coding) -> None:
        self.codec, self.arrays = codec, arrays
        self._kernel = _KERNELS[codec.name](arrays)
        self.handle: Ints | None = self._kernel.handle

    def encode(self, first: int, last: int) -> None:
        """Code these parts, and bring their copies up to date."""
        if first < last:
            self._kernel(ENCODE, first, last)

    def pack(self, chosen: Ints) -> list[Any]:
        """The bytes of parts that were just encoded, as buffers to be joined for another host."""
        parts, source = self.arrays.parts[chosen], self.arrays.wire
        starts = parts["wire"]
        if not self.codec.differences:
            source, starts = self.arrays.copies.view(np.uint8), 8 * parts["copy"]
        view = memoryview(source)  # type: ignore[arg-type]
        return [
            view[a : a + n] for a, n in zip(starts.tolist(), parts["size"].tolist(), strict=True)
        ]

    def unpack(self, packed: memoryview) -> None:
        """Take another host's `pack`, which `decode` then reads from its start."""
        self.arrays.wire[: len(packed)] = packed

    def decode(self, first: int, last: int) -> None:
        """Bring the copies of these parts up to date."""
        if first < last:
            self.arrays.parts["wire"][first] = 0
            self._kernel(DECODE, first, last)


class OwnCoder(Coder):
    """In a `pack`, each run's bytes come after their number, in 4 bytes."""

    def __init__(self, codec: Codec, arrays: Coding) -> None:
        self.codec, self.arrays, self.handle = codec, arrays, None
        self._coded: dict[int, list[bytes]] = {}  # By part.
        self._packed = io.BytesIO()

    def encode(self, first: int, last: int) -> None:
        parts = self.arrays.parts
        for p in range(first, last):
            runs = self._runs(p)
            self._coded[p] = coded = [self._encoded(*run) for run in runs]
            parts["size"][p] = size = sum(map(len, coded))
            if size + parts["frame"][p]:  # A message of no bytes is not sent.
                for (_, copy), data in zip(runs, coded, strict=True):
                    self._decode_into(copy, data)
            else:
                coded.clear()

    def pack(self, chosen: Ints) -> list[Any]:
        runs = (data for part in chosen.tolist() for data in self._coded[part])
        return [len(data).to_bytes(4, "little") + data for data in runs]

    def unpack(self, packed: memoryview) -> None:
        self._packed = io.BytesIO(packed)

    def decode(self, first: int, last: int) -> None:
        for part in range(first, last):
            for _, copy in self._runs(part):
                size = int.from_bytes(self._packed.read(4), "little")
                self._decode_into(copy, self._packed.read(size))

    def _runs(self, number: int) -> list[tuple[Floats, Floats]]:
        part, (_, values, copies, *_) = self.arrays.parts[number], self.arrays
        offset, copy, count, run = (int(part[name]) for name in ("offset", "copy", "count", "run"))
        return [
            (values[offset + n :][:run], copies[copy + n :][:run]) for n in range(0, count, run)
        ]

    def _encoded(self, run: Floats, copy: Floats) -> bytes:
        data = self.codec.encode(run - copy if self.codec.differences else run.copy())
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(
                f"the codec {self.codec}: `encode` gave a {type(data).__name__}; it must return "
                "bytes, such as an array's .tobytes()"
            )
        return bytes(data)

    def _decode_into(self, copy: Floats, data: bytes) -> None:
        found = self.codec.decode(data, len(copy))
        if not isinstance(found, np.ndarray | list | tuple):
            wrong = f"a {type(found).__name__}"
        elif (values := np.asarray(found)).shape != copy.shape or values.dtype.kind not in "fiub":
            wrong = f"an array of shape {values.shape} and type {values.dtype}"
        else:
            copy[:] = copy + values if self.codec.differences else values
            return
        raise InputError(
            f"the codec {self.codec}: `decode` gave {wrong}; it must return a vector of "
            f"{len(copy)} numbers"
        )
