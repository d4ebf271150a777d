"""Connecting a command to a Dask scheduler."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from fastmldfm.core.errors import InputError, quote

_CONNECT_SECONDS = 10


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at ``address``, or None to run here."""
    if address is None:
        yield None
        return
    # Dask logs a traceback for each failure that the command then tells in a line.
    logging.disable(logging.CRITICAL)
    try:
        yield from _client(address)
    finally:
        logging.disable(logging.NOTSET)


def _client(address: str) -> Iterator[Any]:
    from fastmldfm.core.remote import import_distributed

    distributed = import_distributed()
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {quote(address)}. "
            "Check its address, such as tcp://127.0.0.1:8786."
        ) from None
    try:
        yield client
    finally:
        with suppress(OSError):  # A scheduler that is gone cannot be told.
            client.close(timeout=_CONNECT_SECONDS)
