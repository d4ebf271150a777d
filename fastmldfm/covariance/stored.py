"""A covariance's labelled dataset: building it, and reading its matrix back in any order."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing
from fastmldfm.core.variables.of_covariances import EVERY_COVARIANCE, OF_ASSETS
from fastmldfm.covariance.matrix import Matrix
from fastmldfm.covariance.sparse import Thresholded
from fastmldfm.kernels.jit import Array

_PAIRS = ("pair_row", "pair_column", "noise_covariance")
# The power of the data's unit that each variable is in.
_POWERS = {
    "loadings": 1,
    "block_loadings": 1,
    "returns": 1,
    "noise_variance": 2,
    "noise_covariance": 2,
}


def part(dataset: xr.Dataset, name: str) -> Array:
    """A variable's values, with its dimensions in their declared order."""
    return schema.array(dataset, name, "covariance")


def is_of_assets(dataset: xr.Dataset) -> bool:
    """Whether ``asset_covariance`` made the dataset."""
    return schema.settings_of(dataset).get("covariance", {}).get("estimator") == "asset"


def to_stored(
    matrix: Matrix,
    more: Mapping[str, Any],
    coords: Mapping[str, Any],
    steps: Mapping[str, Any],
    notes: Mapping[str, list[str]],
) -> xr.Dataset:
    """The dataset of a matrix, with ``more`` of the declared variables."""
    values = {
        "loadings": matrix.loadings,
        "factor_covariance": matrix.factor_covariance,
        "noise_variance": matrix.kept.variances,
        "position": np.arange(len(matrix.loadings)),
        **dict(zip(_PAIRS, matrix.kept[1:], strict=True)),
    }
    if matrix.block_loadings.shape[1]:
        values |= {"block": matrix.blocks, "block_loadings": matrix.block_loadings}
    return schema.new_dataset("covariance", values | dict(more), coords, steps, notes)


def _with_values(dataset: xr.Dataset, values: Mapping[str, Any]) -> xr.Dataset:
    return dataset.assign(schema.variables("covariance", values))


def _refuse(fault: str) -> InputError:
    return InputError(f"This is no whole covariance: {fault}. Select series with cov.sel(names).")


def _in_factor_order(dataset: xr.Dataset) -> xr.Dataset:
    first, second = dataset.get_index("factor"), dataset.get_index("factor_2")
    if not first.is_unique or not second.is_unique or not first.isin(second).all():
        raise _refuse("'factor' and 'factor_2' name different factors")
    return dataset if first.equals(second) else dataset.isel(factor_2=second.get_indexer(first))


def _renumbered(dataset: xr.Dataset) -> xr.Dataset:
    """The same, with the pairs naming series by where they now stand."""
    n_series, (row, column, values) = dataset.sizes["series"], (part(dataset, x) for x in _PAIRS)
    if "position" not in dataset.data_vars:  # Files of the first format.
        if max(row.max(initial=0), column.max(initial=0)) >= n_series:
            raise _refuse("its pairs name series that it lacks")
        if "position" in dataset.coords:
            dataset = dataset.rename_vars(position="input_position")
        return _with_values(dataset, {"position": np.arange(n_series)})
    positions = pd.Index(part(dataset, "position"))
    if not positions.is_unique:
        raise _refuse("a series is there twice")
    if positions.equals(pd.RangeIndex(n_series)) and row.max(initial=0) < n_series:
        return dataset
    i, j = (positions.get_indexer(side).astype(row.dtype) for side in (row, column))
    both = (i >= 0) & (j >= 0)
    pairs = np.maximum(i, j)[both], np.minimum(i, j)[both], values[both]
    renumbered = dict(zip(_PAIRS, pairs, strict=True)) | {"position": np.arange(n_series)}
    return _with_values(dataset.drop_dims("pair"), renumbered)


def checked(dataset: Any) -> xr.Dataset:
    """A covariance's dataset, after any reordering or selection, with its parts agreeing again."""
    schema.require(dataset, "covariance", EVERY_COVARIANCE, "factor_covariance")
    names = list(EVERY_COVARIANCE)
    if is_of_assets(dataset):
        schema.require(dataset, "covariance", [*OF_ASSETS, "position"], "asset_covariance")
        names += [name for name in OF_ASSETS if name != "returns"]
    if not dataset.sizes["series"]:
        raise _refuse("it has no series")
    if not (series := dataset.get_index("series")).is_unique:
        raise _refuse(f"it has {listing(series[series.duplicated()])} twice")
    for name in names:
        values = part(dataset, name)
        if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise _refuse(f"'{name}' holds NaN, or other values that are no numbers")
    if not (part(dataset, "noise_variance") > 0).all():
        raise _refuse("a noise variance is not positive")
    return _renumbered(_in_factor_order(dataset))


def matrix_of(dataset: xr.Dataset) -> Matrix:
    """The matrix of a dataset that was checked."""
    kept = Thresholded(*(part(dataset, name) for name in ("noise_variance", *_PAIRS)))
    factors = part(dataset, "loadings"), part(dataset, "factor_covariance")
    if not is_of_assets(dataset):
        return Matrix.without_blocks(*factors, kept)
    return Matrix(*factors, kept, part(dataset, "block"), part(dataset, "block_loadings"))


def scaled(dataset: xr.Dataset, multiple: float) -> xr.Dataset:
    """The dataset of ``multiple`` times the matrix."""
    values = {
        name: part(dataset, name) * multiple ** (power / 2)
        for name, power in _POWERS.items()
        if name in dataset.data_vars
    }
    steps = schema.settings_of(dataset)
    steps["covariance"]["scaled_by"] = steps["covariance"].get("scaled_by", 1) * multiple
    return _with_values(dataset, values).assign_attrs(
        settings=json.dumps(steps, ensure_ascii=False)
    )


def window_of(dataset: xr.Dataset) -> Array:
    """The returns by (series, time), oldest first."""
    ages = part(dataset, "age")
    if not np.array_equal(np.sort(ages), np.arange(len(ages))):
        raise _refuse("periods were dropped from its window")
    return np.ascontiguousarray(part(dataset, "returns").T[:, np.argsort(-ages)])
