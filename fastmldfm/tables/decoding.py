"""The encoding of a text file, and its lines."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from fastmldfm.core.errors import InputError, quote
from fastmldfm.core.memory import require_memory
from fastmldfm.tables.cells import INVISIBLE
from fastmldfm.tables.sources import Source

_CHUNK = 2**16
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BAD_BYTE, _LETTER = re.compile("[\udc80-\udcff]"), re.compile("[^\0-\x7f\udc80-\udcff]")
# A cell of two letters is a Python object of 51 bytes, in three lists.
_BYTES_PER_LETTER = 50


def encoding_of(source: Source, named: str | None) -> tuple[str, bool]:
    """An encoding that reads the whole file, and whether anything vouches for it."""
    head = source.rewound().read(2000)
    marked = next((name for mark, name in _BOMS if head.startswith(mark)), None)
    if not marked and head.rstrip(b"\0").count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    known = source.encoding or named or marked
    if _decodes(source, known or "utf-8"):
        return known or "utf-8", True
    if known in (None, "utf-8"):
        _refuse_stray_byte(source)
    if not known and _decodes(source, "cp1252"):
        return "cp1252", False
    raise InputError(
        f"The file is not text in {known or 'UTF-8, UTF-16 or cp1252'}. Name its encoding "
        "(--encoding), or save it as CSV, Excel, netCDF or Parquet."
    )


@contextmanager
def as_text(source: Source, encoding: str, errors: str = "strict") -> Iterator[IO[str]]:
    """The source from its start, which stays open afterwards."""
    try:
        reader = io.TextIOWrapper(source.rewound(), encoding, errors, newline="")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"Unknown encoding {quote(encoding)}. Try utf-8 or cp1252.") from None
    try:
        yield reader
    finally:
        reader.detach()


def _decodes(source: Source, encoding: str) -> bool:
    with as_text(source, encoding) as reader:
        try:
            while reader.read(_CHUNK):
                pass
        except UnicodeError:
            return False
    return True


def _refuse_stray_byte(source: Source) -> None:
    """A file with good UTF-8 letters and a bad byte is damaged, not in a code page."""
    line, has_bad, has_good = 1, False, False
    with as_text(source, "utf-8", "surrogateescape") as reader:
        while not (has_bad and has_good) and (chunk := reader.read(_CHUNK)):
            bad = _BAD_BYTE.search(chunk)
            line += 0 if has_bad else chunk.count("\n", 0, bad.start() if bad else None)
            has_bad, has_good = has_bad or bool(bad), has_good or bool(_LETTER.search(chunk))
    if has_good:
        raise InputError(
            f"Line {line} has a byte that is not UTF-8, though other text is. Correct it, or name "
            "the file's encoding (--encoding)."
        )


def lines_of(reader: IO[str]) -> Iterator[str]:
    """Lines with composed accents and no invisible marks. A huge one is refused as it grows."""
    while line := reader.readline(_CHUNK):
        while len(line) % _CHUNK == 0 and line[-1] not in "\r\n":
            need = 2 * _BYTES_PER_LETTER * len(line)
            require_memory(need, "One line of this file", "Are its line ends lost?")
            if not (more := reader.readline(len(line))):
                break
            line += more
        if not line.isascii() or "\x1a" in line:
            line = unicodedata.normalize("NFC", line).translate(INVISIBLE)
        if "\0" in line and "\0" in (line := line.rstrip("\0")):
            raise InputError(
                "The file has NUL bytes, so it is binary, not a table. Remove them, or save it as "
                "CSV or Excel."
            )
        yield line
