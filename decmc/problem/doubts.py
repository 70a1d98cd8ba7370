"""Reasons to doubt a model's predictions, in words."""

from dataclasses import replace

import numpy as np

from decmc.errors import some
from decmc.problem.arrays import Floats, Ints
from decmc.problem.labels import as_text
from decmc.problem.model import Model
from decmc.problem.observations import Observations

_MOST_CELLS = 200_000
_FAR = 0.25  # As a share of the observed range.


def of_completing(model: Model) -> list[str]:
    """All reasons to doubt the full matrix. Synthetic data is known to be whole and unbounded."""
    if model.diverged or not isinstance(model.observed, Observations):
        return thin_lines(model) + _lost_lines(model)
    # Refining every series would take long, and moves few values past a bound.
    plain = model if model.times is None else replace(model, times=None)
    stray = _stray_fills(plain) if model.limits is None else []
    return thin_lines(model) + _lost_lines(model) + _unlinked_blocks(model) + stray


def thin_lines(model: Model) -> list[str]:
    """Names the rows and columns that are empty, and those with fewer entries than the rank."""
    words = []
    for axis, line in enumerate(("row", "column")):
        counts = (model.row_counts, model.column_counts)[axis]
        for chosen, state in (
            (counts == 0, "empty"),
            (model.undetermined(axis) & (counts > 0), "with fewer training entries than the rank"),
        ):
            if count := int(chosen.sum()):
                first = as_text(model.labels(axis)[np.flatnonzero(chosen)[:5]])
                names = some(first) + (", ..." if count > len(first) else "")
                words.append(f"{count:,} {line}(s) {state} ({names})")
    rest = "the data leaves their entries undetermined, and predictions are flagged"
    return [f"{'; '.join(words)}: {rest}"] if words else []


def _lost_lines(model: Model) -> list[str]:
    axis = 0 if model.transposed else 1
    if not (lost := model.lost(axis)).any():
        return []
    return [
        f"{lost.sum():,} {('row', 'column')[axis]}(s) belong to agents that were down at the end "
        f"({some(as_text(model.labels(axis)[lost]))}): they are filled only from what their owners "
        "held, and predictions are flagged"
    ]


def _unlinked_blocks(model: Model) -> list[str]:
    sizes = np.bincount(model.blocks[1][model.column_counts > 0])
    if np.count_nonzero(sizes) < 2:
        return []
    apart = (model.column_counts > 0) & (model.blocks[1] != sizes.argmax())
    names = some(as_text(model.labels(1)[np.flatnonzero(apart)[:3]]))
    names += f" and {apart.sum() - 3} more" if apart.sum() > 3 else ""
    return [
        f"the training entries fall into {np.count_nonzero(sizes):,} blocks that share no row or "
        f"column (apart from the largest are the columns {names}); predictions across blocks are "
        "undetermined, and are flagged"
    ]


def _stray_fills(model: Model) -> list[str]:
    """`strays` among the missing entries, or among a seeded sample of them."""
    (height, width), data = model.shape, model.trained
    is_sample = height * width > _MOST_CELLS
    if is_sample:
        cells = np.random.default_rng(0).integers(height * width, size=_MOST_CELLS)
        cells.sort()
    else:
        cells = np.arange(height * width)
    is_fill = np.append(True, cells[1:] != cells[:-1])
    keys = data.columns * np.int64(height) + data.rows
    places = cells.searchsorted(keys).clip(max=len(cells) - 1)
    is_fill[places[cells[places] == keys]] = False
    rows = cells[is_fill]
    columns = rows // height  # NumPy divides by one number several times as fast as `divmod`.
    rows -= np.multiply(columns, height, out=cells[: len(rows)])
    what = "sampled fills" if is_sample else "fills"
    return strays(model, columns, model.predict_at(rows, columns), what)


def strays(model: Model, columns: Ints, predictions: Floats, what: str) -> list[str]:
    """Counts the predictions outside the observed range, unless they only extend it a little.

    An end is taken for a bound if it occurs often, as a scale's does; and so is zero.
    """
    if model.limits is not None or not isinstance(model.observed, Observations):
        return []
    data, count = model.trained, len(predictions)
    if model.units is None:
        low, high = np.array([data.values.min()]), np.array([data.values.max()])
        predictions = predictions[(predictions < low) | (predictions > high)]
        if not len(predictions):
            return []
        lines, asked = np.zeros_like(data.columns), np.zeros_like(columns[:1])  # One for all.
    else:
        low, high = (
            np.append(*each) for each in zip(data.ranges(), (-np.inf, np.inf), strict=True)
        )
        lines, asked = data.columns, columns
    room, counts = 1e-6 * np.maximum(high - low, np.abs(high)), np.bincount(lines, None, len(low))
    outside, matters = np.zeros((2, len(predictions)), bool)
    for end, sign in ((low, -1), (high, 1)):
        beyond = sign * (predictions - end[asked])
        at_end = lines[data.values == (end if len(end) == 1 else end[lines])]
        is_bound = np.bincount(at_end, None, len(end)) > 2 + 0.01 * counts
        crosses = (sign * end[asked] <= 0) & (sign * predictions > 0)
        outside |= (out := beyond > room[asked])
        matters |= out & (is_bound[asked] | crosses | (beyond > _FAR * (high - low)[asked]))
    if not matters.any():
        return []
    where = "of their columns" if model.units else f"of {low[0]:g} to {high[0]:g}"
    observed = "--clip observed or " if model.released is None else ""  # dp refuses it.
    return [
        f"{outside.sum():,} of {count:,} {what} lie outside the observed range {where}; if "
        f"such values cannot occur, run with {observed}--clip LOW,HIGH"
    ]
