"""What a link does to a table so that a codec loses little of it.

The sender codes `table * weights`, and the receiver divides its copy by the
same weights. Both know `counts`, the entries in each row of the subtree that the link serves.
"""

import numpy as np

from decmc.problem.arrays import Floats, Ints


def down_weights(counts: Ints) -> Floats:
    """A column of weights. An error in a row costs in proportion to its entries."""
    return np.asarray(counts, np.float64)[:, None] ** 0.25


def up_weights(counts: Ints) -> Floats:
    """A column of weights. A sum of n terms varies like √n."""
    return np.asarray(counts, np.float64)[:, None] ** -0.5
