"""Settings for a process that is the command and nothing else."""

import atexit
import gc
import io
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

# Set by Ctrl-C or `kill`. A library that is cleaning up may put another error in their place.
_interrupted = threading.Event()


def set_up_process() -> None:
    # The imports make a million lasting objects, and searching them again and again is slow.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may lack a name's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # A shell may ignore it.
        signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _end_with_workers)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))


def _end_with_workers(*_: Any) -> NoReturn:
    """Unlike Ctrl-C, `kill` reaches only this process, and would leave its workers running."""
    for worker in multiprocessing.active_children():
        worker.kill()
    _interrupt()


def _interrupt(*_: Any) -> NoReturn:
    _interrupted.set()
    raise KeyboardInterrupt


@contextmanager
def as_interruption() -> Iterator[None]:
    """Any error that follows an interruption is reported as that."""
    try:
        yield
    except Exception as error:
        if _interrupted.is_set():
            raise KeyboardInterrupt from error
        raise
