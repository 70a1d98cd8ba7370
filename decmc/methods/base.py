"""What a method is: frozen options, with the state kept apart as plain arrays."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from decmc.kernels.parallel_rounds import Task, run_task
from decmc.methods.group import Group, Public
from decmc.methods.traits import FullTraits
from decmc.network.conditions import Conditions
from decmc.network.link.dense import Latest, Outbox
from decmc.network.link.packets import PacketSource
from decmc.problem.arrays import Floats, Ints
from decmc.problem.observations import Observations

State = TypeVar("State")


@dataclass(frozen=True)
class Factors:
    """A group's estimate: entry (i, j) of agent a is `public[a, :, i] @ private[j]`.

    Offsets are further components, which `rank` does not count. It is one number or one for
    each agent. All hosts must have the same number of components; unused ones are zero.
    Where agents share copies, agent a's is `public[copies[a]]`. Under differential privacy,
    `released` has each copy's first components as they follow from the noisy messages alone.
    """

    public: Floats
    private: Floats
    rank: int | Ints
    copies: Ints | None = None
    released: Floats | None = None
    versions: Ints | None = None  # For each agent, a number that changes with its estimate.

    @property
    def by_agent(self) -> Ints:
        """Each agent's place in `public`."""
        return np.arange(len(self.public)) if self.copies is None else self.copies

    @classmethod
    def of(cls, left: Floats, right: Floats, rank: int | None = None) -> "Factors":
        """The centralized estimate `left @ right.T`."""
        return cls(left.T[None], right, left.shape[1] if rank is None else rank)


@dataclass(frozen=True)
class Saved:
    """A state's arrays by what their first axis counts, so that other hosts can share them out.

    `whole` is for centralized methods, whose state is never divided.
    """

    agent: dict[str, NDArray[Any]] = field(default_factory=dict)
    column: dict[str, NDArray[Any]] = field(default_factory=dict)
    link: dict[str, NDArray[Any]] = field(default_factory=dict)
    whole: dict[str, NDArray[Any]] = field(default_factory=dict)

    def tables(self) -> dict[str, dict[str, NDArray[Any]]]:
        return vars(self)

    def flat(self, owner: str) -> dict[str, NDArray[Any]]:
        """The arrays under keys `owner/axis/name`."""
        return {f"{owner}/{axis}/{k}": v for axis, t in self.tables().items() for k, v in t.items()}

    @classmethod
    def from_flat(cls, owner: str, arrays: dict[str, NDArray[Any]]) -> "Saved":
        saved = cls()
        for key, array in arrays.items():
            if key.startswith(f"{owner}/"):
                _, axis, name = key.split("/", 2)
                saved.tables()[axis][name] = array.copy(order="K")  # Ray's are read-only.
        return saved

    def fill_from(self, other: "Saved") -> None:
        """Copy the other's arrays into these."""
        for axis, arrays in self.tables().items():
            for name, array in arrays.items():
                array[...] = other.tables()[axis][name]


class _Trait:
    """One of the traits, which can also be read from the method itself."""

    def __set_name__(self, kind: type, name: str) -> None:
        self._name = name

    def __get__(self, method: Any, kind: Any) -> Any:
        return getattr((method or kind()).traits, self._name)


@dataclass(frozen=True)
class Method(ABC, Generic[State]):
    """Subclasses are frozen dataclasses, whose fields are the method's options.

    A method is `start`, `step`, `factors` and `save`, and its `traits`. All else has a default.
    """

    name: ClassVar[str]
    traits: ClassVar[FullTraits]
    advice, max_rounds, tol = _Trait(), _Trait(), _Trait()

    def arrange(self, data: Observations) -> Observations:
        """The data as this method has to see it, before any split."""
        return data

    def check(self, public: Public, observed: int) -> None:
        """Raise `InputError`, before any work is done, for a problem this method cannot hold."""

    @abstractmethod
    def start(self, group: Group) -> State:
        """The state before the first round."""

    @abstractmethod
    def factors(self, group: Group, state: State) -> Factors:
        """The current estimate, for the observer."""

    @abstractmethod
    def save(self, group: Group, state: State) -> Saved:
        """All that changes from round to round and cannot be derived."""

    def load(self, group: Group, state: State, saved: Saved) -> None:
        """Bring a state fresh from `start` to where `save` was called, bit for bit."""
        self.save(group, state).fill_from(saved)

    def details(self, group: Group, state: State) -> dict[str, Any]:
        """What it has found, such as a penalty: for the table of agents, or else the summary."""
        return {}


