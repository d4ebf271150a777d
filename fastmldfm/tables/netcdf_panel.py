"""The panel in a netCDF file that anyone may have written."""

from pathlib import Path

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing
from fastmldfm.core.panel import Panel, as_panel
from fastmldfm.tables import netcdf


def netcdf_panel(file: Path, variable: str | None, gaps: list[float], notes: list[str]) -> Panel:
    """The panel in a file, with NaN for the numbers in ``gaps``. Warnings go into ``notes``."""
    dataset = netcdf.read_any(file)
    if dataset.attrs.get("kind") in set(schema.KINDS) - {"simulation"} and variable is None:
        raise InputError(
            "This is a result, not a panel. Use load, or name a variable (--value-column)."
        )
    numeric = {name: x for name, x in dataset.data_vars.items() if x.dtype.kind in "iuf"}
    tables = [name for name, x in numeric.items() if x.ndim == 2]
    if (
        variable is None
        and not tables
        and len({x.dims for x in numeric.values() if x.ndim == 1}) == 1
    ):
        data = dataset[[name for name, x in numeric.items() if x.ndim == 1]].to_dataarray("series")
    elif (
        chosen := variable
        or ("panel" if "panel" in tables else tables[0] if len(tables) == 1 else None)
    ) in tables:
        data = dataset[chosen]
    else:
        raise InputError(
            "Name a variable by (time, series) with value_column (--value-column). "
            f"The file has {listing(tables) or 'none with two dimensions'}."
        )
    return as_panel(data.where(~data.isin(gaps)))
