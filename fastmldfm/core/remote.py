"""Running tasks on a Dask cluster whose workers and scheduler may fail."""

import pickle
import queue
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from types import ModuleType
from typing import Any

from fastmldfm.core.errors import InputError, quote

# A plan of more bytes is sent once, and not with each task.
_SMALL_PLAN = 2**18
_POLL_SECONDS = 0.5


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


def _worker_functions() -> tuple[Callable[[], str | None], Callable[..., Any]]:
    """Nested, so that they travel as code, and run beside any version of the package or none."""

    def version() -> str | None:
        import importlib

        try:
            return str(importlib.import_module("fastmldfm").__version__)
        except ImportError:
            return None

    def run(wanted: str, call: bytes, *sent: Any) -> tuple[str | None, Any]:
        """The worker's version, and the call's result if that is the wanted one."""
        if (found := version()) != wanted:
            return found, None
        if other := [made_by for made_by, _ in sent if made_by != wanted]:
            return other[0], None
        function, *arguments = pickle.loads(call)
        return found, function(*(value for _, value in sent), *arguments)

    return version, run


def _check_version(found: str | None, wanted: str | None, worker: str = "A worker") -> None:
    if found != wanted:
        has = "no fastmldfm" if found is None else f"fastmldfm {found}"
        raise InputError(
            f"{worker} has {has}, and this is version {wanted}. Install the same on every worker."
        )


def _lost() -> ConnectionError:
    return ConnectionError(
        "Lost the Dask scheduler, or it cancelled the work. Connect and run again; "
        "a run with a store carries on from what was finished."
    )


@contextmanager
def _talking_to(client: Any) -> Iterator[None]:
    """Dask has many errors for a scheduler that is gone, and plain ``Exception`` is among them."""
    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise _lost() from error


def _first_finished(finished: queue.SimpleQueue[Any], client: Any) -> Any:
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=_POLL_SECONDS)
        if client.status != "running":
            raise _lost()


def _result(future: Any, client: Any) -> Any:
    with _talking_to(client):
        error = future.exception() if future.status == "error" else None
        if error is None:
            return future.result()
    if isinstance(error, import_distributed().KilledWorker):
        raise ChildProcessError(
            "Several Dask workers died on the same task, perhaps for lack of memory. "
            "Give them more, or fewer threads each, and run again."
        ) from error
    raise error


def _itself(value: Any) -> Any:
    return value


def on_cluster(
    task: Callable[[Any, Any], Any], plan: Any, items: Iterator[Any], client: Any
) -> Generator[tuple[Any, Any], None, None]:
    """Yield each item with its result. Those come back here, so workers need no shared disk.

    A large plan is the result of a task of its own: scattered data would be lost with a worker,
    and a task is run again.
    """
    if not isinstance(client, import_distributed().Client):
        raise InputError(
            f"client must be a dask.distributed.Client, not a {type(client).__name__}."
        )
    from cloudpickle import dumps

    version, run = _worker_functions()
    wanted, running = version(), dict[Any, tuple[Any, str | None]]()
    finished = queue.SimpleQueue[Any]()

    def submit(name: str, call: bytes, *sent: Any, **where: Any) -> Any:
        return client.submit(run, wanted, call, *sent, key=f"{name}-{uuid.uuid4().hex}", **where)

    with _talking_to(client):
        versions = client.run(version, on_error="ignore")
    for address, found in versions.items():
        _check_version(found, wanted, f"The worker at {quote(address)}")
    sent = []
    try:
        if len(packed := dumps((_itself, plan))) > _SMALL_PLAN:
            with _talking_to(client), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                sent.append(submit("plan", packed))
        del packed
        while True:
            with _talking_to(client):
                threads = client.nthreads()
            for item in islice(items, max(2 * max(sum(threads.values()), 1) - len(running), 0)):
                call = dumps((task, item) if sent else (task, plan, item))
                # Dask would leave every task with the one worker that first held the plan.
                worker = _least_busy(threads, running) if sent else None
                where = {"workers": [worker], "allow_other_workers": True} if worker else {}
                with _talking_to(client):
                    future = submit(task.__name__, call, *sent, **where)
                    running[future] = item, worker
                    future.add_done_callback(finished.put)
            if not running:
                return
            future = _first_finished(finished, client)
            found, result = _result(future, client)
            _check_version(found, wanted)  # It may have joined since the start.
            yield running.pop(future)[0], result
    finally:
        for future in (*running, *sent):
            future.release()


def _least_busy(threads: dict[str, int], running: dict[Any, tuple[Any, str | None]]) -> str | None:
    busy = Counter(worker for _, worker in running.values())
    return min(threads, key=lambda worker: busy[worker] / threads[worker], default=None)
