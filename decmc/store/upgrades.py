"""Checkpoints of earlier formats, converted as they are opened. All else knows only today's."""

import io
from typing import Any, Protocol

import numpy as np

from decmc.problem.units import Units
from decmc.store import nested
from decmc.store.checkpoint_parts import RunState
from decmc.store.earlier_trees import Arrays, Owned, finish, postpone, tree_from

_SURVEY, _STANDARDIZED = "survey ", "standardized "
_SCALED = "scaled_train_rmse"  # A history had it from the round in which the agents took units.


class NewHost(Protocol):
    """The host that is to load a share. It gives what hosts save before round 1, as `parted`."""

    @property
    def units(self) -> Units | None:
        """The observer's."""

    @property
    def has_survey(self) -> bool: ...

    @property
    def agents(self) -> int:
        """On all hosts."""

    def owned(self) -> list[Owned]: ...

    def fresh(self) -> Arrays: ...

    def standardized(self) -> Arrays:
        """Of one without a survey, whose data is in the observer's units."""

    def surveying(self) -> Arrays:
        """Of one that begins with the survey."""


def upgraded(share: Arrays, run: RunState, host: NewHost) -> Arrays:
    """One host's share in today's format."""
    if "method/agent/members" in share and "method/agent/epoch" not in share:
        return _with_tree(share, run, host)
    if "channel/link/ledger" not in share or "channel/link/undelivered" in share:
        return share
    new = host.standardized() if host.has_survey else host.fresh()
    if "channel/link/ages" in share and "channel/link/dates" not in share:
        share = _from_format_1(share, run.round, new)
    share = {k: v for k, v in new.items() if k.startswith("channel/")} | share
    return _in_stages(share, run, host) if host.has_survey else share


def _scaled_in(run: RunState) -> int | None:
    """The round by which a survey had made the agents start again in their units, if one had."""
    return next((row["round"] for row in run.history if row.get(_SCALED) is not None), None)


def _is_in_doubt(run: RunState, host: NewHost) -> bool:
    """Whether they may have done so since the history's last row. The state then cannot be read."""
    is_due = host.has_survey and host.units is not None and _scaled_in(run) is None
    return is_due and run.history[-1]["round"] < run.round


def _with_tree(share: Arrays, run: RunState, host: NewHost) -> Arrays:
    """What was on its way is lost."""
    scaled_in = _scaled_in(run) if host.has_survey else None
    new, units = (host.fresh(), None) if scaled_in is None else (host.standardized(), host.units)
    if not _is_in_doubt(run, host):
        members = [nested.load(each) for each in share["method/agent/members"]]
        tree = tree_from(
            members, host.owned(), run.round, _within("method/", new), units, host.agents
        )
        new |= _named("method/", tree | {"agent/work": share["method/agent/work"]})
    if scaled_in is not None:
        new["method/agent/fit scaled_in"][:] = scaled_in
    return new | _ledger(share) | {k: v for k, v in share.items() if k.startswith("liars/")}


def _in_stages(share: Arrays, run: RunState, host: NewHost) -> Arrays:
    """The survey was played apart, and the method then started again in place."""
    new, scaled_in, units = host.fresh(), _scaled_in(run), host.units
    if units and scaled_in is None and "channel/link/ledger" in new:
        return new | (_ledger(share) if _is_in_doubt(run, host) else share)
    new |= _named(_SURVEY, _within(_SURVEY, host.surveying()))
    survey = _within(f"{_SURVEY}method/", new)
    if units and scaled_in is None:  # They were waiting for the survey.
        postpone(survey, run.round)
        new |= _named(_STANDARDIZED, host.standardized() | _ledger(share))
    else:
        finish(survey, ..., 1, survey["agent/id"])
    if units and scaled_in is not None:
        survey["agent/word"][:], survey["agent/begins"][:] = 1, scaled_in + 1
        survey |= {"whole/units 1": np.array([units.levels, units.scales])} if units.on_rows else {}
        new |= _named(_STANDARDIZED, share)
    return new | ({} if units else share) | _named(f"{_SURVEY}method/", survey)


def _ledger(share: Arrays) -> Arrays:
    return {key: array for key, array in share.items() if key.endswith("/ledger")}


def _within(prefix: str, arrays: Arrays) -> Arrays:
    return {k.removeprefix(prefix): v.copy() for k, v in arrays.items() if k.startswith(prefix)}


def _named(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + key: array for key, array in arrays.items()}


def _from_format_1(share: Arrays, round_: int, fresh: Arrays) -> Arrays:
    share = share | {"channel/link/dates": np.maximum(0, round_ - share["channel/link/ages"])}
    if (states := share.pop("method/agent/state", None)) is None:
        return share
    share["method/agent/states"] = nested.dump_each(map(_state_of, states))
    # A user's message lay with all its axes in reverse.
    shape, axes = fresh["method/agent/layout"][0].tolist()
    order = np.arange(np.prod(shape, dtype=int)).reshape(shape[::-1]).T.transpose(axes).ravel()
    copies = [key for key in share if key.endswith(("/copies", "/stale"))]
    return share | {key: share[key][:, order] for key in copies}


def _state_of(packed: Any) -> dict[str, Any]:
    with np.load(io.BytesIO(packed[:-1]), allow_pickle=False) as arrays:
        return {name: each if each.ndim else each.item() for name, each in arrays.items()}
