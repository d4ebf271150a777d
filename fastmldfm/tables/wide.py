"""Tables with a row for each period and a column for each series."""

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.core.panel import Panel, check_size
from fastmldfm.kernels.jit import Array
from fastmldfm.tables import words
from fastmldfm.tables.dates import recognise
from fastmldfm.tables.grid import Grid
from fastmldfm.tables.job import Job
from fastmldfm.tables.locate import Table, is_fred_row
from fastmldfm.tables.names import Level, name_series
from fastmldfm.tables.numerals import EMPTY, GAP, NUMBER, WORD
from fastmldfm.tables.periods import are_years, refuse_repeats
from fastmldfm.tables.seasons import season_of
from fastmldfm.tables.transforms import FRED_CODES
from fastmldfm.tables.values import read_values


def read_wide(grid: Grid, table: Table, time: pd.Index, places: Array, job: Job) -> Panel:
    """Read the columns of numbers; other rows of the heading describe the series."""
    refuse_repeats(places, table.labels, grid.lines[table.rows], "line")
    columns = _series_columns(grid, table, job)
    levels = _levels(grid, table, columns)
    naming = name_series(levels, [len(levels) - 1], job, job.value_column)
    check_size(len(time), len(naming.names))
    seasons = (x for x in map(season_of, naming.names[:20]) if x and x.is_plain)
    if are_years(table.labels[:20]) and len(set(seasons)) in (4, 12):
        job.warn(
            "The columns are months or quarters, but each is read as an annual series. For one "
            "series, give it a row for each period."
        )
    values, order = np.empty((len(time), len(naming.names))), places.argsort()

    def describe(t: int, i: int) -> str:
        return f"Series {quote(naming.names[i])} at {quote(table.labels[order[t]])}"

    for part, block in read_values(grid, table.rows[order], columns[naming.kept], job, describe):
        values[part] = block
    return naming.panel(values, time)


def _levels(grid: Grid, table: Table, columns: Array) -> list[Level]:
    """The other rows above the data, and last the header."""
    levels = []
    for n in table.above:
        labels, title = grid.labels([n], columns)[0], _title(grid, table, n, columns[0])
        if is_fred_row(grid, n) and title.lower() != "factors":
            levels.append(Level(FRED_CODES, labels))
        elif set(labels) not in ({""}, {title}):
            levels.append(Level(title, labels, 2 * (labels != "").sum() >= len(labels)))
    names = np.array([table.headings[c] or grid.column_name(c) for c in columns], object)
    title = "column" if table.header is None else _title(grid, table, table.header, columns[0])
    return [*levels, Level(title, names)]


def _title(grid: Grid, table: Table, n: int, first_column: int) -> str:
    if n < len(grid.sheet.header):
        return grid.sheet.header[n]
    corners = grid.labels([n], [*table.time_columns[:1], *range(first_column)])[0]
    return next(filter(None, corners), "").rstrip(": ") or f"line {grid.lines[n]}"


def _series_columns(grid: Grid, table: Table, job: Job) -> Array:
    rows, every = table.rows, np.arange(grid.width)
    n_numbers, n_words, n_gaps = (grid.count(kind, rows, every, 0) for kind in (NUMBER, WORD, GAP))
    used, left_out = list[int](), list[str]()
    for c in np.delete(every, table.time_columns).tolist():
        name, before = table.headings[c], table.headings[used[-1]] if used else ""
        is_flags = words.flags_series(name, before, bool(n_numbers[c]))
        if not (n_numbers[c] or n_words[c]):
            # A heading that is merged over a value and its flag is the value's.
            is_named = table.header is not None and grid.kinds[table.header, c] != EMPTY
            if not is_flags and (is_named or (n_gaps[c] and (name or table.header is None))):
                used.append(c)
        elif is_flags or not n_numbers[c] or _is_calendar(grid, table, c):
            _check_not_other_dates(grid, table, c)
            left_out.append(name or grid.column_name(c))
        elif name or table.header is None:
            used.append(c)
        elif c > min(table.time_columns, default=0):  # One before the dates numbers the rows.
            n = rows[np.argmax(grid.kinds[rows, c] == NUMBER)]
            raise InputError(
                f"{grid.column_name(c).capitalize()} has no name in the header, yet line "
                f"{grid.lines[n]} has {quote(grid.label(n, c))} there. Name it, or look for a "
                "stray separator."
            )
    if not used:
        raise InputError(
            "Found no column of numbers. Give one for each series, beside the periods."
        )
    if left_out and (attributes := _attributes(grid, table, used)):
        left_out += [table.headings[c] for c in attributes]
        used = [c for c in used if c not in attributes]
    if left_out:
        job.warn(f"Left out the column(s) of text, flags or calendar numbers {listing(left_out)}.")
    return np.array(used)


def _attributes(grid: Grid, table: Table, used: list[int]) -> list[int]:
    """One series in long form has a column headed 'value', and others that never change."""
    rest = [c for c in used if not words.names_values(table.headings[c])]
    if len(rest) + 1 != len(used):
        return []
    labels = grid.labels(table.rows[:1000], rest[:100])
    return rest if (labels == labels[0]).all() else []


def _is_calendar(grid: Grid, table: Table, column: int) -> bool:
    """Whether a column such as 'year' or 'yyyymm' only says again when each row is."""
    heading = table.headings[column]
    if len(heading) < 3 or words.names_periods(heading) < 2:
        return False
    labels = grid.labels(table.rows[:1000], [column])[:, 0]
    # A ticker may spell a short word of another language.
    unit = words.calendar_unit(heading)
    is_unit = (unit == heading.lower() or (unit and not heading.isupper())) and all(
        x.isdigit() for x in labels
    )
    return bool(is_unit or all(map(recognise, labels)))


def _check_not_other_dates(grid: Grid, table: Table, column: int) -> None:
    """Market data often give each series its own dates, which one column cannot stand for."""
    if not table.time_columns or not recognise(
        grid.label(table.rows[np.argmax(grid.kinds[table.rows, column] != EMPTY)], column)
    ):
        return
    heading = table.headings[column]
    # A date of release, say, is another date of the same row.
    if (
        words.names_periods(heading) == 1
        and words.names_periods(table.headings[table.time_columns[0]]) == 2
    ):
        return
    if not (grid.kinds[table.rows[:200], column + 1 :] == NUMBER).any():
        return
    for text, label in zip(grid.labels(table.rows, [column])[:, 0], table.labels, strict=True):
        theirs, ours = recognise(text), recognise(label)
        if text and not theirs:
            return
        if (
            theirs
            and ours
            and (theirs.span, theirs.doubt) == (ours.span, ours.doubt)
            and theirs[1:5] != ours[1:5]
        ):
            raise InputError(
                f"{grid.column_name(column).capitalize()} has dates of its own: {quote(text)} "
                f"beside {quote(label)}. Put the series on one column of dates, or in long form, "
                "or delete that column."
            )
