"""A simulator of decentralized low-rank matrix completion.

Names are imported on first use, so that the command line starts at once.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "api": ("load", "open_run", "resume", "run", "write_report"),
    "engine.ray_runtime": ("embedded_ray",),
    "errors": ("InputError", "Notice", "RunError"),
    "methods.agent": ("Agent", "AgentMethod"),
    "methods.centralized.adaptive_impute": ("AdaptiveImpute",),
    "methods.centralized.als": ("ALS",),
    "methods.centralized.gs": ("CenGS", "CenSOR"),
    "methods.centralized.hm_irls": ("HMIRLS",),
    "methods.centralized.lmafit": ("LMaFit",),
    "methods.centralized.rcd": ("RCD",),
    "methods.centralized.rcd_rate": ("rcd_rates",),
    "methods.centralized.scaled_sgd": ("ScaledSGD",),
    "methods.centralized.sgd": ("SGD",),
    "methods.decentralized.als": ("DecALS",),
    "methods.decentralized.gs": ("DecGS", "DecSOR"),
    "methods.decentralized.track": ("DecTrack",),
    "network.codecs": ("Float32", "Float64", "Quantize", "TopK"),
    "privacy.defences": ("DP", "Mask"),
    "problem.model": ("Model",),
    "problem.observations": ("Observations",),
    "problem.split": ("hold_out",),
    "problem.synthetic": ("Synthetic",),
    "study.alternatives": ("alternatives",),
    "study.audit": ("audit",),
    "study.exposure": ("exposure",),
    "study.imputer": ("Imputer",),
    "study.result": ("Result",),
    "study.sweep": ("sweep",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'decmc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"decmc.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
