"""Running chunks of replications on local threads or on a Dask cluster."""

import threading
import uuid
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from types import ModuleType
from typing import Any

from fastmldfm.core.errors import InputError
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import stop_when, thread_budget
from fastmldfm.simulation.replication import Plan, run_chunk

Finished = Generator[tuple[range, Array], None, None]


def import_distributed() -> ModuleType:
    """``dask.distributed``, or an error that says how to get it."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "Running on a cluster needs Dask. Install the extra 'dask', with pip install "
            "'.[dask]' in a checkout of fastmldfm, or pip install 'dask[distributed]'."
        ) from None
    return distributed


def on_threads(plan: Plan, spans: Iterator[range]) -> Finished:
    """Each thread runs whole replications through the serial kernels, which release the GIL."""
    n_threads, stop = thread_budget(), threading.Event()
    running: dict[Future[Array], range] = {}
    pool = ThreadPoolExecutor(n_threads, initializer=stop_when, initargs=(stop,))
    try:
        while True:
            for span in islice(spans, 2 * n_threads - len(running)):
                running[pool.submit(run_chunk, plan, span)] = span
            if not running:
                return
            for future in wait(running, 0.5, FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def on_cluster(plan: Plan, spans: Iterator[range], client: Any) -> Finished:
    """Results come back to this process, so workers need no shared disk.

    The plan travels with each task. Scattered data would be lost with a worker; a task is rerun.
    """
    distributed, run = import_distributed(), uuid.uuid4().hex
    if not isinstance(client, distributed.Client):
        raise InputError(
            f"client must be a dask.distributed.Client, not a {type(client).__name__}."
        )
    running: dict[Any, range] = {}
    finished = distributed.as_completed(loop=client.loop)
    try:
        while True:
            window = 2 * max(sum(client.nthreads().values()), 1)
            for span in islice(spans, max(window - len(running), 0)):
                future = client.submit(
                    run_chunk, plan, span, key=f"replications-{run}-{span.start}"
                )
                running[future] = span
                finished.add(future)
            if not running:
                return
            future = next(finished)
            yield running.pop(future), future.result()
    finally:
        for future in running:
            future.release()
