"""Helpers that several test files use."""

import warnings
from pathlib import Path

import numpy as np

from decmc.engine.play import make_host
from decmc.simulation.settings import Settings
from decmc.simulation.setup import set_up

FIG1 = "synthetic:rows=40,cols=500,rank=4,fraction=0.8"
SMALL = "synthetic:rows=18,cols=61,rank=3,fraction=0.7"
TIMES = ["seconds"]
CASES = Path(__file__).parent / "simulation" / "cases"
BAYESIAN = ["als", "dec-als", "dec-tree"]


def local_host(data, **keywords):
    """A run's setup, and its one host before the first round. Step it with `advance(n)`."""
    setup = set_up(data, Settings.from_keywords(keywords))
    placement = np.zeros(setup.plan.network.agents, np.int64)
    return setup, make_host(setup.plan.for_host(placement, 0), threads=1)


def rounds_to(result, error, column="relative_error"):
    """The first recorded round at which the error was reached, or infinity."""
    reached = result.history[result.history[column] <= error]
    return int(reached["round"].iloc[0]) if len(reached) else np.inf


def assert_identical(first, second):
    """Two results agree bit for bit in all but wall-clock time."""
    assert np.array_equal(first.model.public, second.model.public)
    assert np.array_equal(first.model.private, second.model.private)
    assert first.history.drop(columns=TIMES).equals(second.history.drop(columns=TIMES))
    np.testing.assert_equal(*(each.replay and vars(each.replay) for each in (first, second)))
    for table in ("agents", "links"):
        ours, theirs = getattr(first, table), getattr(second, table)
        assert (ours is None and theirs is None) or ours.equals(theirs)


def notices(call, *arguments, **keywords):
    """What the call returns, and the text of all its notices."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **keywords)
    return result, "\n".join(str(each.message) for each in caught)


def hidden(truth, share, seed=0):
    return np.where(np.random.default_rng(seed).random(truth.shape) < share, np.nan, truth)
