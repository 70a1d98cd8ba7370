"""From `--ordered` and `--clip` to the finished model, and its errors."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from decmc.defences.base import Defence
from decmc.engine.driver import Outcome
from decmc.engine.observer import counted
from decmc.engine.plan import Plan
from decmc.errors import InputError, notify, require
from decmc.methods.base import Method
from decmc.problem.arrays import Floats, Ints
from decmc.problem.in_time import pulls_of
from decmc.problem.model import Model
from decmc.problem.observations import Observations
from decmc.problem.series import FEWEST
from decmc.problem.split import LowRank
from decmc.problem.synthetic import Synthetic
from decmc.problem.times import times_of
from decmc.simulation.dataset import Dataset
from decmc.simulation.settings import Settings

_MOST_GENERATED = 2_000_000  # Synthetic entries that are made again to tell which were held out.


def parse_clip(given: Any) -> str | list[float | None] | None:
    """`observed`, or the two ends, of which one may be left open."""
    if given is None or (isinstance(given, str) and given == "observed"):
        return given
    try:
        ends = given.split(",") if isinstance(given, str) else given
        low, high = (None if end in (None, "") else float(end) for end in ends)
    except (TypeError, ValueError):
        raise InputError(
            f"--clip takes LOW,HIGH, as 1,5 or 0,inf, or observed; not {given!r}"
        ) from None
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    require(low < high, f"--clip needs its low end below its high end, not {given!r}")
    return [end if math.isfinite(end) else None for end in (low, high)]


def check_answers(
    settings: Settings, method: Method[Any], dataset: Dataset, defence: Defence | None
) -> None:
    parse_clip(settings.clip)
    require(
        not (isinstance(settings.rank, str) and settings.defence),
        "--rank auto looks at all the data, which a defence is there to prevent; give a rank",
    )
    require(
        settings.init is None or defence is None or defence.takes_init,
        "this defence has a start of its own, and a saved model would give its data away; leave "
        "out --init",
    )
    require(
        not settings.ordered or (method.traits.is_bayesian and not settings.defence),
        "--ordered is for als, dec-als and dec-tree, with no ridge or defence; leave it out, or "
        "choose one of them",
    )
    require(
        not settings.ordered or _held_out(dataset)[0],
        "--ordered keeps the series in the model, so it needs the data as one file or array",
    )


def warn_of_short_series(model: Model, plan: Plan) -> None:
    stretches = plan.network.agents if model.transposed else 1
    entries = np.median(model.column_counts) / stretches
    if model.times is not None and entries < 2 * FEWEST:
        notify(
            f"--ordered gains little, as an owner has only about {entries:.0f} entries of a "
            "series" + ("; use --owners columns, or fewer agents" if stretches > 1 else "")
        )


def finished(
    model: Model, plan: Plan, settings: Settings, data: Dataset, outcome: Outcome
) -> Model:
    """The model of the method's factors, with all else that its predictions need."""
    is_known, held_out = _held_out(data)
    model = replace(
        model, held_out=held_out, is_bayesian=is_known and plan.method.traits.is_bayesian
    )
    if model.diverged:
        return model
    if settings.ordered:
        times = times_of(model.row_labels, model.shape[0])
        model = replace(model, times=times, pulls=_pulls(model, outcome))
    if plan.units:
        model = model.in_units(plan.units)
    if (clip := parse_clip(settings.clip)) == "observed":
        return replace(model, limits=observed_range(data, by_column=model.units is not None))
    if isinstance(clip, list):
        low, high = -np.inf if clip[0] is None else clip[0], np.inf if clip[1] is None else clip[1]
        return replace(model, limits=np.array([[low], [high]]))
    return model


def observed_range(dataset: Dataset, by_column: bool) -> Floats:
    """The ends of the training values, as one column or as one for each of the input's."""
    ends = np.repeat([[np.inf], [-np.inf]], dataset.source.shape[1], axis=1)
    for columns, shard in dataset.problem.batches():
        data = shard.train
        lines = data.rows if dataset.transposed else columns[data.columns]
        np.minimum.at(ends[0], lines, data.values)
        np.maximum.at(ends[1], lines, data.values)
    if not by_column:
        ends = np.array([[ends[0].min()], [ends[1].max()]])
    return np.where(np.isfinite(ends), ends, -ends)


