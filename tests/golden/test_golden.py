"""The figures of the golden runs, as the second release gave them."""

import json
from pathlib import Path

import pytest

from tests.golden import runs

STORED = json.loads(Path(__file__).with_name("figures.json").read_text())


@pytest.mark.parametrize("method", dict.fromkeys(name.partition(",")[0] for name in STORED))
def test_the_figures_are_those_of_the_release(method):
    for condition in runs.CONDITIONS:
        found, stored = runs.figures(runs.run(method, condition)), STORED[f"{method}, {condition}"]
        assert (found is None) == (stored is None), condition
        if stored:
            assert found[:-1] == pytest.approx(stored[:-1], rel=1e-9), condition
            # A codec's rounding can magnify a last digit, which differs between processors.
            is_coded = "codec" in runs.CONDITIONS[condition]
            assert found[-1] == pytest.approx(stored[-1], rel=0.05 if is_coded else 1e-4), condition
