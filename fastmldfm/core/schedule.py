"""Running independent tasks on local threads or on a Dask cluster."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, TypeVar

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
    return on_cluster(task, plan, iter(items), client)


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
