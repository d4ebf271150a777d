"""Tables with a row for each series and a column for each period."""

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.core.panel import Panel, check_size
from fastmldfm.kernels.jit import Array
from fastmldfm.tables import periods, words
from fastmldfm.tables.date_row import Across, split_field
from fastmldfm.tables.grid import Grid
from fastmldfm.tables.job import Job
from fastmldfm.tables.locate import warn_of_short_lines
from fastmldfm.tables.names import Level, codes_of, combined, n_combinations, name_series
from fastmldfm.tables.numerals import EMPTY, GAP, NUMBER, WORD
from fastmldfm.tables.values import read_values


def read_across(grid: Grid, across: Across, job: Job) -> Panel:
    """Read the rows under a header of dates. Each may hold several fields, such as gdp and pop."""
    labels, fields = _dates(grid, across)
    if not len(dated := np.flatnonzero(periods.are_dates(labels))):
        raise InputError(f"Line {grid.lines[across.row]} does not give dates that can be read.")
    heads, rows = _heads_and_rows(grid, across, dated, job)
    rows, sections = _series_rows(grid, _without_footer(grid, rows, dated, job), dated, job)
    n_numbers = grid.count(NUMBER, rows, np.arange(grid.width), 0)
    _check_undated_columns(grid, labels, n_numbers, dated, job)
    warn_of_short_lines(grid, rows, dated[-1] + 1, job)
    # A period's second column, with no numbers, holds its flags.
    is_valued = pd.Index(labels[dated]).isin(labels[dated[n_numbers[dated] > 0]])
    is_spare = (n_numbers[dated] == 0) & (is_valued | pd.Index(labels[dated]).duplicated())
    columns = dated[~is_spare]
    time, places = periods.periods_of(labels[columns], n_numbers[columns], job)
    columns, places = columns[places >= 0], places[places >= 0]
    fields = fields[columns] if across.has_fields else _fields(grid, heads, columns, places)
    kinds = codes_of(fields)
    where = columns + grid.sheet.left + 1
    periods.refuse_repeats(combined(places, kinds), labels[columns], where, "column")
    levels, best = _levels(grid, heads, rows, dated)
    names = np.array(list(dict.fromkeys(fields)), object)
    check_size(1, len(names) * len(rows))
    levels = [x._replace(labels=np.tile(x.labels, len(names))) for x in (sections, *levels)]
    levels.append(Level("field", np.repeat(names, len(rows)), len(names) > 1))
    naming = name_series(levels, [best + 1], job, job.value_column)
    check_size(len(time), len(naming.names))
    values = np.full((len(time), len(naming.names)), np.nan)
    for kind in np.unique(naming.kept // len(rows)):
        series, own = np.flatnonzero(naming.kept // len(rows) == kind), kinds == kind

        def describe(i: int, t: int, series: Array = series, own: Array = own) -> str:
            return f"Series {quote(naming.names[series[i]])} at {quote(labels[columns[own][t]])}"

        for part, block in read_values(
            grid, rows[naming.kept[series] % len(rows)], columns[own], job, describe
        ):
            values[np.ix_(places[own], series[part])] = block.T
    return naming.panel(values, time)


def _dates(grid: Grid, across: Across) -> tuple[Array, Array]:
    """The period of each column, and its field if the headings are like gdp1995."""
    labels = np.array(grid.row(across.row), object)
    if across.has_fields:
        fields, dates = np.array(list(map(split_field, labels)), object).T
        return np.where(dates == "", labels, dates), fields
    fields = np.full(grid.width, "", object)
    if across.season_row is None:
        labels = periods.completed(labels)
    else:
        seasons = np.array(grid.row(across.season_row), object)
        unit = periods.unit_of_counts(seasons[periods.are_dates(labels).argmax() :])
        labels = periods.with_seasons(labels, seasons, unit)
    # A date may be written once over several fields.
    is_field = (labels == "") & (grid.kinds[min(_last_head(across) + 1, grid.height - 1)] == WORD)
    if (grid.kinds[_last_head(across) + 1 : _last_head(across) + 2] != NUMBER).all():
        labels = np.where(is_field, periods.filled_down(labels), labels)
    return labels, fields


def _last_head(across: Across) -> int:
    return max(across.row, across.season_row or 0)


def _heads_and_rows(grid: Grid, across: Across, dated: Array, job: Job) -> tuple[list[int], Array]:
    """The rows of the header, the one of dates first; and those under it, up to another table."""
    heads = [across.row, *([] if across.season_row is None else [across.season_row])]
    start, corner = _last_head(across) + 1, grid.row(across.row)[: dated[0]]
    # Under a corner such as "Time", or an empty one, may come the headings of the names.
    may_head = any(words.names_periods(x) == 2 for x in corner) or len(heads) > 1
    while (
        start < grid.height and not np.isin(kinds := grid.kinds[start, dated], (NUMBER, GAP)).any()
    ):
        if not (kinds == WORD).any() and not (may_head and sum(map(bool, corner)) <= 1):
            break
        heads, start, may_head = [*heads, start], start + 1, may_head and (kinds == WORD).any()
    if (
        across.row
        and across.row - 1 not in heads
        and (grid.kinds[across.row - 1, dated] == WORD).any()
    ):
        heads.append(across.row - 1)
    rows = np.arange(start, grid.height)
    probe = [*range(dated[0]), *dated[:3]]
    labels, header = grid.labels(rows, probe), grid.labels([across.row], probe)[0]
    same_dates = (labels == header)[:, dated[0] :].all(1)
    same_corner = (labels == header)[:, : dated[0]].all(1) & periods.are_dates(labels[:, dated[0]])
    if (is_header := same_dates | same_corner).any():
        line = grid.lines[rows[is_header.argmax()]]
        job.warn(f"Another table starts at line {line}. Only the first is read.")
        rows = rows[: is_header.argmax()]
    return heads, rows


def _without_footer(grid: Grid, rows: Array, dated: Array, job: Job) -> Array:
    """A footer is a cell or two after a blank line, or a label with no values beside it.

    An empty series has no values either, but it has all its descriptions and separators.
    """
    n_filled = grid.width - grid.count(EMPTY, rows, np.arange(grid.width), 1)
    n_numbers, n_gaps = (grid.count(kind, rows, dated, 1) for kind in (NUMBER, GAP))
    n_described = (
        grid.count(EMPTY, rows[n_numbers > 0], np.arange(dated[0]), 0) < (n_numbers > 0).sum()
    ).sum()
    end = len(rows)
    for n in range(len(rows) - 1, 0, -1):
        if (n_filled[n] > 2 and (n_numbers[n] or n_gaps[n])) or len(dated) < 3:
            break
        if grid.lines[rows[n]] > grid.lines[rows[n - 1]] + 1 and n_filled[n] <= 2:
            end = n
    is_full = (grid.sheet.lengths[rows] >= dated[-1]) & (n_filled >= max(n_described, 2))
    is_full &= grid.count(WORD, rows, dated, 1) == 0
    while end and not (n_numbers[end - 1] or n_gaps[end - 1] or is_full[end - 1]):
        end -= 1
    if not n_numbers[:end].any():
        raise InputError("Found a row of dates with no series under it. Check the file.")
    if len(numeric := rows[end:][n_numbers[end:] > 0]):
        job.warn(f"Left out line {grid.lines[numeric[0]]} as a footer, though it has a number.")
    return rows[:end]


def _series_rows(grid: Grid, rows: Array, dated: Array, job: Job) -> tuple[Array, Level]:
    """Rows of flags and titles of sections are no series. The titles may tell series apart."""
    n_numbers, n_gaps, n_words = (grid.count(x, rows, dated, 1) for x in (NUMBER, GAP, WORD))
    if (is_flags := (n_words > 0) & (n_numbers == 0)).any():
        line = grid.lines[rows[is_flags.argmax()]]
        job.warn(f"Left out {is_flags.sum():,} row(s) of text or flags, from line {line}.")
    labels = grid.labels(rows, range(dated[0]))
    is_bare, valued = n_numbers + n_gaps + n_words == 0, labels[n_numbers > 0]
    usual = (valued != "").mean(0) > 0.9
    # A bare label is an empty series, unless it lacks the others' descriptions, or names repeat.
    do_repeat = len(set(map(tuple, valued))) < len(valued)
    is_title = is_bare & (do_repeat | (labels[:, usual] == "").any(1))
    titles = np.array([next(filter(None, x), "") for x in labels], object)
    sections = periods.filled_down(np.where(is_title, titles, ""))
    kept = ~is_flags & ~is_title
    return rows[kept], Level("section", sections[kept], False)


def _fields(grid: Grid, heads: list[int], columns: Array, places: Array) -> Array:
    """Where periods repeat, the row of the header that tells their columns apart."""
    for n in heads[1:] if len(set(places)) < len(places) else ():
        fields = periods.filled_down(grid.labels([n], columns)[0])
        if n_combinations(places, codes_of(fields)) == len(places):
            return fields
    return np.full(len(columns), "", object)


def _levels(grid: Grid, heads: list[int], rows: Array, dated: Array) -> tuple[list[Level], int]:
    """The columns of labels, and the one that best tells the rows apart."""
    after = np.arange(dated[-1] + 1, grid.width)
    is_text = (grid.count(WORD, rows, after, 0) > 0) & (grid.count(NUMBER, rows, after, 0) == 0)
    is_text &= (grid.kinds[heads][:, after] != EMPTY).any(0) | (not dated[0])
    if not (columns := [*range(dated[0]), *after[is_text]]):
        raise InputError("Found no column of names beside the dates. Add one.")
    levels, merits = list[Level](), list[tuple[bool, int, bool]]()
    for c, labels in zip(columns, grid.labels(rows, columns).T, strict=True):
        titles = [x for x in grid.labels(heads, [c])[:, 0] if x]
        title = next((x for x in titles if words.names_periods(x) < 2), grid.column_name(c))
        levels.append(Level(title, labels, len(set(labels)) > 1))
        is_wordy = (grid.kinds[rows, c] != NUMBER).any()
        merits.append((c < dated[0], len(set(labels) - {""}), bool(is_wordy)))
    return levels + _unpacked(levels[0]), merits.index(max(merits))


def _unpacked(level: Level) -> list[Level]:
    """A column headed 'unit,geo\\time' holds a unit and a place in each cell."""
    names = level.name.partition("\\")[0].split(",")
    parts = [label.split(",") for label in level.labels]
    if "\\" not in level.name or any(len(x) != len(names) for x in parts):
        return []
    columns = np.array([[x.strip() for x in some] for some in parts], object).T
    return [Level(x.strip(), y, len(set(y)) > 1) for x, y in zip(names, columns, strict=True)]


def _check_undated_columns(
    grid: Grid, labels: Array, n_numbers: Array, dated: Array, job: Job
) -> None:
    """Numbers under no date are a misspelt period, unless words head them."""
    remarks = []
    for c in np.setdiff1d(dated[0] + np.flatnonzero(n_numbers[dated[0] :]), dated):
        if not (name := labels[c]) or any(
            map(str.isdigit, name if c < dated[-1] or len(name) < 10 else "")
        ):
            raise InputError(
                f"{grid.column_name(c).capitalize()} has numbers, but {quote(name)} where its date "
                "should be. Correct or delete it."
            )
        remarks.append(name)
    if remarks:
        job.warn(f"Left out the column(s) {listing(remarks)}, which are not periods.")
