"""How the numba kernels are compiled."""

import logging
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, event

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reassociation lets sums use vector instructions. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}


#: numba's decorator, untyped: a kernel calls the result without its first argument, the context.
intrinsic: Callable[[Any], Any] = extending.intrinsic


def call_llvm(builder: Any, name: str, returned: Any, *operands: Any) -> Any:
    """Emit a call to the LLVM intrinsic `name`, from within a numba intrinsic."""
    kind = ir.FunctionType(returned, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def array_arguments(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Within an intrinsic, the structures of those arguments that are arrays, in order."""
    return [
        context.make_array(kind)(context, builder, argument)
        for kind, argument in zip(signature.args, arguments, strict=True)
        if isinstance(kind, types.Array)
    ]


def kernel(function: _Function) -> _Function:
    """Compile on first use, without the GIL, and cache the result where that is possible."""
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        dispatcher = numba.njit(**_OPTIONS)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set, for debugging.
        return function
    folder = dispatcher.stats.cache_path
    compile_signature = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        # Two jobs that compile different signatures at once can give both one file in numba's
        # cache. Taking turns prevents that, and lets the second load what the first compiled.
        with ExitStack() as stack:
            if folder is not None:
                with suppress(OSError, NotImplementedError):  # Some file systems have no locks.
                    stack.enter_context(_cache_lock(folder, os.getpid()))
            notice = _CompileNotice(folder is not None)
            stack.enter_context(event.install_listener("numba:compile", notice))
            return compile_signature(signature)

    dispatcher.compile = compile_in_turn
    return cast(_Function, dispatcher)


@cache
def _cache_lock(folder: str, _process: int) -> FileLock:
    """The lock on numba's cache: one for each process, since none can be used after a fork."""
    return FileLock(Path(folder) / "kernels.lock")


class _CompileNotice(event.Listener):
    def __init__(self, cached: bool) -> None:
        self._cached = cached

    def on_start(self, _event: Any) -> None:
        _announce_compiling(self._cached)

    def on_end(self, _event: Any) -> None:
        pass


@cache
def _announce_compiling(cached: bool) -> None:
    later = "Later runs reuse them." if cached else "Set NUMBA_CACHE_DIR to keep them."
    logging.getLogger("nipype_clustermass").warning(
        "Compiling the numerical kernels for this machine takes some seconds. %s", later
    )
