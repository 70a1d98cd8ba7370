"""What a defence is: options, the methods that it serves, and what it makes of them."""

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

    @abstractmethod
    def protect(
        self, plan: Plan, schedule: Schedule, asked: Any, secret: Secret
    ) -> tuple[Defended[Any], Schedule]:
        """The plan's method in its defended form. `asked` are the user's own settings."""

    def __str__(self) -> str:
        return format_spec(self.name, self)


def guarantee_of(plan: Plan) -> dict[str, Any]:
    if not isinstance(method := plan.method, Defended):
        return {}
    return method.guarantee(plan) | method.secret.description


def published(method: Method[Any]) -> dict[str, Any]:
    """The `method` and `options` that an adversary is told."""
    told = method.published() if isinstance(method, Defended) else method
    options = {k: v for k, v in method_options(told).items() if not isinstance(v, Secret)}
    return {"method": told.name, "options": options}
