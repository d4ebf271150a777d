"""All use of Numba's private parts: a cache that survives damage, and undocumented options."""

import glob
import os
import uuid
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

_UNDOCUMENTED = ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper")


def _checksum(content: bytes) -> bytes:
    return b"crc32" + zlib.crc32(content).to_bytes(4, "big")


_LENGTH = len(_checksum(b""))


def _is_sound(content: bytes) -> bool:
    return content[-_LENGTH:] == _checksum(content[:-_LENGTH])


class _CheckedCache:
    """Numba runs whatever machine code a file holds, so each gets a checksum at its end.

    The files are pickles, and pickle reads no further than it wrote.
    """

    def __init__(self, cache: Any, name: str) -> None:
        self._cache, self._pattern = cache, f"*.{glob.escape(name)}-*.nb[ic]"

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def _files(self) -> list[Path]:
        return list(Path(self._cache.cache_path).glob(self._pattern))

    def _all_sound(self) -> bool:
        try:
            return all(_is_sound(file.read_bytes()) for file in self._files())
        except OSError:
            return False

    def _discard(self) -> None:
        """All at once, since a new index gives the old files' numbers to other signatures."""
        for file in self._files():
            file.unlink(missing_ok=True)

    def _add_checksums(self) -> None:
        for file in self._files():
            if not _is_sound(content := file.read_bytes()):
                partial = file.with_name(f"{uuid.uuid4().hex}.partial")
                try:
                    partial.write_bytes(content + _checksum(content))
                    os.replace(partial, file)
                finally:
                    partial.unlink(missing_ok=True)

    def load_overload(self, *arguments: Any) -> Any:
        """The compiled kernel, or None to compile it again."""
        return self._cache.load_overload(*arguments) if self._all_sound() else None

    def save_overload(self, *arguments: Any) -> None:
        """Keep a compiled kernel if there is room; it runs either way."""
        try:
            if not self._all_sound():
                self._discard()
            self._cache.save_overload(*arguments)
            self._add_checksums()
        except (OSError, EOFError):
            with suppress(OSError):
                self._discard()


def guard(dispatcher: Any) -> None:
    """Check a kernel's cache. The attribute is private; without it Numba's own cache stands."""
    cache = getattr(dispatcher, "_cache", None)
    if all(getattr(cache, x, None) for x in ("cache_path", "load_overload", "save_overload")):
        dispatcher._cache = _CheckedCache(cache, dispatcher.py_func.__qualname__)


def known_options(options: dict[str, Any]) -> dict[str, Any]:
    """Without the undocumented options, which only save time, that this Numba does not have."""
    try:
        from numba.core.cpu import CPUTargetOptions as known
    except ImportError:
        known = None
    return {k: x for k, x in options.items() if k not in _UNDOCUMENTED or hasattr(known, k)}
