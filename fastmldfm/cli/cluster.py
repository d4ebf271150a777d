"""Connecting a command to a Dask scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fastmldfm.core.errors import InputError, quote

_CONNECT_SECONDS = 10


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at ``address``, or None to run here."""
    if address is None:
        yield None
        return
    from fastmldfm.core.schedule import import_distributed

    distributed = import_distributed()
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {quote(address)}. Check its address, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield client
