"""Finding the table among a sheet's titles, notes and footers."""

import re
from typing import NamedTuple

from fastmldfm.core.errors import InputError, listing, quote, warn
from fastmldfm.tables.cells import Row, text_of
from fastmldfm.tables.dates import recognise
from fastmldfm.tables.numbers import MISSING, is_number

_TIME_WORD = re.compile(
    r"(?:.*[ _.])?(?:(?:sas)?dates?|time|period|year|month|quarter|day|t|datum)", re.I
)
_COUNTER = re.compile(r"|index|obs|observation|unnamed: 0", re.IGNORECASE)
_FRED_ROW = re.compile(r"(transform|factors|tcode):?", re.IGNORECASE)
_TITLE_ROWS, _LABEL_COLUMNS = 200, 30


class Table(NamedTuple):
    """A header, the rows of data under it, and the column of their periods if there is one.

    ``above`` holds the other rows of the heading, such as units or transformation codes.
    """

    header: Row
    body: list[Row]
    time_column: int | None
    above: list[Row]


def column_named(header: Row, name: str) -> int:
    """The column with this heading, in any case."""
    names = [text_of(cell) for cell in header.cells]
    for spell in (str, str.casefold):
        if found := [c for c, text in enumerate(names) if spell(text) == spell(name.strip())]:
            return found[0]
    raise InputError(
        f"There is no column {quote(name)}. The columns are {listing(filter(None, names), 20)}."
    )


def _span(row: Row, column: int) -> int | None:
    written = recognise(text_of(row.at(column)))
    return None if written is None else max(written.span, 1)


def _tally(row: Row, skip: int | None) -> tuple[int, int]:
    """How many cells are numbers, and how many are words, apart from one column."""
    cells = [
        x for c, x in enumerate(row.cells[:200]) if c != skip and text_of(x).lower() not in MISSING
    ]
    n_numbers = sum(map(is_number, cells))
    return n_numbers, len(cells) - n_numbers


def n_filled(row: Row) -> int:
    """How many cells are not empty."""
    return len(row.cells) - row.cells.count("")


def dates_across(rows: list[Row]) -> tuple[int, list[int]] | None:
    """A header row of dates and their columns, if the series are in rows."""
    for n, row in enumerate(rows[:_TITLE_ROWS]):
        filled = [c for c, cell in enumerate(row.cells) if cell != ""]
        if len(filled) < 3 or not any(_span(row, c) for c in filled[: _LABEL_COLUMNS + 1]):
            continue
        dated = [c for c in filled if _span(row, c)]
        below = rows[n + 1 : n + 4]
        if (
            len(dated) >= 2
            and dated[0] > 0
            and not any(is_number(row.at(c)) for c in set(filled) - set(dated))
        ):
            for c in range(dated[0]):
                if all(_span(other, c) for other in below) and len({x.at(c) for x in below}) == len(
                    below
                ):
                    return None
            if len(dated) > 2 or not any(_span(other, dated[0]) for other in below):
                return n, dated
        if _tally(row, dated[0])[0]:
            return None
    return None


def _dates_down(rows: list[Row], named: str | None) -> tuple[int, int] | None:
    """The first row of data, and the column of its date."""
    for n, row in enumerate(rows[:_TITLE_ROWS]):
        first = next(c for c, cell in enumerate(row.cells) if cell != "")
        found = []
        for c in range(len(row.cells) if named else min(len(row.cells), first + _LABEL_COLUMNS)):
            following = [_span(other, c) for other in rows[n + 1 : n + 4]]
            if not _span(row, c) or (following and not any(following)):
                continue
            headings = [text_of(other.at(c)) for other in rows[max(n - 5, 0) : n]]
            if named and named.strip().casefold() not in map(str.casefold, headings):
                continue
            called = bool(named) or any(map(_TIME_WORD.fullmatch, headings))
            # A value such as 2010 is a year only in the first column, or under such a heading.
            if (
                called
                or not is_number(row.at(c))
                or (c == first and _counts_up(rows[n : n + 4], c))
            ):
                found.append((not called, c))
        if found and (n or _tally(row, min(found)[1])[0]):
            return n, min(found)[1]
    return None


def _counts_up(rows: list[Row], column: int) -> bool:
    labels = [text_of(row.at(column)) for row in rows if _span(row, column)]
    return labels in (sorted(labels), sorted(labels, reverse=True))


def _heading(rows: list[Row], body: list[Row], time_column: int | None) -> tuple[Row, list[Row]]:
    """The header among the rows above the data: the first that names every column differently."""
    used = sorted(
        {c for row in body[:50] for c, x in enumerate(row.cells) if x != ""} - {time_column}
    )

    def merit(row: Row) -> tuple[bool, bool, int]:
        names = [row.at(c) for c in used if row.at(c) != ""]
        wordy = _tally(row, time_column)[1] > 0 or row is rows[0]
        return 2 * len(names) >= len(used), wordy, len(set(names))

    named = [row for row in rows if not is_fred_row(row)]
    if not named or not merit(header := max(named, key=merit))[0]:
        width = max(len(row.cells) for row in body)
        return Row(0, [f"column {c + 1}" if c in used else "" for c in range(width)]), []
    # R's write.table leaves out the heading of the row names.
    if (
        time_column == 0
        and all(len(row.cells) == len(header.cells) + 1 for row in body)
        and not _TIME_WORD.fullmatch(text_of(header.at(0)))
        and header.at(0) != ""
        and body[0].cells[-1] != ""
    ):
        header.cells.insert(0, "")
    for row in rows[rows.index(header) + 1 :]:
        n_numbers, n_words = _tally(row, time_column)
        if n_numbers > n_words and not is_fred_row(row):
            raise _no_date(row, time_column or 0)
    return header, [
        row for row in rows if row is not header and (merit(row)[0] or is_fred_row(row))
    ]


