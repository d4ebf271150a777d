"""From a source's tables to a panel: which table, and in which of the three layouts."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, quote
from fastmldfm.core.panel import Panel
from fastmldfm.tables import locate, periods
from fastmldfm.tables.across import read_across
from fastmldfm.tables.axes import find_axis
from fastmldfm.tables.date_column import Down
from fastmldfm.tables.date_row import Across
from fastmldfm.tables.dated_frames import plain_panel
from fastmldfm.tables.delimited import warn_of_encoding
from fastmldfm.tables.grid import TITLE_ROWS, Grid
from fastmldfm.tables.job import Job
from fastmldfm.tables.long import is_long, read_long
from fastmldfm.tables.numerals import NUMBER, WORD, Marks
from fastmldfm.tables.sheets import Page
from fastmldfm.tables.wide import read_wide


class _Found(NamedTuple):
    name: str
    grid: Grid
    axis: Down | Across | None


def read_pages(pages: Iterable[Page], job: Job) -> Panel:
    """The first table that looks like data, or else the one with most numbers."""
    best: tuple[tuple[bool, int], _Found] | None = None
    for page in pages:
        if isinstance(page.content, pd.DataFrame) and (panel := plain_panel(page.content, job)):
            _tell_choice(page.name, job)
            return panel
        grid = Grid(page.sheet(), Marks(job.na_values))
        found = _Found(page.name, grid, find_axis(grid, job))
        if not page.name or _looks_like_data(found):
            return _read(found, job)
        merit = found.axis is not None, int(np.count_nonzero(grid.kinds == NUMBER))
        best = (merit, found) if best is None or merit > best[0] else best
    if best is None:
        raise InputError(locate.NO_TABLE)
    return _read(best[1], job)


def _looks_like_data(found: _Found) -> bool:
    """An index or a list of notes may have dates and numbers, but each row has its own words."""
    grid, rows = found.grid, np.arange(min(found.grid.height, TITLE_ROWS))
    kinds = grid.kinds[rows]
    n_numbers, n_words = (kinds == NUMBER).sum(), (kinds == WORD).sum()
    if not isinstance(found.axis, Down):
        return bool(n_numbers >= 8 and n_numbers > (n_words if found.axis is None else 0) * 2)
    rows = np.unique(np.linspace(found.axis.first_row, grid.height - 1, TITLE_ROWS).astype(int))
    rows = rows[(grid.kinds[rows] == NUMBER).any(1)]
    wordy = np.flatnonzero(2 * grid.count(WORD, rows, np.arange(grid.width), 0) > len(rows))[:40]
    if len(rows) < 3 or len(set(grid.labels(rows, [found.axis.column])[:, 0])) < 2:
        return False
    texts = [set(x) for x in grid.labels(rows, wordy).T if not periods.are_dates(x).any()]
    return all(len(x) < 0.95 * len(rows) for x in texts)


def _tell_choice(name: str, job: Job) -> None:
    if name:
        job.guesses["sheet"] = name
        job.warn(f"Read the sheet {quote(name)}. To choose another, use sheet (--sheet).")


def _read(found: _Found, job: Job) -> Panel:
    name, grid, axis = found
    if grid.height < 2:
        raise InputError(locate.NO_TABLE)
    _tell_choice(name, job)
    if grid.sheet.separator:
        job.guesses |= {"encoding": grid.sheet.encoding, "separator": grid.sheet.separator}
    if isinstance(axis, Across):
        job.guesses |= {"layout": "series in rows", "header_line": int(grid.lines[axis.row])}
        panel = read_across(grid, axis, job)
    else:
        panel = _read_down(grid, axis, job)
    warn_of_encoding(grid.sheet, panel.series, job)
    return panel


def _read_down(grid: Grid, axis: Down | None, job: Job) -> Panel:
    table = locate.dated_table(grid, axis, job) if axis else locate.undated_table(grid, job)
    others = np.delete(np.arange(grid.width), table.time_columns)
    time, places = periods.periods_of(table.labels, grid.count(NUMBER, table.rows, others, 1), job)
    if not (kept := places >= 0).all():
        table, places = (
            table._replace(rows=table.rows[kept], labels=table.labels[kept]),
            places[kept],
        )
    width = max((c + 1 for c, heading in enumerate(table.headings) if heading), default=grid.width)
    locate.warn_of_short_lines(grid, table.rows, width, job)
    layout = "long" if is_long(grid, table, len(time), job) else "wide"
    job.guesses |= {
        "layout": layout,
        "header_line": None if table.header is None else int(grid.lines[table.header]),
        "periods_from": [table.headings[c] or grid.column_name(c) for c in table.time_columns],
    }
    return (read_long if layout == "long" else read_wide)(grid, table, time, places, job)
