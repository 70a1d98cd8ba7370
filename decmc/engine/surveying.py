"""A host whose agents agree on the columns' units before, or while, they run a method without a tree.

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
    """A stage is opened when this host or a peer first needs it, so most runs have only the first."""

    def _start(self) -> Any:
        return self.method.start(replace(self.group, start=None))

    def _open_stages(self) -> None:
        assert self.plan.public.survey
        self._judges, self._begins = (
            self.plan.public.survey.judges,
            np.full(len(self.group.agents), NEVER),
        )
        self.group = replace(self.group, start=None)
        self._job = SurveyJob(self.group)
        self._heard = self._job.heard.copy()
        if self._judges:
            super()._open_stages()
        for name in _NAMES[1:] if self.plan.tap or not self._judges else ():
            self._open(name)
        self.channel = next(iter(self.stages.values())).channel

    def _open(self, name: str) -> Stage:
        if name in self.stages:
            return self.stages[name]
        plan, links = self.plan, LinkState(self.routes, self.plan.conditions)
        if name == SURVEY:
            method: Any = SurveyMethod(self._job)
            group, folder = replace(self.group, links=links), FOLDERS[name]
        else:
            method, group = self.method, self._standardized(links)
            folder = FOLDERS[name] if self._judges else ""
        taps = self.taps if not folder else ()
        stage = Stage(plan, method, group, method.start(group), taps, folder)
        links.move_to(self.round)
        if name == STANDARDIZED:
            stage.channel.limit(self._begins, NEVER)
        self.stages = {k: each for k in _NAMES if (each := (self.stages | {name: stage}).get(k))}
        return stage

    def _standardized(self, links: LinkState) -> Group:
        data = replace(self.group.data, values=self._job.standardized())
        return replace(self.group, data=data, links=links, start=self.plan.start)

    def _rounds(self, most: int) -> list[float]:
        """The agents look at what they know of all the data in rounds 2, 4, 8, and so on."""
        found = super()._rounds(
            min(most, (1 << self.round.bit_length()) - self.round) if self._judges else most
        )
        if self._judges and self.round > 1 and self.round.bit_count() == 1:
            alarmed = self._job.has_cause(self.method.overall(self.group, self.state))
            if len(alarmed := np.flatnonzero(alarmed & self.channel.alive(self.round))):
                survey = self._open(SURVEY)
                survey.state.tree.rouse(alarmed)
                survey.channel.notice_alarms()
        self._follow_the_word()
        return found

    def _follow_the_word(self) -> None:
        """Give the agents that it has just reached a state that begins from their units."""
        is_new = (self._job.heard != self._heard) & (self._job.begins < NEVER)
        self._heard[:] = self._job.heard
        if not is_new.any():
            return
        has_begun, self._begins = self._begins < NEVER, self._job.begins.copy()
        if (stage := self.stages.get(STANDARDIZED)) and self._job.on_rows:
            group = self._standardized(stage.group.links)
            state = self.method.start(group)
            saved = self.method.save(stage.group, stage.state), self.method.save(group, state)
            self.method.load(group, state, self._merged(has_begun, *saved))
            stage.group, stage.state = group, state
            stage.channel.read_from(self.method.outbox(group, state))
        self._open(STANDARDIZED).channel.limit(self._begins, NEVER)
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
        found, last, owner = (
            self.method.factors(self.group, self.state),
            self.stages.get(STANDARDIZED),
            self.group.owner,
        )
        has_begun, frame = self._has_begun(), self.plan.units
        if not (frame or has_begun.any()):
            return found
        public, private, rank = found.public.copy(), found.private.copy(), found.rank
        if last and has_begun.any():
            later = self.method.factors(last.group, last.state)
            size = max(private.shape[1], later.private.shape[1])
            (public, private), (theirs, own) = _widened(found, size), _widened(later, size)
            public[has_begun], private[has_begun[owner]] = theirs[has_begun], own[has_begun[owner]]
            rank = np.where(has_begun, later.rank, rank)
        has_offsets, conditions = self.method.traits.is_bayesian, self.plan.conditions
        if not has_offsets and (
            self.plan.liars or conditions.drops_messages
        ):  # A component for levels.
            public, private = _widened(Factors(public, private, rank), private.shape[1] + 1)
            private[:, -1] = 1.0
        elif not has_offsets:  # Nothing can have misled the survey.
            return Factors(public, private, rank)
        for agents, units in self._job.units_of(has_begun, or_none=self._judges):
            scales, shifts = units.against(frame)
            if (
                self._job.on_rows
            ):  # The shifts go to the component whose private factor is a constant.
                at, constants = -1 - has_offsets, np.ones(len(public))
                constants[owner] = np.where(private[:, at], private[:, at], 1.0)
                public[agents] *= scales
                public[agents, at] += shifts / constants[agents, None]
            else:
                private[agents[owner]] *= scales[agents[owner], None]
                private[agents[owner], -1] += shifts[agents[owner]]
        return Factors(public, private, rank)

    def _progress(self) -> dict[str, NDArray[Any]]:
        """No run is over while a survey is under way."""
        found, survey = self._of_own_stage(self.method.progress), self.stages.get(SURVEY)
        is_busy = ~survey.state.tree.is_at_rest if survey else np.zeros(len(self._begins), bool)
        return found | {
            "surveying": is_busy | ((self._begins < NEVER) & (self._begins > self.round))
        }

    def _details(self) -> dict[str, Any]:
        began = np.where(self._has_begun(), self._begins - 1, 0)
        return self._of_own_stage(self.method.details) | {"scaled_in": began}

    def _row_systems(self) -> Floats:
        return self._of_own_stage(lambda *own: {"": self.method.row_systems(*own)})[""]

    def save(self) -> dict[str, NDArray[Any]]:
        """All hosts save the same stages: those that any may have opened."""
        for name in _NAMES[1:] if self.routes.peers else ():
            self._open(name)
        return super().save()

    def load(self, arrays: dict[str, NDArray[Any]], round_: int) -> None:
        self.round = round_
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
