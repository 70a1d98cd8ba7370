"""From `--init` to a start for the run's own rows and columns."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from decmc.engine.plan import Plan
from decmc.errors import InputError, notify, require, some
from decmc.problem.arrays import Floats, Ints
from decmc.problem.fold_in import ColumnPrior
from decmc.problem.labels import locate
from decmc.problem.model import Model
from decmc.problem.observations import Observations
from decmc.problem.posterior import scatter
from decmc.problem.start import Start
from decmc.problem.streams import stream
from decmc.simulation.dataset import Dataset, labels_of
from decmc.store.run_folder import Record

_MOST_SAMPLED = 2000  # Columns, from which the saved model's noise is taken.


def saved_model(given: Any) -> Model | None:
    """From a run folder, a result or a model."""
    if isinstance(given, str | Path):
        given = Record.read(Path(given))
    model = given.model if isinstance(given, Record) else given
    if not (model is None or isinstance(model, Model)):
        raise InputError(f"--init takes a run folder, a result or a model, not {given!r:.60}")
    require(not (model and model.diverged), "the run of --init diverged; start from another")
    return model


def start_from(model: Model, plan: Plan, dataset: Dataset) -> Start:
    """A new public line starts as the mean one. A new owned line is fitted by its owner."""
    places = [_places(model, dataset, axis) for axis in (0, 1)]
    if any((each < 0).any() for each in places):
        rows, columns = (int(np.sum(each < 0)) for each in places)
        notify(f"{rows:,} row(s) and {columns:,} column(s) are new to the model of --init")
    factors = [
        np.where(at[:, None] >= 0, each[at], each[at[at >= 0]].mean(axis=0))
        for each, at in zip(_in_one_basis(model), places, strict=True)
    ]
    noise = _noise(model)
    if units := plan.units:
        factors[0] = np.column_stack([factors[0], np.ones(len(factors[0]))])
        factors[1] = np.column_stack([factors[1], -units.levels]) * units.inverses[:, None]
        if model.units is None:
            noise *= float(np.median(units.inverses)) ** 2
    elif model.units:
        noise *= float(np.mean(model.units.scales**2))
    if dataset.transposed:
        factors, places = factors[::-1], places[::-1]
    (left, right), old, new = factors, np.flatnonzero(places[1] >= 0), np.flatnonzero(places[1] < 0)
    if len(new):
        data = plan.problem.shard(new).train
        data = units.for_columns(new).standardized(data) if units else data
        prior = ColumnPrior.learn(left, right[old], data.where(np.zeros(len(data), bool)))
        known = data.where(places[0][data.rows] >= 0)
        right[new] = replace(prior, noise=max(noise, prior.noise)).vectors(known)
    guessed = np.mean(places[0] < 0)  # These lines miss by about as much as the others vary.
    noise += guessed * float(np.vdot(scatter(left), right[old].T @ right[old])) / len(old)
    random = stream(plan.public.seed, "spare components")
    has_offsets = plan.method.traits.offsets == 2
    return Start.of((left, right), old, plan.public.rank, has_offsets, noise, random)


def _places(model: Model, dataset: Dataset, axis: int) -> Ints:
    """Where the model has each of the data's lines, or −1."""
    ours, theirs = labels_of(dataset.source, axis), model.labels(axis)
    found, line = locate(theirs, ours), ("row", "column")[axis]
    require(
        (found >= 0).any(),
        f"the model of --init has none of the data's {line}s: it has {some(theirs[:3])}, and the "
        f"data {some(ours[:3])}; check the labels and the orientation",
    )
    return found


def _in_one_basis(model: Model) -> tuple[Floats, Floats]:
    """The rows' and the columns' factors. Copies of X may differ by a factor that Y undoes."""
    public, copies = model.public[model.typical_agent].T, model.copies
    changes = copies.distinct @ np.linalg.pinv(public, 1e-10).T
    private = np.einsum("jk,jkl->jl", model.private, changes[copies.of_agent[model.owner]])
    return (private, public) if model.transposed else (public, private)


def _noise(model: Model) -> float:
    """The mean squared training residual, in the units in which the model was fitted."""
    bare = replace(model.standardized(), times=None, limits=None)
    columns = np.arange(0, model.shape[1], model.shape[1] // _MOST_SAMPLED + 1)
    if bare.observed is None:  # A tenth of the predictions' deviation, for want of better.
        return 0.01 * float(np.var(bare.predict_at(columns % model.shape[0], columns)))
    known = bare.trained if isinstance(bare.observed, Observations) else bare.observed
    data = known.take_columns(columns)
    misses = data.values - bare.predict_at(data.rows, columns[data.columns])
    return float(misses @ misses) / max(1, len(misses))
