"""What the commands print. Progress and notices go to standard error."""

import shutil
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TextIO

from decmc.cli.tables import table_lines, wrapped

_ROWS = {
    "rounds": "rounds",
    "stop_reason": "stopped",
    "parts": "separate models",
    "rank": "rank",
    "train_rmse": "train RMSE",
    "test_rmse": "test RMSE",
    "test_rmse_all": "  with crashed agents and liars",
    "baseline_test_rmse": "baseline: row + column means",
    "interpolation_test_rmse": "baseline: interpolation in time",
    "scaled_test_rmse": "test RMSE, in column deviations",
    "scaled_baseline_test_rmse": "baseline, in column deviations",
    "relative_error": "relative error",
    "consensus_error": "consensus distance",
    "bytes_broadcast": "bytes broadcast",
    "bytes_unicast": "bytes unicast",
}
_WIDEST_PROSE = 100
_IN_ASCII = str.maketrans({"─": "-", "–": "-", "×": "x", "µ": "u", "∞": "inf"})


def printable(text: object) -> str:
    """One line, in which a user's text cannot steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def say(line: object) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    from decmc.store.run_folder import to_json

    print(to_json(value))


def print_table(
    header: list[str], rows: list[list[Any]], justify: str = "right", keys: int = 1
) -> None:
    """The first `keys` columns name a row."""
    cells = [[*map(_cell, row)] for row in rows]
    _print_lines(table_lines([*map(printable, header)], cells, _screen_width(), justify, keys))


def print_paragraphs(paragraphs: Iterable[str], stream: TextIO) -> None:
    width = min(_screen_width(stream) or _WIDEST_PROSE, _WIDEST_PROSE)
    lines = [line for each in paragraphs for line in (*wrapped(printable(each), width), "")]
    _print_lines(lines, stream)


def _screen_width(stream: TextIO | None = None) -> int | None:
    """A pipe has none, whatever the environment says."""
    if not (stream or sys.stdout).isatty():
        return None
    return shutil.get_terminal_size().columns


def _print_lines(lines: Iterable[str], stream: TextIO | None = None) -> None:
    stream, text = stream or sys.stdout, "\n".join(lines)
    if "utf" not in (encoding := stream.encoding or "utf-8").lower():
        text = text.translate(_IN_ASCII).encode(encoding, "replace").decode(encoding)
    print(text, file=stream)


def print_summaries(summaries: list[Mapping[str, Any]]) -> None:
    """The closing table, with a column for each run."""
    from decmc.report.quantities import without_repeats

    shown = [*map(without_repeats, summaries)]
    rows = [[label, *(each.get(key) for each in shown)] for key, label in _ROWS.items()]
    scores = [each.get("scores", {}) for each in summaries]
    rows += [[name, *(each.get(name) for each in scores)] for name in scores[0]]
    rows.append(["solver seconds", *(each["seconds"]["solve"] for each in summaries)])
    rows = [row for row in rows if any(value is not None for value in row[1:])]
    print_table(["", *(each["method"] for each in summaries)], rows)


def fresh_folder(name: str) -> Path:
    """`runs/NAME`, or `runs/NAME-2` and so on if that is taken."""
    folder, number = Path("runs", name), 1
    while folder.exists():
        number += 1
        folder = Path("runs", f"{name}-{number}")
    return folder


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return "" if value is None else f"{value:,}" if type(value) is int else printable(value)
