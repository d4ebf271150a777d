"""Tables with a row for each observation."""

import re

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.core.panel import check_size
from fastmldfm.tables import locate
from fastmldfm.tables.cells import text_of
from fastmldfm.tables.numbers import is_number
from fastmldfm.tables.source import Parsed, Source, column_texts

_VALUE_WORD = re.compile(r"(obs[ _]?)?val(ue)?s?", re.IGNORECASE)


def read_long(source: Source, table: locate.Table, labels: list[str]) -> Parsed:
    """Pivot the values. A column that is constant within each series describes them."""
    header, body = table.header, table.body
    if table.time_column is None:
        raise InputError(
            "Long form needs a column of periods. Name it with time_column (--time-column)."
        )
    others = [c for c, name in enumerate(header.cells) if name != "" and c != table.time_column]
    keys = [locate.column_named(header, name) for name in source.columns.series]
    if table.time_column in keys:
        raise InputError(
            "Found no periods beside the series' names. Head the columns with dates, like 2020."
        )
    value = _value_column(source, table, [c for c in others if c not in keys], labels)
    varying = [c for c in others if c != value and any(row.at(c) != body[0].at(c) for row in body)]
    keys = keys or [_series_column(table, varying, labels)]
    names, periods = column_texts(body, *keys), source.time(labels)
    time, (columns, series) = periods.unique(), pd.factorize(np.array(names, object))
    rows = time.get_indexer(periods)
    check_size(len(time), len(series))
    if (again := pd.Index(rows * len(series) + columns).duplicated()).any():
        n = int(again.argmax())
        raise InputError(
            f"Duplicate: series {quote(names[n])} has a second value for {quote(labels[n])} at "
            f"line {body[n].line}. Drop it, or name the column(s) that tell series apart "
            "(--series-column)."
        )
    values = np.full((len(time), len(series)), np.nan)
    values[rows, columns] = source.numbers.read(
        [[row.at(value) for row in body]],
        lambda _, n: f"Series {quote(names[n])} at {quote(labels[n])} (line {body[n].line})",
    )[0]
    extras, unread = {}, []
    for c in (c for c in varying if [c] != keys):
        found = dict.fromkeys(zip(names, (row.at(c) for row in body), strict=True))
        if len(found) == len(series):
            extras[text_of(header.at(c))] = [cell for _, cell in found]
        elif not source.columns.value and not source.is_text(body, c):
            unread.append(text_of(header.at(c)))
    if unread:
        read = quote(text_of(header.at(value)))
        source.note(
            f"Read the column {read}, not {listing(unread)}. To choose, use --value-column."
        )
    return Parsed(values, time, list(series), "long", extras)


def _value_column(source: Source, table: locate.Table, free: list[int], labels: list[str]) -> int:
    header = table.header
    if source.columns.value:
        return locate.column_named(header, source.columns.value)
    numeric = [c for c in free if any(is_number(row.at(c)) for row in table.body)]
    called = [c for c in numeric if _VALUE_WORD.fullmatch(text_of(header.at(c)))]
    if len(found := called or numeric) == 1:
        return found[0]
    repeated = listing(pd.Index(labels)[pd.Index(labels).duplicated()][:1])
    cause = (
        f"Duplicate periods, such as {repeated}, suggest" if repeated else "series_column implies"
    )
    raise InputError(
        f"{cause} long form, but the values could be in "
        f"{listing(text_of(header.at(c)) for c in numeric) or 'no column'}. Name the column with "
        f"value_column (--value-column){', or drop the repeated rows' * bool(repeated)}."
    )


def _series_column(table: locate.Table, varying: list[int], labels: list[str]) -> int:
    """The column that tells most rows of a period apart, with the fewest distinct names."""
    merits = {}
    for c in varying:
        cells = [row.at(c) for row in table.body]
        # Numbers that are new on most rows are values or row numbers, not names.
        if 2 * len(set(cells)) <= len(cells) or not any(map(is_number, cells)):
            merits[c] = len(set(zip(labels, cells, strict=True))), -len(set(cells))
    if not merits:
        raise InputError(
            "Duplicate periods or value_column mean long form, but no column names the series. "
            "Name one with series_column (--series-column), or drop the repeated rows."
        )
    return max(merits, key=merits.__getitem__)
