"""The header and body of a table that runs down its sheet, among titles, notes and footers."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.kernels.jit import Array
from fastmldfm.tables import periods, words
from fastmldfm.tables.date_column import Down
from fastmldfm.tables.dates import recognise, serial_days
from fastmldfm.tables.grid import Grid
from fastmldfm.tables.job import Job
from fastmldfm.tables.numerals import EMPTY, GAP, NUMBER, WORD
from fastmldfm.tables.seasons import season_of

_HEADING_ROWS = 60
_FRED_ROW = re.compile(r"(transform|factors|tcode):?", re.IGNORECASE)
_DESCRIBES = re.compile(
    r"weight|gewicht|pond[eé]r|bas[ei]|multipl|decimal|unit|scale|obs|code", re.I
)
_NAMES = re.compile(r"name|title|series|descr|libell|ticker", re.IGNORECASE)
NO_TABLE = "Found no table of numbers. Give a header row, then a row for each period."


class Table(NamedTuple):
    """Rows of data with the period of each, and the columns that those came from.

    ``headings`` are the texts of the row ``header``. The other rows ``above`` the data may hold
    units, codes or groups.
    """

    rows: Array
    labels: Array
    time_columns: list[int]
    header: int | None
    headings: list[str]
    above: list[int]


def column_named(headings: Sequence[str], name: str) -> int:
    """The column with this heading, in any case."""
    if (column := words.position_of(name, headings)) is None:
        raise InputError(
            f"There is no column {quote(name)}. "
            f"The columns are {listing(filter(None, headings), 20)}."
        )
    return column


def is_fred_row(grid: Grid, n: int) -> bool:
    """FRED-MD and FRED-QD put rows of codes under the header."""
    first = grid.label(n, int(np.argmax(grid.kinds[n] != EMPTY)))
    return bool(_FRED_ROW.fullmatch(first)) and grid.tally(n)[1] == 1


def dated_table(grid: Grid, down: Down, job: Job) -> Table:
    """The first table whose dates run down the sheet."""
    time_columns = [down.column, *down.parts.values()]
    rows = np.arange(down.first_row, grid.height, dtype=np.int32)
    others = np.delete(np.arange(grid.width), time_columns)
    n_numbers, n_words = (grid.count(kind, rows, others, 1) for kind in (NUMBER, WORD))
    labels = _date_labels(grid, rows, down)
    # In long form, a date may be written once for all the names under it.
    if (leaning := (labels == "") & (n_numbers > 0) & (n_words > 0)).mean() > 1 / 3:
        labels = np.where(leaning, periods.filled_down(labels), labels)
    dated = periods.are_dates(labels)
    header, above = _heading(grid, down.first_row, rows[dated][:200], time_columns, job)
    table = Table(rows, labels, time_columns, header, _headings(grid, header), above)
    kept = dated & (rows < _end_of_first(grid, table, dated, n_numbers, n_words, job))
    if not kept.any():
        raise _no_date(grid, rows[0], labels[0])
    return table._replace(rows=rows[kept], labels=labels[kept])


def _date_labels(grid: Grid, rows: Array, down: Down) -> Array:
    years, *rest = grid.labels(rows, [down.column, *down.parts.values()]).T
    if not (parts := dict(zip(down.parts, rest, strict=True))):
        return periods.completed(years)
    if "week" in parts and not {"month", "day"} <= parts.keys():
        weeks = zip(periods.filled_down(years), parts["week"], strict=True)
        return np.array([f"{year}W{week}" if week else "" for year, week in weeks], object)
    unit = "month" if "month" in parts else "quarter"
    labels = periods.with_seasons(years, parts[unit], unit)
    if unit == "month" and "day" in parts:
        days = zip(labels, parts["day"], strict=True)
        return np.array([f"{x.replace('M', '-')}-{day}" if day else x for x, day in days], object)
    return labels


def _headings(grid: Grid, header: int | None) -> list[str]:
    return [""] * grid.width if header is None else grid.row(header)


def _heading(
    grid: Grid, start: int, body: Array, time_columns: list[int], job: Job
) -> tuple[int | None, list[int]]:
    """The header is the first row above the data that names most columns differently."""
    kinds = grid.kinds[body]
    shown, numeric = (kinds != EMPTY).any(0), ((kinds == NUMBER) | (kinds == GAP)).any(0)
    shown[time_columns] = numeric[time_columns] = False
    if time_columns and numeric[time_columns[0] :].any():  # Row numbers need no heading.
        numeric[: time_columns[0]] = False
    corner = time_columns[0] if time_columns else int(shown.argmax())
    rows = [n for n in range(start) if (grid.kinds[n, shown] != EMPTY).any()][-_HEADING_ROWS:]
    covering = [n for n in rows if 2 * (grid.kinds[n, numeric] != EMPTY).sum() >= numeric.sum()]

    def is_called(n: int) -> bool:
        return words.names_periods(grid.label(n, corner)) == 2

    def merit(n: int) -> tuple[bool, bool, int]:
        is_wordy = grid.tally(n, time_columns)[1] > 0 or n < len(grid.sheet.header)
        labels = grid.labels([n], time_columns)[0]
        is_first = n == covering[0] and not any(map(_is_like_a_period, labels))
        is_full = (grid.labels([n], np.flatnonzero(numeric)) != "").all()
        names = set(grid.labels([n], np.flatnonzero(shown))[0]) - {""}
        return is_wordy or is_first or is_called(n), bool(is_full), len(names)

    merits = {n: merit(n) for n in covering if not is_fred_row(grid, n)}
    best = max(merits.values(), default=(False, False, 0))
    tied = [n for n in merits if merits[n] == best and best[0]]
    # A row such as "Date, GDP" outranks one that stands apart, or that may be a "key, value" title.
    for n in filter(is_called, tied):
        is_apart = grid.lines[n] - grid.lines[tied[0]] > sum(tied[0] <= m < n for m in covering)
        is_pair = shown.sum() == 1 and not _NAMES.search(grid.label(tied[0], corner) or "name")
        tied = [n] if is_apart or is_pair else tied
    header = tied[0] if tied else None
    for n in covering:
        if time_columns and (header is None or n > header) and not is_fred_row(grid, n):
            _check_not_data(grid, n, time_columns, n == start - 1, job)
    return header, [n for n in rows if n != header]


def _is_like_a_period(label: str) -> bool:
    return bool(re.search(r"\d\d", label) or season_of(label))


def _check_not_data(grid: Grid, n: int, time_columns: list[int], is_last: bool, job: Job) -> None:
    """Numbers above the first date describe the series, unless they look like a period's."""
    n_numbers, n_words = grid.tally(n, time_columns)
    label = " ".join(filter(None, grid.labels([n], time_columns)[0]))
    if n_numbers < max(n_words, 1) or _DESCRIBES.search(label):
        return
    numbers = grid.labels([n], np.flatnonzero(grid.kinds[n] == NUMBER))[0].tolist()
    is_count = all(x.isdecimal() for x in numbers) and set(np.diff(np.array(numbers, float))) <= {1}
    is_plain = len(numbers) > 1 and (len(set(numbers)) == 1 or is_count)
    if _is_like_a_period(label) or (not label and not is_plain):
        raise _no_date(grid, n, label)
    if is_last and not is_plain:
        job.warn(f"Line {grid.lines[n]}, {quote(label)}, is read as describing the series.")


