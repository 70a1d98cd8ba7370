"""The times that row labels stand for."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from decmc.problem.arrays import Floats

_SPELLINGS: tuple[dict[str, Any], ...] = ({}, {"dayfirst": True})


def dates_of(labels: pd.Index | None) -> Floats | None:
    """In seconds, if all labels are dates or times of day. Several levels are read as one.

    ISO 8601 may come in any order. Other spellings count only if they put the rows in order,
    which also tells whether the day or the month stands first.
    """
    if labels is None or len(labels) < 2:
        return None
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if labels.dtype.kind in "mM":
        return _seconds(labels)
    if labels.dtype.kind in "biuf":
        return None
    if not any(mark in _spelt(labels[0]) for mark in "-/:. ") or not _parses(_spelt(labels[0])):
        return None
    texts = pd.Index([_spelt(label) for label in labels.tolist()], dtype=object)
    if _numbers(texts) is not None:
        return None
    if (times := _parsed(texts, format="ISO8601")) is not None:
        return times
    readings = [_parsed(texts, **spelling) for spelling in _SPELLINGS]
    ordered = [each for each in readings if each is not None and _is_monotone(each)]
    return min(ordered, key=np.ptp, default=None)


def times_of(labels: pd.Index | None, count: int) -> Floats:
    """Dates; else numbers that rise or fall throughout; else the rows' positions."""
    if (dates := dates_of(labels)) is not None:
        return dates
    numbers = None if labels is None or labels.nlevels > 1 else _numbers(labels)
    if numbers is not None and _is_monotone(numbers):
        return numbers
    return np.arange(count, dtype=float)


def _spelt(label: Any) -> str:
    if not isinstance(label, tuple):
        return str(label)
    parts = [str(part).removesuffix(" 00:00:00") for part in label]
    if len(parts) >= 2 and all(map(str.isdecimal, parts)) and len(parts[0]) == 4:
        date, clock = [part.zfill(2) for part in parts[:3]], [p.zfill(2) for p in parts[3:]]
        return f"{'-'.join(date)} {':'.join(clock)}".strip()
    return " ".join(parts)


def _parses(text: str) -> bool:
    return _parsed(pd.Index([text], dtype=object)) is not None


def _parsed(texts: pd.Index, **spelling: Any) -> Floats | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns of each guess.
        try:
            return _seconds(pd.to_datetime(texts, utc=True, **spelling))
        except (ValueError, OverflowError):
            return None


def _seconds(moments: Any) -> Floats | None:
    if moments.hasnans:
        return None
    return np.asarray((moments - moments[0]).total_seconds(), float)


def _numbers(labels: pd.Index) -> Floats | None:
    numbers = np.asarray(pd.to_numeric(labels, errors="coerce"), float)
    return numbers if np.isfinite(numbers).all() else None


def _is_monotone(times: Floats) -> bool:
    steps = np.diff(times)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))
