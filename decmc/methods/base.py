"""What a method is: frozen options, with the state kept apart as plain arrays."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from decmc.kernels.crew import Task, play
from decmc.methods.group import Group, Public
from decmc.network.conditions import Conditions
from decmc.network.graph import Network
from decmc.network.messages import Inbox, Outbox, Speaker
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


@dataclass(frozen=True)
class Level:
    """When to stop a method that, on noisy data, only ever creeps towards its limit.

    The training error has moved by at most the share `change` in so many `rounds`, and the
    consensus distance is at most `consensus`.
    """

    rounds: int
    change: float
    consensus: float


@dataclass(frozen=True)
class Method(ABC, Generic[State]):
    """Subclasses are frozen dataclasses, whose fields are the method's options."""

    name: ClassVar[str]
    advice: ClassVar[str] = ""  # When to choose it, for `decmc methods`.
    max_rounds: ClassVar[int] = 1000
    tol: ClassVar[float] = 1e-9
    record_every: ClassVar[int]
    patience: ClassVar[int]  # Rounds without change before the run is called stationary.
    level: ClassVar[Level | None] = None

    @property
    def is_bayesian(self) -> bool:
        """Whether it fits the model of `als`, and learns its priors and its noise.

        Such a method scales columns unasked, can use the rows' order, and gives intervals.
        """
        return False

    @property
    def has_offsets(self) -> bool:
        """Whether it takes a saved model with offsets for its rows and columns."""
        return self.is_bayesian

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


@dataclass(frozen=True)
class DecentralizedMethod(Method[State]):
    """A method that steps a whole group of agents at once. See `AgentMethod` for one at a time.

    A round is an exchange of the outboxes followed by a step of every agent that is awake.
    """

    record_every = 10
    patience = 100
    is_dense: ClassVar[bool] = True  # Whether each link carries a whole copy of X.
    counterpart: ClassVar[str] = "als"  # The centralized method that it is compared with.

    def graph_knowledge(self, network: Network) -> dict[str, float]:
        """The spectral bounds of the graph that this method declares as public knowledge."""
        return {}

    def suited_to(self, conditions: Conditions) -> "DecentralizedMethod[Any]":
        """The form of the method for this network, where an option leaves the choice open."""
        return self

    def refusal(self, conditions: Conditions) -> str | None:
        """Why the method cannot work on this network at all, and which one can."""
        if conditions.directed:
            return (
                "needs links that run both ways; leave out --directed, or use dec-track, or "
                "push-sum (see docs/own-method.md)"
            )
        return None

    def warning(self, conditions: Conditions) -> str | None:
        """Why the method cannot converge on this network, and what to use instead."""
        return None

    def operations(self, group: Group) -> Floats:
        """Each agent's multiplications in a step, for the simulated clock and battery."""
        return group.operations

    def numbers_held(self, public: Public, links: int) -> float:
        """The least number of floats that all agents hold together, on a reliable network."""
        (rows, columns), width = public.shape, public.rank + 1
        return 3.0 * public.agents * rows * width + 2.0 * columns * width

    def format_1_order(self, state: State) -> Any:
        """Where each number of a dense message stood in a checkpoint of format 1."""
        return slice(None)

    def setup_bytes(self, group: Group) -> Ints | None:
        """What each link carries before the first round, if anything."""
        return None

    def aim(self, state: State, tol: float) -> None:
        """Take note of the user's tolerance, if the agents decide when to stop."""

    def progress(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        """For such a method, whether each agent has `finished`, and its count of `sweeps`.

        One that has finished without a result also `gave_up`.
        """
        return {}

    def row_systems(self, group: Group, state: State) -> Floats:
        """For a Bayesian method: the normal equations of a typical row, as each agent knows them.

        They are for the first rank + 1 components of `factors`, and include the ridge.
        """
        raise NotImplementedError

    def offered(self, group: Group, state: State) -> dict[Any, Any] | None:
        """What other hosts need for their `factors`. It goes through the observer, to no agent."""
        return None

    def take_offered(self, state: State, offered: dict[Any, Any]) -> None:
        """What all hosts have `offered`."""

    def details(self, group: Group, state: State) -> dict[str, NDArray[Any]]:
        """Further columns for the table of agents, such as a penalty that each has found."""
        return {}

    @abstractmethod
    def outbox(self, group: Group, state: State) -> Outbox | Speaker:
        """Where the messages come from; called once.

        An `Outbox` is arrays of the state that `step` rewrites, and `step` then gets an `Inbox`.
        A `Speaker` is asked for packets in each round, and `step` then gets `Mail`.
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
    def task(self, group: Group, state: State, inbox: Inbox) -> Task:
        """The kernel, and what it works on. These arrays stay the same from round to round."""

    def step(self, group: Group, state: State, inbox: Inbox, places: Ints) -> None:
        play(self.task(group, state, inbox), places, group.threads)


@dataclass(frozen=True)
class CentralizedMethod(Method[State]):
    """A method that sees all the data. A round is one iteration or epoch.

    The state is a dataclass. Fields that are arrays, numbers or text are saved; any other
    field must be what `start` makes of the data, and never change.
    """

    record_every = 1
    patience = 10

    @abstractmethod
    def step(self, group: Group, state: State) -> None:
        """One iteration, in place."""

    def settled(self, state: State, tol: float) -> bool | None:
        """True to stop by the method's own rule, False to forbid a stop for lack of change."""
        return None

    def summed_numbers(self, rows: int, rank: int) -> tuple[int, int] | None:
        """How many numbers an iteration would sum up a tree and send down, if it can be split."""
        return None

    def details(self, group: Group, state: State) -> dict[str, Any]:
        """Numbers and text for the summary, such as a learned ridge."""
        return {}

    def save(self, group: Group, state: State) -> Saved:
        values = {f.name: getattr(state, f.name) for f in dataclasses.fields(state)}  # type: ignore[arg-type]
        plain = np.ndarray | np.generic | int | float | str
        return Saved(whole={k: np.asarray(v) for k, v in values.items() if isinstance(v, plain)})

    def load(self, group: Group, state: State, saved: Saved) -> None:
        for name, array in saved.whole.items():
            setattr(state, name, array.copy(order="K") if array.ndim else array.item())
