"""Running independent tasks on local threads or processes, or on a Dask cluster."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, TypeVar

from fastmldfm.core.processes import Processes
from fastmldfm.core.remote import on_cluster
from fastmldfm.kernels.threads import stop_when, thread_budget

Item = TypeVar("Item")
Result = TypeVar("Result")
Finished = Generator[tuple[Item, Result], None, None]


def spread(
    task: Callable[[Any, Item], Result], plan: Any, items: Iterable[Item], client: Any = None
) -> Finished[Item, Result]:
    """Yield each item with ``task(plan, item)`` as it finishes. Close the generator to stop."""
    if client is None:
        return _on_threads(task, plan, iter(items))
    if isinstance(client, Processes):
        return _on_pool(task, plan, iter(items), client, client.size)
    return on_cluster(task, plan, iter(items), client)


def _on_pool(
    task: Callable[[Any, Item], Result], plan: Any, items: Iterator[Item], pool: Executor, size: int
) -> Finished[Item, Result]:
    running: dict[Future[Result], Item] = {}
    while True:
        for item in islice(items, 2 * size - len(running)):
            running[pool.submit(task, plan, item)] = item
        if not running:
            return
        for future in wait(running, 0.5, FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def _on_threads(
    task: Callable[[Any, Item], Result], plan: Any, items: Iterator[Item]
) -> Finished[Item, Result]:
    """Each thread runs whole tasks through the serial kernels, which release the GIL."""
    n_threads, stop = thread_budget(), threading.Event()
    pool = ThreadPoolExecutor(n_threads, initializer=stop_when, initargs=(stop,))
    try:
        yield from _on_pool(task, plan, items, pool, n_threads)
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
