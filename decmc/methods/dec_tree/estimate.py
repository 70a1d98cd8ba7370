"""What the observer makes of what the agents of dec-tree hold.

Until the last pass an agent has only its own rows of X. It is scored with the whole table that
those came from, which its root offers. One that is down will never be sent that table.
"""

from typing import Any

import numpy as np

from decmc.methods.base import Factors
from decmc.methods.dec_tree import layout
from decmc.methods.dec_tree.job import Fit
from decmc.methods.dec_tree.tables import from_grid, public
from decmc.problem.arrays import Floats
from decmc.problem.units import Units
from decmc.tree.row_lists import unpack_rows

_OWN = 1 << 62  # Beyond the key of any table.


def offered(fit: Fit) -> dict[Any, Any]:
    """The roots' latest tables. While the rank is open, also the highest of this host's."""
    group, found = fit.group, dict[Any, Any]()
    for state in fit.roots.values():
        for stamp, table in state["recent"].items():
            found[stamp] = None if stamp in group.seen else _factor(fit, *table)
    if group.public.chooses_rank:
        ranks = fit.memory["rank"][~group.links.crashed()]
        found[f"rank of {group.agents[0]}"] = int(ranks.max(initial=1))
    return found


def factors(fit: Fit) -> Factors:
    group, memory = fit.group, fit.memory
    rank, private = group.public.rank, fit.blocks.private
    if group.public.chooses_rank:
        rank = max((v for k, v in group.seen.items() if isinstance(k, str)), default=1)
        private = np.c_[
            private[:, :rank] * (memory["rank"] <= rank)[group.owner, None], private[:, -2:]
        ]
    keys = np.where(memory["stamp"] > 0, memory["stamp"] << 32 | memory["root"], 0)
    is_down = group.links.crashed()
    for key in np.unique(keys[keys > 0]).tolist():
        if "levels" not in fit.passes[stamp := divmod(key, 1 << 32)]:
            is_own = (keys == key) & (is_down if stamp in group.seen else True)
            keys[is_own] = _OWN + np.flatnonzero(is_own)
    distinct, copies = np.unique(keys, return_inverse=True)
    found = [_with_rank(_copy(fit, key), rank) for key in distinct.tolist()]
    if (
        (survey := group.public.survey)
        and not survey.on_rows
        and (group.frame or memory["scaled"].any())
    ):
        scales, shifts = Units(*fit.units).against(group.frame)
        private = private * scales[:, None]
        private[:, -1] += shifts
    versions = (memory["changes"] * 2 + (keys >= _OWN)) * (group.public.rank + 1) + rank
    return Factors(np.array(found), private, rank, copies, versions=versions)


def row_systems(fit: Fit, rank: int) -> Floats:
    """t·I + R, from the last table that each agent has heard. The root keeps C at I."""
    systems = np.zeros((len(fit.memory), rank + 1, rank + 1))
    for a, (stamp, root, own_rank, *_) in enumerate(fit.memory.tolist()):
        logs = fit.blocks.columns.held[own_rank + 1, slice(*fit.rows.starts[a : a + 2])]
        if stamp and len(logs) and own_rank == rank:
            ridge = layout.ridges(fit.passes[stamp, root]["header"])[1][0]
            systems[a] = np.exp(np.median(logs)) * np.eye(rank + 1) + ridge
    return systems


def _copy(fit: Fit, key: int) -> Floats:
    group, start = fit.group, fit.group.start
    if key >= _OWN:
        stamp, root, rank, *_ = fit.memory.item(key - _OWN)
        own, units = slice(*fit.rows.starts[key - _OWN :][:2]), None
        if fit.on_rows:
            units = np.array([np.zeros(fit.height), np.ones(fit.height)])
            units[...] = [group.frame.levels, group.frame.scales] if group.frame else units
            units[:, fit.rows.rows[own]] = fit.units[:, own]
        table = fit.blocks.columns.held[: rank + 2, own].T.astype(float)
        return _factor(fit, fit.passes[stamp, root]["header"], table, fit.rows.rows[own], units)
    if key:
        if "levels" not in (word := fit.passes[stamp := divmod(key, 1 << 32)]):
            return group.seen[stamp]
        table = from_grid(word["header"], word["levels"])
        return _factor(fit, word["header"], table, unpack_rows(word), word.get("units"))
    if start:
        return np.vstack([(start.left * start.sizes).T, start.row_offsets, np.ones(fit.height)])
    return np.array([np.zeros(fit.height), np.zeros(fit.height), np.ones(fit.height)])


def _factor(fit: Fit, header: Floats, table: Floats, rows: Any, units: Floats | None) -> Floats:
    """(u, a, 1) in the observer's units."""
    found = public(header, table, rows, fit.height)
    if fit.on_rows and (units is not None or fit.group.frame):
        own = Units(np.zeros(fit.height), np.ones(fit.height)) if units is None else Units(*units)
        scales, shifts = own.against(fit.group.frame)
        found *= scales
        found[-2] += shifts
    return found


def _with_rank(factor: Floats, rank: int) -> Floats:
    if len(factor) == rank + 2:
        return factor
    found = np.zeros((rank + 2, factor.shape[1]))
    kept = min(rank, len(factor) - 2)
    found[:kept], found[-2:] = factor[:kept], factor[-2:]
    return found
