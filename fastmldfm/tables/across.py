"""Tables with a row for each series and a column for each period."""

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.core.panel import check_size
from fastmldfm.tables import locate
from fastmldfm.tables.cells import Cell, Row, text_of
from fastmldfm.tables.dates import recognise
from fastmldfm.tables.numbers import is_number
from fastmldfm.tables.source import Parsed, Source, column_texts


def read_across(source: Source, start: int, dated: list[int]) -> Parsed:
    """Read the rows under the header at ``start``, whose columns ``dated`` are periods."""
    header = source.sheet.rows[start]
    body = _without_footer(source, _first_table(source, start, dated), dated)
    labels = [text_of(header.at(c)) for c in dated]
    _check_undated_columns(source, header, body, dated)
    source.check_lengths(header, body)
    texts = {
        text_of(header.at(c)) or f"column {c + 1}": column_texts(body, c) for c in range(dated[0])
    }
    if source.columns.series:
        names = column_texts(body, *(locate.column_named(header, x) for x in source.columns.series))
    else:
        names = max(texts.values(), key=lambda x: (len(set(x) - {""}), not all(map(is_number, x))))
    check_size(len(labels), len(body))
    values = source.numbers.read(
        [[row.at(c) for c in dated] for row in body],
        lambda i, t: f"Series {quote(names[i])} at {quote(labels[t])} (line {body[i].line})",
    )
    extras = {key: list[Cell](x) for key, x in texts.items() if x != names and len(set(x)) > 1}
    return Parsed(values.T, source.time(labels), names, "series in rows", extras)


def _first_table(source: Source, start: int, dated: list[int]) -> list[Row]:
    header, *rows = source.sheet.rows[start:]
    for n, row in enumerate(rows):
        same_dates = all(row.at(c) == header.at(c) for c in dated)
        same_start = row.cells[: dated[0]] == header.cells[: dated[0]]
        if same_dates or (same_start and recognise(text_of(row.at(dated[0])))):
            source.note(f"Another table starts at line {row.line}. Only the first is read.")
            return rows[:n]
    return rows


def _without_footer(source: Source, body: list[Row], dated: list[int]) -> list[Row]:
    """A footer is a cell or two after a blank line, or a label with nothing beside it.

    An empty series has no values either, but it has all its descriptions and separators.
    """
    n_described = sum(any(row.at(c) != "" for row in body) for c in range(dated[0]))
    end = len(body)
    for n in range(len(body) - 1, 0, -1):
        if locate.n_filled(body[n]) > 2 or len(dated) < 3:
            break
        if body[n].line > body[n - 1].line + 1:
            end = n
    while end and all(body[end - 1].at(c) == "" for c in dated):
        last = body[end - 1]
        if len(last.cells) >= dated[-1] and locate.n_filled(last) >= max(n_described, 2):
            break
        end -= 1
    if not end:
        raise InputError("Found a row of dates with no series under it. Check the file.")
    if numeric := [row for row in body[end:] if any(is_number(row.at(c)) for c in dated)]:
        source.note(f"Left out line {numeric[0].line} as a footer, though it has a number.")
    return body[:end]


def _check_undated_columns(source: Source, header: Row, body: list[Row], dated: list[int]) -> None:
    """Numbers under no date are a misspelt period, unless words head them after the last one."""
    remarks = []
    for c in sorted(set(range(dated[0], max(len(row.cells) for row in body))) - set(dated)):
        name = text_of(header.at(c))
        if not any(is_number(row.at(c)) for row in body):
            continue
        if c < dated[-1] or not name or any(map(str.isdigit, name)):
            raise InputError(
                f"Column {c + 1} has numbers, but {quote(name)} where its date should be. "
                "Correct or delete it."
            )
        remarks.append(name)
    if remarks:
        source.note(f"Left out the column(s) {listing(remarks)}, which are not periods.")
