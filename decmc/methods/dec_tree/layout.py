"""What travels exactly: the root's header on the way down, and summaries on the way up.

The model is that of `als`, for (W − centre) / scale. A row has the unknowns x = (u, a), a column
has y = (v, b), and k = rank + 1 counts either. Symmetric matrices travel as lower triangles.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from decmc.methods.shared.moments import Moments
from decmc.problem.arrays import Floats, Ints
from decmc.problem.streams import keyed_uniform, stream_key

# The kinds of pass. Tables go down in SWEEP and LAST, and terms come up in START and SWEEP. The
# next two survey the units, two more tell a new root the last model, and the last judges a rank.
MEASURE, START, SWEEP, LAST, TALLY, UNITS, REMEMBER, RECALL, VALIDATE = range(9)

# A header begins with these numbers. While measuring, it has no others. PASSES counts the steps of
# measuring, and then the sweeps. DOUBT is 1 once the rows have covariances. SCALED names the
# columns' units, and is 0 for the values as given. HELD_OUT is 1 while the rank is being chosen.
# SUPPORT is about how many agents the last few sweeps had. For PULL, see `response`.
KIND, RANK, CENTRE, SCALE, PASSES, VARIANCE, NOISE, DOUBT, SCALED, HELD_OUT = range(10)
SUPPORT, PULL, PRIORS = range(10, 13)

# While measuring, a summary has the count, mean and deviation of the tamed values, and the agents
# that remember a model, that have a column in other units, and that have missed the units.
COUNT, MEAN, DEVIATION, REMEMBERING, UNLIKE, UNSCALED, MEASURES = range(7)
# Later it has sums: the agents that are LACKING the units, the ENTRIES, the COLUMNS that have any,
# the working values and their squares, and the squared residuals and their expectations. Two rows
# of a moment table follow: the sum over those columns, and the sum over the entries' columns. It
# ends with CHECKS checksums of k numbers each, which tell the root what the codec has done.
LACKING, ENTRIES, COLUMNS, TOTAL, SQUARES, RESIDUALS, MISFIT, MOMENTS = range(8)
CHECKS = 2


def table_width(header: Floats) -> int:
    """The columns of the table of X that goes down with this header: x, and the log of a weight."""
    return int(header[RANK]) + 2 if header[KIND] in (SWEEP, LAST) else 0


def terms_width(header: Floats) -> int:
    """The columns of the terms that come up in answer to this header."""
    return int(header[RANK]) + 2 if header[KIND] in (START, SWEEP) else 0


def header_size(rank: int) -> int:
    return PRIORS + (rank + 1) * (rank + 3)


def summary_size(rank: int) -> int:
    return MOMENTS + 2 * Moments(rank).width + CHECKS * (rank + 1)


def signs(rows: Ints) -> Floats:
    """CHECKS random signs for each of these rows, which are the same for everybody."""
    draws = keyed_uniform(stream_key(0, "dec-tree checks"), rows[:, None], np.arange(CHECKS)[None])
    return np.where(draws < 0.5, -1.0, 1.0)


def symmetric(triangles: Floats, size: int) -> Floats:
    """Matrices from their lower triangles, which lie along the last axis."""
    lower = np.tril_indices(size)
    matrices = np.empty((*triangles.shape[:-1], size, size))
    matrices[..., lower[0], lower[1]] = matrices[..., lower[1], lower[0]] = triangles
    return matrices


def with_priors(header: Floats, means: Floats, covariances: Floats) -> Floats:
    """The header with new priors, whose first axis is rows, then columns.

    It holds the columns' mean, since the rows' is zero, and each side's ridge σ²·covariance⁻¹.
    """
    lower = np.tril_indices(means.shape[1])
    ridges = header[NOISE] * np.linalg.inv(covariances)
    ridges = (ridges + ridges.transpose(0, 2, 1)) / 2
    return np.concatenate([header[:PRIORS], means[1], ridges[0][lower], ridges[1][lower]])


def ridges(header: Floats) -> tuple[Floats, Floats]:
    """The columns' mean, and the ridges of the rows and of the columns."""
    size = int(header[RANK]) + 1
    triangles = header[PRIORS + size : header_size(size - 1)].reshape(2, -1)
    return header[PRIORS : PRIORS + size], symmetric(triangles, size)


def priors(header: Floats) -> tuple[Floats, Floats]:
    """The means and covariances that `with_priors` was given."""
    mean, both = ridges(header)
    return np.array([0 * mean, mean]), header[NOISE] * np.linalg.inv(both)


@dataclass(frozen=True)
class Sums:
    """The whole tree's summary of a sweep, as means. `curvature` is that of E[f·fᵀ]."""

    entries: float
    columns: float
    variance: float
    residual: float
    misfit: float
    column_moments: Floats
    curvature: Floats
    checks: Floats

    @classmethod
    def of(cls, summary: Floats, rank: int) -> Self:
        size, head = rank + 1, Moments(rank).head
        entries, columns = float(summary[ENTRIES]), float(summary[COLUMNS])
        mean, squares, residual, misfit = (summary[TOTAL:MOMENTS] / entries).tolist()
        by_column, by_entry = summary[MOMENTS : -CHECKS * size].reshape(2, -1)
        curvature = symmetric(by_entry[head : head + size * (size + 1) // 2] / entries, size)
        variance, checks = max(squares - mean**2, 0.0), summary[-CHECKS * size :].reshape(-1, size)
        moments = by_column / columns
        return cls(entries, columns, variance, residual, misfit, moments, curvature, checks)