def _no_date(grid: Grid, n: int, label: str) -> InputError:
    return InputError(
        f"Line {grid.lines[n]} has numbers, but {quote(label)} where its date should be. Write "
        "the date like the others, or delete the line."
    )


def _end_of_first(
    grid: Grid, table: Table, dated: Array, n_numbers: Array, n_words: Array, job: Job
) -> int:
    """The row at which another table starts. Comments and repeated headers are passed over."""
    rows, labels, places = table.rows, table.labels, np.flatnonzero(dated)
    if not len(places):
        return 0
    n_named = sum(map(bool, table.headings)) - len(table.time_columns)
    is_long, seen = n_words[places[:20]].min() > 0, set(labels[: places[0] + 1])
    breaks = np.flatnonzero(np.diff(places) > 1)
    for k, since in zip(breaks, np.append(0, breaks), strict=False):
        before, after = places[k], places[k + 1]
        seen.update(labels[places[since] : before + 1])
        between = range(before + 1, after)
        others = [n for n in between if grid.row(rows[n]) != table.headings]
        is_headed = any(2 * n_words[n] > n_named and not n_numbers[n] for n in others)
        if not is_headed and (bad := [n for n in others if n_numbers[n]]):
            raise _no_date(grid, rows[bad[0]], labels[bad[0]])
        is_again = not is_long and labels[after] in seen
        is_titled = 0 < len(others) < len(between)
        spans = [written.span for n in (before, after) if (written := recognise(labels[n]))]
        if is_headed or is_again or (is_titled and (len(set(spans)) > 1 or not is_long)):
            if n_numbers[after:][dated[after:]].any():
                line = grid.lines[rows[before + 1]]
                job.warn(f"Another table starts at line {line}. Only the first is read.")
            return int(rows[before + 1])
    if len(numeric := places[-1] + 1 + np.flatnonzero(n_numbers[places[-1] + 1 :])):
        job.warn(
            f"Left out {len(numeric):,} line(s) with numbers but no date, from line "
            f"{grid.lines[rows[numeric[0]]]}: {listing(labels[numeric], 3)}."
        )
    return grid.height


