"""Which threads a kernel may use, and how a job in a thread is stopped."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
import scipy.linalg  # noqa: F401  Loads the BLAS that Numba calls, so the controller finds it.
from threadpoolctl import ThreadpoolController

_local = threading.local()


def thread_budget() -> int:
    """Threads that the caller allows, by ``NUMBA_NUM_THREADS`` or ``numba.set_num_threads``."""
    if _BlasLimit.forked or multiprocessing.parent_process() is not None:
        return 1  # GNU OpenMP does not survive fork, and a pool's workers share the cores.
    if threading.current_thread() is not threading.main_thread():
        return 1  # Numba's workqueue layer aborts when two Python threads enter it.
    _start_numba_threads()
    return int(numba.get_num_threads())


@cache
def _start_numba_threads() -> None:
    """Numba fixes multiprocessing's start method as it starts; the choice is the caller's."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    numba.get_num_threads()
    if chosen is None:
        multiprocessing.set_start_method(None, force=True)


def count_workers(n_tasks: int) -> int:
    """Workers to share ``n_tasks`` independent tasks."""
    return min(n_tasks, thread_budget()) if n_tasks > 1 else 1


def launch(
    worker: Callable[..., None], driver: Callable[..., None], n_workers: int, *arguments: Any
) -> None:
    """Run ``worker(index, n_workers, *arguments)`` for each index, by its ``prange`` driver."""
    stop = getattr(_local, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError
    if n_workers == 1:
        worker(0, 1, *arguments)
    else:
        driver(n_workers, *arguments)


def stop_when(stop: threading.Event) -> None:
    """Make this thread's launches raise once ``stop`` is set, since no signal reaches it."""
    _local.stop = stop


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _release_blas() -> None:
    """In recent threadpoolctl, the thread that sets a limit owns it until a ``with`` block ends."""
    with _blas().limit(limits=None):
        pass


class _BlasLimit:
    """The limit is process-wide, so the first caller in sets it and the last one out lifts it."""

    lock = threading.Lock()
    users = 0
    limiter: Any = None
    forked = False

    @classmethod
    def after_fork(cls) -> None:
        cls.lock, cls.forked = threading.Lock(), True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_BlasLimit.after_fork)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread: more would fight ``prange`` and change the order of sums."""
    with _BlasLimit.lock:
        if not _BlasLimit.users:
            _BlasLimit.limiter = _blas().limit(limits=1)
            _release_blas()
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            if not _BlasLimit.users:
                _BlasLimit.limiter.restore_original_limits()
                _release_blas()
