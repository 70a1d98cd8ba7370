"""What faults and codecs add to the time of a round, at the paper's first setting.

python -m experiments.benchmarks.conditions
"""

import warnings
from typing import Any

import numpy as np

import decmc
from experiments.benchmarks.timing import round_times

METHODS: dict[str, dict[str, Any]] = {
    "dec-sor": {"method": "dec-sor"},
    "dec-sor, per-link duals": {"method": "dec-sor", "options": {"duals": "per-link"}},
    "dec-als": {"method": "dec-als"},
}
CODECS = ("float64", "float32", "quantize:bits=8", "quantize:bits=4", "topk:fraction=0.25")


def main() -> None:
    warnings.simplefilter("ignore", decmc.Notice)
    print("| Method | Plain (ms) | " + " | ".join(f"20% loss, {codec}" for codec in CODECS) + " |")
    print("| --- " * (2 + len(CODECS)) + "|")
    for name, method in METHODS.items():
        cases = [{}, *({"loss": 0.2, "codec": codec} for codec in CODECS)]
        turns = [
            [min(round_times("synthetic:", 400, 100, **method, **case)) for case in cases]
            for _ in range(3)
        ]
        plain, *others = np.min(turns, axis=0)
        ratios = " | ".join(f"{other / plain:.1f}×" for other in others)
        print(f"| {name} | {1e3 * plain:.3f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
