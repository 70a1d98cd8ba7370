"""Checkpoints of earlier formats, converted as they are opened. All else knows only today's."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np

from decmc.store import nested
from decmc.store.checkpoint_parts import parted

Arrays = dict[str, Any]


def upgraded(share: Arrays, round_: int, fresh: Callable[[], Arrays]) -> Arrays:
    """One host's share in today's format. `fresh` gives what that host saves before round 1."""
    if "channel/link/ages" in share and "channel/link/dates" not in share:
        share = _from_format_1(share, round_, parted(fresh()))
    if "channel/link/ledger" in share and "channel/link/undelivered" not in share:
        share = share | {k: v for k, v in parted(fresh()).items() if _is_added(k, share)}
    return share


def _is_added(key: str, share: Arrays) -> bool:
    """Whether it is state of the channel that earlier formats lack, and that starts anew."""
    return key.startswith("channel/") and key not in share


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
