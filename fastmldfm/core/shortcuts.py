"""The undocumented parts of xarray that save time, each with the documented way behind it."""

from typing import Any

import xarray as xr


def variable(dims: Any, values: Any, attrs: Any = None) -> xr.Variable:
    """A variable of this very array. The usual way has pandas guess a type for objects."""
    try:
        return xr.Variable(dims, values, attrs, fastpath=True)
    except TypeError:
        return xr.Variable(dims, values, attrs)


def dataset(data: Any, coords: Any, indexes: Any, attrs: Any) -> xr.Dataset:
    """A Dataset from parts that agree by construction.

    The constructor aligns and copies them all again, which is a fifth of a small fit's time.
    """
    try:
        return xr.Dataset._construct_direct(
            data | coords, set(coords), attrs=attrs, indexes=indexes
        )
    except (AttributeError, TypeError):
        return xr.Dataset(data, xr.Coordinates(coords, indexes), attrs)
