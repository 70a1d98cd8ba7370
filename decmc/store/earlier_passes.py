"""The passes of dec-tree as format 2 had them, in today's form. See `tree/state.py` for that.

The first part was [kind, epoch, root, stamp], with no stamp on the way up. A tree began with a
pass of its own for the lists, and lasted until the next election.
"""

from typing import Any

import numpy as np

from decmc.problem.arrays import Floats

Parts = dict[str, Any]

_ASK, _LISTS, _DOWN, _UP, _LAST = range(5)
_ADDED_AT = 8  # Where the header has gained SCALED, HELD_OUT, SUPPORT and PULL.


def header_of(earlier: Floats, scaled: int = 0, support: int = 0) -> Floats:
    return np.insert(earlier, _ADDED_AT, [scaled, 0, support, 0])


def unweighted(table: Floats, counts: Any) -> Floats:
    """Secure sums sent X with the weights that only a codec needs."""
    return table / np.sqrt(np.sqrt(np.asarray(counts, float)))[:, None]


class Passes:
    """Converts a transcript's packets, in order of time. Those of today stay as they are.

    Answers did not say how many agents they were from, so those numbers are 0.
    """

    def __init__(self, has_masks: bool) -> None:
        self._has_masks = has_masks
        self._began: dict[tuple[int, int], int] = {}
        self._counts: dict[tuple[int, int], Any] = {}
        self._asked: dict[tuple[int, int, int], int] = {}
        self._done: dict[int, tuple[Parts, Parts]] = {}  # A broadcast stays one message.

    def converted(self, round_: int, sender: int, receiver: int, parts: Parts) -> Parts:
        if len(parts.get("pass", ())) != 4:
            return parts
        kind, epoch, root, stamp = parts["pass"].tolist()
        tree = epoch, root
        began = self._began.setdefault(tree, max(1, stamp - 1) if stamp else round_)
        if kind in (_LISTS, _UP):
            stamp = self._asked.get((*tree, sender), 0)
            said = [_UP, *tree, stamp, 0, 0, 0, began]
        else:
            stamp = self._asked[*tree, receiver] = stamp or began
            said = [max(kind, _DOWN), *tree, stamp, 0, 0, 0, began, 0]
        if id(parts) not in self._done:
            found = self._contents(parts, tree) | {"pass": np.array(said, np.int32)}
            self._done[id(parts)] = parts, found
        return self._done[id(parts)][1]

    def _contents(self, parts: Parts, tree: tuple[int, int]) -> Parts:
        parts = dict(parts)
        if "header" in parts:
            parts["header"] = header_of(parts["header"])
        if "summary" in parts:  # It began with the kind of its pass, which is 0 while measuring.
            kind, rest = parts["summary"][0], parts["summary"][1:]
            parts["summary"] = np.r_[0.0, rest] if kind else np.r_[rest, np.zeros(3)]
        if self._has_masks and "counts" in parts:
            self._counts[tree] = parts["counts"]
        if "X" in parts and tree in self._counts:
            parts["X"] = unweighted(parts["X"], self._counts[tree])
        return parts
