"""Whether a netCDF file is whole, found from its bytes before the library opens it.

The library reads zeros past the end of a classic file, and may crash on a damaged HDF5 one.
"""

import hashlib
import math
from pathlib import Path
from typing import BinaryIO

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SEAL = b"\nfastmldfm sha256 "
_SEAL_LENGTH = len(_SEAL) + 65
# Bytes of each type of the classic formats, by its number.
_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def _seal_of(file: BinaryIO, length: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, length, 2**20):
        digest.update(file.read(min(2**20, length - start)))
    return _SEAL + digest.hexdigest().encode() + b"\n"


def seal(path: Path) -> None:
    """End an HDF5 file with the checksum of all before it.

    HDF5 reads only as far as it wrote. An attribute would be copied into a file that someone
    changed on purpose, and make that look damaged.
    """
    with open(path, "r+b") as file:
        file.write(_seal_of(file, path.stat().st_size))


def _hdf5_end(head: bytes) -> int:
    """The length that the superblock declares (HDF5 File Format Specification, II.A)."""
    version = head[8]
    width, addresses = (head[13], 24 + 4 * version) if version < 2 else (head[9], 12)
    return int.from_bytes(head[addresses + 2 * width :][:width], "little")


def _hdf5_fault(file: BinaryIO, head: bytes, size: int) -> str | None:
    if size < len(head) + _SEAL_LENGTH or (extra := size - _hdf5_end(head)) < 0:
        return "it is shorter than its header says"
    file.seek(end := size - extra)
    found = file.read(_SEAL_LENGTH)
    # Other writers leave nothing after the end, or padding.
    sealed = extra == _SEAL_LENGTH or (found and _SEAL.startswith(found[: len(_SEAL)]))
    return "its checksum is wrong" if sealed and found != _seal_of(file, end) else None


class _ClassicHeader:
    """Of the formats CDF-1, 2 and 5, as the NetCDF File Format Specifications lay it out."""

    def __init__(self, file: BinaryIO, version: int, size: int) -> None:
        self._file, self._size = file, size
        self._count_width, self._offset_width = 8 if version == 5 else 4, 4 if version == 1 else 8

    def _need(self, n_bytes: int) -> None:
        if self._file.tell() + n_bytes > self._size:
            raise EOFError

    def _number(self, width: int = 0) -> int:
        self._need(width := width or self._count_width)
        return int.from_bytes(self._file.read(width), "big")

    def _skip(self, item_size: int = 1) -> None:
        self._need(n_bytes := _padded(self._number() * item_size))
        self._file.seek(n_bytes, 1)

    def _entries(self, tagged: bool = True) -> range:
        if tagged:
            self._number(4)
        self._need(4 * (count := self._number()))
        return range(count)

    def _skip_attributes(self) -> None:
        for _ in self._entries():
            self._skip()
            self._skip(_SIZES[self._number(4)])

    def end(self) -> int:
        """Where the last variable's data end."""
        self._file.seek(4)
        n_records, lengths = self._number(), []
        fixed, by_record = list[tuple[int, int]](), list[tuple[int, int]]()
        for _ in self._entries():
            self._skip()
            lengths.append(self._number())
        self._skip_attributes()
        for _ in self._entries():
            self._skip()
            shape = [lengths[self._number()] for _ in self._entries(tagged=False)]
            self._skip_attributes()
            n_bytes = _SIZES[self._number(4)] * math.prod(filter(None, shape))
            self._number()
            (by_record if 0 in shape else fixed).append((self._number(self._offset_width), n_bytes))
        step = sum(_padded(n) if len(by_record) > 1 else n for _, n in by_record)
        last = [(start + (n_records - 1) * step, n) for start, n in by_record if n_records]
        return max((start + n for start, n in fixed + last), default=0)


def _padded(n_bytes: int) -> int:
    return -(-n_bytes // 4) * 4


def fault_of(path: Path) -> str | None:
    """Why a file cannot be whole, or None if nothing shows that."""
    size = path.stat().st_size
    with open(path, "rb") as file:
        head = file.read(64)
        if head.startswith(_HDF5):
            return _hdf5_fault(file, head, size)
        if head[:4] not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return None
        try:
            short = _ClassicHeader(file, head[3], size).end() > size
        except (EOFError, LookupError):
            return "its header is incomplete"
        return "it is shorter than its header says" if short else None
