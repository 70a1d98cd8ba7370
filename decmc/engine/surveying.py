"""A host whose agents agree on the columns' units, before or beside a method without a tree.

There are three stages, each with its own channel: the method on the values as given, the survey,
and the method on standardized values. The survey's word names a round, and each agent goes over
from the first stage to the last in that round, or as soon as the word reaches it.

Agents that were asked to standardize skip the first stage. The others hold a survey only if one of
them sees cause for it, in what the method's own messages have told it of all the data.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decmc.engine.host import NetworkHost
from decmc.engine.stage import Stage
from decmc.methods.base import Factors, Saved
from decmc.methods.group import Group
from decmc.methods.shared.survey import SurveyJob, SurveyMethod
from decmc.network.link.batch import NEVER
from decmc.network.link.channel import Channel
from decmc.network.link.state import LinkState
from decmc.problem.arrays import Bools, Floats, Ints, starts_of
from decmc.store.checkpoint_parts import parted

RAW, SURVEY, STANDARDIZED = _NAMES = "", "survey ", "standardized "
FOLDERS = {RAW: "", SURVEY: "survey", STANDARDIZED: "standardized"}  # Within a transcript.


class SurveyingHost(NetworkHost):
    """A stage is opened when this host or a peer first needs it. Most runs have only one."""

    def _start(self) -> Any:
        """A saved model is in the observer's units, so only the stage that has those gets it."""
        self.group = replace(self.group, start=None if self.plan.units else self.plan.start)
        return super()._start()

    def _open_stages(self) -> None:
        assert self.plan.public.survey
        self._judges, self._job = self.plan.public.survey.judges, SurveyJob(self.group)
        self._begins = self._job.begins.copy()
        self._assumed = (
            self._job.heard.copy()
        )  # The units on which the last stage's state is built.
        if self._judges:
            super()._open_stages()
        if self.plan.tap or not self._judges:
            self._open(SURVEY)
        if self.plan.tap:
            self._open(STANDARDIZED)
        self.channel = next(iter(self.stages.values())).channel

    def _open(self, name: str) -> Stage:
        if name in self.stages:
            return self.stages[name]
        plan, links, folder = self.plan, LinkState(self.routes, self.plan.conditions), FOLDERS[name]
        if name == SURVEY:
            method, group = SurveyMethod(self._job), replace(self.group, links=links)
            stage = Stage(plan, method, group, method.start(group), (), folder)
        else:
            taps, folder = ((), folder) if self._judges else (self.taps, "")
            stage = Stage(plan, self.method, *self._standardized(links), taps, folder)
            stage.channel.limit(self._begins, NEVER)
        links.move_to(self.round)
        self.stages = {k: each for k in _NAMES if (each := (self.stages | {name: stage}).get(k))}
        return stage

    def _standardized(self, links: LinkState) -> tuple[Group, Any]:
        """The last stage's group, and its state as it would be before round 1.

        An agent without units is prepared for those that the host has seen, as it will mostly get
        the same. It neither steps nor sends until it has its own.
        """
        heard, plan = self._job.heard, self.plan
        self._assumed = np.where(heard > 0, heard, heard.max())
        data = replace(self.group.data, values=self._job.standardized(self._assumed))
        group = replace(self.group, data=data, start=plan.start if plan.units else None)
        state = self.method.start(replace(group, links=LinkState(self.routes, plan.conditions)))
        return replace(group, links=links), state

    def _rounds(self, most: int) -> list[float]:
        """The agents look at what they know of all the data in rounds 2, 4, 8, and so on."""
        to_next_look = (1 << self.round.bit_length()) - self.round
        found = super()._rounds(min(most, to_next_look) if self._judges else most)
        if self._judges and self.round > 1 and self.round.bit_count() == 1:
            alarmed = self._job.has_cause(self.method.overall(self.group, self.state))
            alarmed &= self.channel.alive(self.round) & (self._job.heard == 0)
            if alarmed.any():
                survey = self._open(SURVEY)
                survey.state.tree.rouse(np.flatnonzero(alarmed))
                survey.channel.notice_alarms()
        if SURVEY in self.stages:
            self._follow_the_word()
        return found

    def _follow_the_word(self) -> None:
        """Give the agents that it has just reached a state that begins from their units."""
        if not (is_new := self._job.begins != self._begins).any():
            return
        had_units, self._begins = self._begins < NEVER, self._job.begins.copy()
        stage = self._open(STANDARDIZED)
        if self._job.on_rows and (self._assumed != self._job.heard)[is_new].any():
            group, state = self._standardized(stage.group.links)
            if had_units.any():
                saved = self.method.save(stage.group, stage.state), self.method.save(group, state)
                self.method.load(group, state, self._merged(had_units, *saved))
            stage.go_on_with(group, state)
        stage.channel.limit(self._begins, NEVER)
        if self._judges:
            self.channel.limit(0, self._begins)

    def _merged(self, is_first: Bools, first: Saved, second: Saved) -> Saved:
        """The first's arrays for these agents, and the second's for the rest."""
        owners = {
            "agent": self.group.places,
            "column": self.group.owner,
            "link": self.routes.owners,
        }
        merged = Saved(
            **{axis: {k: v.copy() for k, v in second.tables()[axis].items()} for axis in owners}
        )
        for axis, of in owners.items():
            for name, array in merged.tables()[axis].items():
                array[is_first[of]] = first.tables()[axis][name][is_first[of]]
        return merged

    def _has_begun(self) -> Bools:
        return self._begins <= self.round + 1

    def _of_own_stage(self, read: Callable[[Group, Any], dict[str, Any]]) -> dict[str, Any]:
        """Arrays by agent, each agent's from the stage that it is in."""
        found, last = read(self.group, self.state), self.stages.get(STANDARDIZED)
        if not (last and (has_begun := self._has_begun()).any()):
            return found
        later = read(last.group, last.state)
        return {k: np.where(has_begun, later[k].T, each.T).T for k, each in found.items()}

    def factors(self) -> Factors:
        """In the observer's units, which are those of the survey unless that was misled."""
        found, has_begun = self.method.factors(self.group, self.state), self._has_begun()
        if not (self.plan.units or has_begun.any()):
            return found
        last, owner = self.stages.get(STANDARDIZED), self.group.owner
        later = self.method.factors(last.group, last.state) if last and has_begun.any() else found
        has_offsets, conditions = self.method.traits.is_bayesian, self.plan.conditions
        may_be_misled = has_offsets or bool(self.plan.liars or conditions.drops_messages)
        size = max(found.private.shape[1], later.private.shape[1])
        size += may_be_misled and not has_offsets  # A component for the levels.
        (public, private), (theirs, own) = _widened(found, size), _widened(later, size)
        public[has_begun], private[has_begun[owner]] = theirs[has_begun], own[has_begun[owner]]
        if may_be_misled and not has_offsets:
            private[:, -1] = 1.0
        if may_be_misled:
            self._convert(public, private, -1 - has_offsets)
        return Factors(public, private, np.where(has_begun, later.rank, found.rank))

    def _convert(self, public: Floats, private: Floats, constant: int) -> None:
        """From each agent's units. The private factor of this component is the same throughout."""
        owner, job = self.group.owner, self._job
        for agents, units in job.units_of(self._has_begun(), job.heard, or_none=self._judges):
            scales, shifts = units.against(self.plan.units)
            if job.on_rows:
                values = np.ones(len(public))
                values[owner] = np.where(private[:, constant], private[:, constant], 1.0)
                public[agents] *= scales
                public[agents, constant] += shifts / values[agents, None]
            else:
                private[agents[owner]] *= scales[agents[owner], None]
                private[agents[owner], -1] += shifts[agents[owner]]

    def _progress(self) -> dict[str, NDArray[Any]]:
        """No run is over while a survey is under way."""
        found, survey = self._of_own_stage(self.method.progress), self.stages.get(SURVEY)
        is_busy = ~survey.state.tree.is_at_rest if survey else np.zeros(len(self._begins), bool)
        return found | {
            "surveying": is_busy | ((self._begins < NEVER) & (self._begins > self.round))
        }

    def _details(self) -> dict[str, Any]:
        began = np.where(self._has_begun(), self._begins - 1, 0)
        return self._of_own_stage(self.method.details) | {
            "scaled_in": began,
            "units": self._job.heard,
        }

    def _row_systems(self) -> Floats:
        return self._of_own_stage(lambda *own: {"": self.method.row_systems(*own)})[""]

    def save(self) -> dict[str, NDArray[Any]]:
        """All hosts save the same stages: those that any may have opened."""
        for name in _NAMES[1:] if self.routes.peers else ():
            self._open(name)
        return super().save()

    def load(self, arrays: dict[str, NDArray[Any]], round_: int) -> None:
        self.round = self.group.links.round = round_
        if any(key.startswith(SURVEY) for key in arrays):
            survey = {
                k.removeprefix(SURVEY): v for k, v in parted(arrays).items() if k.startswith(SURVEY)
            }
            self._job.load(Saved.from_flat("method", survey))
            self.stages.pop(STANDARDIZED, None)
            self._open(SURVEY)
            self._follow_the_word()
        if any(key.startswith(STANDARDIZED) for key in arrays):
            self._open(STANDARDIZED)
        super().load(arrays, round_)
        self._assumed = self._job.heard.copy()  # Another host may have assumed other units.

    def _send(self, round_: int, make: Callable[[Channel, int], list[Any]]) -> int:
        """The length of each stage's bundle, or -1, and then those bundles."""
        sent = 0
        for peer in self.routes.peers:
            assert self.post
            own = {k: b"".join(make(stage.channel, peer)) for k, stage in self.stages.items()}
            lengths = np.array([len(own[k]) if k in own else -1 for k in _NAMES])
            padded = (each + bytes(-len(each) % 8) for each in own.values())
            sent += self.post.send(peer, round_, [lengths, *padded])
        return sent

    def _wait(self, peer: int, round_: int) -> dict[str, memoryview]:
        bundle, found = super()._wait(peer, round_)[""], {}
        lengths = np.frombuffer(bundle, np.int64, len(_NAMES))
        starts: Ints = 8 * (len(_NAMES) + starts_of((lengths + 7) // 8))
        for name, start, length in zip(_NAMES, starts.tolist(), lengths.tolist(), strict=False):
            if length >= 0:
                is_new, stage = name not in self.stages, self._open(name)
                if is_new and round_:  # It has nothing to say, but takes part in this round.
                    stage.channel.send(round_)
                found[name] = bundle[start : start + length]
        return found


def _widened(factors: Factors, size: int) -> tuple[Floats, Floats]:
    """Copies with further components, which are zero."""
    more = size - factors.private.shape[1]
    public = np.pad(factors.public, [(0, 0), (0, more), (0, 0)])
    return public, np.pad(factors.private, [(0, 0), (0, more)])
