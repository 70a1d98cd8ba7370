import pandas as pd
import pytest

from experiments.__main__ import NAMES, main
from tests.conftest import SHARED_DATA


@pytest.mark.parametrize("name", NAMES)
def test_each_experiment_writes_plots_and_tables(name, tmp_path):
    main([name, "--size", "tiny", "--out", str(tmp_path), "--data", str(SHARED_DATA)])
    plots = list(tmp_path.glob("*.png"))
    assert plots
    assert all(len(pd.read_csv(plot.with_suffix(".csv"))) for plot in plots)
