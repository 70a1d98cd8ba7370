"""A pickle names each class by its module. This answers for modules that a release had."""

import pkgutil
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_GONE = (
    *("decmc.study", "decmc.privacy", "decmc.engine.ray_runtime", "decmc.methods.agent"),
    *("decmc.methods.centralized", "decmc.methods.decentralized"),
)
_RENAMED = {
    "decmc.network.lies": "decmc.network.filters.lies",
    "decmc.network.messages": "decmc.network.link.messages",
}
# The classes that public calls return. All others are found under their public names.
_RETURNED = {
    "Alternatives": "decmc.comparisons.alternatives",
    "Audit": "decmc.audits.run_audit",
    "Rates": "decmc.methods.rcd.rates",
    "Sweep": "decmc.sweeps.runner",
}


class MovedModules:
    """An importer, which Python asks only after it has found no file."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        is_gone = any(f"{name}.".startswith(f"{gone}.") for gone in (*_GONE, *_RENAMED))
        return ModuleSpec(name, self, is_package=True) if is_gone else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_find, _RENAMED.get(module.__name__, "decmc"))


def _find(home: str, name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return pkgutil.resolve_name(f"{_RETURNED.get(name, home)}:{name}")
