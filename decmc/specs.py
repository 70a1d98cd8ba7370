"""Text such as `quantize:bits=4`, to and from a dataclass of options."""

import dataclasses
import math
import numbers
import types
import typing
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, Literal, TypeVar

from decmc.errors import InputError, notify, require, suggest

T = TypeVar("T")

# Compiled code multiplies counts in 64 bits. The unbounded ones are only compared or hashed.
LARGEST_WHOLE = 10**12
_UNBOUNDED = ("seed", "secret_seed", "max_rounds", "record_every", "checkpoint_every")
SINGULAR = {"options": "option", "scores": "score"}  # As the flags are called.
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_KINDS = {int: "a whole number", float: "a number", bool: "true or false", type(None): "none"}


def setting(default: Any, topic: str, form: str, text: str, repeats: bool = False) -> Any:
    """A field that is also a flag and a keyword, with its help. `form` shows how it is written."""
    about = {"topic": topic, "form": form, "text": text, "repeats": repeats}
    if isinstance(default, str):
        about["text"] = f"{text} Default: {default}."
    if default == {}:
        return dataclasses.field(default_factory=dict, metadata=about)
    return dataclasses.field(default=default, metadata=about)


def declared(kind: Any, *wanted: str) -> dict[str, dataclasses.Field[Any]]:
    """The `setting` fields of a dataclass: all, or those with these topics or names."""
    return {
        field.name: field
        for field in _fields(kind)
        if field.metadata and (not wanted or {field.name, field.metadata["topic"]} & {*wanted})
    }


def mention_unused(settings: Any, names: Iterable[str], reason: str) -> None:
    """Say which of these fields were set to no effect. `reason` has `{}` for their flags."""
    defaults = type(settings)()
    given = [
        "--" + SINGULAR.get(name, name).replace("_", "-")
        for name in names
        if _is_set(getattr(settings, name), getattr(defaults, name))
    ]
    if given:
        notify(reason.replace("{}", ", ".join(given)))


def _is_set(value: Any, default: Any) -> bool:
    """A value may be an array or a graph, which cannot be compared with a default."""
    if value is None or isinstance(value, str | int | float):
        return bool(value != default)
    return not isinstance(value, list | tuple | dict) or len(value) > 0


def parse_pairs(pairs: Iterable[str]) -> dict[str, str]:
    """`["a=1", "b=2"]` as a dictionary."""
    parsed = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        require(equals and key.strip(), f"{pair!r} is not a setting; write it as KEY=VALUE")
        parsed[key.strip()] = value.strip()
    return parsed


def parse_spec(text: str, choices: Mapping[str, type[T]], what: str) -> T:
    """The object that `name:key=value,...` describes."""
    name, _, rest = text.strip().partition(":")
    require(name in choices, f"unknown {what} {name!r}; {suggest(name, choices)}")
    return build(choices[name], parse_pairs(filter(None, rest.split(","))), name)


def format_spec(name: str, options: Any) -> str:
    """The inverse of `parse_spec`."""
    pairs = [f"{key}={value}" for key, value in options_of(options).items() if value is not None]
    return f"{name}:{','.join(pairs)}" if pairs else name


def options_of(instance: Any) -> dict[str, Any]:
    """The fields of a dataclass, not copied; nothing for any other object."""
    return {field.name: getattr(instance, field.name) for field in _fields(instance)}


def build(kind: type[T], options: Mapping[str, Any], name: str) -> T:
    """An instance of a dataclass, with every option checked and converted to its field's type."""
    fields = {field.name: field for field in _fields(kind)}
    hints = _hints(kind) if fields else {}  # type: ignore[arg-type]
    values = {}
    for given, value in options.items():
        key = given.replace("-", "_")
        if key not in fields:
            valid = suggest(key, fields, "valid options:") if fields else "it takes no options"
            raise InputError(f"{name} has no option {given!r}; {valid}")
        try:
            values[key] = _convert(value, hints[key])
        except (ValueError, OverflowError):
            raise InputError(
                f"{name}: {given} must be {_describe(hints[key])}, not {_shown(value)}"
            ) from None
    for key, field in fields.items():
        optional = (field.default, field.default_factory) != (dataclasses.MISSING,) * 2
        require(optional or key in values, f"{name} needs a value for {key}; add {key}=VALUE")
    require_in_range(kind, values, name)
    return kind(**values)


def require_in_range(kind: type, options: Mapping[str, Any], name: str) -> None:
    """Refuse a whole number too large for one of decmc's classes. A user's own may take any."""
    for key, value in options.items() if kind.__module__.startswith("decmc.") else ():
        if isinstance(value, numbers.Integral) and key not in _UNBOUNDED:
            require(
                abs(int(value)) <= LARGEST_WHOLE,
                f"{name}: {key} is beyond the limit of {LARGEST_WHOLE:,} for a whole number; "
                "give a smaller one",
            )


@lru_cache(256)
def _hints(kind: Any) -> dict[str, Any]:
    return typing.get_type_hints(kind)


def _fields(kind: Any) -> list[dataclasses.Field[Any]]:
    if not dataclasses.is_dataclass(kind):
        return []
    return [field for field in dataclasses.fields(kind) if field.init]


def _alternatives(hint: Any) -> tuple[Any, ...]:
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return typing.get_args(hint) if is_union else (hint,)


def _convert(value: Any, hint: Any) -> Any:
    """Text and numbers are held to the field's type; other objects pass as they are."""
    if not isinstance(value, str | numbers.Real):
        return value
    for kind in _alternatives(hint):
        try:
            return _convert_to(value, kind)
        except ValueError:
            continue
    raise ValueError(value)


def _convert_to(value: Any, kind: Any) -> Any:
    word = str(value).lower()
    if typing.get_origin(kind) is Literal and value in typing.get_args(kind):
        return value
    if kind is Any or (kind is str and isinstance(value, str)):
        return value
    if kind is type(None) and word == "none":
        return None
    if kind is bool and word in _TRUTHS:
        return _TRUTHS[word]
    if kind is int and word.lstrip("+-").isdigit():
        return int(value)
    if kind is int and float(value).is_integer():
        return int(float(value))
    if kind is float and not math.isnan(float(value)):
        return float(value)
    raise ValueError(value)


def _shown(value: Any) -> str:
    is_endless = isinstance(value, int) and value.bit_length() > 1000  # Python may not print it.
    return "a number of hundreds of digits" if is_endless else f"{value!r:.200}"


def _describe(hint: Any) -> str:
    words: list[str] = []
    for kind in _alternatives(hint):
        if typing.get_origin(kind) is Literal:
            words += [repr(choice) for choice in typing.get_args(kind)]
        else:
            words.append(_KINDS.get(kind) or f"a {getattr(kind, '__name__', kind)}")
    return " or ".join(words)
