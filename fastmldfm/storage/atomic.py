"""Writing a file whole or not at all."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fastmldfm.core.errors import InputError, printable

PARTIAL_SUFFIX = ".partial"
_FORMATS = {".nc", ".html", ".csv", ".tsv", ".txt", ".xlsx", ".json", ".parquet", ".pdf", ".png"}


def misnamed(path: str | os.PathLike[str], own: str) -> bool:
    """Whether a name promises another format than the ``own`` suffix."""
    return Path(path).suffix.lower() in _FORMATS - {own}


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse, before any work is done, a path that no file can be written to."""
    target, name = Path(path).expanduser().resolve(), printable(path)
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {name}: it is a folder or a device. Name a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {name}: its folder does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {name}: its folder is read-only. Choose another.")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path beside ``path`` to write to, which replaces it only once it is on disk."""
    target = check_writable(path)
    partial = target.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        yield partial
        with open(partial, "r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        code = error.errno or errno.EIO
        cause = error.strerror or str(error)
        raise OSError(
            code,
            f"Could not write {printable(path)} ({cause}). If the disk is full, free some space "
            "and run again. Nothing saved before is lost.",
        ) from error
    finally:
        # Emptied first: after a failure HDF5 keeps the file open, and with it the space.
        with suppress(OSError):
            os.truncate(partial, 0)
        with suppress(OSError):
            partial.unlink()


def check_room(file: Path, n_bytes: int) -> None:
    """Raise the system's own error if a file this long cannot be written. HDF5 gives no cause."""
    with open(file, "wb") as trial:
        trial.truncate(n_bytes + 1)
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(trial.fileno(), 0, n_bytes + 1)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise
