"""Wide tables, series in rows and long form, each turned into periods by series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote, warn
from fastmldfm.core.panel import check_size
from fastmldfm.io import locate
from fastmldfm.io.cells import Cell, Row, Sheet, text_of
from fastmldfm.io.dates import parse_dates, recognise, serial_days
from fastmldfm.io.numbers import NumberReader, is_number
from fastmldfm.kernels.jit import Array

FRED_CODES = "fred_code"
_VALUE_WORD = re.compile(r"(obs[ _]?)?val(ue)?s?", re.IGNORECASE)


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


class Shaper:
    """Reads one sheet."""

    def __init__(
        self, sheet: Sheet, columns: Columns, numbers: NumberReader, date_order: str | None
    ) -> None:
        self.rows, self.columns, self.numbers, self.date_order = (
            sheet.rows,
            columns,
            numbers,
            date_order,
        )
        self.delimited, self.notes = bool(sheet.separator), numbers.notes

    def read(self) -> Parsed:
        """Work out the layout, and read the table."""
        named = self.columns
        if not (named.time or named.value) and (across := locate.dates_across(self.rows)):
            return self._series_in_rows(*across)
        table = locate.find_table(self.rows, named.time, self.notes)
        self._check_lengths(table.header, table.body)
        labels = self._period_labels(table)
        if (
            named.series
            or named.value
            or 2 * len(set(labels)) <= len(labels)
            or self._has_keys(table, labels)
        ):
            return self._long(table, labels)
        return self._wide(table, labels)

    def _check_lengths(self, header: Row, body: list[Row]) -> None:
        width = max(c for c, cell in enumerate(header.cells) if cell != "") + 1
        if self.delimited and (short := [row for row in body if len(row.cells) < width]):
            message = (
                f"{len(short):,} line(s), first line {short[0].line}, have fewer cells "
                "than the header."
            )
            self.notes.append(
                warn(f"{message} Their last cells are taken as gaps; is the file cut off?")
            )

    def _period_labels(self, table: locate.Table) -> list[str]:
        """The period of each row. A column of years takes in one of months or quarters."""
        if (column := table.time_column) is None:
            return [str(t) for t in range(len(table.body))]
        labels = [text_of(row.at(column)) for row in table.body]
        names = [text_of(cell).lower() for cell in table.header.cells]
        if "date" in text_of(table.header.at(column)).lower() and (days := serial_days(labels)):
            message = f"Read the dates as a spreadsheet's day numbers: {labels[0]} is {days[0]}."
            self.notes.append(warn(message))
            return days
        for word, mark in (("month", "M"), ("quarter", "Q")):
            if word in names and names.index(word) != column and "day" not in names:
                parts = [text_of(row.at(names.index(word))) for row in table.body]
                joined = [
                    f"{y}{mark if x.isdigit() else ' '}{x}"
                    for y, x in zip(labels, parts, strict=True)
                ]
                if all(map(recognise, set(joined))):
                    for row in (table.header, *table.body):
                        row.cells[names.index(word)] = ""
                    return joined
        return labels

    def _time(self, labels: Sequence[str]) -> pd.Index:
        if all(map(recognise, set(labels))):
            return parse_dates(labels, self.date_order)
        try:
            return pd.Index(pd.to_numeric(list(labels)))
        except ValueError:
            return pd.Index(labels, dtype=object)

    def _is_text(self, body: list[Row], column: int) -> bool:
        """Whether a column has words and no numbers."""
        cells = (row.at(column) for row in body)
        if any(is_number(x) and not self.numbers.is_missing(x) for x in cells):
            return False
        return not all(self.numbers.is_missing(row.at(column)) for row in body)

    def _has_keys(self, table: locate.Table, labels: list[str]) -> bool:
        """Periods that repeat, beside a column of names, mean long form."""
        columns = (c for c in range(len(table.header.cells)) if c != table.time_column)
        return len(set(labels)) < len(labels) and any(self._is_text(table.body, c) for c in columns)

    def _wide(self, table: locate.Table, labels: list[str]) -> Parsed:
        header, body = table.header, table.body
        width = max(len(row.cells) for row in (header, *body))
        used, wordy = [], []
        for c in (c for c in range(width) if c != table.time_column):
            if header.at(c) == "" and all(row.at(c) == "" for row in body):
                continue
            if self._is_text(body, c):
                wordy.append(text_of(header.at(c)) or f"column {c + 1}")
            elif header.at(c) != "":
                used.append(c)
            elif c > (table.time_column or 0):  # One before the dates numbers the rows.
                row = next(row for row in body if row.at(c) != "")
                raise InputError(
                    f"Column {c + 1} has no name in the header, yet line {row.line} has "
                    f"{quote(text_of(row.at(c)))} there. Name it, or look for a stray separator."
                )
        if not used:
            raise InputError(
                "Found no column of numbers. Give one for each series, beside the periods."
            )
        if wordy:
            self.notes.append(warn(f"Left out the column(s) of text {listing(wordy)}."))
        names = [text_of(header.at(c)) for c in used]
        check_size(len(body), len(used))
        values = self.numbers.read(
            [[row.at(c) for c in used] for row in body],
            lambda t, i: f"Series {quote(names[i])} at {quote(labels[t])} (line {body[t].line})",
        )
        extras = {}
        for row in table.above:
            title = text_of(row.at(table.time_column or 0)).rstrip(":")
            is_codes = locate.is_fred_row(row) and title.lower() != "factors"
            extras[FRED_CODES if is_codes else title or f"line {row.line}"] = [
                row.at(c) for c in used
            ]
        return Parsed(values, self._time(labels), names, "wide", extras)

    def _series_in_rows(self, start: int, dated: list[int]) -> Parsed:
        header, body = self.rows[start], list[Row]()
        labels = [text_of(header.at(c)) for c in dated]
        for row in self.rows[start + 1 :]:
            cells = [row.at(c) for c in dated]
            if [text_of(x) for x in cells] == labels or (
                len(cells) > 2
                and all(x != "" and recognise(text_of(x)) for x in cells)
                and row.cells[: dated[0]] == header.cells[: dated[0]]
            ):
                self.notes.append(
                    warn(f"Another table starts at line {row.line}. Only the first is read.")
                )
                break
            body.append(row)
        described = [c for c in range(dated[0]) if any(row.at(c) != "" for row in body)]
        # A footer fills one cell and no period. An empty series does too, but has its separators.
        while (
            body
            and all(body[-1].at(c) == "" for c in dated)
            and (
                len(body[-1].cells) < dated[-1]
                or sum(x != "" for x in body[-1].cells) < max(len(described), 2)
            )
        ):
            body.pop()
        if not body:
            raise InputError("Found a row of dates with no series under it. Check the file.")
        if stray := [
            c
            for c in range(dated[0], len(header.cells))
            if c not in set(dated) and any(is_number(row.at(c)) for row in body)
        ]:
            raise InputError(
                f"Column {stray[0] + 1} has numbers, but {quote(text_of(header.at(stray[0])))} "
                "where its date should be. Correct or delete it."
            )
        self._check_lengths(header, body)
        texts = {
            text_of(header.at(c)) or f"column {c + 1}": [text_of(row.at(c)) for row in body]
            for c in described
        }
        if self.columns.series:
            names = _joined(
                body, [locate.column_named(header, name) for name in self.columns.series]
            )
        elif not texts:
            raise InputError("The series have no names. Put them in the first column.")
        else:
            names = max(
                texts.values(), key=lambda x: (len(set(x) - {""}), not all(map(is_number, x)))
            )
        check_size(len(labels), len(body))
        values = self.numbers.read(
            [[row.at(c) for c in dated] for row in body],
            lambda i, t: f"Series {quote(names[i])} at {quote(labels[t])} (line {body[i].line})",
        )
        extras = {key: list[Cell](x) for key, x in texts.items() if x != names and len(set(x)) > 1}
        return Parsed(values.T, self._time(labels), names, "series in rows", extras)

    def _long(self, table: locate.Table, labels: list[str]) -> Parsed:
        header, body = table.header, table.body
        if table.time_column is None:
            raise InputError(
                "Long form needs a column of periods. Name it with time_column (--time-column)."
            )
        others = [c for c, name in enumerate(header.cells) if name != "" and c != table.time_column]
        keys = [locate.column_named(header, name) for name in self.columns.series]
        value = self._value_column(table, [c for c in others if c not in keys], labels)
        varying = [
            c for c in others if c != value and any(row.at(c) != body[0].at(c) for row in body)
        ]
        keys = keys or self._series_column(table, varying, labels)
        names = _joined(body, keys)
        rows, time = pd.factorize(self._time(labels))
        columns, series = pd.factorize(np.array(names, object))
        check_size(len(time), len(series))
        if (again := pd.Index(rows * len(series) + columns).duplicated()).any():
            n = int(again.argmax())
            raise InputError(
                f"Duplicate: series {quote(names[n])} has a second value for "
                f"{quote(labels[n])} at line "
                f"{body[n].line}. Drop it, or name the column(s) that tell series apart "
                "(--series-column)."
            )
        values = np.full((len(time), len(series)), np.nan)
        values[rows, columns] = self.numbers.read(
            [[row.at(value) for row in body]],
            lambda _, n: f"Series {quote(names[n])} at {quote(labels[n])} (line {body[n].line})",
        )[0]
        extras = {}
        for c in (c for c in varying if [c] != keys):
            found = dict.fromkeys(zip(names, (row.at(c) for row in body), strict=True))
            if len(found) == len(series):
                extras[text_of(header.at(c))] = [cell for _, cell in found]
        return Parsed(values, time, list(series), "long", extras)

    def _value_column(self, table: locate.Table, free: list[int], labels: list[str]) -> int:
        header = table.header
        if self.columns.value:
            return locate.column_named(header, self.columns.value)
        numeric = [c for c in free if any(is_number(row.at(c)) for row in table.body)]
        called = [c for c in numeric if _VALUE_WORD.fullmatch(text_of(header.at(c)))]
        if len(found := called or numeric) == 1:
            return found[0]
        repeated = pd.Index(labels)[pd.Index(labels).duplicated()]
        raise InputError(
            f"Duplicate periods, such as {listing(repeated[:1])}, suggest long form, but the "
            "values could be "
            f"in {listing(text_of(header.at(c)) for c in numeric) or 'no column'}. Name the column "
            "with value_column (--value-column), or drop the repeated rows."
        )

    def _series_column(
        self, table: locate.Table, varying: list[int], labels: list[str]
    ) -> list[int]:
        """The column that tells most rows of a period apart, with the fewest distinct names."""
        if not varying:
            raise InputError(
                "Duplicate periods, but no column names the series. Add one, or drop the repeats."
            )

        def merit(c: int) -> tuple[int, int]:
            cells = [row.at(c) for row in table.body]
            return len(set(zip(labels, cells, strict=True))), -len(set(cells))

        # A column with a new entry on most rows, such as a row number, cannot name series.
        plausible = [c for c in varying if -2 * merit(c)[1] <= len(labels)]
        return [max(plausible or varying, key=merit)]


def _joined(body: list[Row], columns: list[int]) -> list[str]:
    return [" / ".join(text_of(row.at(c)) for c in columns) for row in body]
