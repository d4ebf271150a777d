"""A fitted model as plain arrays, and the way back to one from a result."""

from collections import Counter
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.chronology import digests, time_order
from fastmldfm.core.errors import InputError, listing
from fastmldfm.core.lazy import lazy
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Node, Structure, layout_of
from fastmldfm.kernels.gamma import Loadings
from fastmldfm.kernels.jit import Array, pad


@dataclass(frozen=True)
class Estimate:
    """Factors by (factor, time), NaN where unknown; loadings by (series, factor); residuals.

    ``intercepts`` says whether each series' intercept was fitted with its loadings, as with gaps.
    """

    structure: Structure
    factors: Array
    loadings: Array
    residuals: Rows
    centered: bool
    gap_weight: float = 0.0
    intercepts: bool = False

    @lazy
    def known(self) -> Array:
        """Where the observed series determine the factors."""
        return ~np.isnan(self.factors)

    @lazy
    def padded_factors(self) -> Array:
        """The factors as kernels take them, with zeros where they are unknown."""
        return pad(np.where(self.known, self.factors, 0.0))

    @lazy
    def factor_moments(self) -> Array:
        """F'F/T, with each factor scaled over the periods where it is known."""
        units = self.padded_factors / np.sqrt(self.known.sum(1))[:, None]
        return units @ units.T

    @property
    def sparse_loadings(self) -> Loadings:
        """The loadings with their pattern of zeros."""
        return with_pattern(self.loadings, self.structure)

    def data(self) -> Rows:
        """The standardised panel, without the cells whose factors are unknown."""
        rows = self.residuals.copy()
        batch = max(1, 2**16 // rows.values.shape[1])
        for i in range(0, len(self.loadings), batch):
            rows.values[i : i + batch] += self.loadings[i : i + batch] @ self.padded_factors
        if not rows.has_gaps:
            return rows
        blind = self.structure.layout.holds @ ~self.known
        mask = rows.mask * pad(~blind)[self.structure.codes]
        np.multiply(rows.values, mask, out=rows.values)
        return Rows(rows.values, mask, rows.n_periods)


def with_pattern(loadings: Array, structure: Structure) -> Loadings:
    """Dense loadings beside the columns that each series uses."""
    return Loadings(loadings, structure.codes, structure.layout.columns, structure.layout.n_columns)


def _first_seen(labels: list[Any]) -> tuple[Array, list[int]]:
    """Number labels in order of appearance, and say where each first appears."""
    numbers: dict[Any, tuple[int, int]] = {}
    codes = [numbers.setdefault(x, (len(numbers), i))[0] for i, x in enumerate(labels)]
    return np.array(codes, np.intp), [first for _, first in numbers.values()]


def structure_of(result: xr.Dataset) -> Structure:
    """The structure of a result of ``fit``, which must have all its series and factors."""
    schema.require(result, "fit", schema.FIT, "fit")
    require_whole(result, ("series", "factor"))
    if lost := [name for name in ("group", "node") if name not in result.variables]:
        raise InputError(f"The result has lost {listing(lost)}. Pass it as fit gave it.")
    if not np.isfinite(schema.array(result, "loadings")).all():
        raise InputError("The result has gaps in its loadings. Pass it as fit gave it.")
    codes, first = _first_seen(result.variables["group"].values.tolist())
    loads_on = schema.array(result, "loads_on")
    holds = loads_on[first]
    if (holds[codes] != loads_on).any():
        raise InputError("The result's groups were changed. Pass it as fit gave it, or fit again.")
    names, table = list(map(str, result.variables["node"].values)), holds.T.tolist()
    nodes = tuple(
        Node(name, frozenset(compress(range(len(holds)), table[names.index(name)])), count)
        for name, count in Counter(names).items()
    )
    layout = layout_of(len(holds), nodes)
    widths = [len(node.groups) for node in nodes]
    if layout.factor_names != _labels(result, "factor").tolist() or widths != sorted(widths)[::-1]:
        raise InputError("The result's factors were reordered or renamed. Pass it as fit gave it.")
    return Structure(layout, codes)


def require_whole(result: xr.Dataset, dims: tuple[str, ...]) -> None:
    """Refuse a slice of a result: its loadings and residuals no longer belong together."""
    sizes = schema.settings_of(result).get("fit", {}).get("sizes")
    if sizes is None:
        raise InputError("The dataset has lost its attributes. Pass the result as fit gave it.")
    for dim in dims:
        if result.sizes[dim] != sizes[dim]:
            raise InputError(
                f"The result has {result.sizes[dim]:,} of its {sizes[dim]:,} entries "
                f"along '{dim}'. "
                "Pass the whole result, and select afterwards."
            )
        if not (labels := _labels(result, dim)).is_unique:
            raise InputError(
                f"The result repeats {listing(labels[labels.duplicated()].unique())} along "
                f"'{dim}'. Pass it as fit gave it."
            )


def _labels(result: xr.Dataset, dim: str) -> pd.Index:
    if dim not in result.variables:
        raise InputError(f"The result has lost its labels along '{dim}'. Pass it as fit gave it.")
    return result.get_index(dim)


def mse_of(result: xr.Dataset) -> Array:
    """By (time, factor, factor), with both axes in the order of the result's factors."""
    schema.require(result, "fit", ["mse"], "infer")
    order = _labels(result, "factor_2").get_indexer(_labels(result, "factor"))
    if (order < 0).any():
        raise InputError("The result has lost a part of its MSE. Select along 'factor' alone.")
    mse = schema.array(result, "mse")
    return mse if np.array_equal(order, np.arange(mse.shape[2])) else mse[:, :, order]


def _order_mark(result: xr.Dataset) -> list[int] | None:
    """None for a result that was saved before fits recorded it."""
    return schema.settings_of(result).get("fit", {}).get("order")


def _time_order(result: xr.Dataset) -> Array | None:
    time = _labels(result, "time")
    mark = _order_mark(result)
    if mark and (now := digests(time))[0] == mark[0] and now != mark:
        raise InputError(
            "The result's periods were reordered, and they are not dates. Pass it as fit gave it."
        )
    return time_order(time, mark == [])


def in_time_order(result: xr.Dataset) -> xr.Dataset:
    """A result with its oldest period first. Call it wherever the order of periods matters."""
    if not isinstance(result, xr.Dataset) or "time" not in result.dims:
        return result  # For the caller's own check to name.
    order = _time_order(result)
    return result if order is None else result.isel(time=order)


def as_declared(result: xr.Dataset) -> xr.Dataset:
    """A result of any kind, or a part of one, laid out as it was made, for reading by position."""
    if not isinstance(result, xr.Dataset):
        return result
    # Some kinds are a fit with more variables.
    declared, turned = schema.KINDS["fit"] | schema.KINDS.get(result.attrs.get("kind", ""), {}), {}
    for name, (dims, _) in declared.items():
        if name in result.data_vars and (variable := result.variables[name]).ndim > 1:
            turned[name] = variable.transpose(*dims.split(), ..., missing_dims="ignore")
    result = result.assign(turned)
    if "level" in result.xindexes and _labels(result, "level").isin(schema.LEVELS).all():
        result = result.sel(level=[x for x in schema.LEVELS if x in _labels(result, "level")])
    if "time" not in result.xindexes:
        return result
    order = time_order(_labels(result, "time"), _order_mark(result) == [])
    return result if order is None else result.isel(time=order)


def estimate_of(result: xr.Dataset) -> Estimate:
    """The arrays behind a result of ``fit``, which has been through :func:`in_time_order`."""
    structure = structure_of(result)
    require_whole(result, ("time",))
    if _time_order(result) is not None:
        raise InputError("The result's periods are out of order. Use result.sortby('time').")
    settings = schema.settings_of(result)["fit"]
    return Estimate(
        structure,
        np.array(schema.array(result, "factors").T, order="C"),
        np.array(schema.array(result, "loadings"), order="C"),
        Rows.from_table(schema.array(result, "residuals")),
        settings["center"],
        settings["gap_weight"],
        settings.get("intercepts", False),
    )
