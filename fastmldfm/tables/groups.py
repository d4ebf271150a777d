"""The public ``read_groups``: each series' group, from a table that lists them."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.core.panel import Panel, as_panel
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.cells import cell_of, text_of
from fastmldfm.tables.delimited import warn_of_encoding
from fastmldfm.tables.grid import Grid
from fastmldfm.tables.job import Job
from fastmldfm.tables.locate import column_named
from fastmldfm.tables.numerals import EMPTY
from fastmldfm.tables.sheets import all_pages
from fastmldfm.tables.sources import naming
from fastmldfm.tables.words import loosely

_NO_GROUP = ("", "#n/a", "n/a", "nan", "null", "..")
_MOST_COLUMNS = 200


class _Match(NamedTuple):
    """A column of names, and the rows in which it names each series."""

    merit: tuple[bool, int]
    grid: Grid
    column: int
    rows: list[list[int]]


def read_groups(
    path: Any,
    panel: Any,
    *,
    column: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read each series' group from a table in any format that :func:`read_panel` takes as cells.

    The column of names is the one that matches most series, by their names or by another of the
    panel's coordinates, such as a code. Case and padding are ignored where that is unambiguous.

    Parameters
    ----------
    path : str, path, open file or data frame
        It may list other series too.
    panel : DataFrame or DataArray
        Whose series to look up.
    column : str, optional
        The column of groups. By default it is the one headed ``group``, or the only other one.
    encoding : str, optional

    Returns
    -------
    pandas.Series
        The groups as text, keyed by the panel's series, and None for a series that has none.
    """
    labelled, job = as_panel(panel), Job()
    with naming(path):
        grids = (Grid(page.sheet()) for page in all_pages(path, None, encoding))
        matches = (match for grid in grids for match in _matches(grid, labelled))
        if (best := max(matches, key=lambda match: match.merit, default=None)) is None:
            raise InputError(
                "No column names any of the panel's series, such as "
                f"{listing(labelled.series, 3)}. "
                "Give a table with a column of series and a column of groups."
            )
        labels = best.grid.labels(range(best.grid.height), [_group_column(best, column)])[:, 0]
        groups = [
            _group_of(name, labels[rows], best.grid.lines[rows])
            for name, rows in zip(labelled.series, best.rows, strict=True)
        ]
    distinct = pd.Index(dict.fromkeys(filter(None, groups)), object)
    warn_of_encoding(best.grid.sheet, distinct, job)
    if len(alike := distinct[distinct.map(loosely).duplicated(False)]):
        job.warn(f"The groups {listing(alike)} differ only in case or spacing, and are kept apart.")
    return pd.Series(groups, labelled.series, object, "group")


def _matches(grid: Grid, panel: Panel) -> Iterable[_Match]:
    """A coordinate that series share, such as their country, counts only as a last resort."""
    coordinates = [x for dim, x in panel.extras.values() if dim == "series"]
    spellings = [[text_of(cell_of(x)) for x in labels] for labels in (panel.series, *coordinates)]
    keys, start = list(map(_loose_keys, spellings)), len(grid.sheet.header)
    for c in range(min(grid.width, _MOST_COLUMNS)):
        exactly, nearly = defaultdict(list), defaultdict(list)
        for n, text in enumerate(grid.labels(range(start, grid.height), [c])[:, 0], start):
            if text:
                exactly[text].append(n)
                nearly[loosely(text)].append(n)
        for texts, loose in zip(spellings, keys, strict=True):
            rows = [exactly.get(x) or nearly.get(loose[x], []) for x in texts]
            is_own = len(loose) == len(texts)
            if (count := sum(map(bool, rows))) and (is_own or 2 * count > len(rows)):
                yield _Match((is_own, count), grid, c, rows)


def _loose_keys(texts: list[str]) -> dict[str, str]:
    """Each distinct name without case and spacing, or "" if another then looks the same."""
    keys = {text: loosely(text) for text in texts}
    n_alike = Counter(keys.values())
    return {text: key * (n_alike[key] == 1) for text, key in keys.items()}


def _group_column(match: _Match, wanted: str | None) -> int:
    grid, matched = match.grid, sorted({n for rows in match.rows for n in rows})
    used = np.flatnonzero((grid.kinds[matched] != EMPTY).any(0))
    above = range(len(grid.sheet.header) or max(matched[0], 1))
    # Among rows that fill as many columns, a row of titles over the header does not say "group".
    n_filled = {n: int((grid.kinds[n, used] != EMPTY).sum()) for n in above}
    fullest = [n for n in above if n_filled[n] >= min(max(n_filled.values()), len(used) - 1)][:5]
    sought = {loosely(wanted)} if wanted else {"group", "groups"}
    saying = [n for n in fullest if sought & set(map(loosely, grid.row(n)))]
    headings = grid.row((saying or [max(above, key=n_filled.__getitem__)])[0])
    if wanted is not None:
        return column_named(headings, wanted)
    others = [c for c in used.tolist() if c != match.column]
    headed = [c for c, x in enumerate(headings) if c != match.column and loosely(x) in sought]
    # A frame's index, or its copy in a file, only numbers the rows.
    named = [c for c in others if headings[c] or c > match.column]
    if len(found := headed or named or others) != 1:
        options = listing((headings[c] for c in others), 20)
        raise InputError(
            f"Which column holds the groups? Beside the series' names, the file has "
            f"{options or 'none'}. Name one with column (--group-column)."
        )
    return found[0]


def _group_of(name: Any, labels: Array, lines: Array) -> str | None:
    groups = {text for text in labels if text.lower() not in _NO_GROUP}
    if len(groups) > 1:
        raise InputError(
            f"Series {quote(name)} has the groups {listing(sorted(groups))}, in lines "
            f"{' and '.join(map(str, lines[:3]))}. Keep one."
        )
    return groups.pop() if groups else None
