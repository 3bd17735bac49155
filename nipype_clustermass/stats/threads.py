"""Keeping BLAS to one thread: only the engine's own threads pay off, and they are counted."""

from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module
from typing import Any

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[Any]:
    """A context in which BLAS uses one thread."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    """The controller of thread pools. Made once, because it searches every loaded library."""
    import_module("scipy.linalg")  # SciPy has a BLAS of its own, beside NumPy's.
    return ThreadpoolController()
