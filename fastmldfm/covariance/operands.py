"""Vectors and matrices of any library, matched to a covariance's series by name."""

import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from fastmldfm.core.errors import InputError, listing, nearest
from fastmldfm.core.frames import from_any_library
from fastmldfm.kernels.jit import Array

Operation = Callable[[Array], Array]


def positions_of(series: pd.Index, names: pd.Index) -> Array:
    """Where each of ``names`` stands among ``series``; an error if one is unknown or repeated."""
    found = series.get_indexer(names)
    as_text = pd.Index(list(map(str, series))) if (found < 0).all() else None
    if as_text is not None and as_text.is_unique:  # Polars and Arrow name columns by text.
        found = as_text.get_indexer(list(map(str, names)))
    if len(unknown := names[found < 0]):
        raise InputError(
            f"The covariance has no series {listing(unknown)}.{nearest(unknown[0], series)} "
            "The labels must be its own, once each."
        )
    if not names.is_unique:
        twice = listing(names[names.duplicated()])
        raise InputError(f"The labels repeat {twice}. Give the covariance's series once each.")
    return found


def _on_array(series: pd.Index, operation: Operation, x: Any) -> Array:
    try:
        x = x.toarray() if sparse.issparse(x) else x
        if np.iscomplexobj(x):
            raise TypeError
        x = np.asarray(x, float)
    except (TypeError, ValueError):
        raise InputError("The covariance applies to real numbers. Pass an array of them.") from None
    if x.ndim not in (1, 2) or len(x) != len(series):
        raise InputError(
            f"Expected {len(series):,} rows, one for each series, not shape {x.shape}."
        )
    if not np.isfinite(x).all():
        raise InputError("The values hold NaN or infinity. Give a number for every series.")
    return operation(x.reshape(len(x), x.size // len(x))).reshape(x.shape)


def _by_name(series: pd.Index, operation: Operation, names: pd.Index, values: Array) -> Array:
    places = positions_of(series, names)
    if len(places) < len(series):
        absent = listing(series.delete(places))
        raise InputError(f"The labels lack {absent}. Give the covariance's series once each.")
    return _on_array(series, operation, values[np.argsort(places)])[places]


def _keyed(series: pd.Index, frame: pd.DataFrame) -> tuple[Any, bool]:
    """A frame's column of names, if it has one, and whether its headings are the names."""
    known = set(map(str, series))
    if known.intersection(map(str, frame.columns)):
        return None, True
    named = [name for name, x in frame.items() if x.dtype.kind not in "biuf"]
    whole = [name for name, x in frame.items() if x.dtype.kind in "iu" and frame.shape[1] > 1]
    return next(iter(named + [x for x in whole if known >= set(map(str, frame[x]))]), None), False


def _on_frame(
    series: pd.Index, operation: Operation, x: Any, frame: pd.DataFrame, left: bool
) -> Any:
    """A polars or Arrow frame: with a column of names, or a column for each series, or neither."""
    import narwhals as nw

    key, wide = _keyed(series, frame)
    if key is None and not wide:
        return applied(series, operation, frame.to_numpy(), left)
    if wide:
        if not left and len(frame) == len(series) > 1:
            raise InputError(
                "The frame is square, and only its columns have names. Add a column that names "
                "the series of each row, and head the others differently; or write x @ cov."
            )
        names = pd.Index([name for name, values in frame.items() if values.dtype.kind in "biuf"])
        columns = _by_name(series, operation, names, frame[names].to_numpy().T)
    else:
        names = frame.columns.drop(key)
        columns = _by_name(series, operation, pd.Index(frame[key]), frame[names].to_numpy()).T
    own = nw.from_native(x, pass_through=True)
    own = own.collect() if isinstance(own, nw.LazyFrame) else own
    if not isinstance(own, nw.DataFrame):
        own = nw.from_native(frame)
    return own.with_columns(
        nw.new_series(name, np.ascontiguousarray(values), backend=own.implementation)
        for name, values in zip(names, columns, strict=True)
    ).to_native()


def applied(series: pd.Index, operation: Operation, x: Any, left: bool = False) -> Any:
    """``operation`` on ``x``, in its own kind and order. If ``left``, series run along its rows."""
    if isinstance(x, xr.DataArray) and "series" in x.dims and x.ndim <= 2:
        first = x.transpose("series", ...)
        plain = first.to_pandas() if "series" in x.coords else first.values
        return first.copy(data=np.asarray(applied(series, operation, plain))).transpose(*x.dims)
    if isinstance(x, xr.DataArray) and x.ndim in (1, 2):
        # A dimension of another name is matched too, if it is labelled with the series.
        dim = x.dims[-1 if left else 0]
        if dim in x.indexes and x.indexes[dim].isin(series).any():
            return applied(series, operation, x.rename({dim: "series"})).rename(series=dim)
    if isinstance(x, Mapping):
        x = pd.Series(list(x.values()), pd.Index(list(x), tupleize_cols=False))
    if isinstance(x, pd.Series):
        return pd.Series(_by_name(series, operation, x.index, x.to_numpy()), x.index)
    if isinstance(x, pd.DataFrame):
        if left:
            return applied(series, operation, x.T).T
        return pd.DataFrame(_by_name(series, operation, x.index, x.to_numpy()), x.index, x.columns)
    if isinstance(plain := from_any_library(x), pd.DataFrame):
        return _on_frame(series, operation, x, plain, left)
    if left:
        rows = plain if hasattr(plain, "T") else np.asarray(plain)
        return _on_array(series, operation, rows.T).T
    return _on_array(series, operation, plain)


def one_vector(series: pd.Index, x: Any) -> Array:
    """Holdings in the order of ``series``. If they are labelled, series left out are zero."""
    x = from_any_library(x)
    if isinstance(x, xr.DataArray) and x.ndim == 1 and x.dims[0] in x.indexes:
        x = x.to_series()
    if isinstance(x, Mapping):
        x = pd.Series(list(x.values()), pd.Index(list(x), tupleize_cols=False))
    if isinstance(x, pd.DataFrame):
        key, wide = _keyed(series, x)
        x = x.select_dtypes("number").T if wide else x if key is None else x.set_index(key)
        x = x.iloc[:, 0] if x.shape[1] == 1 else x
    if np.ndim(x) != 1:
        raise InputError("The holdings must be one number for each series. Pass one portfolio.")
    if isinstance(x, pd.Series):
        values = np.zeros(len(series), object)
        values[positions_of(series, x.index)] = x.to_numpy()
        x = values
    return _on_array(series, np.copy, x)


def refuse_pandas_by_position(series: pd.Index) -> None:
    """Stop ``x @ cov`` if pandas is about to multiply labels that are in another order.

    Pandas never offers ``@`` to the right-hand side. It calls ``np.asarray`` on it, and goes by
    position, so the only sign is who is asking.
    """
    caller = sys._getframe(2)
    x = caller.f_locals.get("self") if caller.f_code.co_name == "dot" else None
    if isinstance(x, pd.Series | pd.DataFrame) and not x.axes[-1].equals(series):
        raise InputError(
            "Pandas would compute x @ cov by position, and x is not in the order of cov.series. "
            "Write cov @ x, which matches by name."
        )
