"""Factors and bands as CSV."""

import csv
import os
from typing import Any

import numpy as np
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


def write_factors(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """A row for each period and a column for each factor, then for each end of its band."""
    schema.require(result, "fit", ["factors"], "fit")
    suffixes = {"factors": "", "lower": "_lower", "upper": "_upper"}
    present = [name for name in suffixes if name in result]
    names = [f"{factor}{suffixes[name]}" for factor in result["factor"].values for name in present]
    table = np.stack([schema.array(result, name) for name in present], 2).reshape(-1, len(names))
    # Excel needs the byte-order mark to read anything but ASCII.
    encoding = (
        "utf-8" if "".join([*names, *map(str, result.indexes["time"])]).isascii() else "utf-8-sig"
    )
    with replacing(path) as partial, open(partial, "w", encoding=encoding, newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *map(_as_text, names)])
        for period, values in zip(result.indexes["time"], table.tolist(), strict=True):
            writer.writerow([_as_text(period), *("" if x != x else x for x in values)])
