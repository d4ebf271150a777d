"""Tables with a row for each observation."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.core.panel import Panel, check_size
from fastmldfm.kernels.jit import Array
from fastmldfm.tables import words
from fastmldfm.tables.grid import Grid
from fastmldfm.tables.job import Job
from fastmldfm.tables.locate import Table, column_named
from fastmldfm.tables.names import (
    Level,
    as_spans,
    codes_of,
    combined,
    joined,
    n_combinations,
    name_series,
    telling_apart,
)
from fastmldfm.tables.numerals import NUMBER, WORD
from fastmldfm.tables.values import read_values

_SAMPLE, _FEW_MORE = 500, 3


def is_long(grid: Grid, table: Table, n_periods: int, job: Job) -> bool:
    """Periods repeat beside names, or mostly repeat; or the user named a column of series."""
    if any(
        words.position_of(x, table.headings[:1000]) not in (None, *table.time_columns)
        for x in job.series_columns
    ):
        return True
    rows, others = table.rows, np.delete(np.arange(grid.width), table.time_columns)
    n_numbers, n_words = (grid.count(kind, rows, others, 0) for kind in (NUMBER, WORD))
    has_text = ((n_words > 0) & (n_numbers == 0)).any()
    return bool(n_periods < len(rows) and (2 * n_periods <= len(rows) or has_text))


def read_long(grid: Grid, table: Table, time: pd.Index, places: Array, job: Job) -> Panel:
    """Pivot the values. A column that is constant within each series describes them."""
    if not table.time_columns:
        raise InputError(
            "Long form needs a column of periods. Name it with time_column (--time-column)."
        )
    columns = _Columns(grid, table, job)
    keys = columns.keys(places)
    series = _merged(columns.series_by(keys), [columns.labels[c] for c in keys], places, job)
    first = _first_rows(series)
    fixed = [c for c, x in columns.codes.items() if c in keys or (x[first][series] == x).all()]
    value = columns.only_measure(fixed, keys, len(time)) if columns.value is None else columns.value
    fixed = keys + [c for c in fixed if c not in (*keys, value) and columns.codes[c].any()]
    levels = [Level(columns.titles[c], columns.labels[c][first]) for c in fixed]
    if n_combinations(places, series) < len(series):
        n = int(pd.Index(combined(series, places)).duplicated().argmax())
        name = joined([columns.labels[c][[n]] for c in keys])[0]
        raise InputError(
            f"Duplicate: series {quote(name)} has a second value for {quote(table.labels[n])} at "
            f"line {grid.lines[table.rows[n]]}. Drop it, or name the column(s) that tell series "
            "apart (--series-column)."
        )
    naming = name_series(levels, list(range(len(keys))), job, columns.field)
    check_size(len(time), len(naming.names))
    position = np.full(len(first), -1)
    position[naming.kept] = np.arange(len(naming.kept))
    used = np.flatnonzero(position[series] >= 0)

    def describe(n: int, _: int) -> str:
        name = naming.names[position[series[used[n]]]]
        return f"Series {quote(name)} at {quote(table.labels[used[n]])}"

    values = np.full((len(time), len(naming.names)), np.nan)
    for part, block in read_values(grid, table.rows[used], np.array([value]), job, describe):
        values[places[used[part]], position[series[used[part]]]] = block[:, 0]
    job.guesses["values_from"] = columns.titles[value]
    columns.warn_of_unread(value, fixed, series, first, places)
    return naming.panel(values, time)


class _Columns:
    """The columns beside the periods: those of labels as codes, and those that may be values."""

    def __init__(self, grid: Grid, table: Table, job: Job) -> None:
        self.job, self.n_rows = job, len(table.rows)
        self.titles = [x or grid.column_name(c) for c, x in enumerate(table.headings)]
        self.chosen = [column_named(self.titles, name) for name in job.series_columns]
        if set(self.chosen) & set(table.time_columns):
            raise InputError(
                "Found no periods beside the series' names. Head the columns with dates, like 2020."
            )
        every = np.arange(grid.width)
        n_numbers, n_words = (grid.count(kind, table.rows, every, 0) for kind in (NUMBER, WORD))
        others = np.delete(every, table.time_columns).tolist()
        self.flags = {c for c in others if words.names_flags(table.headings[c])}
        # A count of the rows, before the periods, is never the values.
        counts = others[: table.time_columns[0] * (table.header is not None)]
        self.counts = {c for c in counts if words.names_row_numbers(table.headings[c])}
        self.numeric = [c for c in others if n_numbers[c] > n_words[c] and c not in self.chosen]
        named = words.position_of(job.value_column, self.titles) if job.value_column else None
        self.field = job.value_column if named is None else None
        called = [c for c in others if n_numbers[c] and words.names_values(self.titles[c])]
        self.value = named if named is not None else called[0] if len(called) == 1 else None
        # Measurements are left as they are: as text they would take many times the file's size.
        sample = grid.labels(table.rows[:: self.n_rows // _SAMPLE + 1], self.numeric).T
        measures = {
            c
            for c, x in zip(self.numeric, sample, strict=True)
            if 2 * len(set(x)) > len(x) and not all(map(_is_whole, x))
        }
        coded = [c for c in others if c != self.value and c not in measures]
        self.labels = dict(zip(coded, grid.labels(table.rows, coded).T, strict=True))
        self.codes = {c: codes_of(x) for c, x in self.labels.items()}

    def measures(self, labels: list[int]) -> list[int]:
        """The columns of numbers that may be values, given some that are not."""
        return [c for c in self.numeric if c not in (*labels, *self.flags, *self.counts)]

    def keys(self, places: Array) -> list[int]:
        """The columns that name the series: words if they are enough, else numbers that repeat."""
        n_distinct = {c: codes.max() + 1 for c, codes in self.codes.items()}
        # A label that is new on every row numbers the rows.
        texts = [
            c
            for c in self.codes
            if c not in self.numeric and (n_distinct[c] < self.n_rows or not places.any())
        ]
        numbers = [c for c in self.numeric if 2 * n_distinct.get(c, self.n_rows) <= self.n_rows]
        if self.value is None and numbers and not self.measures(numbers):
            numbers.pop()
        keys = self.chosen or self._best_of(texts, places)
        if not self._is_enough(keys, places):
            spans = [c for c in self.chosen or texts if c not in self.flags]
            self.labels |= {c: as_spans(self.labels[c]) for c in spans}
            self.codes |= {c: codes_of(self.labels[c]) for c in spans}
            keys = self.chosen or self._best_of(texts, places)
        if not self.chosen and not self._is_enough(keys, places):
            more = self._best_of(texts + numbers, places)
            keys = more if self._is_enough(more, places) else keys
        if keys:
            return keys
        raise InputError(
            "Duplicate periods suggest long form, but no column names the series. Name one with "
            "series_column (--series-column), or drop the repeated rows."
        )

    def _best_of(self, columns: list[int], places: Array) -> list[int]:
        """A status, or a number, that tells only a few rows apart marks duplicates, not series."""
        keys = telling_apart(places, {c: self.codes[c] for c in columns})
        for c in set(keys) & {*self.flags, *self.numeric}:
            rest = (self.codes[k] for k in keys if k != c)
            if 3 * n_combinations(places, *rest) > 2 * self.n_rows:
                return self._best_of([k for k in columns if k != c], places)
        return keys

    def _is_enough(self, keys: list[int], places: Array) -> bool:
        return n_combinations(places, *(self.codes[c] for c in keys)) == self.n_rows

    def series_by(self, keys: list[int]) -> Array:
        """Each row's series."""
        return combined(*(self.codes[c] for c in keys))

    def only_measure(self, fixed: list[int], keys: list[int], n_periods: int) -> int:
        """The one column of numbers that is no label."""
        free = self.measures(keys)
        if len(found := [c for c in free if c not in fixed] or free) == 1:
            return found[0]
        repeats = n_periods < self.n_rows
        raise InputError(
            f"{'Duplicate periods suggest' if repeats else 'series_column implies'} long form, but "
            f"the values could be in {listing(self.titles[c] for c in found) or 'no column'}. Name "
            f"the column with value_column (--value-column){', or drop repeated rows' * repeats}."
        )

    def warn_of_unread(
        self, value: int, fixed: list[int], series: Array, first: Array, places: Array
    ) -> None:
        """Of other numbers; and of labels, such as a unit, that change within a series."""
        varying = [
            c for c in self.measures([value, *fixed]) if c not in self.codes or self.codes[c].any()
        ]
        if varying and not self.job.value_column:
            self.job.warn(
                f"Read the column {quote(self.titles[value])}, not "
                f"{listing(self.titles[c] for c in varying)}. To choose, use --value-column."
            )
        for c, codes in self.codes.items():
            if c in (*fixed, *self.numeric, *self.flags) or not codes.any():
                continue
            labels = self.labels[c]
            n = int(np.argmax(codes[first][series] != codes))
            is_flag = "" in labels or max(map(len, set(labels))) <= 1
            is_of_period = n_combinations(places, codes) == places.max() + 1
            if not is_flag and not is_of_period and codes.max() <= series.max() + _FEW_MORE:
                self.job.warn(
                    f"The column {quote(self.titles[c])} changes within a series, from "
                    f"{quote(labels[first[series[n]]])} to {quote(labels[n])}. If that is another "
                    "series, name the columns with series_column (--series-column)."
                )


def _first_rows(series: Array) -> Array:
    """Series are numbered in order of first appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(series), prepend=-1))


def _is_whole(text: str) -> bool:
    return bool(re.fullmatch(r"\d+(\.0)?", text))


def _merged(series: Array, keys: list[Array], places: Array, job: Job) -> Array:
    """A name typed in two cases or spacings is one series, if the two never share a period."""
    first = _first_rows(series)
    names, alike = joined([x[first] for x in keys]), defaultdict(list)
    for i, name in enumerate(names):
        alike[words.loosely(name)].append(i)
    if len(alike) == len(names):
        return series
    target = np.arange(len(names))
    for same in alike.values():
        target[same] = same[0]
    clashes = np.unique(target[series][pd.Index(combined(target[series], places)).duplicated()])
    target = np.where(np.isin(target, clashes), np.arange(len(names)), target)
    if len(moved := np.flatnonzero(target != np.arange(len(names)))):
        job.warn(
            f"Read {listing((names[i] for i in moved), 4)} as "
            f"{listing((names[target[i]] for i in moved), 4)}: they differ only in case or spacing."
        )
    return pd.factorize(target[series])[0]
