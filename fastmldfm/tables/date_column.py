"""Finding a column of dates, and any columns of months or quarters that go with it."""

import re
from typing import NamedTuple

import numpy as np

from fastmldfm.kernels.jit import Array
from fastmldfm.tables import periods, words
from fastmldfm.tables.dates import recognise
from fastmldfm.tables.grid import TITLE_ROWS, Grid
from fastmldfm.tables.job import Job
from fastmldfm.tables.numerals import EMPTY, NUMBER, WORD
from fastmldfm.tables.seasons import season_of

_SPREAD_ROWS, _LABEL_COLUMNS, _HEADING_ROWS = 100, 40, 12


class Down(NamedTuple):
    """A column of dates or years. ``parts`` gives the columns of month, quarter, week or day.

    It ``is_numeric`` if it has only numbers such as 2010, under no heading for periods.
    """

    column: int
    first_row: int
    parts: dict[str, int]
    is_sure: bool
    is_numeric: bool


def find_date_column(grid: Grid, job: Job) -> Down | None:
    """The likeliest column of dates: by its heading, by coming first, and by having most dates."""
    sample = _Sample(grid, job)
    found = [x for k in range(len(sample.columns)) if (x := sample.as_dates(k))]
    if not found:
        return None
    down = max(found, key=lambda x: x[0])[1]
    if down.first_row < TITLE_ROWS:
        return down
    # Under so long a preamble, the sample may have missed the table's first rows.
    dated = periods.are_dates(grid.labels(range(down.first_row), [down.column])[:, 0])
    return down._replace(first_row=_start_of_run(dated))


def _start_of_run(marks: Array) -> int:
    """Where the run of true values at the end begins."""
    return int(np.flatnonzero(np.append(True, ~marks))[-1])


