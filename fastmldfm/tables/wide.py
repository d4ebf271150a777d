"""Tables with a row for each period and a column for each series."""

import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.core.panel import check_size
from fastmldfm.tables import locate
from fastmldfm.tables.cells import Cell, text_of
from fastmldfm.tables.dates import recognise
from fastmldfm.tables.source import FRED_CODES, Parsed, Source, column_texts

_CALENDAR_WORDS = ("year", "quarter", "month", "week", "day")


def read_wide(source: Source, table: locate.Table, labels: list[str]) -> Parsed:
    """Read the columns of numbers; other rows of the heading describe the series."""
    body, used = table.body, _series_columns(source, table, labels)
    names, extras = [text_of(table.header.at(c)) for c in used], dict[str, list[Cell]]()
    for row in table.above:
        title = text_of(row.at(table.time_column or 0)).rstrip(":")
        is_codes = locate.is_fred_row(row) and title.lower() != "factors"
        extras[FRED_CODES if is_codes else title or f"line {row.line}"] = [row.at(c) for c in used]
    names = _told_apart(
        names, [list(map(text_of, x)) for key, x in extras.items() if key != FRED_CODES]
    )
    check_size(len(body), len(used))
    values = source.numbers.read(
        [[row.at(c) for c in used] for row in body],
        lambda t, i: f"Series {quote(names[i])} at {quote(labels[t])} (line {body[t].line})",
    )
    return Parsed(values, source.time(labels), names, "wide", extras)


def _told_apart(names: list[str], other_rows: list[list[str]]) -> list[str]:
    """Names that repeat take in another row of the heading, which may span several columns."""
    for row in other_rows if len(set(names)) < len(names) else ():
        spans = pd.Series([cell or None for cell in row]).ffill().fillna("")
        joined = [f"{span} / {name}" for span, name in zip(spans, names, strict=True)]
        if len(set(joined)) == len(joined):
            return joined
    return names


def _series_columns(source: Source, table: locate.Table, labels: list[str]) -> list[int]:
    header, body = table.header, table.body
    used, left_out = [], []
    for c in sorted(
        set(range(max(len(row.cells) for row in (header, *body)))) - {table.time_column}
    ):
        name = text_of(header.at(c))
        if not name and all(row.at(c) == "" for row in body):
            continue
        if source.is_text(body, c):
            _check_not_other_dates(column_texts(body, c), labels, c)
            left_out.append(name or f"column {c + 1}")
        elif name.lower() in _CALENDAR_WORDS and all(map(str.isdigit, column_texts(body, c))):
            left_out.append(name)
        elif name:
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
    if left_out:
        source.note(f"Left out the column(s) of text or calendar numbers {listing(left_out)}.")
    return used


def _check_not_other_dates(texts: list[str], labels: list[str], column: int) -> None:
    """Market data often give each series its own dates, which one column cannot stand for."""
    for text, label in zip(texts, labels, strict=True):
        theirs, ours = recognise(text), recognise(label)
        if text and not theirs:
            return
        if theirs and ours and theirs.parts.keys() == ours.parts.keys() and theirs != ours:
            raise InputError(
                f"Column {column + 1} has dates of its own: {quote(text)} beside {quote(label)}. "
                "Put the series on one column of dates, or in long form, or delete that column."
            )
