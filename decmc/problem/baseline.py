"""Row plus column means: the score that a low-rank model has to beat."""

import numpy as np

from decmc.problem.arrays import Floats, Ints
from decmc.problem.observations import Observations


def predict_by_means(train: Observations, rows: Ints, columns: Ints) -> Floats:
    """Row mean + column mean − overall mean. An empty or unseen (−1) line has the overall mean."""
    mean = train.values.mean()
    prediction = np.full(len(rows), mean)
    for axis, (seen, asked) in enumerate(((train.rows, rows), (train.columns, columns))):
        size = train.shape[axis] + 1
        sums = np.bincount(seen, train.values - mean, size)
        prediction += (sums / np.maximum(np.bincount(seen, minlength=size), 1))[asked]
    return prediction
