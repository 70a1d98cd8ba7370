"""What a checkpoint holds, and how its parts are shared out anew. See docs/run-folder.md."""

import zipfile
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np


@dataclass
class RunState:
    """How far a run has come."""

    round: int = 0
    seconds: float = 0.0
    simulated_seconds: float = 0.0
    history: list[dict[str, Any]] = field(default_factory=list)


def joined(arrays: dict[str, Any]) -> dict[str, Any]:
    """Each array of `bytes` objects as their contents end to end, with `NAME:lengths` beside it."""
    plain = dict(arrays)
    for key, array in arrays.items():
        if array.dtype == object:
            plain[key] = np.frombuffer(b"".join(array), np.uint8)
            plain[f"{key}:lengths"] = np.array([len(each) for each in array], np.int64)
    return plain


def parted(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `joined`."""
    found = dict(arrays)
    for key in [key.removesuffix(":lengths") for key in found if key.endswith(":lengths")]:
        pieces = np.split(found[key], found.pop(f"{key}:lengths").cumsum()[:-1])
        found[key] = np.array([piece.tobytes() for piece in pieces], object)
    return found


def verify(parts: list[Path]) -> None:
    for part in parts:
        with zipfile.ZipFile(part) as archive:
            if archive.testzip() is not None or "ids/agent.npy" not in archive.namelist():
                raise zipfile.BadZipFile(part)


def share_of(parts: list[Path], wanted: dict[str, Any]) -> dict[str, Any]:
    """The rows of one host's agents, columns and links, from whichever parts hold them."""
    pieces: dict[str, list[Any]] = defaultdict(list)
    found: dict[str, list[Any]] = defaultdict(list)
    share = {}
    for part in parts:
        with np.load(part, allow_pickle=False) as arrays:
            mine = {axis: np.isin(arrays[f"ids/{axis}"], ids) for axis, ids in wanted.items()}
            if not mine["agent"].any():
                continue
            for key, array in parted(arrays).items():
                owner, axis, *_ = key.split("/")
                if axis == "whole":
                    share[key] = array
                else:
                    (found[axis] if owner == "ids" else pieces[key]).append(array[mine[axis]])
    order = {}
    for axis, ids in wanted.items():
        order[axis] = np.empty(len(ids), np.int64)
        order[axis][np.argsort(ids)] = np.argsort(np.concatenate(found[axis]))
    return share | {key: np.concatenate(v)[order[key.split("/")[1]]] for key, v in pieces.items()}
