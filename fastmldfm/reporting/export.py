"""Tables as CSV in which labels stay text."""

import csv
import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import label_text
from fastmldfm.storage.atomic import replacing


def _as_text(label: Any) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    text = label_text(label)
    return (
        f"'{text}"
        if isinstance(label, str) and text.lstrip().startswith(("=", "+", "-", "@"))
        else text
    )


def _cell(value: Any) -> Any:
    if value is None or value is pd.NA or value != value:
        return ""
    return value if isinstance(value, int | float) else _as_text(value)


def write_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a column for each level of the index, then the table's own, whole or not at all.

    Numbers keep every digit, gaps are empty, and the levels of a heading are joined by ``_``.
    """
    heads = ["_".join(map(label_text, x)) if isinstance(x, tuple) else x for x in table.columns]
    columns = [table.index.get_level_values(k) for k in range(table.index.nlevels)]
    columns += [column for _, column in table.items()]
    cells = [
        [_cell(head), *map(_cell, column.tolist())]
        for head, column in zip([*table.index.names, *heads], columns, strict=True)
    ]
    # Excel needs the byte-order mark to read anything but ASCII.
    plain = all(x.isascii() for column in cells for x in column if isinstance(x, str))
    encoding = "utf-8" if plain else "utf-8-sig"
    with replacing(path) as partial, open(partial, "w", encoding=encoding, newline="") as file:
        csv.writer(file).writerows(zip(*cells, strict=True))


def write_factors(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """A row for each period and a column for each factor, then for each end of its band."""
    schema.require(result, "fit", ["factors"], "fit")
    suffixes = {"factors": "", "lower": "_lower", "upper": "_upper"}
    present = [name for name in suffixes if name in result.data_vars]
    names = [f"{factor}{suffixes[name]}" for factor in result["factor"].values for name in present]
    table = np.stack([schema.array(result, name) for name in present], 2).reshape(-1, len(names))
    write_table(pd.DataFrame(table, result.indexes["time"].rename("time"), names), path)
