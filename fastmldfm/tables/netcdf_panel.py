"""The panel in a netCDF file that anyone may have written."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastmldfm.core import schema
from fastmldfm.core.chronology import is_dated, like_date_numbers, names_time
from fastmldfm.core.errors import InputError, label_text, listing, quote, warn
from fastmldfm.core.panel import Panel, as_panel, check_size
from fastmldfm.kernels.jit import Array
from fastmldfm.tables import netcdf
from fastmldfm.tables.netcdf_values import (
    attribute,
    dims_of,
    entries,
    holds_dates,
    kind_of,
    numbers,
    periods,
)

# Attributes that name the variables which only describe another.
_DESCRIBERS = ("coordinates", "bounds", "climatology", "ancillary_variables", "grid_mapping")


def _walk(group: Any) -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        name = str(attribute(variable, netcdf.ORIGINAL_NAME, name))
        yield f"{group.path}/{name}".lstrip("/"), variable
    for inner in group.groups.values():
        yield from _walk(inner)


class _File:
    """What a file declares. Values are read only when asked for."""

    def __init__(self, root: Any, gaps: list[float], notes: list[str]) -> None:
        self.variables, self._gaps, self._notes = dict(_walk(root)), gaps, notes
        describing = {
            name
            for holder in (root, *self.variables.values())
            for key in _DESCRIBERS
            for name in str(attribute(holder, key)).split()
        }
        self.data = {
            name: x
            for name, x in self.variables.items()
            if kind_of(x) in "iuf"
            and not (x.name in describing or x.name in x.dimensions or holds_dates(x))
            and not x.name.endswith(("_bnds", "_bounds"))
        }

    def along(self, dim: Any) -> dict[str, Any]:
        """The variables that have this one dimension."""
        return {
            name: x
            for name, x in self.variables.items()
            if kind_of(x) != "V" and len(dims_of(x)) == 1 and x.get_dims()[0] is dim
        }

    def clock(self, dim: Any) -> Any:
        """The variable that would give this dimension's periods, or None."""
        along = list(self.along(dim).values())
        own = [x for x in along if x.name == dim.name]
        # Beside a coordinate of names, dates only describe each series.
        if own and (holds_dates(own[0]) or kind_of(own[0]) in "SU" or names_time(dim.name)):
            return own[0]
        called = [x for x in along if names_time(x.name) and len(x.name) > 1]
        dated = [x for x in along if holds_dates(x)]
        called = [x for x in called if holds_dates(x) or self._looks_dated(x)]
        return next(iter([x for x in called if x in dated] or dated or called or own), None)

    def _looks_dated(self, variable: Any) -> bool:
        found = entries(variable, [])
        return is_dated(found) or (found.dtype.kind in "iuf" and like_date_numbers(found))

    def likeness_to_time(self, dim: Any) -> tuple[bool, ...]:
        """The signs that a dimension is time, the surest first."""
        clock = self.clock(dim)
        own = clock is not None and clock.name == dim.name
        return (
            dim.name == "time" or (own and (holds_dates(clock) or attribute(clock, "axis") == "T")),
            dim.name != "series",
            names_time(dim.name),
            own and self._looks_dated(clock),
            not any(kind_of(x) in "SU" for x in self.along(dim).values() if x.name == dim.name),
            clock is not None and self._looks_dated(clock),
            not any(kind_of(x) in "SU" for x in self.along(dim).values()),
            dim.isunlimited(),
        )

    def time(self, dim: Any) -> pd.Index:
        """The periods along a dimension; their numbers if it has no labels."""
        clock = self.clock(dim)
        found = pd.Index(np.arange(len(dim))) if clock is None else periods(clock, self._notes)
        return found.rename("time")

    def values(self, variable: Any) -> Array:
        """With NaN for the user's marks too, which may have been rounded to single precision."""
        values = numbers(variable, self._notes)
        with np.errstate(over="ignore"):
            marks = np.array(self._gaps, np.float32 if variable.dtype == np.float32 else float)
        values[np.isin(values, marks)] = np.nan
        return values

    def labels(self, dim: Any) -> tuple[pd.Index, dict[str, Array]]:
        """The names along a dimension of series, and all else that the file says of them."""
        along = self.along(dim)
        found = {name: entries(x, self._notes) for name, x in along.items()}
        names = [name for name, x in along.items() if x.name == dim.name]
        names += [name for name, x in along.items() if attribute(x, "cf_role") == "timeseries_id"]
        names += [name for name, x in along.items() if kind_of(x) in "SU" and found[name].is_unique]
        index = found[names[0]] if names else pd.Index(np.arange(len(dim)))
        return index, {k: np.asarray(x) for k, x in found.items() if along[k].name != dim.name}

    def leave_out(self, names: list[str]) -> None:
        """Warn of data that the panel does not hold."""
        if names:
            message = f"Left out the variable {listing(names)}. To read another, name it with"
            self._notes.append(warn(f"{message} value_column (--value-column)."))


