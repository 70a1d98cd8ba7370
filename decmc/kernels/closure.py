"""Kernels that are bound to their arrays once, and then called by address.

Passing dozens of arrays from Python takes longer than a small round does, and a kernel that calls
another by name has to compile it again. A closure avoids both: it is compiled once, and Python or
any kernel calls it with four integers.
"""

import ctypes
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from decmc.kernels.jit import compiled, lean
from decmc.problem.arrays import Ints

_WORDS = 512  # Of a handle: the function's address, and then the state.
_WORD = ir.IntType(64)
_ENTRY = ir.FunctionType(_WORD, [_WORD.as_pointer(), *[_WORD] * 4])
_SIGNATURE: Any = ctypes.c_int64, ctypes.c_void_p, *[ctypes.c_int64] * 4
_FROM_PYTHON, _RELEASING = ctypes.PYFUNCTYPE(*_SIGNATURE), ctypes.CFUNCTYPE(*_SIGNATURE)


class Closure:
    """A kernel and its state. Kernels `invoke` the `handle`, which lasts as long as this does.

    It is compiled when first needed, which leaves another process time to put it in the cache.
    """

    def __init__(self, bind: Callable[[Any, Ints], None], state: Any) -> None:
        self.state, self._bind = state, bind

    @cached_property
    def handle(self) -> Ints:
        handle = np.zeros(_WORDS, np.int64)
        self._bind(self.state, handle)
        return handle

    @cached_property
    def _call(self) -> Callable[..., int]:
        return partial(_FROM_PYTHON(int(self.handle[0])), self.handle.ctypes.data)

    def compile(self) -> None:
        _ = self.handle

    def __call__(self, a: int = 0, b: int = 0, c: int = 0, d: int = 0) -> int:
        return self._call(a, b, c, d)

    def without_gil(self, a: int = 0, b: int = 0, c: int = 0, d: int = 0) -> int:
        """The same call, beside which other threads can run."""
        return _RELEASING(int(self.handle[0]))(self.handle.ctypes.data, a, b, c, d)


def closure(function: Callable[[Any, int, int, int, int], int]) -> Callable[[Any], Closure]:
    """Makes of `function(state, a, b, c, d)` a function from a state to its `Closure`.

    The state is a named tuple of arrays and numbers. The kernel is `spelled_out`, and cannot raise.
    """
    body: Any = lean(function)

    @intrinsic
    def capture(typing: Any, state: Any, handle: Any) -> Any:
        part = body.part((state, *[types.int64] * 4))

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            context.add_linking_libs([part.library])
            kind = context.get_value_type(state)
            assert context.get_abi_sizeof(kind) < 8 * _WORDS

            def room(within: Any, words: Any) -> Any:
                return within.bitcast(within.gep(words, [_WORD(1)]), kind.as_pointer())

            entry = ir.Function(builder.module, _ENTRY, f"{part.fndesc.mangled_name}.entry")
            entry.linkage, inner = "internal", ir.IRBuilder(entry.append_basic_block())
            given = [inner.load(room(inner, entry.args[0]), typ=kind), *entry.args[1:]]
            _, found = context.call_internal_no_propagate(inner, part.fndesc, part.signature, given)
            inner.ret(context.cast(inner, found, part.signature.return_type, types.int64))

            words = context.make_array(handle)(context, builder, arguments[1]).data
            builder.store(builder.ptrtoint(entry, _WORD), words)
            builder.store(arguments[0], room(builder, words))
            return context.get_dummy_value()

        return types.none(state, handle), emit

    def bind(state: Any, handle: Ints) -> None:
        capture(state, handle)

    # Machine code is linked by name, so each `bind` needs its own.
    bind.__module__, bind.__qualname__ = function.__module__, f"{function.__qualname__}_bind"
    binder = compiled(bind, cached_as=function, _nrt=False, as_written=True)
    return lambda state: Closure(binder, state)


@intrinsic
def invoke(typing: Any, handle: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Call a closure from a kernel."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = context.make_array(handle)(context, builder, arguments[0]).data
        entry = builder.inttoptr(builder.load(words), _ENTRY.as_pointer())
        return builder.call(entry, [words, *arguments[1:]])

    return types.int64(handle, *[types.int64] * 4), emit