def is_fred_row(row: Row) -> bool:
    """FRED-MD and FRED-QD put rows of codes under the header."""
    return (
        bool(_FRED_ROW.fullmatch(text_of(next(cell for cell in row.cells if cell != ""))))
        and _tally(row, None)[1] == 1
    )


def _no_date(row: Row, column: int) -> InputError:
    return InputError(
        f"Line {row.line} has numbers, but {quote(text_of(row.at(column)))} where its date should "
        "be. Write the date like the others, or delete the line."
    )


def _first_table(rows: list[Row], header: Row, column: int, notes: list[str]) -> list[Row]:
    """The dated rows up to the next table, passing over comments and repeated headers."""
    body, between = list[Row](), list[Row]()
    spans: dict[object, int | None] = {}
    for row in rows:
        if row.at(column) not in spans:
            spans[row.at(column)], is_new = _span(row, column), True
        else:
            is_new = False
        if not spans[row.at(column)]:
            between.append(row)
            continue
        if between:
            others = [x for x in between if x.cells != header.cells]
            headed = any(
                2 * _tally(x, column)[1] > n_filled(header) - 1 and n_filled(x) > 1 for x in others
            )
            again = not is_new and row.at(column) != body[-1].at(column)
            if (
                headed
                or again
                or spans[row.at(column)] != spans[body[0].at(column)]
                or (others and others != between)
            ):
                if (
                    not headed
                    and len(others) == len(between)
                    and (bad := [x for x in others if _tally(x, column)[0]])
                ):
                    raise _no_date(bad[0], column)
                notes.append(
                    warn(f"Another table starts at line {between[0].line}. Only the first is read.")
                )
                return body
            if bad := [x for x in others if _tally(x, column)[0]]:
                raise _no_date(bad[0], column)
        body.append(row)
        between = []
    if numeric := [row for row in between if _tally(row, column)[0]]:
        labels = listing((text_of(row.at(column)) for row in numeric), 3)
        notes.append(
            warn(
                f"Left out {len(numeric)} line(s) with numbers but no date, from line "
                f"{numeric[0].line}: {labels}."
            )
        )
    return body


def find_table(rows: list[Row], time_column: str | None, notes: list[str]) -> Table:
    """The first table whose periods run down the sheet."""
    if start := _dates_down(rows, time_column):
        n, column = start
        header, above = _heading(
            rows[:n],
            [x for x in rows[n : n + 50] if _span(x, column)][:3] + rows[n : n + 1],
            column,
        )
        return Table(header, _first_table(rows[n:], header, column, notes), column, above)
    return _undated_table(rows, time_column, notes)


def _undated_table(rows: list[Row], time_column: str | None, notes: list[str]) -> Table:
    """Periods that are not dates are kept as labels, and a table may have none."""
    numeric = [
        n for n, row in enumerate(rows) if (tally := _tally(row, 0))[0] and tally[0] >= tally[1] - 1
    ]
    if not numeric:
        raise InputError(
            "Found no table of numbers. Give a header row, then a row for each period."
        )
    first = numeric[0] + (
        numeric[0] == 0
        and not is_number(rows[0].at(0))
        and len(numeric) > 1
        and is_number(rows[1].at(0))
    )
    body = rows[first : numeric[-1] + 1]
    for n, row in enumerate(body):
        if (tally := _tally(row, 0))[1] > 1 and not tally[0]:
            notes.append(
                warn(f"Another table starts near line {row.line}. Only the first is read.")
            )
            body = body[: max(k for k in numeric if k < first + n) + 1 - first]
            break
    header, above = _heading(rows[:first], body, None)
    if time_column is not None:
        return Table(header, body, column_named(header, time_column), above)
    column = min(c for row in body[:5] for c, cell in enumerate(row.cells) if cell != "")
    name, labels = text_of(header.at(column)), [text_of(row.at(column)) for row in body]
    wordy = not any(map(is_number, labels)) and any(x.lower() not in MISSING for x in labels)
    counting = labels in ([str(t + k) for t in range(len(labels))] for k in (0, 1))
    if wordy or counting or _TIME_WORD.fullmatch(name) or _COUNTER.fullmatch(name):
        if wordy:
            notes.append(
                warn(
                    f"The periods, such as {quote(labels[0])}, are not dates that can be read. "
                    "They are kept as labels, in the file's order."
                )
            )
        return Table(header, body, column, above)
    notes.append(
        warn(
            "Found no column of periods, so every column is a series. To name one, use "
            "time_column (--time-column)."
        )
    )
    return Table(header, body, None, above)