def _without_unwritten(frame: pd.DataFrame) -> pd.DataFrame:
    """A writer that stopped early leaves records with neither a time nor values."""
    if not frame.index.hasnans:
        return frame
    if frame[frame.index.isna()].notna().to_numpy().any():
        raise InputError("Some values have no time. Fill the gaps in the variable of times.")
    return frame[frame.index.notna()]


def _long_dims(variable: Any) -> list[Any]:
    """Its dimensions, less those of one entry that a table can do without."""
    dims = list(variable.get_dims())
    for dim in [x for x in dims if len(x) == 1 and x.name not in ("time", "series")]:
        if len(dims) > 2:
            dims.remove(dim)
    return dims


def _from_table(file: _File, variable: Any) -> Panel:
    """One variable; each combination of its dimensions other than time is a series."""
    dims = _long_dims(variable)
    check_size(len(dims[0]), math.prod(map(len, dims[1:])))
    netcdf.require_room(
        [variable, *(x for d in dims for x in file.along(d).values())], "Reading this file"
    )
    time = max(dims, key=file.likeness_to_time)
    others = [dim for dim in dims if dim is not time]
    if len(others) != len(dims) - 1:
        raise InputError(f"{quote(variable.name)} has a dimension twice, so it is not a panel.")
    shape = list(map(len, others))
    check_size(len(time), math.prod(shape))
    values = np.moveaxis(file.values(variable).reshape(list(map(len, dims))), dims.index(time), 0)
    described, extras = [file.labels(dim) for dim in others], dict[str, tuple[str, Array]]()
    for dim, (index, more), at in zip(others, described, np.indices(shape), strict=True):
        more = more | ({dim.name: np.asarray(index)} if len(others) > 1 else {})
        extras |= {name: ("series", x[at.ravel()]) for name, x in more.items()}
    series = described[0][0]
    if len(others) > 1:
        parts = product(*(map(label_text, index) for index, _ in described))
        series = schema.labels(list(map(" / ".join, parts)))
    frame = pd.DataFrame(values.reshape(len(time), -1), file.time(time), series, copy=False)
    return replace(as_panel(_without_unwritten(frame)), extras=extras)


def _from_columns(file: _File, chosen: str | None) -> Panel:
    """A variable for each series, or the columns of a long table."""
    data = {name: x for name, x in file.data.items() if x.ndim == 1 and chosen in (None, name)}
    dims = list(dict.fromkeys(x.get_dims()[0] for x in data.values()))
    for dim in dims:  # Only a long table, which has text, may have more rows than periods.
        check_size(1 if any(kind_of(x) in "SU" for x in file.along(dim).values()) else len(dim), 1)
    netcdf.require_room([x for dim in dims for x in file.along(dim).values()], "Reading this file")
    dim = max(dims, key=lambda d: (file.likeness_to_time(d)[0], len(file.along(d))))
    along, clock = file.along(dim), file.clock(dim)
    texts = {name: x for name, x in along.items() if kind_of(x) in "SU" and x is not clock}
    columns = {name: x for name, x in data.items() if name in along and x is not clock}
    file.leave_out([name for name in data if name not in along])
    frame = pd.DataFrame({name: file.values(x) for name, x in columns.items()}, file.time(dim))
    if frame.index.dropna().has_duplicates:
        frame = frame.assign(**{name: entries(x, []).to_numpy() for name, x in texts.items()})
    return as_panel(_without_unwritten(frame))


def netcdf_panel(file: Path, variable: str | None, gaps: list[float], notes: list[str]) -> Panel:
    """The panel in a file, with NaN for the numbers in ``gaps``. Warnings go into ``notes``."""
    ours = netcdf.saved_kind(file) in schema.KINDS
    with netcdf.opened(file) as root:
        declared = _File(root, gaps, notes)
        data = declared.data
        if ours and variable is None and "panel" not in data:
            raise InputError(
                "This is a result, not a panel. Use load, or name a variable (--value-column)."
            )
        tables = [name for name, x in data.items() if x.ndim > 1]
        if variable is None and (len(tables) == 1 or "panel" in tables):
            variable = "panel" if "panel" in tables else tables[0]
        if variable in tables:
            return _from_table(declared, data[variable])
        columns = [name for name, x in data.items() if x.ndim == 1]
        if variable in columns or (variable is None and columns and not tables):
            return _from_columns(declared, variable)
    raise InputError(
        "Name a variable by (time, series) with value_column (--value-column). "
        f"The file has {listing(tables or columns) or 'no variable of numbers'}."
    )
