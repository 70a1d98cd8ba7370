"""Refusing a decentralized run that cannot fit, before it takes the memory."""

import os
from contextlib import suppress
from pathlib import Path

from decmc.engine.plan import Plan
from decmc.errors import require
from decmc.methods.base import DecentralizedMethod

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_bytes() -> float:
    """The machine's memory, or its container's; infinite where the system does not say."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_room(plan: Plan, on_cluster: bool) -> None:
    """The estimate is a lower bound. Of a run on a cluster, this machine holds only the model."""
    method, public, conditions = plan.method, plan.public, plan.conditions
    if not isinstance(method, DecentralizedMethod):
        return
    links, copy = len(plan.network.neighbours), public.shape[0] * public.rank
    numbers = method.numbers_held(public, links)
    if method.traits.is_dense:
        numbers += links * copy * (conditions.drops_messages + conditions.delay)
    if on_cluster:
        numbers = public.agents * copy * method.traits.is_dense + public.shape[1] * public.rank
    require(
        8 * numbers <= (room := machine_bytes()),
        f"{method.name} would need at least {8 * numbers / 2**30:,.1f} GiB for {public.agents:,} "
        f"agents, {public.shape[0]:,} public lines and rank {public.rank:,}, and this machine has "
        f"{room / 2**30:,.1f}; lower the rank or the agents, let them own the longer axis with "
        "--owners, or use a larger machine or a cluster",
    )
