"""What a defence is: options, the methods that it serves, and what it makes of them."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

from decmc.defences.secret import Secret
from decmc.engine.plan import Plan
from decmc.engine.stopping import Schedule
from decmc.methods.base import DecentralizedMethod, Method, State
from decmc.methods.table import method_options
from decmc.specs import format_spec


@dataclass(frozen=True)
class Defended(DecentralizedMethod[State]):
    """The form that a defence gives a method. All its noise and keys come from `secret`."""

    secret: Secret = field(kw_only=True, repr=False)

    @abstractmethod
    def guarantee(self, plan: Plan) -> dict[str, Any]:
        """The summary's `privacy`, which is public."""

    def published(self) -> Method[Any]:
        """The method whose name and options an adversary is told."""
        return self

    def pace(self, schedule: Schedule) -> float | None:
        """What the limits on rounds and error have changed in the messages, if anything."""
        return None


@dataclass(frozen=True)
class Defence(ABC):
    name: ClassVar[str]
    serves: ClassVar[tuple[type[Method[Any]], ...]]
    limit: ClassVar[str]  # Why it serves no other method.
    splits_by_entry: ClassVar[bool] = False  # If its guarantee needs columns to be independent.
    takes_init: ClassVar[bool] = False  # If it leaves the method's start alone.
    hides_values: ClassVar[bool] = False  # If it promises that no result shows any one value.

    @abstractmethod
    def protect(
        self, plan: Plan, schedule: Schedule, asked: Any, secret: Secret
    ) -> tuple[Defended[Any], Schedule]:
        """The plan's method in its defended form. `asked` are the user's own settings."""

    def __str__(self) -> str:
        return format_spec(self.name, self)


def guarantee_of(plan: Plan, transposed: bool = False) -> dict[str, Any]:
    if not isinstance(method := plan.method, Defended):
        return {}
    return in_input_terms(method.guarantee(plan), transposed) | method.secret.description


def in_input_terms(told: Any, transposed: bool) -> Any:
    """Agents own columns. If those are the input's rows, the two words swap in all text."""
    if not transposed:
        return told
    if isinstance(told, str):
        other = {"row": "column", "column": "row"}
        return re.sub(r"\b(row|column)(?=s?\b)", lambda found: other[found[0]], told)
    if isinstance(told, dict):
        return {key: in_input_terms(each, True) for key, each in told.items()}
    return [in_input_terms(each, True) for each in told] if isinstance(told, list) else told


def published(method: Method[Any]) -> dict[str, Any]:
    """The `method` and `options` that an adversary is told."""
    told = method.published() if isinstance(method, Defended) else method
    options = {k: v for k, v in method_options(told).items() if not isinstance(v, Secret)}
    return {"method": told.name, "options": options}
