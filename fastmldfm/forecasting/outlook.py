"""Reading forecasts and news, for their tables and pictures."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, label_text, listing, quote
from fastmldfm.kernels.jit import Array


def rows_ahead(result: xr.Dataset, i: int) -> Array:
    """The rows in which series i is due after its last observation."""
    due, observed = (schema.array(result, x, "forecast")[:, i] for x in ("due", "observed"))
    return np.flatnonzero(due & ~np.logical_or.accumulate(observed[::-1])[::-1])


def leading_series(result: xr.Dataset, most: int) -> list[int]:
    """A nowcast's target; or else the slowest series, then those furthest behind."""
    if (target := schema.settings_of(result).get("news", {}).get("series")) is not None:
        names = list(map(label_text, result.indexes["series"]))
        if target in names:
            return [names.index(target)]
    due, observed = (schema.array(result, x, "forecast") for x in ("due", "observed"))
    return np.lexsort((-observed[::-1].argmax(0), due.sum(0)))[:most].tolist()


def news_by(result: xr.Dataset, by: str) -> pd.DataFrame:
    """The sums of ``impact`` and ``revision`` for each series, or each value of a coordinate."""
    schema.require(result, "news", ["impact", "revision"], "news")
    choices = [str(name) for name, x in result.coords.items() if x.dims == ("series",)]
    if by not in choices:
        raise InputError(f"by must be one of {listing(choices)}, not {quote(by)}.")
    codes, labels = pd.factorize(result[by].values, use_na_sentinel=False)
    parts: dict[str, Any] = {
        "impact": schema.array(result, "impact", "news").sum(0),
        "revision": result["revision"].values,
    }
    sums = {name: np.bincount(codes, values) for name, values in parts.items()}
    return pd.DataFrame(sums, schema.labels(list(labels)))


def grouping(result: xr.Dataset) -> str:
    """The coordinate that sorts series best for a reader."""
    return "category" if "category" in result.coords else "group"
