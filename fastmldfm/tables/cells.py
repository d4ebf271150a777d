"""A file as rows of cells, whatever its format, encoding and separator."""

import codecs
import csv
import datetime
import io
import numbers
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.core.memory import require_memory

Cell: TypeAlias = str | float

MAX_FILE_BYTES = 2 * 2**30
_BYTES_PER_CELL = 80
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1": "parquet",
    b"\x89HDF": "netcdf",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
}
_UNREAD_SUFFIXES = (".gz", ".bz2", ".xz", ".7z", ".dta", ".rds", ".rdata", ".sav", ".mat", ".pdf")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


class Row(NamedTuple):
    """Trimmed cells, and the line or sheet row that they came from."""

    line: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        """A cell, which is empty past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """The rows that are not empty, and what is known of their source."""

    rows: list[Row]
    name: str = ""
    separator: str = ""
    guessed_encoding: str = ""


def text_of(cell: Cell) -> str:
    """A cell as a label: a workbook's 2020.0 is '2020'."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def file_kind(file: Path) -> str:
    """The format by the file's first bytes, since names mislead. Refuses a file past the limit."""
    if (size := file.stat().st_size) > MAX_FILE_BYTES:
        raise InputError(
            f"The file is {size / 2**30:,.1f} GiB, past the limit of "
            f"{MAX_FILE_BYTES // 2**30} GiB. "
            "Cut it down, or load it yourself and pass the array to fit."
        )
    with open(file, "rb") as opened:
        kind = _SIGNATURES.get(opened.read(4), "netcdf" if file.suffix == ".nc" else "text")
    if kind == "text" and file.suffix.lower() in _UNREAD_SUFFIXES:
        raise InputError(
            f"Files ending in {file.suffix} are not read. Unpack it, or export it as CSV."
        )
    return kind


def read_sheets(file: Path, sheet: str | None, encoding: str | None) -> Iterator[Sheet]:
    """The tables of a file: one, unless it is a workbook and no sheet is named."""
    kind = file_kind(file)
    if kind == "workbook":
        yield from _workbook(file, sheet)
    elif kind == "parquet":
        yield _parquet(file)
    else:
        yield _delimited(file, encoding)


