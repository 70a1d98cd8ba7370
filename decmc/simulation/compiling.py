"""What a run does while its kernels compile: it says so, and puts a second core to work."""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from decmc.errors import Notice
from decmc.kernels.compiler import watched_by
from decmc.kernels.jit import default_threads
from decmc.methods.base import DecentralizedMethod
from decmc.methods.table import method_class
from decmc.problem.synthetic import Synthetic
from decmc.simulation.settings import Settings

_UNNOTICED = 0.5  # Seconds.
_BETWEEN_LINES = 3.0
# Methods with no kernel of their own, whose runs compile each channel and the observer.
_COMMON = "from decmc.simulation.precompile import warm_up; warm_up({!r}); warm_up({!r})"
_DENSE_FIRST, _PACKETS_FIRST = ("dgd", "gossip-mf"), ("gossip-mf", "dgd")


class _Watch:
    def __init__(self, threads: int) -> None:
        self.helper: subprocess.Popen[bytes] | None = None
        self.may_ask, self.count, self.has_spoken = threads > 1, 0, False
        self.began = self.due = 0.0

    def __call__(self, function: Callable[..., Any]) -> None:
        if function.__module__.startswith("decmc.io."):  # The input may yet be refused.
            return
        now, self.count = time.monotonic(), self.count + 1
        if self.count == 1:
            self.began, self.due = now, now + _UNNOTICED
        if self.may_ask and function.__module__.startswith(("decmc.methods.", "decmc.tree.")):
            self.may_ask = False
            self._ask_for_help(_PACKETS_FIRST if "tree." in function.__module__ else _DENSE_FIRST)
        if now >= self.due:
            line = f"Compiling: {self.count} functions so far, in {now - self.began:.0f} s"
            if not self.has_spoken:
                line = "Compiling kernels for this machine. Later runs find them in the cache."
            self.has_spoken, self.due = True, now + _BETWEEN_LINES
            with suppress(OSError, ValueError):
                print(line, file=sys.stderr, flush=True)

    def _ask_for_help(self, methods: tuple[str, str]) -> None:
        """Another process compiles into the cache what the run needs after its method's kernels."""
        home = os.pathsep.join(
            filter(None, [str(Path(__file__).parents[2]), os.getenv("PYTHONPATH")])
        )
        variables = os.environ | {"PYTHONPATH": home, "NUMBA_NUM_THREADS": "1"}
        silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with suppress(OSError):
            self.helper = subprocess.Popen(
                [sys.executable, "-P", "-c", _COMMON.format(*methods)], env=variables, **silent
            )


@contextmanager
def compiling_aloud(threads: int | None) -> Iterator[None]:
    """Progress goes to standard error, and only if something is not in the cache."""
    watch = _Watch(threads or default_threads())
    try:
        with watched_by(watch):
            yield
    finally:
        if watch.helper:
            watch.helper.kill()
            watch.helper.wait()


@contextmanager
def tiny_run(method: str, **settings: Any) -> Iterator[tuple[Synthetic, Settings]]:
    """The data and settings of a few rounds, which give no notice."""
    usual = {"method": method, "max_rounds": 20, "tol": 0, "threads": 1}
    if issubclass(method_class(method), DecentralizedMethod):
        usual |= {"agents": 4, "topology": "grid"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        yield Synthetic(24, 32, 2, noise=0.01), Settings.from_keywords(usual | settings)
