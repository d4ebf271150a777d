"""Telling the three layouts apart, and the periods of tables that run down the sheet."""

from fastmldfm.tables import locate
from fastmldfm.tables.across import read_across
from fastmldfm.tables.cells import text_of
from fastmldfm.tables.dates import recognise, serial_days
from fastmldfm.tables.long import read_long
from fastmldfm.tables.source import Parsed, Source, column_texts
from fastmldfm.tables.wide import read_wide

# Columns that together make a date, and how to write it.
_SPLIT_DATES = (
    (("year", "month", "day"), "{}-{}-{}"),
    (("year", "month"), "{}-{}"),
    (("year", "quarter"), "{}Q{}"),
)


def read_table(source: Source) -> Parsed:
    """Work out the layout, and read the table."""
    named, rows = source.columns, source.sheet.rows
    if not (named.time or named.value) and (across := locate.dates_across(rows)):
        return read_across(source, *across)
    table = locate.find_table(rows, named.time, source.numbers.notes)
    source.check_lengths(table.header, table.body)
    labels = _period_labels(source, table)
    n_periods, others = len(set(labels)), set(range(len(table.header.cells))) - {table.time_column}
    # Periods that repeat beside a column of names, or that mostly repeat, mean long form.
    repeating = n_periods < len(labels) and (
        2 * n_periods <= len(labels) or any(source.is_text(table.body, c) for c in others)
    )
    return (read_long if named.series or named.value or repeating else read_wide)(
        source, table, labels
    )


def _period_labels(source: Source, table: locate.Table) -> list[str]:
    if (column := table.time_column) is None:
        return [str(t) for t in range(len(table.body))]
    labels = column_texts(table.body, column)
    names = [text_of(cell).lower() for cell in table.header.cells]
    if "date" in text_of(table.header.at(column)).lower() and (days := serial_days(labels)):
        source.note(f"Read the dates as a spreadsheet's day numbers: {labels[0]} is {days[0]}.")
        return days
    for words, form in _SPLIT_DATES:
        if set(words) <= set(names) and column == names.index("year"):
            used = [names.index(word) for word in words]
            parts = zip(*(column_texts(table.body, c) for c in used), strict=True)
            joined = [form.format(*(x.lstrip("Qq") for x in some)) for some in parts]
            if all(map(recognise, set(joined))):
                for row in (table.header, *table.body):
                    for c in used[1:]:
                        row.cells[c] = ""
                return joined
    return labels
