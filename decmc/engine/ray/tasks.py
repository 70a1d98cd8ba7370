"""Independent calls of one function, in this process or as Ray tasks."""

import itertools
import pickle
from collections.abc import Callable, Collection, Generator, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from decmc.engine.ray.replies import Reply, Told
from decmc.engine.ray.runtime import connected_ray
from decmc.engine.ray.shipping import with_modules
from decmc.errors import RunError

Item = TypeVar("Item")
Value = TypeVar("Value")

_SECONDS_WITHOUT_CORES = 20.0


@dataclass(frozen=True)
class Failure:
    """Stands for the value of a call that raised, or whose process died."""

    reason: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        ours = type(error).__module__.startswith("decmc.")
        return cls(str(error) if ours else f"{type(error).__name__}: {error}")


def in_process(
    function: Callable[[Item, Any], Value], items: Iterable[Item], shared: Any
) -> Generator[tuple[Item, Value | Failure], None, None]:
    """Yield each item with `function(item, shared)`, in order."""
    for item in items:
        yield item, _guarded(function, item, shared)


def on_ray(
    function: Callable[[Item, Any], Value],
    items: Iterable[Item],
    shared: Any,
    address: str | None = None,
    at_once: int | None = None,
    modules: Collection[str] = (),
) -> Generator[tuple[Item, Value | Failure], None, None]:
    """As `in_process`, in the order of finishing. Closing the generator cancels the rest.

    `shared` travels once to each node, and the user's `modules` travel by value. A task whose
    worker dies is tried once more, since the cause may have been its node.
    """
    with connected_ray(address) as ray:
        task = ray.remote(num_cpus=1, max_retries=1)(_unpack_and_call)
        stored, waiting = ray.put(shared), iter(items)
        running: dict[Any, Item] = {}
        told: Told = set()
        try:
            while True:
                # A short queue keeps the workers busy without holding every item twice.
                most = at_once or 2 * max(1, int(_cores(ray)))
                for item in itertools.islice(waiting, max(0, most - len(running))):
                    running[task.remote(with_modules((function, item), modules), stored)] = item
                if not running:
                    return
                ready, _ = ray.wait(list(running), timeout=_SECONDS_WITHOUT_CORES)
                if not ready and _cores(ray) < 1:
                    raise RunError("the Ray cluster has no CPU to run a task on; add a worker")
                for reference in ready:
                    yield running.pop(reference), _fetch(ray, reference, told)
        finally:
            for reference in running:
                ray.cancel(reference, force=True)


def _cores(ray: Any) -> float:
    return ray.cluster_resources().get("CPU", 0)


def _fetch(ray: Any, reference: Any, told: Told) -> Any:
    try:
        reply = ray.get(reference)
    except ray.exceptions.RayTaskError as error:
        return Failure.of(error.cause)
    except ray.exceptions.RayError as error:
        return Failure(f"its worker or node died ({type(error).__name__})")
    reply.tell(told)
    return Failure.of(reply.raised.rebuilt()) if reply.raised else reply.value


def _unpack_and_call(packed: bytes, shared: Any) -> Reply:
    """Unpickling runs the user's code as well."""

    def call() -> Any:
        function, item = pickle.loads(packed)
        return _guarded(function, item, shared)

    return Reply.of(call)


def _guarded(function: Callable[[Item, Any], Value], item: Item, shared: Any) -> Value | Failure:
    try:
        return function(item, shared)
    except (Exception, SystemExit) as error:
        return Failure.of(error)
