"""The public ``read_groups``: each series' group, from a file that lists them."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote, warn
from fastmldfm.core.panel import as_panel
from fastmldfm.tables.cells import Row, Sheet, read_sheets, text_of
from fastmldfm.tables.locate import column_named
from fastmldfm.tables.netcdf import existing_file
from fastmldfm.tables.read import naming, warn_of_encoding

_NO_GROUP = ("", "#n/a", "n/a", "nan", "null", "..")


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _matches(rows: list[Row], column: int, names: Iterable[Any]) -> list[list[Row]]:
    """For each name, the rows that spell it exactly, or else loosely where no other name does."""
    exact, loose, rivals = defaultdict(list), defaultdict(list), defaultdict(set)
    for row in rows:
        if text := text_of(row.at(column)):
            exact[text].append(row)
            loose[_loosely(text)].append(row)
    texts = [str(name).strip() for name in names]
    for text in texts:
        rivals[_loosely(text)].add(text)
    return [
        exact.get(x) or (loose.get(_loosely(x), []) if len(rivals[_loosely(x)]) == 1 else [])
        for x in texts
    ]


def read_groups(
    path: str | os.PathLike[str],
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
    path : str or path
        CSV, TSV, an Excel workbook or Parquet. It may list other series too.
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
    labelled, file = as_panel(panel), existing_file(path)
    spellings = [
        labelled.series,
        *(x for dim, x in labelled.extras.values() if dim == "series" and len(set(x)) == len(x)),
    ]
    with naming(path):
        best: tuple[int, Sheet, int, list[list[Row]]] | None = None
        for sheet in read_sheets(file, None, encoding):
            for c in range(max((len(row.cells) for row in sheet.rows), default=0)):
                for names in spellings:
                    found = _matches(sheet.rows, c, names)
                    if (count := sum(map(bool, found))) > (best[0] if best else 0):
                        best = count, sheet, c, found
        if best is None:
            raise InputError(
                "No column names any of the panel's series, such as "
                f"{listing(labelled.series, 3)}. "
                "Give a table with a column of series and a column of groups."
            )
        _, sheet, name_column, found = best
        group_column = _group_column(
            sheet.rows, name_column, [row for rows in found for row in rows], column
        )
        groups = [
            _group_of(name, rows, group_column)
            for name, rows in zip(labelled.series, found, strict=True)
        ]
    distinct = list(dict.fromkeys(filter(None, groups)))
    warn_of_encoding(sheet.guessed_encoding, distinct)
    if alike := [
        x
        for x, twin in zip(
            distinct, pd.Index(map(_loosely, distinct)).duplicated(False), strict=True
        )
        if twin
    ]:
        warn(f"The groups {listing(alike)} differ only in case or spacing, and are kept apart.")
    return pd.Series(groups, labelled.series, object, "group")


def _group_column(rows: list[Row], name_column: int, matched: list[Row], wanted: str | None) -> int:
    first_line = min(row.line for row in matched)
    used = {c for row in matched for c, cell in enumerate(row.cells) if cell != ""}
    above = [row for row in rows if row.line < first_line] or rows[:1]
    header = max(above, key=lambda row: sum(row.at(c) != "" for c in used))
    if wanted is not None:
        return column_named(header, wanted)
    others = sorted(used - {name_column})
    headed = [c for c in others if _loosely(text_of(header.at(c))) in ("group", "groups")]
    if len(headed or others) != 1:
        options = listing((text_of(header.at(c)) for c in others), 20)
        raise InputError(
            "Name the column of groups with column (--group-column). The others are "
            f"{options or 'empty'}."
        )
    return (headed or others)[0]


def _group_of(name: Any, rows: list[Row], column: int) -> str | None:
    groups = {text for row in rows if (text := text_of(row.at(column))).lower() not in _NO_GROUP}
    if len(groups) > 1:
        lines = " and ".join(str(row.line) for row in rows[:3])
        raise InputError(
            f"Series {quote(name)} has the groups {listing(sorted(groups))}, in lines "
            f"{lines}. Keep one."
        )
    return groups.pop() if groups else None