class _Sample:
    """The top rows and some others, in the columns that may hold labels."""

    def __init__(self, grid: Grid, job: Job) -> None:
        spread = np.linspace(0, grid.height - 1, _SPREAD_ROWS).astype(int)
        rows = np.union1d(np.arange(min(grid.height, TITLE_ROWS)), spread)
        self.rows, self.n_header = rows[: max(2**20 // grid.width, 40)], len(grid.sheet.header)
        self.kinds = grid.kinds[self.rows]
        self.n_numbers, self.n_words = ((self.kinds == kind).sum(1) for kind in (NUMBER, WORD))
        self.named = words.loosely(job.time_column or "")
        self.taken = {words.loosely(x) for x in (*job.series_columns, job.value_column) if x}
        self.columns = self._label_columns(grid)
        self.texts = grid.labels(self.rows, self.columns)

    def _label_columns(self, grid: Grid) -> Array:
        """The first columns, any that are mostly words, and any under a heading for periods."""
        is_word = self.kinds == WORD
        chosen = np.flatnonzero((self.kinds != EMPTY).any(0))[:_LABEL_COLUMNS].tolist()
        chosen += np.flatnonzero(is_word.mean(0) > 0.5)[-_LABEL_COLUMNS:].tolist()
        for n in self.rows[is_word[:, _LABEL_COLUMNS:].any(1)][:_HEADING_ROWS]:
            chosen += [
                c
                for c, x in enumerate(grid.row(n))
                if x and (words.loosely(x) == self.named or words.names_periods(x) == 2)
            ][:_LABEL_COLUMNS]
        return np.unique(np.array(chosen, int))

    def as_dates(self, k: int) -> tuple[tuple[int, ...], Down] | None:
        """How good a column of dates the ``k``-th would be, if it is one at all."""
        column, texts = int(self.columns[k]), self.texts[:, k]
        is_number = self.kinds[:, column] == NUMBER
        numbers = texts[is_number]
        if len(numbers) > 40 and not any(map(recognise, numbers[:: len(numbers) // 20])):
            return None
        dated = periods.are_dates(texts) & (self.rows >= self.n_header)
        leads = periods.leads_seasons(texts, dated)
        if not len(found := np.flatnonzero(dated & (leads | (self.n_numbers > is_number)))):
            return None
        # Periods with no values may come before the first that has some.
        is_header = self.n_words - ~is_number > max(self.n_words[found] - ~is_number[found])
        first = _start_of_run((dated & ~(is_header & (self.rows == 0)))[: found[0]])
        headings = {words.loosely(x) for x in texts[max(first - _HEADING_ROWS, 0) : first] if x}
        if self.named and self.named not in headings:
            return None
        called = 2 if self.named else max(map(words.names_periods, headings), default=0)
        is_first = not (self.kinds[found, :column] != EMPTY).any()
        filled = dated[first:][(texts[first:] != "") & (self.n_numbers[first:] > 0)]
        share, labels = filled.mean() if len(filled) else 0, texts[first:][dated[first:]]
        is_numeric = bool(is_number[dated].all())
        # Notes and other tables may outnumber the dated rows, if these come in a run.
        is_run = filled[: 20 if is_numeric else 5].all() or share == 0.5 > is_numeric
        if share <= 0.5 and not ((called or is_first) and (leads or is_run)):
            return None
        in_order = is_first and periods.is_sorted(texts[first : first + 4])
        # Elsewhere, a series may pass through 2000; but not beside names, or with no header.
        is_labelled = not headings or self.n_words[found].all() or not periods.are_years(labels)
        is_counting = is_labelled and share >= 0.9 and periods.count_time(labels)
        n_other_numbers = (is_number & ~dated & (self.n_numbers > 1))[self.n_header :].sum()
        if is_numeric and (n_other_numbers > 2 or not (called == 2 or in_order or is_counting)):
            return None
        n_distinct, promise = len(set(labels)), max(called, int(is_first))
        is_free = not headings & self.taken
        is_own = share == 1 and n_distinct == len(labels) > 2 and periods.is_sorted(labels)
        down = Down(
            column,
            int(self.rows[first]),
            self._parts(first, k) if periods.are_years(labels) else {},
            is_free and n_distinct > 1 and (called == 2 or is_first or is_own),
            is_numeric and not called,
        )
        rank = is_free, n_distinct > 1, promise, n_distinct * bool(promise), not is_numeric
        return rank, down

    def _parts(self, first: int, k: int) -> dict[str, int]:
        """The columns that divide the years of the ``k``-th, by heading or by content."""
        parts, years = dict[str, int](), periods.filled_down(self.texts[first:, k])
        dated = periods.are_dates(years)
        do_repeat = len(set(years[dated])) < dated.sum()
        for j, column in enumerate(self.columns.tolist()):
            heading = ["", *filter(None, self.texts[max(first - 2, 0) : first, j])][-1]
            cells = list(filter(None, self.texts[first:, j][dated]))
            is_free = j != k and cells and words.loosely(heading) not in self.taken
            if is_free and (unit := _unit_of(heading, cells, do_repeat, j == k + 1)):
                parts.setdefault(unit, column)
        return parts if parts.keys() & {"month", "quarter", "week"} else {}


def _unit_of(heading: str, cells: list[str], years_repeat: bool, is_next: bool) -> str | None:
    """Numbers, and codes like M1, may as well name series: their heading must not say otherwise."""
    unit, distinct = words.calendar_unit(heading), set(cells)
    is_unnamed = not heading or words.names_periods(heading) == 2
    if 2 * sum(bool(re.fullmatch(r"[0-9]{1,2}(\.0)?", x)) for x in distinct) > len(distinct):
        if not unit and is_next and (is_unnamed or heading.lower() in ("q", "m", "mo")):
            unit = periods.unit_of_counts(distinct)
        return unit if unit != "year" and (years_repeat or len(cells) == 1) else None
    seasons = [x for x in map(season_of, cells) if x and (x.is_plain or is_unnamed)]
    if 2 * len(seasons) > len(cells) and (len(set(seasons)) > 1 or unit):
        return "month" if min(seasons).span == 1 else "quarter"
    return None
