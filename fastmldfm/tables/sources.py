"""A path or an open file as unpacked bytes, and the format that they are in."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import IO, Any

from fastmldfm.core.errors import InputError, printable
from fastmldfm.core.memory import require_memory
from fastmldfm.tables.netcdf import existing_file

MAX_FILE_BYTES = 2 * 2**30
_CHUNK = 2**20
_MOST_LAYERS = 3
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY&SY",
    "xz": rb"\xfd7zXZ",
    "archive": rb"PK(\x03\x04|\x05\x06)",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x08\x15]",
    "netcdf": rb"\x89HDF|CDF[\x01\x02\x05]",
    "stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "r": rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]\0\0",
}
_KINDS_BY_SUFFIX = {".nc": "netcdf", ".rds": "r"}
_UNPACKERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_UNREAD_SUFFIXES = (".7z", ".rar", ".zst", ".tar", ".sav", ".sas7bdat", ".mat", ".pdf", ".json")
_BESIDE_DATA = re.compile(
    r"(^|/)(\.|__MACOSX)|(/|\.(pdf|docx?|html?|xml|json|md|png|jpe?g))$", re.I
)
# A password is a RuntimeError to zipfile, and an unknown method a NotImplementedError.
DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


@dataclass(frozen=True)
class Source:
    """Bytes that can be read again. ``encoding`` is set if they were made from text."""

    name: str
    file: IO[bytes]
    path: Path | None = None
    encoding: str | None = None
    kind: str = ""

    @property
    def size(self) -> int:
        """In bytes."""
        return self.file.seek(0, os.SEEK_END)

    def rewound(self) -> IO[bytes]:
        """The file, at its start."""
        self.file.seek(0)
        return self.file


def is_file(given: Any) -> bool:
    """Whether an argument is a path or an open file."""
    return isinstance(given, str | os.PathLike) or callable(getattr(given, "read", None))


def name_of(given: Any) -> str:
    """What to call a source in messages."""
    if not is_file(given):
        return "the data frame"
    name = given if isinstance(given, str | os.PathLike) else getattr(given, "name", None)
    return str(os.fspath(name)) if isinstance(name, str | os.PathLike) else "the open file"


@contextmanager
def naming(given: Any) -> Iterator[None]:
    """Put the source's name before any error in it."""
    name = printable(name_of(given))
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if name in str(error) else f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: There is too little memory to read it. Use a part.") from None


@contextmanager
def opened(given: Any) -> Iterator[Source]:
    """A path or an open file, unpacked. The caller's own file is read to its end and left open."""
    with ExitStack() as stack:
        if isinstance(given, str | os.PathLike):
            path = existing_file(given)
            check_unpacked(path.stat().st_size)
            source = Source(path.name, stack.enter_context(open(path, "rb")), path)
        else:
            source = _copied(given, PurePath(name_of(given)).name, stack)
        yield _unpacked(source, stack)


def is_netcdf(path: str | os.PathLike[str]) -> bool:
    """Whether a path names a netCDF file."""
    with open(file := existing_file(path), "rb") as raw:
        return _kind(Source(file.name, raw)) == "netcdf"


@contextmanager
def on_disk(source: Source) -> Iterator[Path]:
    """A path to the bytes, for a library that takes nothing else."""
    if source.path:
        yield source.path
        return
    with tempfile.TemporaryDirectory() as folder:
        with open(path := Path(folder, "unpacked.nc"), "wb") as copy:
            shutil.copyfileobj(source.rewound(), copy)
        yield path


def member_names(archive: Source) -> list[str]:
    """The files of a zip archive that may be tables; plain text, often a read-me, comes last."""
    with zipfile.ZipFile(archive.file) as zipped:
        names = [name for name in zipped.namelist() if not _BESIDE_DATA.search(name)]
    if not names:
        raise InputError("The archive holds no table. Give one with a CSV file or a workbook.")
    return sorted(names, key=lambda name: name.lower().endswith(".txt"))


@contextmanager
def member(archive: Source, name: str) -> Iterator[Source]:
    """One file of a zip archive, unpacked."""
    with ExitStack() as stack, zipfile.ZipFile(archive.file) as zipped:
        check_unpacked(zipped.getinfo(name).file_size)
        with _reading():
            stream = stack.enter_context(zipped.open(name))
        yield _unpacked(_copied(stream, name, stack), stack)


def check_unpacked(n_bytes: int) -> None:
    """Refuse a file past the limit on size."""
    if n_bytes > MAX_FILE_BYTES:
        raise InputError(
            f"The file, unpacked, is past the limit of {MAX_FILE_BYTES // 2**30} GiB. "
            "Cut it down, or load it yourself and pass the array to fit."
        )


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except UnicodeError:
        raise InputError(
            "The file was opened with the wrong encoding. Open it with 'rb', or give its path."
        ) from None
    except DAMAGE as error:
        raise InputError(
            f"The file cannot be read or unpacked ({printable(error)}). It may be closed, cut "
            "short, damaged or locked by a password. Download or open it again."
        ) from None


def _copied(stream: Any, name: str, stack: ExitStack) -> Source:
    """Counted as they come, since a packed stream does not say truly how long it is."""
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(8 * _CHUNK))  # noqa: SIM115
    encoding = None
    while True:
        with _reading():
            chunk = stream.read(_CHUNK)
            if isinstance(chunk, str):
                chunk, encoding = chunk.encode(), "utf-8"
        if not chunk:
            break
        check_unpacked(copy.tell() + len(chunk))
        require_memory(copy.tell() + len(chunk), "The file, unpacked,", "Use a part of it.")
        copy.write(chunk)
    if not copy.tell():
        raise InputError("The file is empty, or was read to its end. Rewind it, or get it again.")
    return Source(name, copy, None, encoding)


def _unpacked(source: Source, stack: ExitStack) -> Source:
    for _ in range(_MOST_LAYERS):
        if (kind := _kind(source)) not in _UNPACKERS:
            return replace(source, kind=kind)
        stream = stack.enter_context(_UNPACKERS[kind](source.rewound()))
        name = re.sub(r"\.(gz|bz2|xz)$", "", source.name, flags=re.IGNORECASE)
        source = _copied(stream, name, stack)
    raise InputError("The file is packed again and again. Unpack it first.")


def _kind(source: Source) -> str:
    """The format by the first bytes, since names mislead."""
    head, suffix = source.rewound().read(16), PurePath(source.name).suffix.lower()
    found = (kind for kind, signature in _SIGNATURES.items() if re.match(signature, head))
    kind = next(found, _KINDS_BY_SUFFIX.get(suffix, "text"))
    if kind == "text" and suffix in _UNREAD_SUFFIXES:
        raise InputError(f"Files ending in {suffix} are not read. Unpack it, or export it as CSV.")
    if kind != "archive":
        return kind
    try:
        with zipfile.ZipFile(source.file) as zipped:
            names = set(zipped.namelist())
    except DAMAGE:
        raise InputError(
            "The workbook or zip archive is cut short or damaged. Download or save it again."
        ) from None
    return "workbook" if names & {"[Content_Types].xml", "META-INF/manifest.xml"} else kind
