"""The order of agents' names."""

import re
from typing import Any


def in_name_order(names: list[Any]) -> list[Any]:
    """Numbers order as numbers, also inside text: n2 comes before n10."""
    try:
        if not any(str(name).lower() == "nan" for name in names):
            return sorted(names, key=lambda name: (float(name), str(name)))
    except (TypeError, ValueError):
        pass
    return sorted(names, key=_natural)


def _natural(name: Any) -> tuple[list[Any], str]:
    pieces = re.split(r"([0-9]{1,18})", str(name))
    return [int(piece) if odd % 2 else piece for odd, piece in enumerate(pieces)], str(name)
