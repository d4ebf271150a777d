"""One sheet with the user's options, and what every layout turns it into."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from fastmldfm.core.errors import warn
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.cells import Cell, Row, Sheet, text_of
from fastmldfm.tables.dates import parse_dates, recognise
from fastmldfm.tables.numbers import NumberReader, is_number

FRED_CODES = "fred_code"


class Columns(NamedTuple):
    """The columns that the user named, if any."""

    time: str | None
    series: Sequence[str]
    value: str | None


@dataclass
class Parsed:
    """Values by (time, series), with other descriptions of each series."""

    values: Array
    time: pd.Index
    series: list[str]
    layout: str
    extras: dict[str, list[Cell]] = field(default_factory=dict)


@dataclass
class Source:
    """A sheet, and how to read its cells."""

    sheet: Sheet
    columns: Columns
    numbers: NumberReader
    date_order: str | None

    def note(self, message: str) -> None:
        """Warn, and keep the warning for the result."""
        self.numbers.notes.append(warn(message))

    def time(self, labels: Sequence[str]) -> pd.Index:
        """Labels as dates if they all are, else as numbers, else as text."""
        if all(map(recognise, set(labels))):
            return parse_dates(labels, self.date_order)
        try:
            return pd.Index(pd.to_numeric(list(labels)))
        except ValueError:
            return pd.Index(labels, dtype=object)

    def is_text(self, body: list[Row], column: int) -> bool:
        """Whether a column has words and no numbers."""
        cells = (row.at(column) for row in body)
        if any(is_number(x) and not self.numbers.is_missing(x) for x in cells):
            return False
        return not all(self.numbers.is_missing(row.at(column)) for row in body)

    def check_lengths(self, header: Row, body: list[Row]) -> None:
        """Warn of lines that end early, as those of a broken download do."""
        width = max(c for c, cell in enumerate(header.cells) if cell != "") + 1
        if self.sheet.separator and (short := [row for row in body if len(row.cells) < width]):
            self.note(
                f"{len(short):,} line(s), first line {short[0].line}, have fewer cells than the "
                "header. Their last cells are taken as gaps; is the file cut off?"
            )


def column_texts(body: list[Row], *columns: int) -> list[str]:
    """A column as text; several are joined."""
    return [" / ".join(text_of(row.at(c)) for c in columns) for row in body]
