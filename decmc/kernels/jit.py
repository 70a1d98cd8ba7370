"""How kernels are compiled and spread over threads."""

from collections.abc import Callable, Iterable
from itertools import chain, pairwise
from typing import Any, TypeVar, cast

import numba

from decmc.kernels.compiler import Kernel
from decmc.kernels.disk_cache import DiskCache
from decmc.kernels.workers import offer
from decmc.problem.arrays import Floats, Ints

F = TypeVar("F", bound=Callable[..., Any])

# Waking a thread takes about as long as this many multiplications.
WAKING = 800_000
# numba passes on to a callee whatever option it has not set itself.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False, "forceinline": False}


def kernel(function: F) -> F:
    """Compile without the GIL and cache on disk.

    Sums are not reordered, which would let results depend on where arrays lie in memory.
    Loops that need vectors spell them out with `kernels.simd`.
    """
    return compiled(function, _nrt=True)


def lean(function: F) -> F:
    """A `kernel` that allocates no array, and so can do without counting references.

    The counts are atomic, and for a small agent they cost more than its arithmetic.
    """
    return compiled(function, _nrt=False)


def inlined(function: F) -> F:
    """A `lean` kernel that is compiled into its callers, as tuples of arrays are slow to pass."""
    return compiled(function, _nrt=False, forceinline=True)


def spelled_out(function: F) -> F:
    """A `lean` kernel whose long loops, and those of its callees, are all written in vectors.

    LLVM is then spared vectorizing and unrolling the short ones, which shortens compiling.
    """
    return compiled(function, _nrt=False, as_written=True)


def brief(function: F) -> F:
    """A `lean` kernel that keeps the GIL, as winning it back in a Ray actor takes longer."""
    return compiled(function, _nrt=False, nogil=False)


def compiled(function: F, cached_as: Callable[..., Any] | None = None, **options: bool) -> F:
    """A kernel with these options. One that only wraps another is `cached_as` that other."""
    chosen = _OPTIONS | options
    dispatcher = Kernel(function, chosen)
    dispatcher._cache = DiskCache(cached_as or function, chosen)
    return cast(F, dispatcher)


def default_threads() -> int:
    """The cores that this process may use, or `NUMBA_NUM_THREADS`."""
    return int(numba.config.NUMBA_NUM_THREADS)


def in_threads(
    function: Callable[..., object], items: Ints, work: Floats, threads: int, *arguments: Any
) -> None:
    """Call `function(some items, *arguments)` so that each item is handled once.

    `work[item]` estimates an item's multiplications. No item's result may depend on another's.
    """
    if threads > 1 and len(items) > 1:
        load = work[items].cumsum()
        threads = min(threads, len(items), int(load[-1] // WAKING))
    if threads <= 1 or len(items) <= 1:
        function(items, *arguments)
        return
    # The caller's first piece is larger, so that it need not sleep until the others are done.
    # Long work is cut finer, so that a thread that is held up leaves pieces for the rest.
    count = threads * min(8, 1 + int(load[-1] // (4 * WAKING * threads)))
    share = (load[-1] - WAKING) / count
    cuts = load.searchsorted([WAKING + share * k for k in range(1, count)]).tolist()
    pieces = iter([items[a:b] for a, b in pairwise([0, *cuts, len(items)]) if a < b])

    def drain(some: Iterable[Ints]) -> None:
        for piece in some:
            function(piece, *arguments)

    first = next(pieces)
    others = offer([lambda: drain(pieces)] * (threads - 1))
    try:
        drain(chain([first], pieces))
    finally:
        for other in others:
            other.finish()
