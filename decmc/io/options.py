"""What a user can say about a file."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from decmc.errors import InputError, require
from decmc.specs import build, options_of

SEPARATORS = {"\t": "tab", "::": "::", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}


@dataclass(frozen=True)
class ReadOptions:
    """What to take as given instead of detecting it. docs/data.md explains each."""

    layout: Literal["wide", "triplets"] | None = None
    missing: Any = None
    fields: Any = None
    duplicates: Literal["mean", "last", "sum"] | None = None
    header: bool | None = None
    labels: bool | None = None
    separator: str | None = None
    decimal: Literal["point", "comma", ".", ","] | None = None
    encoding: str | None = None
    comments: bool | None = None
    drop_lines: Any = None
    sheet: str | int | None = None
    variable: str | None = None

    binding: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in ("missing", "fields", "drop_lines"):
            value = getattr(self, name)
            if not isinstance(value, str) and hasattr(value, "__iter__"):
                object.__setattr__(self, name, tuple(value) or None)
        require(
            self.fields is None or self.layout != "wide",
            "--fields picks the fields of triplets; drop it, or drop --layout wide",
        )
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, UnicodeError):
            raise InputError(
                f"unknown encoding {self.encoding!r}; use a name such as utf-8, cp1252 or gbk"
            ) from None
        _ = self.delimiter, self.dropped

    def for_companion(self) -> "ReadOptions":
        """The options that carry over from the data file to a test or truth file."""
        return _Hints(**options_of(self) | {"separator": None, "drop_lines": None})

    @property
    def names_a_part(self) -> bool:
        """Whether the sheet or variable is meant for this file. `FILE:NAME` sets both."""
        return self.binding or self.sheet == self.variable

    @property
    def markers(self) -> list[str]:
        """The further markers of a missing value."""
        given = self.missing if isinstance(self.missing, tuple) else (self.missing,)
        return [str(marker).strip() for marker in given if marker is not None]

    @property
    def chosen_fields(self) -> list[Any] | None:
        if isinstance(self.fields, str):
            return [field.strip() for field in self.fields.split(",")]
        if self.fields is None:
            return None
        return list(self.fields) if isinstance(self.fields, tuple) else [self.fields]

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ","}.get(self.decimal or "", self.decimal)

    @property
    def delimiter(self) -> str | None:
        if self.separator is None:
            return None
        named = {name: mark for mark, name in SEPARATORS.items()} | {"\\t": "\t"}
        mark = named.get(self.separator.lower(), self.separator)
        require(
            mark == "::" or (len(mark) == 1 and mark.isascii() and mark not in '"\r\n'),
            f"unknown separator {self.separator!r}; give one character, or {', '.join(named)}",
        )
        return mark

    @property
    def dropped(self) -> list[tuple[int, int]]:
        """The first and last line of each stretch to leave out."""
        if self.drop_lines is None:
            return []
        given = self.drop_lines
        stretches = []
        for part in given if isinstance(given, tuple) else str(given).split(","):
            found = re.fullmatch(r"\s*(\d{1,10})(?:-(\d{1,10}))?\s*", str(part))
            if found is None:
                raise InputError(f"--drop-lines takes line numbers such as 1-3,9, not {given!r}")
            stretches.append((int(found[1]), int(found[2] or found[1])))
        return stretches


def options_from(keywords: Mapping[str, Any]) -> ReadOptions:
    """From a command's options, of which None stands for the default."""
    return build(ReadOptions, {k: v for k, v in keywords.items() if v is not None}, "reading")


@dataclass(frozen=True)
class _Hints(ReadOptions):
    """Options that were given for another file: they settle only what this one leaves open."""

    binding: ClassVar[bool] = False
