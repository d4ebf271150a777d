"""How far a workbook's cells reach, found without loading them.

calamine allocates the whole rectangle around a sheet's cells, and aborts the process if it cannot.
"""

import posixpath
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any
from xml.parsers import expat

from fastmldfm.core.errors import InputError, quote
from fastmldfm.core.memory import require_memory

# calamine's two copies of a cell, then ours as Python objects, and what the layout needs.
_BYTES_PER_CELL, _BYTES_PER_LETTER = 200, 12
_MOST_EMPTY, _SPARSEST = 2_000_000, 50
# The record of a sheet's size in .xls: first and last rows, first and last columns.
_XLS_DIMENSIONS = re.compile(rb"\0\x02\x0e\0(..[\0\1]\0..[\0\1]\0.[\0\1].[\0\1])\0\0", re.DOTALL)
_XLSB_ROW, _XLSB_VALUES = 0, range(2, 12)


@dataclass
class Extent:
    """The rectangle around the cells that hold something, counted from zero."""

    top: int = 2**62
    left: int = 2**62
    bottom: int = -1
    right: int = -1
    n_filled: int = 0
    n_letters: int = 0

    def add(self, row: int, column: int, n_rows: int = 1, n_columns: int = 1) -> None:
        """Take in a cell, or a block of them."""
        self.top, self.left = min(self.top, row), min(self.left, column)
        self.bottom = max(self.bottom, row + n_rows - 1)
        self.right = max(self.right, column + n_columns - 1)
        self.n_filled += n_rows * n_columns

    def check(self, sheet: str) -> None:
        """Refuse a sheet that is nearly all empty, or too large for the memory."""
        n_cells = (self.bottom - self.top + 1) * (self.right - self.left + 1) * bool(self.n_filled)
        if n_cells > _MOST_EMPTY + _SPARSEST * self.n_filled:
            raise InputError(
                f"Sheet {quote(sheet)} has {self.n_filled:,} cells, but they reach to row "
                f"{self.bottom + 1:,} and column {_letters(self.right)}. Delete the stray cell "
                "there, or choose another sheet (--sheet)."
            )
        n_bytes = _BYTES_PER_CELL * n_cells + _BYTES_PER_LETTER * self.n_letters
        require_memory(n_bytes, f"Sheet {quote(sheet)}", "Trim it, or save it as CSV.")


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def _walk(
    zipped: zipfile.ZipFile,
    part: str,
    start: Callable[[str, dict[str, str]], None],
    text: Callable[[str], Any] | None = None,
) -> None:
    """Call ``start`` with each element's name, less its prefix, and its attributes."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, attrs: start(tag.rpartition(":")[2], attrs)
    parser.CharacterDataHandler = text
    with zipped.open(_entry(zipped, part)) as stream:
        parser.ParseFile(stream)


def _entry(zipped: zipfile.ZipFile, part: str) -> str:
    return {x.lower().replace("\\", "/"): x for x in zipped.namelist()}[part.lower()]


def _elements(zipped: zipfile.ZipFile, part: str, wanted: str) -> list[dict[str, str]]:
    found = list[dict[str, str]]()
    _walk(zipped, part, lambda tag, attrs: found.append(attrs) if tag == wanted else None)
    return [{key.rpartition(":")[2]: x for key, x in attrs.items()} for attrs in found]


def _targets(zipped: zipfile.ZipFile, part: str) -> dict[str, dict[str, str]]:
    """The parts that a part refers to, with their full names."""
    folder, name = posixpath.split(part)
    links = _elements(zipped, posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship")
    for link in links:
        within = "" if link["Target"].startswith("xl/") else folder
        link["Target"] = posixpath.normpath(posixpath.join("/", within, link["Target"]))[1:]
    return {link["Id"]: link for link in links}


class XlsxScanner:
    """Measures the sheets of an .xlsx workbook one at a time."""

    def __init__(self, zipped: zipfile.ZipFile) -> None:
        self.zipped, links = zipped, _targets(zipped, "xl/workbook.xml")
        sheets = _elements(zipped, "xl/workbook.xml", "sheet")
        self.parts = {x["name"]: links[x["id"]]["Target"] for x in sheets if x.get("id") in links}
        self.lengths = list[int]()
        if "xl/sharedstrings.xml" in map(str.lower, zipped.namelist()):
            _walk(zipped, "xl/sharedStrings.xml", self._start_string, self._lengthen_string)

    def _start_string(self, tag: str, attrs: dict[str, str]) -> None:
        if tag == "si":
            self.lengths.append(0)
        elif tag == "sst":  # Room is made for as many strings as are declared.
            declared = int(attrs.get("uniqueCount", 0))
            require_memory(24.0 * declared, "The text of this workbook", "Save it again.")

    def _lengthen_string(self, text: str) -> None:
        if self.lengths:
            self.lengths[-1] += len(text)

    def extent(self, sheet: str) -> Extent:
        """Of one sheet. A cell with no address follows the one before it."""
        extent, columns = Extent(), dict[str, int]()
        row, column, is_shared = -1, -1, False

        def start(tag: str, attrs: dict[str, str]) -> None:
            nonlocal row, column, is_shared
            if tag == "c":
                column, is_shared = column + 1, attrs.get("t") == "s"
                if address := attrs.get("r"):
                    letters = address.rstrip("0123456789")
                    if letters not in columns:
                        places = enumerate(reversed(letters.upper()[:9]))
                        columns[letters] = sum((ord(x) - 64) * 26**k for k, x in places) - 1
                    row, column = int(address[len(letters) :]) - 1, columns[letters]
            elif tag in ("v", "is"):
                extent.add(row, column)
            elif tag == "row":
                row, column = int(attrs.get("r", row + 2)) - 1, -1

        def text(content: str) -> None:
            is_known = is_shared and content.isdecimal() and int(content) < len(self.lengths)
            extent.n_letters += self.lengths[int(content)] if is_known else len(content)

        if sheet in self.parts:
            _walk(self.zipped, self.parts[sheet], start, text)
        return extent


def ods_extents(zipped: zipfile.ZipFile) -> Iterator[tuple[str, Extent]]:
    """Of every sheet, since all are loaded at once. One element may stand for many cells."""
    found = list[tuple[str, Extent]]()
    row, n_rows, column = 0, 0, 0

    def start(tag: str, attrs: dict[str, str]) -> None:
        nonlocal row, n_rows, column
        if tag == "table":
            found.append((attrs.get("table:name", ""), Extent()))
            row, n_rows = 0, 0
        elif tag == "table-row":
            row, n_rows, column = row + n_rows, int(attrs.get("table:number-rows-repeated", 1)), 0
        elif tag in ("table-cell", "covered-table-cell"):
            n_columns = int(attrs.get("table:number-columns-repeated", 1))
            if found and any(key.startswith("office:") for key in attrs):
                found[-1][1].add(row, column, n_rows, n_columns)
            column += n_columns

    _walk(zipped, "content.xml", start)
    yield from found


def xlsb_extents(zipped: zipfile.ZipFile) -> Iterator[tuple[str, Extent]]:
    """Of every sheet, by the name of its part. A record is a type, a size and that many bytes."""
    for part in zipped.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.bin", part):
            extent, row = Extent(), 0
            with zipped.open(part) as stream:
                while (kind := _varint(stream)) >= 0:
                    first = int.from_bytes(stream.read(max(_varint(stream), 0))[:4], "little")
                    row = first if kind == _XLSB_ROW else row
                    if kind in _XLSB_VALUES:
                        extent.add(row, first)
            yield posixpath.basename(part).removesuffix(".bin"), extent


def _varint(stream: IO[bytes]) -> int:
    value = 0
    for shift in range(0, 28, 7):
        if not (byte := stream.read(1)):
            return -1
        value |= (byte[0] & 127) << shift
        if byte[0] < 128:
            break
    return value


def xls_cells(content: bytes) -> int:
    """The cells of all the sheets, as they declare them. The format allows 65,536 by 256 each."""
    sizes = (struct.unpack("<IIHH", match[1]) for match in _XLS_DIMENSIONS.finditer(content))
    return sum(max(last - first, 0) * max(right - left, 0) for first, last, left, right in sizes)
