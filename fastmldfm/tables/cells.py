"""A sheet of cells, whatever format it came from."""

import datetime
import decimal
import numbers
import unicodedata
from array import array
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fastmldfm.kernels.jit import Array

# Trimmed text, which is "" for an empty cell; or a number that the format itself marks as one.
Cell: TypeAlias = str | float

INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


def text_of(cell: Cell) -> str:
    """A cell as a label: a workbook's 2020.0 is '2020'."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def cell_of(value: Any) -> Cell:
    """A value from a workbook or a data frame as a cell."""
    if isinstance(value, float):
        return float(value) if value == value else ""
    if isinstance(value, str):
        text = value if value.isascii() else value.translate(INVISIBLE)
        return unicodedata.normalize("NFC", text.strip())
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Period):
        return cell_of(value.start_time)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, numbers.Integral) and abs(int(value)) >= 10**15:  # A long identifier.
        return str(value)
    is_number = isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool)
    return cell_of(float(value) if is_number else str(value))


class PackedCells:
    """Rows of text in one buffer, which is no larger than the file. Cells exist only on demand."""

    def __init__(self) -> None:
        self._bytes, self._ends = bytearray(), array("q", [0])

    @property
    def n_bytes(self) -> int:
        """The memory that the rows take, and that labels cut from them may take again."""
        return 3 * len(self._bytes)

    def append(self, cells: list[str]) -> None:
        """Add a row, which has no NUL in it."""
        self._bytes += "\0".join(cells).encode(errors="surrogatepass")
        self._ends.append(len(self._bytes))

    def take(self, rows: Array, columns: Array, _spread: bool = False) -> Array:
        """A block of cells. Those past a row's end are empty."""
        width, flat, data, ends = int(columns.max()) + 1, list[str](), self._bytes, self._ends
        for n in rows.tolist():
            cells = data[ends[n] : ends[n + 1]].decode(errors="surrogatepass").split("\0", width)
            flat += cells[:width] if len(cells) >= width else cells + [""] * (width - len(cells))
        return np.fromiter(flat, object, len(flat)).reshape(len(rows), width)[:, columns]


class TypedCells:
    """Cells in an array. In ``spread``, a merged cell's value stands in all that it covers."""

    def __init__(self, cells: Array, spread: Array | None = None) -> None:
        self._cells, self._spread = cells, cells if spread is None else spread
        self.n_bytes = 40 * cells.size

    def take(self, rows: Array, columns: Array, spread: bool = False) -> Array:
        """A block of cells."""
        return (self._spread if spread else self._cells)[np.ix_(rows, columns)]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, with the line number and the length that each had.

    ``left`` counts the empty columns that were cut off. ``header`` names the rows of the header,
    where the format says which they are. ``encoding`` is that of a text file.
    """

    cells: PackedCells | TypedCells
    lines: Array
    lengths: Array
    left: int = 0
    header: tuple[str, ...] = ()
    separator: str = ""
    encoding: str = ""
    is_encoding_sure: bool = True


def typed_sheet(
    cells: Array,
    spread: Array | None = None,
    corner: tuple[int, int] = (0, 0),
    header: tuple[str, ...] = (),
) -> Sheet:
    """A sheet from an array of cells whose first is at ``corner``."""
    rows = np.flatnonzero((cells != "").any(1) | (np.arange(len(cells)) < len(header)))
    if len(rows) < len(cells):
        cells, spread = cells[rows], None if spread is None else spread[rows]
    lengths = np.full(len(rows), cells.shape[1])
    return Sheet(TypedCells(cells, spread), rows + corner[0] + 1, lengths, corner[1], header)
