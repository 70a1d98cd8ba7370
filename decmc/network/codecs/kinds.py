"""The codecs' options, and their table."""

import hashlib
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from decmc.errors import require
from decmc.problem.arrays import Floats
from decmc.specs import format_spec, parse_spec
from decmc.user_classes import is_decmcs, names_a_class, own_part, text_of


class Codec:
    """Turns a run of numbers into bytes and back. It is billed by the bytes that it returns.

    For one of your own, subclass this, as a frozen dataclass if it has options, and define `encode`
    and `decode`. One object serves many agents, so it must keep nothing from call to call. The run
    is the change from the copy that the neighbours hold, unless `differences` is False.
    """

    name: ClassVar[str]
    differences: ClassVar[bool] = True

    def encode(self, values: Floats) -> bytes:
        """The bytes for a vector of numbers."""
        raise NotImplementedError("the built-in codecs are compiled, and work within a run only")

    def decode(self, data: bytes, count: int) -> ArrayLike:
        """The `count` numbers that these bytes stand for."""
        raise NotImplementedError("the built-in codecs are compiled, and work within a run only")

    def random(self, values: Floats) -> np.random.Generator:
        """A generator that follows from these numbers, and so is the same on any host."""
        return np.random.default_rng(int.from_bytes(hashlib.sha256(values.tobytes()).digest()))

    def __str__(self) -> str:
        return format_spec(self.name, self) if is_decmcs(type(self)) else text_of(self)


@dataclass(frozen=True)
class BuiltIn(Codec):
    """A codec that the kernels know."""


@dataclass(frozen=True)
class Float64(BuiltIn):
    """Every number as it is, in 8 bytes."""

    name = "float64"
    differences = False


@dataclass(frozen=True)
class Float32(BuiltIn):
    """Each number's change, in 4 bytes."""

    name = "float32"


@dataclass(frozen=True)
class Quantize(BuiltIn):
    """Each number's change in `bits` bits, packed, with a 4-byte scale for each part."""

    name = "quantize"
    bits: int = 8

    def __post_init__(self) -> None:
        require(1 <= self.bits <= 16, f"quantize: bits must be from 1 to 16, not {self.bits}")


@dataclass(frozen=True)
class TopK(BuiltIn):
    """The largest changes in each part, a `fraction` of them, as an index and 4 bytes each."""

    name = "topk"
    fraction: float = 0.25

    def __post_init__(self) -> None:
        require(0 < self.fraction <= 1, "topk: the fraction must be above 0 and at most 1")


CODECS: dict[str, type[Codec]] = {kind.name: kind for kind in (Float64, Float32, Quantize, TopK)}


def names_own_codec(given: Any) -> bool:
    """Whether it is anything but a built-in codec, or text that is meant as one."""
    if not isinstance(given, str):
        return not isinstance(given, BuiltIn)
    head, _, rest = given.strip().partition(":")
    return names_a_class(given) and (head not in CODECS or rest[0].isupper())


def choose_codec(given: Any) -> Codec:
    """A codec from its text, its class or an instance."""
    if isinstance(given, str) and not names_own_codec(given):
        return parse_spec(given, CODECS, "codec")
    codec = own_part(given, Codec, "codec")
    require(
        isinstance(codec, Codec),
        f"{given!r} is not a codec; choose from {', '.join(CODECS)}, or subclass decmc.Codec",
    )
    kind = type(codec)
    missing = [name for name in ("encode", "decode") if getattr(kind, name) is getattr(Codec, name)]
    if isinstance(codec, BuiltIn):
        require(len(missing) == 2, f"{kind.__name__} must subclass decmc.Codec, not a built-in one")
    else:
        require(not missing, f"{kind.__name__} is incomplete; define {', '.join(missing)}")
    return codec