def undated_table(grid: Grid, job: Job) -> Table:
    """Periods that are not dates are kept as labels, and a table may have none."""
    rows = _undated_rows(grid, job)
    header, above = _heading(grid, int(rows[0]), rows[:200], [], job)
    headings = _headings(grid, header)
    column = _undated_column(grid, rows, headings, job)
    if column is None:
        job.warn(
            "Found no column of periods, so every column is a series. To name one, use "
            "time_column (--time-column)."
        )
        return Table(
            rows, np.arange(len(rows)).astype(str).astype(object), [], header, headings, above
        )
    labels = grid.labels(rows, [column])[:, 0]
    if words.names_dates(headings[column]) and (days := serial_days(labels.tolist())):
        job.warn(f"Read the dates as a spreadsheet's day numbers: {labels[0]} is {days[0]}.")
        labels = np.array(days, object)
    elif grid.kinds[rows[0], column] == WORD and not job.time_column and not recognise(labels[0]):
        job.warn(
            f"The periods, such as {quote(labels[0])}, are not dates that can be read. They are "
            "kept as labels, in the file's order."
        )
    return Table(rows, labels, [column], header, headings, above)


def _undated_rows(grid: Grid, job: Job) -> Array:
    rows = np.arange(len(grid.sheet.header), grid.height)
    columns = np.arange(grid.width > 1, grid.width)
    n_numbers, n_words = (grid.count(kind, rows, columns, 1) for kind in (NUMBER, WORD))
    usual = np.median(n_words[n_numbers > 0]) if n_numbers.any() else 0
    if not len(numeric := np.flatnonzero((n_numbers > 0) & (n_words <= n_numbers + max(usual, 1)))):
        raise InputError(NO_TABLE)
    if grid.sheet.header:
        return rows
    # Series may be named by numbers.
    is_count = grid.width > 2 and grid.row(0) == list(map(str, range(grid.width)))
    if (
        len(numeric) > 1
        and not numeric[0]
        and (is_count or grid.kinds[0, 0] != NUMBER == grid.kinds[1, 0])
    ):
        numeric = numeric[1:]
    is_header = (
        (n_words > usual + 1) & (n_numbers == 0) & (rows > numeric[0]) & (rows < numeric[-1])
    )
    if is_header.any():
        line = grid.lines[is_header.argmax()]
        job.warn(f"Another table starts near line {line}. Only the first is read.")
        numeric = numeric[numeric < is_header.argmax()]
    # A period with only gaps may come first or last.
    is_blank = (grid.kinds[:, 0] == NUMBER) & (n_numbers == 0) & (n_words <= usual)
    start, end = numeric[0], numeric[-1] + 1
    while start > 1 and is_blank[start - 1]:
        start -= 1
    while end < grid.height and is_blank[end] and grid.lines[end] == grid.lines[end - 1] + 1:
        end += 1
    return rows[start:end]


def _undated_column(grid: Grid, rows: Array, headings: list[str], job: Job) -> int | None:
    if job.time_column is not None:
        return column_named(headings, job.time_column)
    first = int((grid.kinds[rows[:5]] != EMPTY).any(0).argmax())
    labels, kinds = grid.labels(rows[:1000], [first])[:, 0].tolist(), grid.kinds[rows, first]
    has_words = (kinds == WORD).any() and not (kinds == NUMBER).any()
    called = [c for c, x in enumerate(headings) if words.names_periods(x) == 2]
    for c in called if first not in called else ():
        cells = set(grid.labels(rows[:1000], [c])[:, 0])
        is_whole = all(len(x) < 16 and x.isdecimal() for x in cells) and headings[c] != "T"
        is_even = is_whole and len(set(np.diff(sorted(map(int, cells))))) == 1
        if words.names_dates(headings[c]) or (is_even and not words.calendar_unit(headings[c])):
            return c
    is_count = len(labels) > 1 and labels in (
        [str(t + k) for t in range(len(labels))] for k in (0, 1)
    )
    is_called = words.names_periods(headings[first]) or (
        any(headings) and words.names_row_numbers(headings[first])
    )
    return first if grid.width > 1 and (has_words or is_count or is_called) else None


def warn_of_short_lines(grid: Grid, rows: Array, width: int, job: Job) -> None:
    """Warn of lines that end early, as those of a broken download do."""
    if grid.sheet.separator and len(short := rows[grid.sheet.lengths[rows] < width]):
        job.warn(
            f"{len(short):,} line(s), first line {grid.lines[short[0]]}, have fewer cells than the "
            "header. Their last cells are taken as gaps; is the file cut off?"
        )
