"""Building and checking results, from the variables that ``core.variables`` declares."""

import json
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from fastmldfm.core import shortcuts
from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.core.structure import Layout
from fastmldfm.core.variables import KINDS
from fastmldfm.core.variables.of_fits import FIT as FIT
from fastmldfm.core.variables.of_inference import INFERENCE
from fastmldfm.core.version import FORMAT_VERSION, VERSION

LEVELS = ("global", "shared", "local", "idiosyncratic")

_SHORT = 16
_RESERVED = {*KINDS["fit"], "time", "series", "factor", "factor_2", "level", "group", "node"}
# "group" is also our own coordinate along the series.
_DIMENSIONS = {d for kind in KINDS.values() for dims, _ in kind.values() for d in dims.split()}
_DIMENSIONS -= {"group"}


def variables(kind: str, values: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """Give arrays their declared dimensions and descriptions."""
    return {
        name: shortcuts.variable(dims.split(), np.asarray(values[name]), {"long_name": text})
        for name, (dims, text) in KINDS[kind].items()
        if name in values
    }


def labels(names: Any) -> pd.Index:
    """An index of labels that are kept exactly as they are."""
    return pd.Index(names, dtype=object, tupleize_cols=False)


@lru_cache(maxsize=32)
def fixed_labels(names: tuple[str, ...]) -> pd.Index:
    """Labels that recur from result to result. Pandas is slow to build an index of text."""
    return labels(names)


def coordinate(dim: str, values: Any) -> xr.Variable:
    """A coordinate that keeps the type of its labels."""
    return shortcuts.variable((dim,), values)


def factor_coords(layout: Layout, square: bool = False) -> dict[str, Any]:
    """The labels and nodes of the factors; ``square`` adds the second axis of a matrix."""
    names = fixed_labels(tuple(layout.factor_names))
    nodes = np.array([node.name for node in layout.nodes], object)[layout.node_of]
    return {"factor": names, "node": coordinate("factor", nodes)} | (
        {"factor_2": names} if square else {}
    )


def _set_aside(coords: Mapping[str, Any], ours: Collection[str]) -> dict[str, Any]:
    """Give the prefix ``input_`` to each coordinate that has one of our names."""
    renamed: dict[str, Any] = {}
    for name, coord in coords.items():
        free = name
        while free in ours or (free != name and (free in coords or free in renamed)):
            free = f"input_{free}"
        renamed[free] = coord
    return renamed


def extra_coords(extras: Mapping[str, tuple[str, Any]], group: Any) -> dict[str, xr.Variable]:
    """The caller's own coordinates. One that has a name of ours gets the prefix ``input_``."""
    coords = {
        name: xr.Variable((dim,), values.copy())
        for name, (dim, values) in extras.items()
        if not (name == "group" and np.array_equal(values, group))
    }
    return _set_aside(coords, _RESERVED)


def coords_along(dataset: xr.Dataset, *dims: str) -> dict[str, Any]:
    """A dataset's coordinates on some of its dimensions, to carry over to another kind."""
    coords = {
        str(name): coord.variable.copy(deep=False)
        for name, coord in dataset.coords.items()
        if coord.dims and set(coord.dims) <= set(dims)
    }
    return _set_aside(coords, _DIMENSIONS - set(dims))


def new_dataset(
    kind: str,
    values: Mapping[str, Any],
    coords: Mapping[str, Any],
    steps: Mapping[str, Any],
    notes: Mapping[str, list[str]] | None = None,
) -> xr.Dataset:
    """A result with its variables, versions, and the settings and warnings of each step."""
    attrs = {"kind": kind, "format_version": FORMAT_VERSION, "fastmldfm_version": VERSION}
    data = variables(kind, values)
    return assemble(data, _set_aside(coords, data), attrs | _record(steps, notes or {}))


@lru_cache(maxsize=32)
def _text_index(names: tuple[str, ...], dim: str) -> PandasIndex:
    return PandasIndex(fixed_labels(names), dim)


def _index(index: Any, dim: str) -> PandasIndex:
    """xarray is slow to look text over, so the short lists that recur are looked over once."""
    is_short = isinstance(index, pd.Index) and index.dtype == object and len(index) <= _SHORT
    if is_short and all(type(label) is str for label in index.values):
        return _text_index(tuple(index.values), dim)
    return PandasIndex(index.rename(dim) if getattr(index, "name", None) else index, dim)


def assemble(data: Any, coords: Mapping[str, Any], attrs: Any) -> xr.Dataset:
    """A Dataset whose labels keep their types, with an index for each labelled dimension."""
    indexes, coordinates = {}, {}
    for name, coord in coords.items():
        is_variable = isinstance(coord, xr.Variable)
        if is_variable and coord.dims != (name,):
            coordinates[name] = coord
            continue
        indexes[name] = _index(coord.to_index() if is_variable else coord, name)
        coordinates |= indexes[name].create_variables({name: coord} if is_variable else None)
    return shortcuts.dataset(data, coordinates, indexes, attrs)


def with_inference(
    result: xr.Dataset, values: Mapping[str, Any], settings: dict[str, Any], notes: list[str]
) -> xr.Dataset:
    """A fit with these inference variables in place of any earlier ones."""
    old = {name: variable.copy(deep=False) for name, variable in result.variables.items()}
    kept = {name: old[name] for name in result.data_vars if name not in INFERENCE}
    indexes = dict(result.xindexes) | {"factor_2": _index(result.get_index("factor"), "factor_2")}
    coords = _set_aside({str(name): old[name] for name in result.coords}, INFERENCE)
    coords |= indexes["factor_2"].create_variables()
    attrs = _record(
        settings_of(result) | {"infer": settings}, warnings_of(result) | {"infer": notes}
    )
    return shortcuts.dataset(kept | variables("fit", values), coords, indexes, result.attrs | attrs)


def _record(steps: Mapping[str, Any], notes: Mapping[str, list[str]]) -> dict[str, str]:
    """Settings and warnings as JSON text, since netCDF attributes take no None, bool or dict."""
    return {
        "settings": json.dumps(steps, ensure_ascii=False, default=_plain),
        "warnings": json.dumps(notes, ensure_ascii=False),
    }


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def settings_of(dataset: Any) -> dict[str, Any]:
    """The settings of each step that made a dataset."""
    return _read_record(dataset, "settings")


def warnings_of(dataset: Any) -> dict[str, list[str]]:
    """The warnings of each step that made a dataset."""
    return _read_record(dataset, "warnings")


def _read_record(dataset: Any, name: str) -> dict[str, Any]:
    """Callers' own data may have attributes of these names that mean something else."""
    return (
        dict(json.loads(dataset.attrs.get(name, "{}")))
        if "fastmldfm_version" in dataset.attrs
        else {}
    )


def require(dataset: Any, kind: str, names: Any, maker: str) -> None:
    """Check that a dataset is a result of ``maker`` and still has the variables ``names``."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"Expected the Dataset from {maker}, not a {type(dataset).__name__}.")
    if absent := [name for name in names if name not in dataset.variables]:
        own = dataset.attrs.get("kind")
        other = f" It is a result of the kind {quote(own)}." * (str(own) in KINDS and own != kind)
        raise InputError(
            f"The dataset has no {listing(absent, 3)}.{other} Pass the result of {maker}."
        )
    for name in names:
        dims = KINDS[kind][name][0].split()
        if lost := [dim for dim in dims if dim not in dataset.variables[name].dims]:
            raise InputError(
                f"'{name}' has lost its dimension {listing(lost)}. Select with a list or a slice, "
                f"or pass the whole result of {maker}."
            )


def array(dataset: xr.Dataset, name: str, kind: str = "fit") -> Any:
    """A variable's values, with its dimensions in their declared order."""
    variable, dims = dataset.variables[name], tuple(KINDS[kind][name][0].split())
    return (variable if variable.dims == dims else variable.transpose(*dims)).values
