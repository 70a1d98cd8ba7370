import numpy as np
import pandas as pd
import pytest

import decmc


def problem(noise=0.0):
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(rng.normal(size=(30, 3)) @ rng.normal(size=(3, 80)))
    truth = truth.rename(index="r{}".format, columns="c{}".format)
    return truth, (truth + noise * rng.normal(size=truth.shape)).mask(rng.random(truth.shape) < 0.3)


@pytest.mark.parametrize("owners", ["columns", "rows"])
@pytest.mark.parametrize("axis", [0, 1])
def test_new_lines_of_an_exact_matrix_are_recovered(owners, axis):
    truth, seen = problem()
    old, new = (seen.iloc[:, :-5], seen.iloc[::-1, -5:]) if axis else (seen[:-5], seen[-5:])
    model = decmc.run(old, "dec-gs", 3, agents=3, owners=owners, tol=1e-9).model
    wider = model.fold_in(new)
    pd.testing.assert_frame_equal(wider.complete(), truth, atol=1e-4)
    assert wider.complete().loc[old.index, old.columns].equals(model.complete())
    assert wider.complete(keep_observed=True).where(seen.notna()).equals(seen)
    with pytest.raises(decmc.InputError, match="already has"):
        wider.fold_in(new, axis)


def test_columns_with_few_noisy_entries_beat_least_squares():
    truth, seen = problem(noise=0.5)
    model = decmc.run(seen.iloc[:, :50], "als", 3).model
    new = seen.iloc[:, 50:].where(seen.iloc[:, 50:].notna().cumsum() <= 4)
    basis = np.linalg.svd(model.complete())[0][:, :3]
    plain = [
        basis @ np.linalg.lstsq(basis[column.notna()], column.dropna())[0]
        for _, column in new.items()
    ]
    ours, wanted = model.fold_in(new).complete().iloc[:, 50:], truth.iloc[:, 50:].to_numpy()
    error = np.linalg.norm(ours - wanted)
    assert error < np.linalg.norm(np.transpose(plain) - wanted)
    assert error < 0.6 * np.linalg.norm(wanted)