def error_sums(model: Model, plan: Plan, training: bool = False) -> dict[str, Floats]:
    """For each error, two rows: each agent's squared misses, and what they are divided by.

    The training error, if asked for, is that of the factors, before order and limits.
    """
    sums: dict[str, Any] = {}
    factors = replace(model, times=None, limits=None)

    def score(name: str, rows: Ints, columns: Ints, values: Floats) -> None:
        cells = (columns, rows) if model.transposed else (rows, columns)
        misses = (factors if name == "train_rmse" else model).predict_at(*cells) - values
        sizes = values**2 if name == "relative_error" else np.ones(len(values))
        found = {name: misses}
        if model.units and name == "test_rmse":
            found["scaled_test_rmse"] = misses * model.units.inverses[cells[1]]
        for key, each in found.items():
            by_agent = [np.bincount(plan.owner[columns], t, agents) for t in (each**2, sizes)]
            sums[key] = sums.get(key, 0.0) + np.array(by_agent)

    agents, height = plan.network.agents, plan.public.shape[0]
    for columns, shard in plan.problem.batches():
        sets = {"test_rmse": shard.test, "relative_error": shard.truth}
        for name, known in (sets | {"train_rmse": shard.train if training else None}).items():
            if isinstance(known, Observations):
                score(name, known.rows, columns[known.columns], known.values)
            elif isinstance(known, LowRank):
                for at in np.array_split(
                    np.arange(len(columns)), len(columns) * height // 2**20 + 1
                ):
                    cells = np.tile(np.arange(height), len(at)), np.repeat(columns[at], height)
                    score(name, *cells, (known.right[at] @ known.left.T).ravel())
    return sums


def rescored(model: Model, plan: Plan, outcome: Outcome) -> Outcome:
    """The outcome with the finished model's errors on the test entries and the truth."""
    if model.times is None and model.limits is None:
        return outcome
    alive = counted(outcome.agents)
    last, table = dict(outcome.course.history[-1]), dict(outcome.agents)
    for name, (squares, sizes) in error_sums(model, plan).items():
        if last[name] is not None:
            last[name] = math.sqrt(squares[alive].sum() / (sizes[alive].sum() or 1.0))
        if name in table:
            with np.errstate(divide="ignore", invalid="ignore"):
                table[name] = np.sqrt(squares / sizes)
    course = replace(outcome.course, history=[*outcome.course.history[:-1], last])
    return replace(outcome, course=course, agents=table)


def _held_out(dataset: Dataset) -> tuple[bool, Ints | None]:
    """Whether a model can tell its training entries from those that it holds, and the others."""
    source, problem = dataset.source, dataset.problem
    if not isinstance(source, Observations | Synthetic):
        return False, None
    if len(problem.train) == len(source) and not problem.holdout:
        return True, None
    if not problem.in_memory and len(source) > _MOST_GENERATED:
        return False, None
    test = problem.shard(np.arange(problem.shape[1])).test
    assert test is not None
    cells = np.array([test.rows, test.columns], np.int32)
    return True, cells[::-1] if dataset.transposed else cells


def _pulls(model: Model, outcome: Outcome) -> Floats | None:
    """Each from its owner's own knowledge. A centre needs none, as it has the rows themselves."""
    if outcome.holdings[0].row_systems is None:
        return None
    size, pulls = model.rank + 1, np.zeros_like(model.private)
    for host, held in enumerate(outcome.holdings):
        assert held.row_systems is not None
        places = np.flatnonzero(outcome.placement == host).searchsorted(model.owner[held.columns])
        own = held.factors.private[:, :size]
        answers = (np.linalg.pinv(held.row_systems)[places] @ own[:, :, None])[:, :, 0]
        pulls[held.columns, :size] = pulls_of(answers, own, held.column_counts / model.shape[0])
    return pulls
