"""Text with separators, as a sheet."""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from fastmldfm.core.errors import InputError, listing
from fastmldfm.core.memory import require_memory
from fastmldfm.tables.cells import PackedCells, Sheet
from fastmldfm.tables.decoding import as_text, encoding_of, lines_of
from fastmldfm.tables.job import Job
from fastmldfm.tables.sources import Source

_SAMPLE_LINES, _SAMPLE_LETTERS = 1000, 2**18
_DECLARED = re.compile(r'"?sep=([^"\r\n])"?\s*')
# Spreadsheets are made to keep leading zeros by ="007".
_GUARDED = re.compile(r'="(.*)"')


def delimited_sheet(source: Source, encoding: str | None) -> Sheet:
    """Read a text file line by line."""
    encoding, is_sure = encoding_of(source, encoding)
    # A byte of a code page can take three in UTF-8, and a growing buffer may be copied.
    growth = 2.25 if encoding == "utf-8" else 6.75
    require_memory(growth * source.size, "Reading this file", "Save it as netCDF or Parquet.")
    with as_text(source, encoding) as reader:
        lines = lines_of(reader)
        head = _head(lines)
        if re.match(r"\s*<(!doctype|html|\?xml|table)", "".join(head[:20]), re.IGNORECASE):
            raise InputError(
                "The file is a web page or XML, not a table. Download it again as CSV."
            )
        if declared := _DECLARED.fullmatch(head[0] if head else ""):
            head[0] = "\n"
        separator = declared[1] if declared else _separator(head)
        cells, numbers, lengths = _split(chain(head, lines), separator)
    return Sheet(
        cells,
        np.asarray(numbers),
        np.asarray(lengths),
        separator=separator,
        encoding=encoding,
        is_encoding_sure=is_sure,
    )


def warn_of_encoding(sheet: Sheet, labels: Iterable[str], job: Job) -> None:
    """A code page cannot be told from its bytes, so say so if a label depends on it."""
    if not sheet.is_encoding_sure and (affected := [x for x in labels if not x.isascii()]):
        job.warn(
            f"The file is not UTF-8, and was read as {sheet.encoding}. If {listing(affected, 2)} "
            "looks wrong, name the encoding (--encoding)."
        )


def _head(lines: Iterator[str]) -> list[str]:
    head, n_letters = [], 0
    for line in islice(lines, _SAMPLE_LINES):
        head.append(line)
        if (n_letters := n_letters + len(line)) > _SAMPLE_LETTERS and len(head) > 2:
            break
    return head


def _separator(head: list[str]) -> str:
    """The separator that splits most lines. Commas come last, since they may be decimal marks."""
    splitting = Counter[str]()
    for separator in "\t;|,":
        try:
            rows = csv.reader(head, delimiter=separator)
            splitting[separator] = sum(len(row) > 1 for row in rows)
        except csv.Error:
            continue
    most = max(splitting[mark] for mark in "\t;|,")
    # Notes above a table laid out with spaces have a few commas of their own.
    numeric = sum(bool(re.fullmatch(r"[^,;\t|]*\d +[-+.]?\d[^,;\t|]*", x[:200])) for x in head)
    if not most or numeric > most:
        return " "
    return next(mark for mark in "\t;|," if splitting[mark] >= 0.7 * most)


def _split(lines: Iterator[str], separator: str) -> tuple[PackedCells, "array[int]", "array[int]"]:
    packed, numbers, lengths = PackedCells(), array("i"), array("i")
    # An open quote swallows this last line, and so gives itself away.
    end, start = "\ufeff", 1
    try:
        reader = csv.reader(chain(lines, [end]), delimiter=separator, skipinitialspace=True)
        for row in reader:
            if row and row[-1].endswith(end):
                if row == [end]:
                    break
                raise InputError(f"A quote in line {start} is never closed. Close or remove it.")
            if any(cells := list(map(str.strip, row))):
                if '="' in "".join(cells):
                    cells = [x[1] if (x := _GUARDED.fullmatch(cell)) else cell for cell in cells]
                packed.append(cells)
                numbers.append(start)
                lengths.append(len(cells))
                if not len(numbers) % 2**18:
                    require_memory(20.0 * len(numbers), "A file of so many lines", "Use a part.")
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {start} is not CSV ({error}). Look for an unclosed quote."
        ) from None
    return packed, numbers, lengths
