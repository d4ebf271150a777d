"""A pool of processes on this machine, for long runs of tasks that would queue for the GIL."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from fastmldfm.core.memory import available_bytes
from fastmldfm.kernels.threads import thread_budget

# For the libraries and the compiler.
_BYTES_EACH = 2**30


def _leave_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _start_worker() -> None:
    """Ctrl-C is for the parent to answer, and a parent that is killed cannot stop its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_leave_with_parent, daemon=True).start()


class Processes(ProcessPoolExecutor):
    """Workers that start afresh, and so import the main module: for the command's use only."""

    def __init__(self, size: int) -> None:
        super().__init__(size, multiprocessing.get_context("spawn"), _start_worker)
        self.size = size


@contextmanager
def local_processes() -> Iterator[Processes | None]:
    """As many as there are threads and memory for, or None if that is under two."""
    size = int(min(thread_budget(), available_bytes() / _BYTES_EACH, 60))
    if size < 2:
        yield None
        return
    others, pool = multiprocessing.active_children(), Processes(size)
    try:
        yield pool
    except BrokenProcessPool:
        raise ChildProcessError(
            "A worker process died, perhaps for lack of memory. Run the command again to carry on, "
            "with a lower NUMBA_NUM_THREADS if it happens again."
        ) from None
    finally:
        for worker in set(multiprocessing.active_children()).difference(others):
            worker.terminate()
        pool.shutdown()
