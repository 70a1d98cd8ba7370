"""Finding labels on an axis."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from decmc.problem.arrays import Ints
from decmc.problem.text import holds_text, text_index


def as_text(labels: pd.Index) -> pd.Index:
    """Each label as a file would have it. Levels are joined by a slash."""
    if labels.dtype == object and not holds_text(labels):
        joined = [
            "/".join(map(str, label)) if isinstance(label, tuple) else str(label)
            for label in labels
        ]
        return text_index(joined)
    if labels.dtype == np.float32:  # pandas 3 spells these as doubles, and pandas 2 would not.
        labels = labels.astype(float)
    texts = labels.astype("str").rename(None)
    return texts.where(labels.notna(), "nan") if labels.hasnans else texts


def from_levels(levels: Sequence[Any], names: Sequence[Any] | None = None) -> pd.Index:
    """The labels that one or more columns make together."""
    axes = [each if isinstance(each, pd.Index) else text_index(each) for each in levels]
    labels = pd.MultiIndex.from_arrays(axes) if len(axes) > 1 else axes[0]
    return labels if names is None else labels.set_names(list(names))


def levels_of(labels: pd.Index) -> list[pd.Index]:
    """The inverse of `from_levels`."""
    return [labels.get_level_values(level) for level in range(labels.nlevels)]


def appended(old: pd.Index, new: pd.Index) -> pd.Index:
    """Both, with the levels of `old`. New labels of another depth go whole into its first."""
    if new.nlevels != old.nlevels:
        new = from_levels([as_text(new), *[[""] * len(new)] * (old.nlevels - 1)])
    return old.append(new).set_names(old.names)


def locate(labels: pd.Index, wanted: Any) -> Ints:
    """The position of each wanted label, or −1.

    A label also matches its own text, with accents composed or not, and 12.0 matches 12.
    Leading zeros and case tell labels apart. A label of several levels also matches them joined
    by a slash or a space, and any level that tells the labels apart by itself.
    """
    wanted = wanted if isinstance(wanted, pd.Index) else pd.Index(wanted)
    if isinstance(labels, pd.RangeIndex) and holds_text(wanted):
        # Positions may be far too many to be turned into text.
        numbers = in_plain_spelling(wanted).str.extract(r"^(0|-?[1-9][0-9]{0,17})$", expand=False)
        found = labels.get_indexer(numbers.fillna("0").astype(np.int64))
        return np.where(numbers.isna(), -1, found).astype(np.int64)
    found = np.full(len(wanted), -1, np.int64)
    if labels.nlevels == wanted.nlevels and (labels.dtype.kind in "mM") == (
        wanted.dtype.kind in "mM"
    ):
        found = _first(labels, wanted)
    for spelling in (as_text, in_plain_spelling):
        if (missing := found < 0).any():
            found[missing] = _first(spelling(labels), spelling(wanted[missing]))
    if (labels.nlevels > 1) != (wanted.nlevels > 1) and (found < 0).any():
        for ours, theirs in product(_short_forms(labels), _short_forms(wanted)):
            found = np.where(found < 0, locate(ours, theirs), found)
    return found


def in_plain_spelling(labels: pd.Index) -> pd.Index:
    """As text in which the spellings of one label coincide."""
    if labels.nlevels > 1:
        return as_text(from_levels([in_plain_spelling(level) for level in levels_of(labels)]))
    text = as_text(labels).str.normalize("NFC").str.strip()
    text = text.str.replace(r"^(-?[0-9]+)\.0+$", r"\1", regex=True)
    # One moment, in the spellings of ISO 8601.
    text = text.str.replace(r"^(\d{4}-\d\d-\d\d)T(\d)", r"\1 \2", regex=True)
    text = text.str.replace(r"^((?:\d{4}-\d\d-\d\d )?\d\d:\d\d):00$", r"\1", regex=True)
    return text.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00$", r"\1", regex=True)


def _short_forms(labels: pd.Index) -> list[pd.Index]:
    if labels.nlevels == 1:
        return [labels]
    levels = [in_plain_spelling(level) for level in levels_of(labels)]
    spaced = text_index([" ".join(parts) for parts in zip(*levels, strict=True)])
    return [spaced, *(level for level in levels if level.nunique() == labels.nunique())]


def _first(labels: pd.Index, wanted: pd.Index) -> Ints:
    """Where each is, unless the labels have it more than once."""
    if labels.is_unique:
        return labels.get_indexer(wanted).astype(np.int64)
    once = np.flatnonzero(~labels.duplicated(keep=False))
    return np.append(once, -1)[labels[once].get_indexer(wanted)]
