"""Finished chunks of a Monte Carlo run, in memory or in a folder that outlives the process."""

import io
import json
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fastmldfm.core.errors import InputError, listing, printable
from fastmldfm.kernels.jit import Array
from fastmldfm.storage.atomic import PARTIAL_SUFFIX, replacing

_SETTINGS = "settings.json"
_CHUNK = re.compile(r"chunk-(\d+)-(\d+)\.npz")
_DAMAGE = zipfile.BadZipFile, zlib.error, ValueError, EOFError, KeyError, RuntimeError, OSError


class MemoryStore:
    """Chunks that last as long as the call."""

    def __init__(self) -> None:
        self._chunks: dict[range, Array] = {}

    def spans(self) -> list[range]:
        """The replications that are finished."""
        return list(self._chunks)

    def write(self, span: range, records: Array) -> None:
        """Keep a chunk."""
        self._chunks[span] = records

    def chunks(self) -> Iterator[tuple[range, Array]]:
        """Hand the chunks over, once."""
        while self._chunks:
            yield self._chunks.popitem()


class FolderStore:
    """A file for each chunk, beside the settings that they belong to."""

    def __init__(self, folder: str | os.PathLike[str], settings: dict[str, Any]) -> None:
        self.folder, name = Path(folder).expanduser(), printable(folder)
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"The store {name} is a file. Name a folder, new or from this run.")
        wanted = json.loads(json.dumps(settings))
        if (self.folder / _SETTINGS).exists():
            try:
                found = dict(json.loads((self.folder / _SETTINGS).read_bytes()))
            except (ValueError, TypeError):
                raise InputError(
                    f"The settings in the store {name} are damaged, so its chunks cannot be "
                    "trusted. Delete it, or choose another store."
                ) from None
            if changed := [key for key in wanted | found if wanted.get(key) != found.get(key)]:
                raise InputError(
                    f"The store {name} belongs to a run with other settings: {listing(changed)}. "
                    "It is untouched. Repeat that run's settings, or choose another store."
                )
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        if any(path.suffix != PARTIAL_SUFFIX for path in self.folder.iterdir()):
            raise InputError(
                f"The folder {name} holds other files. Choose an empty one as the store."
            )
        with replacing(self.folder / _SETTINGS) as partial:
            partial.write_text(json.dumps(wanted, indent=1), "utf-8")

    def spans(self) -> list[range]:
        """The replications that are finished. A damaged chunk counts as not done."""
        return [span for span, _ in self.chunks()]

    def write(self, span: range, records: Array) -> None:
        """Keep a chunk, whole or not at all. The archive's checksum reveals later damage."""
        path = self.folder / f"chunk-{span.start:09}-{span.stop:09}.npz"
        with replacing(path) as partial, open(partial, "wb") as file:
            np.savez(file, records=records)

    def chunks(self) -> Iterator[tuple[range, Array]]:
        """The sound chunks, one at a time."""
        for path in sorted(self.folder.iterdir()):
            if match := _CHUNK.fullmatch(path.name):
                try:
                    # Read whole first: the archive checks a member only at its last byte.
                    with zipfile.ZipFile(path) as archive:
                        records = np.load(io.BytesIO(archive.read("records.npy")))
                except _DAMAGE:
                    continue
                yield range(int(match[1]), int(match[2])), records


def discard(folder: str | os.PathLike[str]) -> None:
    """Delete a store's own files, and its folder if nothing else is in it."""
    for path in Path(folder).iterdir():
        if _CHUNK.fullmatch(path.name) or path.suffix == PARTIAL_SUFFIX:
            path.unlink()
    (Path(folder) / _SETTINGS).unlink()
    with suppress(OSError):
        Path(folder).rmdir()
