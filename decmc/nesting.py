"""Reading JSON and TOML, whose lists and tables could be nested deeply enough to end Python."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from decmc.errors import InputError

DEEPEST = 100


def read_json(path: Path) -> Any:
    """Raises `OSError` or `ValueError`, whatever the file holds."""
    return shallow(lambda: json.loads(path.read_bytes()))


def shallow(parse: Callable[[], Any]) -> Any:
    """What `parse` gives, unless it is nested more than `DEEPEST` levels."""
    refusal = InputError(f"it is nested deeper than the limit of {DEEPEST} levels")
    try:
        level = [parsed := parse()]
    except RecursionError:
        raise refusal from None
    for _ in range(DEEPEST + 1):
        # By identity, so that a list which holds itself twice does not double at each level.
        nested = {id(each): each for each in level if isinstance(each, Mapping | list | tuple)}
        if not nested:
            return parsed
        inner = (each.values() if isinstance(each, Mapping) else each for each in nested.values())
        level = [item for items in inner for item in items]
    raise refusal
