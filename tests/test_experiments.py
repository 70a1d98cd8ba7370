from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import decmc
from experiments.__main__ import NAMES, main
from experiments.studies._tuning import Centred, descend
from tests.conftest import SHARED_DATA


@pytest.mark.parametrize("name", NAMES)
def test_each_experiment_writes_plots_and_tables(name, tmp_path):
    main([name, "--size", "tiny", "--out", str(tmp_path), "--data", str(SHARED_DATA)])
    plots = list(tmp_path.glob("*.png"))
    assert plots
    assert all(len(pd.read_csv(plot.with_suffix(".csv"))) for plot in plots)


def test_tuning_moves_each_choice_to_its_best_value():
    def error(choice):
        return abs(choice["options.ridge"] - 100) + abs(choice["rank"] - 2)

    start = {"centre": "mean", "options.ridge": 3, "rank": 3}
    assert descend(start, error) == ({"centre": "mean", "options.ridge": 100, "rank": 2}, 0)


def test_centring_takes_its_levels_from_the_training_ratings_alone():
    ratings = 3 + np.add.outer(np.linspace(-1, 1, 60), np.linspace(-1, 1, 70))
    train, test = decmc.hold_out(decmc.load(ratings), 0.2)
    own, other = (
        Centred.of(train, replace(test, values=test.values + d), "offsets") for d in (0, 1)
    )
    assert np.array_equal(own.levels, other.levels)
    assert own.error(0.0) < 0.1 < 0.8 < Centred.of(train, test, "mean").error(0.0)
