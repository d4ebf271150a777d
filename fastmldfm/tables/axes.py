"""Where a sheet's periods are: down a column, or across a row."""

import numpy as np

from fastmldfm.tables.date_column import Down, find_date_column
from fastmldfm.tables.date_row import Across, find_date_row
from fastmldfm.tables.dates import recognise
from fastmldfm.tables.grid import TITLE_ROWS, Grid
from fastmldfm.tables.job import Job
from fastmldfm.tables.numerals import EMPTY, NUMBER, WORD
from fastmldfm.tables.words import names_periods


def find_axis(grid: Grid, job: Job) -> Down | Across | None:
    """None if the sheet has no dates. This is quick, looks at a sample, and warns of nothing."""
    if grid.height < 2:
        return None
    _align_row_names(grid)
    down = find_date_column(grid, job)
    if job.time_column:
        return down
    across = find_date_row(grid, down.first_row if down else None)
    if across and down:
        # Either may only describe the series: dates of release, or codes that look like years.
        is_down = across.is_numeric or not down.is_numeric or _has_names(grid, down, across)
        return down if down.is_sure and is_down else across
    return down or across


def _has_names(grid: Grid, down: Down, across: Across) -> bool:
    """Whether a row other than that of dates has a word over each column of numbers."""
    numeric = (grid.kinds[down.first_row : down.first_row + 20] == NUMBER).any(0)
    numeric[down.column] = False
    others = np.setdiff1d(
        np.arange(down.first_row),
        [across.row, across.row if across.season_row is None else across.season_row],
    )
    return bool((grid.kinds[others][:, numeric] == WORD).all(1).any())


def _align_row_names(grid: Grid) -> None:
    """R's write.table leaves out the heading of the row names."""
    lengths = grid.sheet.lengths[:TITLE_ROWS]
    for n in np.flatnonzero((lengths[:-1] == grid.width - 1) & (lengths[1:] == grid.width))[:1]:
        below = grid.kinds[n + 1 : n + 50]
        first, under = grid.label(n, 0), grid.label(n + 1, 0)
        is_header = not grid.tally(n)[0] or all(map(recognise, grid.row(n)[:-1]))
        is_data = (below[0, 1:] == NUMBER).any() and (below[:, -1] != EMPTY).mean() > 0.5
        is_aligned = not first or (names_periods(first) and recognise(under))
        is_even = (lengths[n + 1 : n + 50] == grid.width).mean() > 0.9 and (grid.width > 2 or not n)
        if is_header and is_data and is_even and not is_aligned:
            grid.indent(n)
