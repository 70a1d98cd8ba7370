"""What turns a method written for one agent into a method for a group, of either kind."""

import copy
import math
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from decmc.errors import InputError, notify
from decmc.methods.base import DecentralizedMethod, Factors, Saved
from decmc.methods.group import Group, Public
from decmc.methods.own.agent import Agent
from decmc.methods.traits import FullTraits, Traits
from decmc.network.conditions import Conditions
from decmc.network.link.batch import NEVER
from decmc.problem.arrays import Bools, Floats, Ints
from decmc.problem.start import Start
from decmc.store import nested
from decmc.user_classes import is_decmcs, name_of


@dataclass
class State:
    agents: list[Agent]
    methods: list[Any]  # A copy each, so that nothing passes between agents through self.
    states: list[dict[str, Any]]
    alarms: Ints  # Each state's "wake_at", or 0.
    finished: Bools  # Likewise its "finished".
    widths: list[int]  # The number of each agent's columns.
    messages: Floats  # An `AgentMethod`'s next, with their axes in the order of coding.
    shape: tuple[int, ...] = ()
    sent: dict[int, dict[Any, int]] = field(default_factory=dict)  # A `Protocol`'s, by address.


@dataclass(frozen=True)
class PerAgent(DecentralizedMethod[State]):
    method: Any

    @property
    def name(self) -> str:  # type: ignore[override]
        kind = type(self.method)
        return kind.name if is_decmcs(kind) else name_of(kind)

    @cached_property
    def traits(self) -> FullTraits:  # type: ignore[override]
        """A class may use the word for something else."""
        found = self.method.traits if isinstance(self.method.traits, Traits) else Traits()
        return FullTraits(*(getattr(found, each.name) for each in fields(Traits)))

    def warning(self, conditions: Conditions) -> str | None:
        c = conditions
        misses = c.loss.rate or c.idles_agents or c.delay or c.losses or c.silence.patience
        if not (misses and self.traits.needs_every_message):
            return None
        return (
            f"{self.name} needs every message in its round, and will settle on a wrong answer "
            "when some are lost, late or skipped; use dec-track or dgd"
        )

    def numbers_held(self, public: Public, links: int) -> float:
        """The least that its estimate takes."""
        return (public.agents * public.shape[0] + public.shape[1]) * public.rank

    def start(self, group: Group) -> State:
        agents = [_agent(group, place) for place in group.places]
        methods, count = [copy.deepcopy(self.method) for _ in agents], len(agents)
        signals = np.zeros(count, np.int64), np.zeros(count, bool)
        widths = np.diff(group.column_starts).tolist()
        state = State(agents, methods, [{}] * count, *signals, widths, np.zeros(0))
        for place, agent in enumerate(agents):
            self._keep(group, state, place, state.methods[place].start(agent), "start")
            if group.start:
                saved = self._saved_factors(group.start, slice(*group.column_starts[place:][:2]))
                found = state.methods[place].warm(agent, state.states[place], *saved)
                self._keep(group, state, place, found, "warm")
        return state

    def factors(self, group: Group, state: State) -> Factors:
        rank = max(np.shape(each["Y"])[0] for each in state.states)
        public = np.zeros((len(state.states), rank, group.public.shape[0]))
        private = np.zeros((len(group.columns), rank))
        for place, each in enumerate(state.states):
            columns, used = slice(*group.column_starts[place : place + 2]), len(each["Y"])
            public[place, :used], private[columns, :used] = each["X"].T, each["Y"].T
        return Factors(public, private, rank - self.traits.offsets)

    def save(self, group: Group, state: State) -> Saved:
        try:
            return Saved(agent={"states": nested.dump_each(state.states)})
        except TypeError as error:
            raise InputError(
                f"{self.name}: the state holds a {error}, which cannot be checkpointed; keep it "
                "to arrays and numbers, and lists and dictionaries of them"
            ) from None

    def load(self, group: Group, state: State, saved: Saved) -> None:
        for place, each in enumerate(map(nested.load, saved.agent["states"])):
            self._keep(group, state, place, each, "step")

    def progress(self, group: Group, state: State) -> dict[str, Any]:
        """The built-in rivals never finish, so the driver need not ask after every round."""
        if is_decmcs(type(self.method)):
            return {}
        return {"finished": state.finished.copy(), "wake_at": state.alarms.copy()}

    def _saved_factors(self, start: Start, own: slice) -> tuple[Floats, Floats]:
        root = np.sqrt(len(start.left))
        X, Y = start.left / root, (start.right[own] * start.sizes * root).T
        if self.traits.offsets != 2:
            return X, Y
        X = np.column_stack([X, start.row_offsets, np.ones(len(X))])
        return X, np.vstack([Y, np.ones(Y.shape[1]), start.column_offsets[own]])

    def _now(self, group: Group, state: State, place: int) -> Agent:
        """The agent as it stands in this round."""
        known = vars(state.agents[place])
        known["round"] = group.links.round
        if group.links.changes:
            known["degrees"] = group.links.degrees(place)
            known["neighbours"] = tuple(known["degrees"])
        return state.agents[place]

    def _keep(self, group: Group, state: State, place: int, found: Any, call: str) -> None:
        rows, columns = group.public.shape[0], state.widths[place]
        if not isinstance(found, dict):
            raise self._broken(group, place, call, type(found).__name__, "return the state, a dict")
        left, right = getattr(found.get("X"), "shape", None), getattr(found.get("Y"), "shape", None)
        if not left or len(left) != 2 or (left[0], right) != (rows, (left[1], columns)):
            raise self._broken(
                group,
                place,
                call,
                f"X of shape {left} and Y of shape {right}",
                f'return the arrays "X" of shape ({rows}, k) and "Y" of shape (k, {columns})',
            )
        state.states[place] = found
        alarm, finished = found.get("wake_at"), found.get("finished")
        state.alarms[place] = 0 if alarm is None else self._alarm(alarm)
        state.finished[place] = finished is True or finished is np.True_

    def _alarm(self, given: Any) -> int:
        if isinstance(given, Real) and not math.isnan(given):
            return math.ceil(min(max(float(given), 0), NEVER))
        notify(
            f'{self.name}: "wake_at" holds a {type(given).__name__}, not a round, and is ignored'
        )
        return 0

    def _broken(self, group: Group, place: int, call: str, found: str, rule: str) -> InputError:
        return InputError(
            f"{self.name}: `{call}` of agent {group.agents[place]} gave {found} in round "
            f"{group.links.round}; it must {rule}"
        )


def _agent(group: Group, place: int) -> Agent:
    columns = np.arange(group.column_starts[place], group.column_starts[place + 1])
    public, degrees = group.public, group.links.degrees(place)
    return Agent.holding(
        group.data.take_columns(columns),
        id=int(group.agents[place]),
        neighbours=tuple(degrees),
        degrees=degrees,
        directed=group.links.is_directed,
        rank=public.rank,
        agents=public.agents,
        shape=public.shape,
        seed=public.seed,
    )
