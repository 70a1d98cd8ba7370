"""What a user can say about a file."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from decmc.errors import InputError, require
from decmc.specs import build, mention_unused, options_of, setting

READING = "Reading the data"
SEPARATORS = {"\t": "tab", "::": "::", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}


@dataclass(frozen=True)
class ReadOptions:
    """What to take as given instead of detecting it. docs/data.md explains each."""

    # fmt: off
    layout: Literal["wide", "triplets"] | None = setting(None, READING, "wide|triplets",
        "Override the detected layout.")
    missing: Any = setting(None, READING, "TEXT",
        "A further marker for a missing value, such as 0.", repeats=True)
    fields: Any = setting(None, READING, "ROW,COLUMN,VALUE",
        "The fields of triplets, by name or by position from 1. A+B makes one label of two.")
    duplicates: Literal["mean", "last", "sum"] | None = setting(None, READING, "mean|last|sum",
        "What to do with a pair that occurs twice.")
    header: bool | int | None = setting(None, READING, "yes|no|N",
        "Whether the first row is a header, or the number of header rows.")
    labels: bool | int | None = setting(None, READING, "yes|no|N",
        "Whether the first column of a wide table holds labels, or the number of label columns.")
    separator: str | None = setting(None, READING, "MARK",
        "comma, semicolon, tab, space, :: or any one character.")
    decimal: Literal["point", "comma", ".", ","] | None = setting(None, READING, "point|comma",
        "The decimal mark.")
    encoding: str | None = setting(None, READING, "NAME",
        "The encoding of a file that is not UTF-8, such as cp1251.")
    comments: bool | None = setting(None, READING, "yes|no",
        "Whether all lines that begin with # or % are comments, or none.")
    drop_lines: Any = setting(None, READING, "1-3,9", "Leave out these lines of the file.")
    sheet: str | int | None = setting(None, READING, "NAME",
        "The sheet of an Excel file, by name or by position from 1.")
    variable: str | None = setting(None, READING, "NAME", "The variable of a .mat or .npz file.")
    # fmt: on

    binding: ClassVar[bool] = True
    stands_alone: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in ("missing", "fields", "drop_lines"):
            value = getattr(self, name)
            if not isinstance(value, str) and hasattr(value, "__iter__"):
                object.__setattr__(self, name, tuple(value) or None)
        require(
            self.fields is None or self.layout != "wide",
            "--fields picks the fields of triplets; drop it, or drop --layout wide",
        )
        for name in ("header", "labels"):
            count = getattr(self, name) or 0
            require(
                count in range(1 << 20),
                f"--{name} takes yes, no or a count such as 2, not {count!r}",
            )
        require(
            (self.labels or 0) < 2 or self.asked_layout == "wide",
            "--labels counts the label columns of a wide table; drop it, or drop --fields and "
            "--layout triplets",
        )
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, UnicodeError):
            raise InputError(
                f"unknown encoding {self.encoding!r}; use a name such as utf-8, cp1252 or gbk"
            ) from None
        _ = self.delimiter, self.dropped

    def mention_unused(self, data: str, *names: str) -> None:
        """Say which of these options were given for `data`, whose kind has no use for them."""
        if self.binding:
            mention_unused(self, names, f"not every option applies to {data}; ignoring {{}} for it")

    def for_companion(self) -> "ReadOptions":
        """The options that carry over from the data file to a test or truth file."""
        return _Hints(**options_of(self) | {"separator": None, "drop_lines": None})

    def for_part(self) -> "ReadOptions":
        """For a file with a part of the data, whose few entries come in the shape of the whole."""
        return _OfPart(**options_of(self)) if self.stands_alone else self

    @property
    def asked_layout(self) -> str | None:
        """The layout that the flags name or imply."""
        implied = "wide" if (self.labels or 0) > 1 else None
        return self.layout or ("triplets" if self.fields is not None else implied)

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


def unused_by(kind: str) -> tuple[str, ...]:
    """The options about text and lines for which this kind of content has no use."""
    of_lines = () if kind == "excel" else ("header", "comments", "drop_lines")
    return () if kind == "text" else ("separator", "encoding", *of_lines)


def options_from(keywords: Mapping[str, Any]) -> ReadOptions:
    """From a command's options, of which None stands for the default."""
    return build(ReadOptions, {k: v for k, v in keywords.items() if v is not None}, "reading")


@dataclass(frozen=True)
class _OfPart(ReadOptions):
    stands_alone: ClassVar[bool] = False


@dataclass(frozen=True)
class _Hints(_OfPart):
    """Options that were given for another file: they settle only what this one leaves open."""

    binding: ClassVar[bool] = False
