"""numba's compiler, arranged so that each piece of machine code is optimized and emitted once.

Left alone, numba optimizes a callee, emits it with two wrappers, and does all that again in every
caller above it. Here a kernel that another one calls is a *part*: it is only translated to LLVM's
form, and the kernel that Python calls is optimized together with all its parts.
"""

import gc
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

from llvmlite import binding as llvm
from numba.core import codegen, compiler, registry, types
from numba.extending import intrinsic

Watcher = Callable[[Callable[..., Any]], None]
_WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Tell the watcher of each function that this thread begins to compile. The first one stays."""
    token = _WATCHER.set(_WATCHER.get() or watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module cover these."""


class _Part(_Library):
    """Code that is linked into its callers, and never run by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(_Library):
    as_written = False

    def _optimize_final_module(self) -> None:
        module = self._final_module
        for function in module.functions:  # LLVM may then drop the parts' unused arguments.
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        if not self.as_written:
            super()._optimize_final_module()
            return
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.loop_unrolling = tuning.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(module, builder)


class _WholeAsWritten(_Whole):
    as_written = True


class _Pipeline(compiler.Compiler):
    whole = _Whole

    def define_pipelines(self) -> list[Any]:
        state = self.state
        if watcher := _WATCHER.get():
            watcher(state.func_id.func)
        if state.library is None:
            state.library = self.whole(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
        return super().define_pipelines()


class _PipelineAsWritten(_Pipeline):
    whole = _WholeAsWritten


class Kernel(registry.CPUDispatcher):
    """A function that is compiled when Python calls it, and is a part when a kernel does."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        chosen = {**options, "nopython": True, "no_cfunc_wrapper": True}
        pipeline = _PipelineAsWritten if chosen.pop("as_written", False) else _Pipeline
        super().__init__(function, {}, chosen, pipeline_class=pipeline)
        self._parts: dict[tuple[Any, ...], Any] = {}

    def compile(self, signature: Any) -> Any:
        with _no_collections():
            return super().compile(signature)

    @cached_property
    def _numba_type_(self) -> Any:
        def call(typing: Any, *arguments: Any) -> Any:
            part = self.part(tuple(map(types.unliteral, arguments)))

            def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                context.add_linking_libs([part.library])
                return context.call_internal(builder, part.fndesc, signature, values)

            return part.signature, emit

        own = inspect.signature(self.py_func).parameters.values()
        first = inspect.Parameter("_", inspect.Parameter.POSITIONAL_ONLY)
        call.__signature__ = inspect.Signature([first, *own])  # type: ignore[attr-defined]
        call.__name__ = self.__name__
        self._call = intrinsic(call)  # Kept, as numba holds it only weakly.
        self.typingctx.refresh()
        return self.typingctx.resolve_value_type(self._call)

    def part(self, arguments: tuple[Any, ...]) -> Any:
        """The function for these types, in a form that a caller links in."""
        if arguments not in self._parts:
            flags = compiler.Flags()
            self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
            flags.no_compile = flags.no_cpython_wrapper = True
            library = _Part(self.targetctx.codegen(), self.__qualname__)
            contexts = self.typingctx, self.targetctx
            self._parts[arguments] = compiler.compile_extra(
                *contexts, self.py_func, arguments, None, flags, {}, library, _Pipeline
            )
        return self._parts[arguments]


@contextmanager
def _no_collections() -> Iterator[None]:
    """Compiling makes millions of objects, which Python's collector would visit over and over."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