@dataclass(frozen=True)
class DecentralizedMethod(Method[State]):
    """A method that steps a whole group of agents at once. See `AgentMethod` for one at a time.

    A round is an exchange of the outboxes followed by a step of every agent that is awake.
    """

    traits = FullTraits(needs_two_way_links=True, is_dense=True)

    def suited_to(self, conditions: Conditions) -> "DecentralizedMethod[Any]":
        """The form of the method for this network, where an option leaves the choice open."""
        return self

    def warning(self, conditions: Conditions) -> str | None:
        """Why the method cannot converge on this network, and what to use instead."""
        return None

    def numbers_held(self, public: Public, links: int) -> float:
        """The least number of floats that all agents hold together, on a reliable network."""
        (rows, columns), width = public.shape, public.rank + 1
        return 3.0 * public.agents * rows * width + 2.0 * columns * width

    def progress(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        """For agents that decide when to stop: whether each has `finished`.

        One that has finished without a result also `gave_up`. A count of `sweeps` leaves the
        decision to them alone, and a run is not called stationary before a round to `wake_at`.
        """
        return {}

    def row_systems(self, group: Group, state: State) -> Floats:
        """For a Bayesian method: the normal equations of a typical row, as each agent knows them.

        They are for the first rank + 1 components of `factors`, and include the ridge.
        """
        raise NotImplementedError

    def overall(self, group: Group, state: State) -> Floats:
        """For a Bayesian one without a tree: all the data's count, mean and deviation, by agent.

        They are as far as the method's messages have told each agent.
        """
        raise NotImplementedError

    def offered(self, group: Group, state: State) -> dict[Any, Any] | None:
        """What other hosts need for their `factors`. They find it in `group.seen`.

        It goes through the observer, to no agent. None under a key means that it is seen already.
        """
        return None

    @abstractmethod
    def outbox(self, group: Group, state: State) -> Outbox | PacketSource:
        """Where the messages come from; called once.

        An `Outbox` is arrays of the state that `step` rewrites, and `step` then gets a `Latest`.
        A `PacketSource` is asked for packets in each round, and `step` then gets an `Inbox`.
        """

    @abstractmethod
    def step(self, group: Group, state: State, inbox: Any, places: Ints) -> None:
        """Advance the agents in these places, and no others, by one round.

        It is called with no places once, to compile, and may be called twice in a round with
        different ones. An agent that counts rounds keeps its own count.
        """


@dataclass(frozen=True)
class CompiledMethod(DecentralizedMethod[State]):
    """A method whose whole step is one kernel, so that many rounds can be one call."""

    @abstractmethod
    def task(self, group: Group, state: State, inbox: Latest) -> Task:
        """The kernel, and what it works on. These arrays stay the same from round to round."""

    def step(self, group: Group, state: State, inbox: Latest, places: Ints) -> None:
        run_task(self.task(group, state, inbox), places, group.threads)


@dataclass(frozen=True)
class CentralizedMethod(Method[State]):
    """A method that sees all the data. A round is one iteration or epoch.

    The state is a dataclass. Fields that are arrays, numbers or text are saved; any other
    field must be what `start` makes of the data, and never change.
    """

    traits = FullTraits(record_every=1, patience=10)

    @abstractmethod
    def step(self, group: Group, state: State) -> None:
        """One iteration, in place."""

    def settled(self, state: State, tol: float) -> bool | None:
        """True to stop by the method's own rule, False to forbid a stop for lack of change."""
        return None

    def summed_numbers(self, rows: int, rank: int) -> tuple[int, int] | None:
        """How many numbers an iteration would sum up a tree and send down, if it can be split."""
        return None

    def save(self, group: Group, state: State) -> Saved:
        values = {f.name: getattr(state, f.name) for f in dataclasses.fields(state)}  # type: ignore[arg-type]
        plain = np.ndarray | np.generic | int | float | str
        return Saved(whole={k: np.asarray(v) for k, v in values.items() if isinstance(v, plain)})

    def load(self, group: Group, state: State, saved: Saved) -> None:
        for name, array in saved.whole.items():
            setattr(state, name, array.copy(order="K") if array.ndim else array.item())
