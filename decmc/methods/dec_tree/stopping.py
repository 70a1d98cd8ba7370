"""When the root stops, judged from the training data alone."""

from typing import Any

import numpy as np

from decmc.methods.shared.moments import LEAST_NOISE
from decmc.problem.arrays import Floats

_CALM_STEPS = 3
_DYING = 0.75  # A calm step counts twice if its change is at most this share of the one before.
_PATIENCE = 15
_GROWTH = 1.3  # A component that grows faster may yet explain much, though it is still tiny.


def unsettled(rank: int) -> dict[str, Any]:
    """What `judge` remembers. `powers` are the components' mean squares, in rising order."""
    counts = {"calm": 0, "idle": 0, "rising": True, "done": False}
    return {"powers": np.full(rank, 1.0), "lowest": np.inf, "change": 0.0, **counts}


def judge(
    state: dict[str, Any], factors: Floats, noises: tuple[float, float], tol: float, fresh: float
) -> None:
    """Set `done` after a step that took the noise variance from one of `noises` to the other.

    Exact data is done when its relative residual is below `tol`. Other data is done when the
    noise variance is calm, or only jitters, and no component is emerging. Calm is a change
    below tol^0.3, which is 0.2% by default: each further sweep costs as much as the first. A step
    counts only for the share of the entries whose answers were `fresh`.
    """
    (before, noise), share = noises, tol**0.3
    powers = np.linalg.eigvalsh(factors.T @ factors / len(factors))
    powers = np.maximum(powers, 1e-15 * powers[-1])
    noisy = noise > 1e4 * LEAST_NOISE
    growing = noisy and (powers > _GROWTH * state["powers"]).any()
    calm = noisy and not growing and abs(noise / before - 1) < share * fresh
    level = noise if noisy else state["residual"]
    # On sparse data the first sweeps overfit, and the noise variance has to rise before it falls.
    state["rising"] = bool(state["rising"] and noise > (1 + share) * before)
    if state["rising"] or level < (1 - share) * state["lowest"]:
        state.update(lowest=level, idle=0)
    else:
        state["idle"] += fresh**2 * (not growing)
    change = noise / before - 1
    is_dying = 0 < change / (state["change"] or -change or 1) < _DYING
    steps = fresh**2 * (1 + (is_dying and state["calm"] > 0))
    state.update(powers=powers, change=change, calm=state["calm"] + steps if calm else 0)
    settled = state["calm"] >= _CALM_STEPS or state["idle"] >= _PATIENCE
    state["done"] = bool(tol > 0 and (settled or (fresh > 0.5 and state["residual"] <= tol**2)))
