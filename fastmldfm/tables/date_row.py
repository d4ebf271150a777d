"""Finding a header of dates, and any row of months or quarters that goes with it."""

import re
from typing import NamedTuple

import numpy as np

from fastmldfm.kernels.jit import Array
from fastmldfm.tables import periods
from fastmldfm.tables.dates import recognise
from fastmldfm.tables.grid import TITLE_ROWS, Grid
from fastmldfm.tables.numerals import EMPTY, NUMBER, WORD
from fastmldfm.tables.seasons import season_of
from fastmldfm.tables.words import names_periods, names_row_numbers

_MOST_NUMERIC_ROWS, _SAMPLE_COLUMNS = 12, 1000
_DATE, _JOINT = r"(?P<date>[12]\d{3}(?:[-_ ]?[a-z]\d\d?|-\d\d(?:-\d\d)?)?)", r"[\s_.:-]"
_WITH_FIELD = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?P<field>.*[^\s_.:-]){_JOINT}{{1,3}}{_DATE}",
        rf"(?P<field>.*[^\d\s_.:-]){_DATE}",
        rf"{_DATE}{_JOINT}{{1,3}}(?P<field>[^\d\s].*)",
    )
]


class Across(NamedTuple):
    """A row of dates or years, and the row of months or quarters that goes with it.

    It ``has_fields`` if the headings are like gdp1995, and ``is_numeric`` if like 1995.
    """

    row: int
    season_row: int | None
    has_fields: bool
    is_numeric: bool


def split_field(heading: str) -> tuple[str, str]:
    """'gdp1995' as 'gdp' and '1995'. Both are empty if the heading is not of this kind."""
    for form in _WITH_FIELD if len(heading) < 300 else ():
        if (match := form.fullmatch(heading)) and recognise(match["date"]):
            return match["field"], match["date"]
    return "", ""


def find_date_row(grid: Grid, first_dated: int | None) -> Across | None:
    """The first row whose dates head most of the numbers, above any that a column dates."""
    n_rows = min(grid.height - 1, len(grid.sheet.header) or TITLE_ROWS)
    n_numeric = 0
    for n in range(n_rows if first_dated is None else min(n_rows, first_dated)):
        if (grid.kinds[n] != EMPTY).any() and (across := _as_header(grid, n, first_dated is None)):
            return across
        if (n_numeric := n_numeric + (grid.tally(n)[0] > 1)) > _MOST_NUMERIC_ROWS:
            break
    return None


def _as_header(grid: Grid, n: int, may_have_fields: bool) -> Across | None:
    shown = np.flatnonzero((grid.kinds[n : n + 50] != EMPTY).any(0))[:_SAMPLE_COLUMNS]
    labels, kinds = grid.labels([n], shown)[0], grid.kinds[n, shown]
    dated, has_fields = periods.are_dates(labels), False
    if dated.sum() < 2 and may_have_fields:
        within = np.array([split_field(x)[1] for x in labels], object)
        if (within != "").sum() > 1:
            labels, dated, has_fields = within, within != "", True
    if not dated.any() or ((kinds == NUMBER) & ~dated).any():
        return None
    onward, n_dates = np.cumsum(dated) > 0, len(set(labels[dated]))
    near = [m for m in (n + 1, n - 1) if m >= 0 and periods.are_years(labels[dated])]
    season_row = next((m for m in near if _divides_years(grid, m, shown[onward], n_dates)), None)
    if season_row is not None or periods.leads_seasons(labels, dated):
        heads = onward
    elif n_dates > 1:  # A date may be written once over several fields.
        heads = dated | (onward & (labels == "") & (grid.kinds[n + 1, shown] == WORD))
    else:
        return None
    below = grid.kinds[max(n, season_row or 0) + 1 : n + TITLE_ROWS][:, shown]
    numeric, has_names = (below == NUMBER).any(0) & onward, (below != EMPTY).any(0) & ~heads
    share = heads[numeric].mean() if numeric.any() else 0
    if not has_names.any() or share < (0.7 if has_fields else 0.5):
        return None
    is_numeric = bool((kinds[dated] == NUMBER).all()) and season_row is None
    if is_numeric and not (periods.is_sorted(labels[dated]) or periods.count_time(labels[dated])):
        return None
    # Series may be called s2001, s2002; but then no names stand beside them, only periods.
    corner = labels[~onward][:5]
    is_counted = len(corner) > 3 or any(names_periods(x) or names_row_numbers(x) for x in corner)
    if has_fields and is_counted and not (below[:, ~onward] == WORD).any():
        return None
    return Across(n, season_row, has_fields, is_numeric)


def _divides_years(grid: Grid, n: int, columns: Array, n_years: int) -> bool:
    cells = list(filter(None, grid.labels([n], columns)[0]))
    if len(cells) <= n_years:
        return False
    if periods.unit_of_counts(cells):
        return 2 * n_years < len(cells)
    seasons = list(filter(None, map(season_of, cells)))
    return len(set(seasons)) > 1 and 2 * len(seasons) > len(cells)
