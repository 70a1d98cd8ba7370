"""The agents of dec-tree as format 2 saved them, in today's arrays.

Those that had finished stay in their tree. The others elect anew, as after a crash, and keep what
they knew of the model. See `tree/state.py` and `methods/dec_tree/job.py` for the names.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from decmc.problem.arrays import Ints
from decmc.problem.units import Units
from decmc.store import nested
from decmc.store.earlier_passes import header_of, unweighted

Arrays = dict[str, Any]

_NEVER, _MEMBER, _FINISHED, _LAST = 1 << 62, 1, 4, 3
# The earlier release may have gone on after its checkpoint. Masks are keyed by epochs, and noise by
# a count of answers, so both move on by more than it can have used.
_FAR = 1 << 20


@dataclass(frozen=True)
class Owned:
    """What an agent has: the `rows` that it observed, and its `columns` and `links` on the host."""

    rows: Ints
    columns: slice
    links: slice


def tree_from(
    members: list[Any],
    owned: list[Owned],
    round_: int,
    new: Arrays,
    units: Units | None,
    agents: int,
) -> Arrays:
    """`new` is what a new host's method saves, by `axis/name`. All `agents` had these `units`."""
    found = {key: array.copy() for key, array in new.items()}
    found["agent/latest_epoch"][:] = 2 * _FAR
    postpone(found, round_)
    for a, (member, own) in enumerate(zip(members, owned, strict=True)):
        course, word = member.get("course"), {"roll": np.array(-1, np.int32)}
        if course is None:
            word = _keep_fit(found, a, own, member, units, agents)
        elif "spent" in course:
            found["agent/jobs"][a] = nested.dump(course | {"answers": course["answers"] + _FAR})
        else:
            _keep_fit(found, a, own, _as_plain(course, own.rows) | member, None, agents)
        if course is not None:
            kept = {"sums": member["sweeps"], "roster": member["roster"]}
            found["agent/masking"][a] = nested.dump(nested.load(found["agent/masking"][a]) | kept)
        if member["is_finished"]:
            _keep_place(found, a, own.links, member, round_, word)
    return found


def postpone(found: Arrays, rounds: int) -> None:
    """Have a tree's first election begin so much later."""
    timers = found["agent/timer"]
    found["agent/timer"] = np.where(timers < _NEVER, timers + rounds, _NEVER)
    found["agent/alarms"] = found["agent/timer"].copy()


def finish(found: Arrays, agents: Any, epoch: int, root: Any) -> None:
    """Make these agents members of a tree whose job is done."""
    rest = dict.fromkeys(("timer", "alarms", "due"), _NEVER)
    rest |= {"role": _MEMBER, "phase": _FINISHED, "epoch": epoch, "root": root}
    for name, value in (rest | dict.fromkeys(("members", "changed", "relist"), 1)).items():
        found[f"agent/{name}"][agents] = value


def _keep_place(found: Arrays, a: int, links: slice, member: Any, round_: int, word: Any) -> None:
    election = member["election"]
    (epoch, _, minus_root), neighbours = election["term"], found["link/neighbour"][links]
    stamp = member.get("final") or (round_, -minus_root)
    finish(found, a, _FAR + epoch, -minus_root)
    parent = np.append(np.flatnonzero(neighbours == election["parent"]), -1)[0]
    place = {"parent": parent, "stamp": stamp[0]} | {k: election[k] for k in ("depth", "height")}
    for name, value in place.items():
        found[f"agent/{name}"][a] = value
    children = np.isin(neighbours, election["children"])
    for name, value in {"child": 1, "members": 1, "asked": stamp[0], "heard": round_}.items():
        found[f"link/{name}"][links][children] = value
    found["whole/pass {} {}".format(*stamp)] = _packed(word)
    if branch := member.get("branch"):
        found["agent/slot 1"][a] = (
            np.c_[branch["rows"], branch["counts"]].astype(np.int32).tobytes()
        )


def _keep_fit(
    found: Arrays, a: int, own: Owned, member: Any, units: Units | None, agents: int
) -> Any:
    """Returns the word that the agent has heard, if any."""
    scaled, private = int(bool(units)), member["block"]["private"]
    columns = np.frombuffer(found["agent/fit columns"][a]).reshape(-1, 3 + private.shape[1])
    found["agent/fit columns"][a] = np.c_[columns[:, :3], private].tobytes()
    found["agent/fit scaled"][a], found["agent/fit sweeps"][a] = scaled, member["sweeps"]
    table = units and np.array([units.levels, units.scales])
    told = table if units and units.on_rows else None
    if units:
        lines = own.rows if units.on_rows else own.columns
        found["agent/fit units"][a] = np.asarray(table).T[lines].tobytes()
    recent = {
        stamp: (header_of(header, scaled), *rest, told)
        for stamp, (header, *rest) in member["recent"].items()
    }
    if recent or not member["election"]["depth"]:
        found["agent/fit roots"][a] = nested.dump(
            {"id": member["election"]["me"], "recent": recent}
        )
    if not (member["held"] or member["last"]):
        return {}
    parts = {k: v for k, v in (member["last"] or {}).items() if k != "pass"}
    parts["header"] = header_of(parts["header"] if parts else member["held"][0], scaled, agents)
    parts |= {"units": told} if member["last"] and told is not None else {}
    stamp = member["final"] or member["stamp"]
    found["whole/table {} {}".format(*stamp)] = _packed(parts)
    for name, value in zip(("stamp", "root", "rank"), (*stamp, private.shape[1] - 2), strict=True):
        found[f"agent/fit {name}"][a] = value
    if member["held"]:
        found["agent/fit held"][a] = member["held"][1].T.astype(np.float32).tobytes()
    return parts


def _as_plain(course: Any, own: Any) -> dict[str, Any]:
    """An agent of a secure sum held a whole table without its stamp, so it is given one."""
    member: dict[str, Any] = {
        "block": course["block"],
        "recent": {},
        "held": None,
        "last": None,
        "final": None,
    }
    if not course["held"]:
        return member
    header, table, rows, counts = course["held"]
    member["stamp"] = stamp = 1, zlib.crc32(header.tobytes()) >> 1
    if header[0] == _LAST:
        return member | {"last": {"header": header, "levels": table, "rows": rows}}
    table = unweighted(table, counts)
    held = header, table[rows.searchsorted(own)]
    return member | {"held": held, "recent": {stamp: (header, table, rows)}}


def _packed(parts: Any) -> Any:
    return np.frombuffer(nested.dump(parts), np.uint8)