def _decode(raw: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the encoding if nothing in the file vouches for it."""
    marked = next((name for mark, name in _BOMS if raw.startswith(mark)), None)
    head = raw[:2000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for attempt in [known] if (known := encoding or marked) else ["utf-8", "cp1252"]:
        try:
            return raw.decode(attempt), attempt if attempt == "cp1252" and not known else ""
        except LookupError:
            raise InputError(f"Unknown encoding {quote(attempt)}. Try utf-8 or cp1252.") from None
        except UnicodeDecodeError as error:
            # A file with good UTF-8 letters and a bad byte is damaged, not in a code page.
            if attempt == "utf-8" and not raw.decode(errors="ignore").isascii():
                line = raw.count(b"\n", 0, error.start) + 1
                raise InputError(
                    f"Line {line} has a byte that is not UTF-8, though other text is. Correct it, "
                    "or name the file's encoding (--encoding)."
                ) from None
    raise InputError(
        f"The file is not text in {known or 'UTF-8, UTF-16 or cp1252'}. Name its encoding "
        "(--encoding), or save it as CSV, Excel, netCDF or Parquet."
    )


def _separator(text: str) -> str:
    """The separator that splits most lines evenly. Commas come last: they may be decimal marks."""
    agreeing = {}
    for separator in "\t;|,":
        try:
            reader = csv.reader(io.StringIO(text[:4_000_000], newline=""), delimiter=separator)
            widths = Counter(len(row) for row in islice(reader, 300))
        except csv.Error:
            widths = Counter()
        agreeing[separator] = sum(count for width, count in widths.items() if width > 1)
    best = max(agreeing.values())
    return next(mark for mark, count in agreeing.items() if count >= 0.7 * best) if best else " "


def _delimited(file: Path, encoding: str | None) -> Sheet:
    require_memory(12.0 * file.stat().st_size, "Reading this file", "Save it as netCDF or Parquet.")
    text, guessed = _decode(file.read_bytes(), encoding)
    text = unicodedata.normalize("NFC", text)
    if any(chr(code) in text for code in _INVISIBLE):
        text = text.translate(_INVISIBLE)
    if "\0" in text.rstrip("\0"):
        raise InputError("The file is binary, not a table. Unpack it, or save it as CSV or Excel.")
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise InputError("The file is a web page or XML, not a table. Download it again as CSV.")
    declared = re.match(r'"?sep=(.)"?\s*?(?=[\r\n])', text)
    text = text[declared.end() if declared else 0 :].rstrip("\0")
    separator = declared[1] if declared else _separator(text)
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} is not CSV ({error}). Look for an unclosed quote."
        ) from None
    if (
        rows
        and rows[-1].cells
        and str(rows[-1].cells[-1]).count(separator) > 1
        and "\n" in str(rows[-1].cells[-1])
        and text.count('"') % 2
    ):
        line = rows[-2].line + 1 if len(rows) > 1 else 1
        raise InputError(f"A quote in line {line} is never closed. Close or remove it.")
    return Sheet([row for row in rows if any(row.cells)], "", separator, guessed)


def _typed(value: Any) -> Cell:
    if isinstance(value, float):
        return value if value == value else ""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.strip())
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    return (
        float(value)
        if isinstance(value, numbers.Real) and not isinstance(value, bool)
        else str(value)
    )


def _typed_rows(table: Iterable[Iterable[Any]]) -> list[Row]:
    rows = (Row(line, [_typed(value) for value in values]) for line, values in enumerate(table, 1))
    return [row for row in rows if any(cell != "" for cell in row.cells)]


def _unmerged(page: Any) -> list[list[Any]]:
    """A merged cell's value in every cell that it covers, unless it is a title alone in its row."""
    table = page.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in getattr(page, "merged_cell_ranges", None) or ():
        if top < len(table) and left < len(table[top]) and len(set(table[top]) - {""}) > 1:
            for cells in table[top : bottom + 1]:
                cells[left : right + 1] = [table[top][left]] * len(cells[left : right + 1])
    return list(table)


def _workbook(file: Path, sheet: str | None) -> Iterator[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                unpacked = sum(entry.file_size for entry in archive.infolist())
            require_memory(4.0 * unpacked, "Unpacking this workbook", "Save the sheet as CSV.")
        with open(file, "rb") as opened:
            book = CalamineWorkbook.from_filelike(opened)
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(
                f"There is no sheet {quote(sheet)}. Choose from {listing(book.sheet_names)}."
            )
        for name in book.sheet_names if sheet is None else [sheet]:
            page = book.get_sheet_by_name(name)
            require_memory(
                _BYTES_PER_CELL * page.height * page.width, f"Sheet {quote(name)}", "Trim it."
            )
            several = sheet is None and len(book.sheet_names) > 1
            yield Sheet(_typed_rows(_unmerged(page)), name if several else "")
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The file is not a workbook that can be read ({error}). If it is an archive, unpack "
            "it. If it is damaged or has a password, save it again."
        ) from None


def _parquet(file: Path) -> Sheet:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError("Reading Parquet needs pyarrow. Install it: pip install pyarrow") from None
    try:
        shape = parquet.read_metadata(file)
        require_memory(
            _BYTES_PER_CELL * shape.num_rows * shape.num_columns, "This table", "Use a part of it."
        )
        frame = pd.read_parquet(file.resolve())
    except (ArrowException, OSError) as error:
        raise InputError(
            f"The Parquet file is truncated or damaged ({error}). Write it again."
        ) from None
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        frame = frame.reset_index(allow_duplicates=True)
    return Sheet(_typed_rows([frame.columns, *frame.to_numpy(object).tolist()]))
