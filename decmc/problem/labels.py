"""Finding labels on an axis."""

from typing import Any

import numpy as np
import pandas as pd

from decmc.problem.arrays import Ints


def locate(labels: pd.Index, wanted: Any) -> Ints:
    """The position of each wanted label, or −1. A label also matches its own text."""
    wanted = pd.Index(wanted)
    found = labels.get_indexer(wanted).astype(np.int64)
    if (missing := found < 0).any():
        found[missing] = labels.astype(str).get_indexer(wanted[missing].astype(str))
    return found
