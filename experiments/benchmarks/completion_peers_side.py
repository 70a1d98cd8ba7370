"""The peers' half of `against_completion_peers`. It runs in their environment, without decmc."""

import json
import sys
import time

import numpy as np
from scipy import sparse


def soft_impute(data: dict[str, np.ndarray], **settings: float) -> tuple[np.ndarray, float]:
    from fancyimpute import SoftImpute

    matrix = np.full(data["shape"], np.nan)
    matrix[data["rows"], data["columns"]] = data["values"]
    began = time.perf_counter()
    filled = SoftImpute(verbose=False, **settings).fit_transform(matrix)
    return filled[data["test_rows"], data["test_columns"]], time.perf_counter() - began


def cmfrec(data: dict[str, np.ndarray], **settings: float) -> tuple[np.ndarray, float]:
    from cmfrec import CMF

    entries = data["values"], (data["rows"], data["columns"])
    matrix = sparse.coo_matrix(entries, shape=tuple(data["shape"]))
    model = CMF(use_float=False, nthreads=2, precompute_for_predictions=False, **settings)
    began = time.perf_counter()
    model.fit(matrix)
    seconds = time.perf_counter() - began
    return model.predict(data["test_rows"], data["test_columns"]), seconds


if __name__ == "__main__":
    path, peer, grid = sys.argv[1:]
    given, scores = dict(np.load(path)), []
    for each in json.loads(grid):
        predicted, took = {"soft_impute": soft_impute, "cmfrec": cmfrec}[peer](given, **each)
        rmse = np.sqrt(np.mean((predicted - given["test_values"]) ** 2))
        scores.append({"settings": each, "rmse": float(rmse), "seconds": took})
    print(json.dumps(scores))
