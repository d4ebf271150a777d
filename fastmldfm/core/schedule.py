"""Running independent tasks on local threads or on a Dask cluster."""

import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from types import ModuleType
from typing import Any, TypeVar

from fastmldfm.core.errors import InputError
from fastmldfm.kernels.threads import stop_when, thread_budget

Item = TypeVar("Item")
Result = TypeVar("Result")
Finished = Generator[tuple[Item, Result], None, None]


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


def spread(
    task: Callable[[Any, Item], Result], plan: Any, items: Iterable[Item], client: Any = None
) -> Finished[Item, Result]:
    """Yield each item with ``task(plan, item)`` as it finishes. Close the generator to stop."""
    if client is None:
        return _on_threads(task, plan, iter(items))
    return _on_cluster(task, plan, iter(items), client)


def _on_threads(
    task: Callable[[Any, Item], Result], plan: Any, items: Iterator[Item]
) -> Finished[Item, Result]:
    """Each thread runs whole tasks through the serial kernels, which release the GIL."""
    n_threads, stop = thread_budget(), threading.Event()
    running: dict[Future[Result], Item] = {}
    pool = ThreadPoolExecutor(n_threads, initializer=stop_when, initargs=(stop,))
    try:
        while True:
            for item in islice(items, 2 * n_threads - len(running)):
                running[pool.submit(task, plan, item)] = item
            if not running:
                return
            for future in wait(running, 0.5, FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _on_cluster(
    task: Callable[[Any, Item], Result], plan: Any, items: Iterator[Item], client: Any
) -> Finished[Item, Result]:
    """Results come back to this process, so workers need no shared disk.

    The plan travels with each task. Scattered data would be lost with a worker; a task is rerun.
    """
    distributed = import_distributed()
    if not isinstance(client, distributed.Client):
        raise InputError(
            f"client must be a dask.distributed.Client, not a {type(client).__name__}."
        )
    running: dict[Any, Item] = {}
    finished = distributed.as_completed(loop=client.loop)
    try:
        while True:
            window = 2 * max(sum(client.nthreads().values()), 1)
            for item in islice(items, max(window - len(running), 0)):
                future = client.submit(task, plan, item, key=f"{task.__name__}-{uuid.uuid4().hex}")
                running[future] = item
                finished.add(future)
            if not running:
                return
            future = next(finished)
            yield running.pop(future), future.result()
    finally:
        for future in running:
            future.release()
